"""Movies of figures, and the animation of one run."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

from .. import style
from ..io.movies.writing import write_movie
from ..protocol import Protocol
from ..tables import Trajectories

PLAYBACK_FPS = 25  # every player takes it
MOST_FRAMES = 750
"""A longer run is played faster, so that no movie lasts over 30 s."""
TRAIL_FRAMES = 20  # shows the direction of motion without hiding the particles
_DPI = 140  # about 600 pixels a side


def write_figure_movie(
    figure: Figure, moving: Sequence[Artist], update: Callable[[int], object], frames: int, path: Path
) -> None:
    """Write an MP4 in which ``update(frame)`` changes the `moving` artists. The rest is drawn once."""
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(_DPI)
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    width, height = (size - size % 2 for size in canvas.get_width_height())  # as most players need

    def picture(frame: int) -> np.ndarray:
        update(frame)
        canvas.restore_region(background)
        for artist in moving:
            figure.draw_artist(artist)
        return np.ascontiguousarray(np.asarray(canvas.buffer_rgba())[:height, :width, :3])

    write_movie(map(picture, range(frames)), path, PLAYBACK_FPS)


def write_animation(film: Trajectories, protocol: Protocol, path: Path, title: str) -> None:
    """Write an MP4 of the particles, to scale and with short trails, with their homes and the line."""
    figure, ax = style.new_figure(aspect=1.0)
    ax.set_title(title, fontsize="medium")
    span_um = _draw_scene(ax, film, protocol)
    colours = style.rank_colours(protocol.count)
    diameter_um = max(2 * getattr(protocol.particles, "radius_um", 0.0), span_um / 80)
    trails = ax.scatter([], [], s=2, linewidths=0, alpha=0.5)
    discs = EllipseCollection(
        diameter_um, diameter_um, 0, units="xy", facecolors=colours, offset_transform=ax.transData
    )
    ax.add_collection(discs, autolim=False)
    clock = ax.text(0.04, 0.96, "", transform=ax.transAxes, va="top", family="monospace")
    last = len(film.time_s) - 1
    shown = np.linspace(0, last, min(last + 1, MOST_FRAMES)).round().astype(int)

    def update(frame: int) -> None:
        recent = film.xy_um[shown[max(frame - TRAIL_FRAMES, 0) : frame + 1]]
        trails.set(offsets=recent.reshape(-1, 2), facecolor=np.tile(colours, (len(recent), 1)))
        discs.set_offsets(recent[-1])
        clock.set_text(f"t = {film.time_s[shown[frame]]:.1f} s")

    write_figure_movie(figure, [trails, discs, clock], update, len(shown), path)


def _draw_scene(ax: Axes, film: Trajectories, protocol: Protocol) -> float:
    """Draw the homes and the line in a square view that leaves out far excursions, and return its side."""
    target = protocol.target
    middle = protocol.homes_um.mean(axis=0)
    foot, along = target.points_um(middle)
    usual = np.nanquantile(film.xy_um.reshape(-1, 2), [0.01, 0.99], axis=0)
    points = np.vstack([protocol.homes_um, foot, usual])
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    half_um = 0.6 * np.ptp(points, axis=0).max() + getattr(protocol.particles, "radius_um", 0.0)
    ax.plot(*protocol.homes_um.T, "+", color="0.4")
    ax.axline(tuple(foot), tuple(along), color="crimson", lw=1.2)
    ax.set(
        xlim=(centre[0] - half_um, centre[0] + half_um),
        ylim=(centre[1] - half_um, centre[1] + half_um),
        xlabel="x (µm)",
        ylabel="y (µm)",
        aspect="equal",
    )
    return 2 * half_um

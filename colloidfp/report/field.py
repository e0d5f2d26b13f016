"""The attractant field of a chemotactic run as a heat map with the searchers' paths, still or moving."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm
from matplotlib.image import AxesImage
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from .. import style
from ..protocol import Protocol
from ..simulation.chemotactic import Snapshot
from ..simulation.chemotactic.parameters import searchers
from ..simulation.chemotactic.snapshots import Window
from ..simulation.result import FieldRun

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOVIE_FRAMES = 200  # eight seconds of playback
_MOST_PIXELS = 700  # the height of the panel in the saved picture
_SEARCHING, _ARRIVED = "#35d0ff", "#ffffff"


class _Scene(NamedTuple):
    """The artists that change with time, in the order of drawing."""

    heat: AxesImage
    paths: LineCollection
    searchers: PathCollection
    clock: Text


def draw_field(snap: Snapshot, ax: "Axes | None" = None) -> "Axes":
    """Draw the field about the origin and the target, and each searcher with its latest stretch of path.

    Searchers that have touched the target are white, and the others blue. The colour scale is logarithmic.
    """
    ax = style.axes_or_new(ax)
    _show(_new_scene(ax, snap.protocol), snap)
    return ax


def write_field(run: FieldRun, folder: Path, animate: bool = False) -> None:
    """Write field.npz and field.png of a run at its end, and with `animate` the whole run as field.mp4."""
    protocol, last = run.protocol, run.last()
    last.save(folder / "field.npz")
    figure, ax = style.new_figure(aspect=0.82)
    ax.set_title(f"simulated, r = {run.rate_per_s:g}/s", fontsize="medium")
    scene = _new_scene(ax, protocol)
    _show(scene, last)
    figure.savefig(folder / "field.png", dpi=250)
    if animate:
        from .animation import write_figure_movie

        # The channel forms early, so the movie starts slowly.
        times_s = last.time_s[-1] * np.linspace(0, 1, MOVIE_FRAMES) ** 2
        moments = run.moments(times_s, _view(protocol))
        moving = [scene.heat, *ax.lines, *scene[1:]]
        write_figure_movie(
            figure, moving, lambda _: _show(scene, next(moments)), MOVIE_FRAMES, folder / "field.mp4"
        )


def _view(protocol: Protocol) -> Window:
    keys, distance_um = searchers(protocol), protocol.target.distance_um
    side_um = max(min(1.3 * distance_um, keys.box_um / 2), 4 * keys.trail_width_um)
    return -side_um, distance_um + 0.06 * side_um, -side_um, side_um


def _new_scene(ax: "Axes", protocol: Protocol) -> _Scene:
    keys, distance_um = searchers(protocol), protocol.target.distance_um
    turn = Affine2D().rotate_deg(protocol.target.angle_deg)
    frame = turn + ax.transData
    fresh_trail = keys.secretion_per_s / (keys.speed_um_s * keys.trail_width_um * math.sqrt(2 * math.pi))
    fresh_trail = fresh_trail or keys.noise_level_per_um2
    norm = LogNorm(fresh_trail / 5, fresh_trail * 500, clip=True)
    heat = ax.imshow(np.ones((1, 1)), cmap="inferno", norm=norm, origin="lower", transform=frame)
    ax.plot(
        [distance_um] * 2, [-keys.box_um / 2, keys.box_um / 2], color="limegreen", lw=1.5, transform=frame
    )
    ax.plot(0, 0, "o", ms=6, mfc="none", color="limegreen")
    paths = LineCollection([], linewidths=0.5, alpha=0.8, transform=frame)
    ax.add_collection(paths, autolim=False)
    dots = ax.scatter([], [], s=7, linewidths=0.3, edgecolors="black", zorder=3, transform=frame)
    backing = {"facecolor": "black", "alpha": 0.7, "linewidth": 0, "pad": 2}
    clock = ax.text(0.03, 0.97, "", transform=ax.transAxes, va="top", color="white", size=8, bbox=backing)

    left, right, bottom, top = _view(protocol)
    corners = turn.transform([(x, y) for x in (left, right) for y in (bottom, top)])
    xlim, ylim = zip(corners.min(axis=0), corners.max(axis=0), strict=True)
    ax.set(xlim=xlim, ylim=ylim, xlabel="x (µm)", ylabel="y (µm)", facecolor="0.85")
    ax.figure.colorbar(heat, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=r"attractant $c$ (µm$^{-2}$)")
    return _Scene(heat, paths, dots, clock)


def _show(scene: _Scene, snap: Snapshot) -> None:
    pixels, extent = _pixels(snap)
    scene.heat.set(data=np.maximum(pixels, scene.heat.get_clim()[0]), extent=extent)
    arrived = np.isfinite(snap.arrival_s)
    colours = np.where(arrived, _ARRIVED, _SEARCHING).tolist()
    scene.paths.set(segments=_latest_paths(snap), color=colours)
    scene.searchers.set(offsets=snap.paths_um[-1], facecolor=colours)
    scene.clock.set_text(f"t = {snap.time_s[-1]:.0f} s, {arrived.sum()} of {len(arrived)} arrived")


def _pixels(snap: Snapshot) -> tuple[np.ndarray, Window]:
    """Crop the field to the view, and average it in blocks down to the size of a picture."""
    view = _view(snap.protocol)
    (left, right), (bottom, top) = np.searchsorted(snap.x_um, view[:2]), np.searchsorted(snap.y_um, view[2:])
    block = math.ceil((top - bottom) / _MOST_PIXELS)
    left, bottom = left + (right - left) % block, bottom + (top - bottom) % block
    part = snap.concentration_per_um2[bottom:top, left:right]
    half = (snap.x_um[1] - snap.x_um[0]) / 2
    extent = (
        snap.x_um[left] - half,
        snap.x_um[right - 1] + half,
        snap.y_um[bottom] - half,
        snap.y_um[top - 1] + half,
    )
    return part.reshape(len(part) // block, block, -1, block).mean(axis=(1, 3)), extent


def _latest_paths(snap: Snapshot) -> list[np.ndarray]:
    """Return the last half target distance of each path, back to its latest jump to the origin at most."""
    speed_um_s = searchers(snap.protocol).speed_um_s
    recent = snap.time_s >= snap.time_s[-1] - snap.protocol.target.distance_um / speed_um_s / 2
    paths_um = snap.paths_um[recent].swapaxes(0, 1)
    jumps = np.linalg.norm(np.diff(paths_um, axis=1), axis=2) > 1.01 * speed_um_s * np.diff(
        snap.time_s[recent]
    )
    return [
        path[np.flatnonzero(jump).max(initial=-1) + 1 :] for path, jump in zip(paths_um, jumps, strict=True)
    ]

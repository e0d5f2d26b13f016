"""Pictures of the raw search: paths in the plane, distance against time, and the waits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Circle

from .. import style
from ..analysis.findings import Findings
from ..protocol import Protocol
from ..recordings.recording import ALL, Recording
from .page import Picture
from .words import UM

_MOST_POINTS = 6000  # a few to each pixel of a figure
_MOST_EPOCHS = 25  # more cannot be told apart along one axis
_MOST_SPANS = 300  # nor more transports, under local resets
_MOST_PARTICLES = 12  # nor can more colours


def search_pictures(findings: Findings) -> list[Picture]:
    """Picture how the first recording begins, and the first few others that failed a check."""
    pictures = []
    for index, recording in enumerate(findings._openings):
        arrivals = findings.arrivals.table
        arrivals, suffix = arrivals[arrivals["recording"] == recording.name], f"_{index + 1}" * (index > 0)
        window = shown_window(recording, arrivals)
        paths, ax = style.new_figure(aspect=0.85)
        draw_paths(recording, findings.protocol, window, ax)
        approach, ax = style.new_figure(aspect=0.75)
        approach.set_figwidth(2 * paths.get_figwidth())
        draw_approach(recording, findings.protocol, arrivals, window, ax)
        stretch = f"{recording.name}, {window[0]:.0f} to {window[1]:.0f} s"
        caption = f"Free paths, traps (circles) and line (dashed): {stretch}."
        pictures += [
            Picture(f"trajectories{suffix}", paths, caption),
            Picture(f"approach{suffix}", approach, None),
        ]
    return pictures


def waits_pictures(waits_s: Sequence[tuple[float, np.ndarray]]) -> list[Picture]:
    """Picture the waits of the recordings, each given with its rate, if any was reset."""
    if not any(rate > 0 for rate, _ in waits_s):
        return []
    figure, ax = style.new_figure(aspect=0.85)
    draw_waits(waits_s, ax)
    return [Picture("waits", figure, "Waits between resets. A Poisson clock follows the dashed line.")]


def shown_window(recording: Recording, arrivals: pd.DataFrame) -> tuple[float, float]:
    """Choose a stretch to draw: from the start through the first run, or its first epochs if it has many."""
    time_s = recording.trajectories.time_s
    first_run = arrivals[arrivals["run"] == arrivals["run"].min()]
    end = first_run["recording_time_s"].max() if len(first_run) else time_s[-1]
    starts = recording.free_intervals(0)[0]
    if len(starts) > _MOST_EPOCHS:
        end = min(end, starts[_MOST_EPOCHS])
    return time_s[0], min(time_s[-1], time_s[0] + 1.1 * max(end - time_s[0], 10.0))


def _frames(recording: Recording, window_s: tuple[float, float]) -> slice:
    first, end = np.searchsorted(recording.trajectories.time_s, window_s, side="left")
    return slice(first, end + 1, max(1, (end - first) // _MOST_POINTS))


def _colour(particle: int) -> tuple[float, ...]:
    return colormaps["tab10"](particle % 10)


def draw_paths(recording: Recording, protocol: Protocol, window_s: tuple[float, float], ax: Axes) -> Axes:
    """Draw the free paths of a stretch, with the traps and the line."""
    frames = _frames(recording, window_s)
    for particle in range(min(protocol.count, _MOST_PARTICLES)):
        free = recording.free_frames(particle)[frames, None]
        path = np.where(free, recording.trajectories.xy_um[frames, particle], np.nan)
        ax.plot(*path.T, lw=0.35, alpha=0.75, color=_colour(particle))
    for home in protocol.homes_um[:200]:
        ax.add_patch(Circle(tuple(home), protocol.colloids.radius_um, fill=False, color="black", zorder=3))
    ax.plot(*protocol.homes_um.T, "+", color="black", ms=5)
    foot, along = protocol.target.points_um()
    ax.axline(tuple(foot), tuple(along), color="black", ls="--", lw=1.2)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel=f"x ({UM})", ylabel=f"y ({UM})")
    return ax


def draw_approach(
    recording: Recording, protocol: Protocol, arrivals: pd.DataFrame, window_s: tuple[float, float], ax: Axes
) -> Axes:
    """Draw each particle's position toward the line against time, transport shaded and arrivals marked."""
    trajectories, line_um = recording.trajectories, protocol.target.distance_um
    frames = _frames(recording, window_s)
    shown = arrivals[arrivals["arrived"] & (arrivals["recording_time_s"] <= window_s[1])]
    for particle, name in enumerate(trajectories.particles[:_MOST_PARTICLES]):
        toward = line_um - protocol.target.gap_um(trajectories.xy_um[frames, particle])
        ax.plot(trajectories.time_s[frames], toward, lw=0.5, color=_colour(particle))
        when = shown.loc[shown["particle"] == name, "recording_time_s"]
        ax.plot(when, np.full(len(when), line_um), "o", color=_colour(particle), mec="black", ms=6, zorder=4)
    transports = recording.transports[recording.transports["start_s"] <= window_s[1]]
    spans = transports[["start_s", "end_s", "particle"]].head(_MOST_SPANS).to_numpy(float)
    colours = [
        (0.5, 0.5, 0.5, 1.0) if particle == ALL else _colour(int(particle)) for particle in spans[:, 2]
    ]
    boxes = [[(start, 0), (start, 1), (end, 1), (end, 0)] for start, end, _ in spans]
    shading = PolyCollection(boxes, color=colours, alpha=0.25, lw=0.3, transform=ax.get_xaxis_transform())
    ax.add_collection(shading, autolim=False)
    ax.axhline(line_um, color="black", ls="--", lw=1.2)
    axis = "x" if protocol.target.angle_deg == 0 else "position toward the line"
    ax.set(xlim=window_s, xlabel="recording time (s)", ylabel=f"{axis} ({UM})")
    return ax


def draw_waits(waits_s: Sequence[tuple[float, np.ndarray]], ax: Axes) -> Axes:
    """Draw the share of waits longer than each multiple of the stated mean wait, against exp(-r t)."""
    rates = sorted({rate for rate, _ in waits_s} - {0.0})
    for rate, colour in zip(rates, style.rank_colours(len(rates)), strict=True):
        waits = np.sort(np.concatenate([own for at, own in waits_s if at == rate]))
        longer = np.arange(len(waits), 0, -1) / max(len(waits), 1)
        ax.step(rate * waits, longer, where="pre", color=colour, lw=1, label=f"{rate:g}/s")
    ax.plot([0, 6], np.exp([0, -6]), color="black", ls="--", lw=1.2, label="exponential")
    style.log_axis(ax.yaxis)
    ax.set(xlabel="wait \N{MULTIPLICATION SIGN} stated rate", ylabel="share of waits that are longer")
    ax.legend(frameon=False, fontsize="x-small", ncols=1 + len(rates) // 8)
    return ax

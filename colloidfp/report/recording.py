"""Pictures of the raw search: paths in the plane, and the waits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from .. import style
from ..analysis.findings import Findings
from ..protocol import Protocol
from ..recordings.recording import Recording
from .page import Picture
from .words import UM

_MOST_POINTS = 6000  # a few to each pixel of a figure
_MOST_EPOCHS = 25  # the paths of more would hide each other
_MOST_PARTICLES = 12  # more colours cannot be told apart


def search_pictures(findings: Findings) -> list[Picture]:
    """Picture how the first recording begins, and the first few others that failed a check."""
    pictures = []
    for index, (recording, _) in enumerate(findings._excerpts.openings):
        arrivals = findings.arrivals.table
        arrivals, suffix = arrivals[arrivals["recording"] == recording.name], f"_{index + 1}" * (index > 0)
        window = shown_window(recording, arrivals)
        paths, ax = style.new_figure(aspect=0.85)
        draw_paths(recording, findings.protocol, window, ax)
        stretch = f"{recording.name}, {window[0]:.0f} to {window[1]:.0f} s"
        caption = f"Free paths, traps (circles) and line (dashed): {stretch}."
        pictures.append(Picture(f"trajectories{suffix}", paths, caption))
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
    return draw_layout(protocol, ax)


def draw_layout(protocol: Protocol, ax: Axes) -> Axes:
    """Draw the traps and the line."""
    for home in protocol.homes_um[:200]:
        ax.add_patch(Circle(tuple(home), protocol.colloids.radius_um, fill=False, color="black", zorder=3))
    ax.plot(*protocol.homes_um.T, "+", color="black", ms=5)
    foot, along = protocol.target.points_um()
    ax.axline(tuple(foot), tuple(along), color="black", ls="--", lw=1.2)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set(xlabel=f"x ({UM})", ylabel=f"y ({UM})")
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

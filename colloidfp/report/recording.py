"""Pictures of the raw search: paths in the plane, distance against time, and the waits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from .. import style
from ..protocol import Protocol
from ..recordings.recording import ALL, Recording

_MOST_POINTS = 6000  # a few to each pixel of a figure
_MOST_EPOCHS = 25  # more cannot be told apart along one axis
_MOST_PARTICLES = 12  # nor can more colours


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
    ax.set(xlabel="$x$ (\N{MICRO SIGN}m)", ylabel="$y$ (\N{MICRO SIGN}m)")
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
    for start, end, particle in (
        transports[["start_s", "end_s", "particle"]].head(300).itertuples(index=False)
    ):
        ax.axvspan(start, end, color="0.5" if particle == ALL else _colour(particle), alpha=0.25, lw=0.3)
    ax.axhline(line_um, color="black", ls="--", lw=1.2)
    axis = "$x$" if protocol.target.angle_deg == 0 else "position toward the line"
    ax.set(xlim=window_s, xlabel="recording time (s)", ylabel=f"{axis} (\N{MICRO SIGN}m)")
    return ax


def draw_waits(waits_s: Sequence[tuple[float, np.ndarray]], ax: Axes) -> Axes:
    """Draw the share of waits longer than each multiple of the stated mean wait, against exp(-r t)."""
    rates = sorted({rate for rate, _ in waits_s} - {0.0})
    for rate, colour in zip(rates, style.rank_colours(len(rates)), strict=True):
        waits = np.sort(np.concatenate([own for at, own in waits_s if at == rate]))
        longer = np.arange(len(waits), 0, -1) / max(len(waits), 1)
        ax.step(rate * waits, longer, where="pre", color=colour, lw=1, label=f"{rate:g}/s")
    ax.plot([0, 6], np.exp([0, -6]), color="black", ls="--", lw=1.2, label="exponential")
    ax.set(yscale="log", xlabel=r"wait $\times$ stated rate", ylabel="share of waits that are longer")
    ax.legend(frameon=False, fontsize="x-small", ncols=1 + len(rates) // 8)
    return ax

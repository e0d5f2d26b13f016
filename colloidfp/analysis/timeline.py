"""What happened when in one recording, reduced to what a report can hold."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..protocol import Protocol
from ..recordings.drift import Drift
from ..recordings.measurement import Measured
from ..recordings.recording import Recording, Segment
from ..recordings.runs import Runs
from ..tables import ADJACENT_FRAMES

MOST_PARTICLES = 12  # more paths cannot be told apart by their colours
_MOST_SPELLS = 2000  # of gaps, and of doubts; beyond that the nearest are shown as one


@dataclass(frozen=True, eq=False)
class Timeline:
    """One recording on its own clock. Stretches have the shape (K, 2).

    Attributes
    ----------
    time_s, toward_um, every
        Every so many frames, and there the position toward the line of the particles in `drawn`, shape (F, P).
    transports
        Rows of start, end and the particle's index, or -1 for all.
    arrival_doubts
        For each run and particle, the bits of `closeups.DOUBTS`.
    first_run
        The number of its first run in the table of all arrivals.
    diffusion
        Rows of time, D and its error.
    origin_um
        The origin in the source's own coordinates, before any drift.
    """

    name: str
    rate_per_s: float
    particles: np.ndarray
    segments: tuple[Segment, ...]
    frame_interval_s: float
    span_s: tuple[float, float]
    time_s: np.ndarray
    toward_um: np.ndarray
    drawn: np.ndarray
    every: int
    transports: np.ndarray
    runs: Runs
    arrival_doubts: np.ndarray
    gaps_s: np.ndarray
    doubts_s: np.ndarray
    excluded_s: np.ndarray
    diffusion: np.ndarray
    drift: Drift | None
    drift_removed: bool
    origin_um: tuple[float, float]
    first_run: int = 0

    def thinned(self, most_values: float) -> Self:
        """Return the timeline with no more than so many times and positions."""
        step = _stride(self.time_s.size + self.toward_um.size, most_values)
        if step == 1:
            return self
        time_s, toward_um = self.time_s[::step].copy(), self.toward_um[::step].copy()
        return replace(self, time_s=time_s, toward_um=toward_um, every=self.every * step)


def _stride(values: int, most_values: float) -> int:
    """A power of two, so that thinning twice gives what thinning once would."""
    return 2 ** max(math.ceil(math.log2(values / most_values)), 0)


def timeline_of(
    recording: Recording, measured: Measured, protocol: Protocol, doubts: np.ndarray, most_values: float
) -> Timeline:
    """Reduce a recording, keeping no more than so many times and positions."""
    assert measured.runs is not None
    assert measured.steps is not None
    tracks, frame_s = recording.trajectories, recording.trajectories.frame_interval_s
    drawn = np.arange(min(protocol.count, MOST_PARTICLES))
    every = _stride(len(tracks.time_s) * (len(drawn) + 1), most_values)
    span_s = min([tracks.time_s[0], *(each.start_s for each in recording.segments)]), tracks.time_s[-1]
    doubtful_s = np.sort(recording.doubtful_s)
    return Timeline(
        name=recording.name,
        rate_per_s=recording.rate_per_s,
        particles=tracks.particles,
        segments=recording.segments,
        frame_interval_s=frame_s,
        span_s=(float(span_s[0]), float(span_s[1])),
        time_s=tracks.time_s[::every].copy(),
        toward_um=protocol.target.toward_um(tracks.xy_um[::every, : len(drawn)]).astype(np.float32),
        drawn=drawn,
        every=every,
        transports=recording.transports[["start_s", "end_s", "particle"]].to_numpy(float),
        runs=measured.runs,
        arrival_doubts=doubts,
        gaps_s=_spells(_gaps_s(recording), frame_s),
        doubts_s=_spells(doubtful_s[:, None] + np.array([-0.5, 0.5]) * frame_s, frame_s),
        excluded_s=recording.excluded_s.clip(*span_s),
        diffusion=measured.steps.history,
        drift=recording.drift,
        drift_removed=recording.drift_removed,
        origin_um=recording.origin_um,
    )


def _gaps_s(recording: Recording) -> np.ndarray:
    """Stretches of the search without a frame, or without some particle's position, in order of their starts."""
    tracks, frame_s = recording.trajectories, recording.trajectories.frame_interval_s
    before = np.flatnonzero(np.diff(tracks.time_s) > ADJACENT_FRAMES * frame_s)
    unseen = np.isnan(tracks.xy_um[..., 0])
    dropped, missing = np.zeros(len(before), bool), np.zeros(len(unseen), bool)
    for particle in range(len(tracks.particles)) if len(before) or unseen.any() else ():
        lost_s = tracks.time_s[before] + frame_s
        dropped |= lost_s < recording.free_until(particle, lost_s) - 0.5 * frame_s
        missing |= unseen[:, particle] & recording.free_frames(particle)
    before = before[dropped]
    from_s = np.append(tracks.time_s[before] + 0.5 * frame_s, tracks.time_s[missing] - 0.5 * frame_s)
    to_s = np.append(tracks.time_s[before + 1] - 0.5 * frame_s, tracks.time_s[missing] + 0.5 * frame_s)
    return np.column_stack([from_s, to_s])[np.argsort(from_s)]


def _spells(stretches_s: np.ndarray, frame_s: float) -> np.ndarray:
    """Join stretches that follow at once, and then the nearest until few enough are left."""
    if not len(stretches_s):
        return stretches_s
    between_s = stretches_s[1:, 0] - stretches_s[:-1, 1]
    breaks = np.sort(np.argsort(between_s)[-_MOST_SPELLS:])
    breaks = breaks[between_s[breaks] > 0.5 * frame_s]
    return np.column_stack([stretches_s[np.append(0, breaks + 1), 0], stretches_s[np.append(breaks, -1), 1]])

"""One recording: positions, and the transports that interrupt the search."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Check
from ..protocol import RecordingEntry
from ..tables import ADJACENT_FRAMES, Trajectories
from .drift import Drift
from .gait import Gait

ALL = -1
"""The ``particle`` of a transport that returns every particle."""


class Segment(NamedTuple):
    """One entry of the protocol within a recording: where it begins, and what was added to its own clock."""

    entry: RecordingEntry
    movie: tuple[Path, ...]
    start_s: float
    shift_frames: int
    shift_s: float


@dataclass(frozen=True, eq=False)
class Recording:
    """A recording, calibrated and ready for analysis.

    Attributes
    ----------
    trajectories
        Positions in um from the protocol's origin.
    transports
        Columns ``start_s, end_s, particle`` in order of time; the particle is an index, or `ALL`.
    transport_source
        ``"log"``, or ``"found"`` from the tracks.
    inputs
        The files that it was read from; none if it came from tables in memory.
    origin_um
        Where the protocol's origin lies in the source's own coordinates.
    doubtful_s
        Times at which tracking was unsure of a position or an identity.
    log_name
        What messages call the source of its transports.
    checks
        What was found and done while it was read. Each that did not pass becomes a warning.
    release_lag_s, release_sem_s
        How long after each of these releases the frames show it, and the standard error of that. A right log
        is not moved, but a long exposure shows each frame later than its time, which makes the lag negative.
    entry
        Its entry in the protocol, or the first of those that it joins.
    excluded_s
        Stretches that no result uses, shape (K, 2), in order and apart: the user's, and those of mishaps.
    segments
        The entries that it joins, in order. A table has no ``movie`` files.
    drift, drift_removed
        How the traps moved across the image, and whether that was subtracted from the positions.
    restarts_s
        If the rig resets when a run ends: the frames of those last arrivals, for `ALL` or by particle.
    smoothing_s
        About the width of the filter that the tracks went through; 0 if they show none. Shorter steps give too low a D.
    tables
        The number of tables that it joins.
    gait
        What its free steps are like, roughly, as they were learnt to find the transports.
    """

    name: str
    rate_per_s: float
    trajectories: Trajectories
    transports: pd.DataFrame
    transport_source: str = "log"
    inputs: tuple[Path, ...] = ()
    origin_um: tuple[float, float] = (0.0, 0.0)
    doubtful_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    log_name: str = "the reset log"
    checks: tuple[Check, ...] = ()
    release_sem_s: float = 0.0
    entry: RecordingEntry | None = None
    excluded_s: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    release_lag_s: float = 0.0
    segments: tuple[Segment, ...] = ()
    drift: Drift | None = None
    drift_removed: bool = False
    restarts_s: dict[int, np.ndarray] = field(default_factory=dict)
    smoothing_s: float = 0.0
    tables: int = 1
    gait: Gait = field(default_factory=Gait)

    def origin_at_um(self, time_s: np.ndarray) -> np.ndarray:
        """Return the origin in the source's own coordinates at these times, shape (T, 2)."""
        moved_um = self.drift.at(time_s) if self.drift and self.drift_removed else np.zeros((len(time_s), 2))
        return self.origin_um + moved_um

    def next_excluded_s(self, time_s: np.ndarray) -> np.ndarray:
        """Return the start of the first excluded stretch that is not over by each time, or inf."""
        return np.append(self.excluded_s[:, 0], np.inf)[
            np.searchsorted(self.excluded_s[:, 1], time_s, "right")
        ]

    @property
    def counted(self) -> np.ndarray:
        """Mark the transports that touch no excluded stretch: only they tell of traps and returns."""
        start_s, end_s = (self.transports[name].to_numpy(float) for name in ("start_s", "end_s"))
        return end_s < self.next_excluded_s(start_s)

    def free_intervals(self, particle: int = ALL) -> tuple[np.ndarray, np.ndarray]:
        """Return the start and stop of each free epoch of one particle: a frame is free if start <= t < stop.

        Time before the first filmed release is no epoch. The last stop is inf if the recording ends in search.
        An excluded stretch stops the epoch that it cuts, and a release inside it begins none.
        """
        start, reset = self._epochs(particle)
        return start, np.minimum(reset, self.next_excluded_s(start))

    def ends_in_reset(self, particle: int = ALL) -> np.ndarray:
        """Mark the `free_intervals` that the clock ended: not a restart, an exclusion or the recording's end."""
        start, reset = self._epochs(particle)
        filmed = (reset <= self.next_excluded_s(start)) & (reset <= self.trajectories.time_s[-1])
        return filmed & np.isnan(self.cut_short_s(particle))

    def cut_short_s(self, particle: int = ALL) -> np.ndarray:
        """For each of the `free_intervals`, the moment just after the arrival that calls for a restart, or NaN."""
        start, stop = self.free_intervals(particle)
        arrival_s = np.append(self.restarts_s.get(particle, self.restarts_s.get(ALL, ())), np.inf)
        next_s = arrival_s[np.searchsorted(arrival_s, start)]
        return np.where(next_s < stop, np.nextafter(next_s, np.inf), np.nan)

    def _trimmed(self, particle: int, margin_s: float) -> tuple[np.ndarray, np.ndarray]:
        """The `free_intervals` less a margin at each end, which never takes the steps that led to a restart."""
        start, stop = self.free_intervals(particle)
        return start + margin_s, np.fmax(stop - margin_s, self.cut_short_s(particle))

    @cached_property
    def _columns(self) -> np.ndarray:
        return self.transports[["particle", "start_s", "end_s"]].to_numpy(float).T

    def _epochs(self, particle: int) -> tuple[np.ndarray, np.ndarray]:
        """Each release that counts, and the start of the transport after it."""
        who, start_s, end_s = self._columns
        own = (who == ALL) | (who == particle)
        start = end_s[own]
        reset = np.append(start_s[own][1:], np.inf)[: len(start)]
        time_s = self.trajectories.time_s
        filmed = (start >= time_s[0] - ADJACENT_FRAMES * self.trajectories.frame_interval_s) & (
            start < time_s[-1]
        )
        filmed &= start < self.next_excluded_s(start)
        return start[filmed], np.maximum(start, reset)[filmed]

    def free_frames(self, particle: int = ALL, margin_s: float = 0.0) -> np.ndarray:
        """Mark the frames in which a particle searches, leaving out `margin_s` at each end of an epoch."""
        time_s = self.trajectories.time_s
        first, end = np.searchsorted(time_s, self._trimmed(particle, margin_s))
        edges = np.column_stack([first, end])[first < end].ravel()
        return np.repeat(np.arange(len(edges) + 1) % 2 == 1, np.diff(edges, prepend=0, append=len(time_s)))

    def all_free_frames(self, margin_s: float) -> np.ndarray:
        """Mark the frames in which no particle is held or dragged, since that pushes the others too."""
        together = (self.transports["particle"] == ALL).all()
        particles = [ALL] if together else range(len(self.trajectories.particles))
        return np.all([self.free_frames(particle, margin_s) for particle in particles], axis=0)

    def free_until(self, particle: int, time_s: np.ndarray, margin_s: float = 0.0) -> np.ndarray:
        """Return the stop of the latest epoch begun by each time, or -inf; `margin_s` trims both its ends."""
        start, stop = self._trimmed(particle, margin_s)
        return np.append(stop, -np.inf)[np.searchsorted(start, time_s, side="right") - 1]

    def global_releases(self) -> np.ndarray:
        """Return the epoch of each particle at each release that all share to a frame, shape (releases, N)."""
        starts = [self.free_intervals(i)[0] for i in range(len(self.trajectories.particles))]
        if (self.transports["particle"] == ALL).all():
            return np.repeat(np.arange(len(starts[0]))[:, None], len(starts), axis=1)
        slack = self.trajectories.frame_interval_s
        epoch = np.column_stack([np.searchsorted(start, starts[0] - slack) for start in starts])
        times = np.column_stack([np.append(start, np.inf)[epoch[:, i]] for i, start in enumerate(starts)])
        return epoch[(times <= starts[0][:, None] + slack).all(axis=1)]


def united(stretches: Iterable[np.ndarray]) -> np.ndarray:
    """Return sets of stretches, each of shape (K, 2), as one in order, with those that touch made one."""
    rows = np.concatenate([np.empty((0, 2)), *stretches])
    rows = rows[np.argsort(rows[:, 0])]
    reached = np.maximum.accumulate(rows[:, 1])
    opens = rows[:, 0] > np.append(-np.inf, reached[:-1])
    return np.column_stack([rows[opens, 0], reached[np.roll(opens, -1)]])

"""One recording: positions, and the transports that interrupt the search."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ..checks import Check
from ..tables import Trajectories

ALL = -1
"""The ``particle`` of a transport that returns every particle."""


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
    release_sem_s
        The standard error of the shift that all its releases may share.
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

    def free_intervals(self, particle: int = ALL) -> tuple[np.ndarray, np.ndarray]:
        """Return the start and stop of each free epoch of one particle: a frame is free if start <= t < stop.

        Time before the first filmed release is no epoch. The last stop is inf if the recording ends in search.
        """
        rows = self.transports[self.transports["particle"].isin([ALL, particle])]
        start = rows["end_s"].to_numpy(float)
        stop = np.append(rows["start_s"].to_numpy(float)[1:], np.inf)[: len(start)]
        time_s = self.trajectories.time_s
        filmed = (start >= time_s[0] - 1.5 * self.trajectories.frame_interval_s) & (start < time_s[-1])
        return start[filmed], np.maximum(start, stop)[filmed]

    def free_frames(self, particle: int = ALL, margin_s: float = 0.0) -> np.ndarray:
        """Mark the frames in which a particle searches, leaving out `margin_s` at each end of an epoch."""
        start, stop = self.free_intervals(particle)
        time_s = self.trajectories.time_s
        first, end = np.searchsorted(time_s, start + margin_s), np.searchsorted(time_s, stop - margin_s)
        edges = np.column_stack([first, end])[first < end].ravel()
        return np.repeat(np.arange(len(edges) + 1) % 2 == 1, np.diff(edges, prepend=0, append=len(time_s)))

    def free_until(self, particle: int, time_s: np.ndarray, margin_s: float = 0.0) -> np.ndarray:
        """Return the stop of the latest epoch begun by each time, or -inf; `margin_s` trims both its ends."""
        start, stop = self.free_intervals(particle)
        return np.append(stop - margin_s, -np.inf)[
            np.searchsorted(start + margin_s, time_s, side="right") - 1
        ]

    def global_releases(self) -> np.ndarray:
        """Return the epoch of each particle at each release that all share to a frame, shape (releases, N)."""
        starts = [self.free_intervals(i)[0] for i in range(len(self.trajectories.particles))]
        if (self.transports["particle"] == ALL).all():
            return np.repeat(np.arange(len(starts[0]))[:, None], len(starts), axis=1)
        slack = self.trajectories.frame_interval_s
        epoch = np.column_stack([np.searchsorted(start, starts[0] - slack) for start in starts])
        times = np.column_stack([np.append(start, np.inf)[epoch[:, i]] for i, start in enumerate(starts)])
        return epoch[(times <= starts[0][:, None] + slack).all(axis=1)]

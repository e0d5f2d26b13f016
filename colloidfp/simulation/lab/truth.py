"""The lab's own account of runs and arrivals, kept apart from the analysis that it is used to check."""

import numpy as np
import pandas as pd

from ...protocol import Protocol
from ...tables import Arrivals, Trajectories
from .tweezers import ALL


class _Searcher:
    """One particle's clock, and the times of its free frames past the line."""

    def __init__(self, time_s: np.ndarray, past: np.ndarray, own: pd.DataFrame, counted: bool) -> None:
        self._start_s, self._end_s = own["start_s"].to_numpy(), own["end_s"].to_numpy()
        self._spent_s = np.cumsum(self._end_s - self._start_s)
        self._counted = counted
        past_s = time_s[past]
        self._hits_s = np.append(past_s[past_s >= self._end_s[self._latest(past_s)]], np.inf)

    def _latest(self, time_s: np.ndarray) -> np.ndarray:
        """The last transport begun by each time. The opening hold begins at 0, so there is one."""
        return np.searchsorted(self._start_s, time_s, side="right") - 1

    def first_hit_s(self, release_s: np.ndarray) -> np.ndarray:
        return self._hits_s[np.searchsorted(self._hits_s, release_s)]

    def clock_s(self, time_s: np.ndarray) -> np.ndarray:
        if self._counted:
            return time_s
        latest = self._latest(time_s)
        return np.maximum(time_s, self._end_s[latest]) - self._spent_s[latest]


def arrivals_in(
    trajectories: Trajectories, log: pd.DataFrame, protocol: Protocol, rate_per_s: float
) -> tuple[Arrivals, np.ndarray]:
    """Return the arrivals in a recording, and the recording time at which each run ends.

    A run starts at a global release. A particle arrives at its first free frame on or past the line. The next
    run starts at the first global release after all have arrived, and the last frame censors the last run.
    """
    time_s, counted = trajectories.time_s, protocol.reset.transport == "counted"
    past = protocol.target.gap_um(trajectories.xy_um) <= 0
    searchers = [
        _Searcher(time_s, past[:, i], log[log["particle"].isin([ALL, i])], counted)
        for i in range(past.shape[1])
    ]
    release_s = log.loc[(log["particle"] == ALL) & (log["end_s"] < time_s[-1]), "end_s"].to_numpy()
    hit_s = np.column_stack([searcher.first_hit_s(release_s) for searcher in searchers])

    following = np.searchsorted(release_s, hit_s.max(axis=1), side="right")
    runs, run = [], 0
    while run < len(release_s):
        runs.append(run)
        run = following[run]

    stop_s = np.minimum(hit_s[runs], time_s[-1])
    search_s = np.column_stack(
        [one.clock_s(stop_s[:, i]) - one.clock_s(release_s[runs]) for i, one in enumerate(searchers)]
    )
    return Arrivals.from_arrays(rate_per_s, search_s, np.isfinite(hit_s[runs])), stop_s.max(axis=1)

"""How much two samples of runs would differ by chance: found by dealing their runs out afresh."""

import numpy as np

from ..ranks.means import kaplan_meier, ordered_times
from ..tables import Runs


def shuffled_differences(
    first: Runs, second: Runs, ranks: np.ndarray, shuffles: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the log ratio of the samples' typical times, as observed (row 0) and after each shuffle.

    The typical time of a rank is search time over arrivals, which a single unfinished run already gives.
    Whole runs are shuffled, so the ranks keep their correlation and their skew. Each sample first suffers the
    other's censoring, to make their runs interchangeable. `ranks` are indices from 0.
    """
    samples = _censored_like(first, second, rng), _censored_like(second, first, rng)
    rows = np.vstack([np.hstack([part[:, ranks] for part in ordered_times(*runs)]) for runs in samples])
    size = len(first[0])
    fewer = min(size, len(rows) - size)
    drawn = np.array([rows[rng.choice(len(rows), fewer, replace=False)].sum(axis=0) for _ in range(shuffles)])
    total = rows.sum(axis=0)
    sums = np.vstack([rows[:size].sum(axis=0), drawn if fewer == size else total - drawn])
    return _log_typical_time(sums) - _log_typical_time(total - sums)


def _log_typical_time(sums: np.ndarray) -> np.ndarray:
    time_s, arrivals = np.split(sums, 2, axis=1)
    return np.log(np.maximum(time_s, 1e-9) / (arrivals + 0.5))


def _censored_like(runs: Runs, model: Runs, rng: np.random.Generator) -> Runs:
    """Cut each run at a time drawn from the Kaplan-Meier law of the times at which the model's runs were cut."""
    cut = np.count_nonzero(~model[1], axis=1) > 0
    if not cut.any():
        return runs
    end_s = np.where(cut, np.where(model[1], np.inf, model[0]).min(axis=1), model[0].max(axis=1))
    uncut = kaplan_meier(end_s, cut, events_first=False)
    time_s, arrived = runs
    limit_s = np.append(uncut.time_s, np.inf)[
        np.searchsorted(1 - uncut.share, rng.random(len(time_s)), side="right")
    ]
    return np.minimum(time_s, limit_s[:, None]), arrived & (time_s <= limit_s[:, None])

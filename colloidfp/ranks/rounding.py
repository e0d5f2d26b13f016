"""Means that were rounded, and the minima that this can hide."""

import numpy as np
import pandas as pd

_STEPS_S = (100.0, 10.0, 1.0, 0.1, 0.01, 0.001)
_FEWEST = 4  # so many unrounded means share a last digit of zero once in 10,000 tables


def rounding_step_s(ranks: pd.DataFrame) -> float:
    """Return the largest power of ten of which every mean is a multiple; 0 if they do not look rounded."""
    mean_s = pd.to_numeric(ranks["mean_s"], errors="coerce").to_numpy(float)
    mean_s = np.unique(mean_s[np.isfinite(mean_s)])
    if len(mean_s) < 2 or len(ranks) < _FEWEST:
        return 0.0
    for step in _STEPS_S:
        if np.abs(mean_s / step - np.round(mean_s / step)).max() < 1e-6:
            return step
    return 0.0


def shallow_ranks(ranks: pd.DataFrame, step_s: float) -> list[int]:
    """Return the ranks whose means rise by no more than `step_s` on one side of the lowest."""
    table = ranks[["rate_per_s", "rank", "mean_s"]].astype(float).dropna().sort_values("rate_per_s")
    found = []
    for rank, rows in table.groupby("rank"):
        mean_s = rows["mean_s"].to_numpy()
        lowest = int(mean_s.argmin())
        sides = [side for side in (mean_s[:lowest], mean_s[lowest + 1 :]) if len(side)]
        if any(side.max() <= mean_s[lowest] + 1.001 * step_s for side in sides):
            found.append(int(rank))
    return found

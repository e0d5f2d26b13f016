"""Stretches of a recording that no result uses."""

from collections.abc import Iterable

import numpy as np
import pandas as pd


def united(stretches: Iterable[np.ndarray]) -> np.ndarray:
    """Return sets of stretches, each of shape (K, 2), as one in order, with those that touch made one."""
    rows = np.concatenate([np.empty((0, 2)), *stretches])
    rows = rows[np.argsort(rows[:, 0])]
    reached = np.maximum.accumulate(rows[:, 1])
    opens = rows[:, 0] > np.append(-np.inf, reached[:-1])
    return np.column_stack([rows[opens, 0], reached[np.roll(opens, -1)]])


def without_false_resets(found: pd.DataFrame, excluded_s: np.ndarray, time_s: np.ndarray) -> pd.DataFrame:
    """Mend transports found from the tracks, to which the frames left out look like an unfilmed return."""
    if not len(excluded_s):
        return found
    resumed = np.searchsorted(time_s, excluded_s[:, 1])
    inside = (resumed > 0) & (resumed < len(time_s))
    for index, from_s in zip(resumed[inside], excluded_s[inside, 0], strict=True):
        spanning = (found["start_s"] < time_s[index]) & (found["end_s"] > time_s[index - 1])
        begun_in_gap = spanning & (found["start_s"] >= time_s[max(index - 2, 0)])
        released_in_gap = found["end_s"] <= time_s[min(index + 1, len(time_s) - 1)]
        found = found.assign(
            start_s=found["start_s"].mask(begun_in_gap, np.nextafter(from_s, np.inf)),
            end_s=found["end_s"].mask(spanning & released_in_gap, np.nextafter(from_s, np.inf)),
        )[~(begun_in_gap & released_in_gap)]
    return found.reset_index(drop=True)

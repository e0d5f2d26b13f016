"""Clocks and frame counters that run to the end of their range, and start again."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

DAY_S = 86_400.0
_PERIODS_S = (
    60.0,
    3600.0,
    DAY_S,
    *(2.0**bits / per_s for bits in (16, 24, 31, 32) for per_s in (1, 1e3, 1e6)),
)
_MARGIN = 0.1  # of its range: the most by which the readings may miss either end, as those of a log do


def unwrapped(time_s: np.ndarray, period_s: float = DAY_S) -> np.ndarray:
    """Add a period wherever successive times fall by more than half of one. NaN is passed over.

    A rise by as much, after a fall, takes the period off again, since the next track may begin before midnight.
    """
    seen = np.flatnonzero(np.isfinite(time_s))
    if not np.isfinite(period_s) or len(seen) < 2:
        return time_s
    steps_s = np.diff(time_s[seen])
    turns = np.zeros(len(seen), int)
    count = 0
    for at in np.flatnonzero(np.abs(steps_s) > period_s / 2):
        turns[at + 1] = 1 if steps_s[at] < 0 else -min(count, 1)
        count += turns[at + 1]
    result = time_s.copy()
    result[seen] += period_s * np.cumsum(turns)
    return result


def along_frames(time_s: np.ndarray, frame: np.ndarray, period_s: float) -> np.ndarray:
    """Unwrap times that fall as the frames go on. With no known period, the clock is made to keep its pace."""
    if time_s[frame.argmin()] == time_s.min() and time_s[frame.argmax()] == time_s.max():
        return time_s
    frames, first, which = np.unique(frame, return_index=True, return_inverse=True)
    steps_s = np.diff(time_s[first])
    falls = -steps_s > np.ptp(time_s) / 2
    if not falls.any() or falls.mean() > 0.25:  # times that fall so often are no clock of the frames
        return time_s
    paced_s = np.median(steps_s / np.diff(frames)) * np.diff(frames) - steps_s
    turns = period_s * np.round(paced_s / period_s) if np.isfinite(period_s) else paced_s
    return time_s + np.append(0, np.cumsum(turns * falls))[which]


def numeric_period(values: np.ndarray, periods: Sequence[float] = _PERIODS_S) -> float:
    """The range of a clock that is written as a number, if the values come within a few steps of both its ends."""
    low, high = np.nanmin(values), np.nanmax(values)
    near = [
        period
        for period in periods
        if low >= 0 and max(low, period - high) < _MARGIN * period and high < period
    ]
    steps = np.diff(values) if near else np.empty(0)
    reach = 3 * np.quantile(steps[steps > 0], 0.9) if (steps > 0).any() else 0
    return min(
        (period for period in near if max(low, period - high) < max(reach, period / 100)), default=np.inf
    )


def along_rows(values: np.ndarray, particle: pd.Series | None, period: float, certain: bool) -> np.ndarray:
    """Unwrap values by the order of each particle's rows.

    Unless the clock is `certain` to wrap at `period`, only a fall through nearly all of it counts.
    """
    if not np.isfinite(period):
        return values
    ids = np.zeros(len(values), int) if particle is None else pd.factorize(particle)[0]
    order = np.argsort(ids, kind="stable")
    within = np.diff(ids[order]) == 0
    steps = np.diff(values[order]) * within
    falls = steps < -period * (0.5 if certain else 1 - 2 * _MARGIN)
    if np.count_nonzero((steps < 0) & ~falls) > len(steps) // 20:  # the rows are not in order of time
        rising = np.unique(values)
        gaps = np.diff(rising)
        midnight = certain and period >= DAY_S / 2 and gaps.max() > period / 2
        return values + period * (values <= rising[gaps.argmax()]) if midnight else values
    if not falls.any():
        return values
    if particle is None or (np.diff(ids) < 0).any():  # the particles take turns
        return unwrapped(values, period)
    starts = np.append(0, np.flatnonzero(~within) + 1)
    turns = np.append(0, np.cumsum(falls))
    late = values[starts] < values[starts].max() - period / 2  # tracks that begin after the wrap
    return values + period * (turns - turns[starts][ids] + late[ids])

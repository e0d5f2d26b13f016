"""Clocks and frame counters of a track table that run to the end of their range, and start again."""

import numpy as np
import pandas as pd

from ..timestamps import DAY_S, unwrapped

_PERIODS_S = (
    60.0,
    3600.0,
    DAY_S,
    *(2.0**bits / per_s for bits in (16, 24, 31, 32) for per_s in (1, 1e3, 1e6)),
)
_NEARLY = 0.99  # of its range: a wrap falls by all of it, less one step between frames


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


def numeric_period_s(time_s: np.ndarray) -> float:
    """The range of a clock that is written as a number, if the times reach both its ends; else inf."""
    low_s, high_s = time_s.min(), time_s.max()
    fitting = (
        period for period in _PERIODS_S if _NEARLY * period < high_s < period and 0 <= low_s < 0.01 * period
    )
    return min(fitting, default=np.inf)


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
    falls = steps < -period * (0.5 if certain else _NEARLY)
    if np.count_nonzero(steps < 0) > falls.sum():  # the rows are not in order of time
        rising = np.unique(values)
        gaps = np.diff(rising)
        midnight = certain and period >= DAY_S / 2 and gaps.max() > period / 2
        return values + period * (values <= rising[gaps.argmax()]) if midnight else values
    if not falls.any():
        return values
    if (np.diff(ids) < 0).any():  # the particles take turns
        return unwrapped(values, period)
    starts = np.append(0, np.flatnonzero(~within) + 1)
    turns = np.append(0, np.cumsum(falls))
    late = values[starts] < values[starts].max() - period / 2  # tracks that begin after the wrap
    return values + period * (turns - turns[starts][ids] + late[ids])

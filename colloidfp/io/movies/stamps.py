"""Timestamps as files keep them: their units, and the frames that a run of them shows to be missing."""

import datetime
import re

import numpy as np

from ..sheets.headings import SECONDS_PER, unit_named

_RARE_UNITS = {
    "ps": 1e-12,
    "cs": 1e-2,
    "ds": 0.1,
    "ks": 1e3,
    "d": 86_400.0,
    "day": 86_400.0,
    "days": 86_400.0,
}
_DATE = re.compile(r"(\d{4})[-:/]?(\d\d)[-:/]?(\d\d)[T ](\d\d):(\d\d):(\d\d)[.,](\d+)")
_UNIX_S = (1e9, 4e9)  # the years 2001 to 2096
_HURRIED = 0.25  # of the usual interval: no camera's own clock jitters so much
_UNEVEN_BURSTS = 0.3  # a buffer holds the frames of its wait to within this share; runs between losses do not
_LONGEST_BUFFER_S = 1.0  # a driver hands frames over more often; rarer bursts are how the movie was taken


def seconds_per(unit: object) -> float | None:
    """The seconds in a unit of time, however it is spelled; None if it is not one."""
    name = unit_named(str(unit))
    return SECONDS_PER.get(name) or _RARE_UNITS.get(name)


def is_placeholder(interval: float) -> bool:
    """Whether a header's frame interval is the 1, in whatever unit, that programs write when they know none."""
    return interval == 1


def date_s(text: object) -> float:
    """A date and time as seconds since 1970; NaN unless it has fractions of a second.

    Whole seconds are too coarse for frames, and usually say when a file was saved.
    """
    found = _DATE.search(str(text))
    try:
        year, month, day, hour, minute, second = map(int, found.groups()[:6] if found else ())
        moment = datetime.datetime(year, month, day, hour, minute, second, tzinfo=datetime.UTC)
    except ValueError:
        return np.nan
    return moment.timestamp() + float(f"0.{found and found[7]}")


def epoch_s(values: np.ndarray) -> np.ndarray | None:
    """Numbers of no stated unit in seconds, if their size shows them to count s, ms, us or ns since 1970."""
    scale = next((scale for scale in (1, 1e3, 1e6, 1e9) if is_date(values[0] / scale)), None)
    return None if scale is None or np.median(np.diff(values)) == 1 else values / scale


def is_date(time_s: float) -> bool:
    """Whether a time counts from 1970, and so can be compared with another file's."""
    return bool(_UNIX_S[0] < time_s < _UNIX_S[1])


def counted(times: np.ndarray, header_fps: float | None = None) -> np.ndarray | None:
    """Number frames from 0 by their timestamps, in any unit; None if these keep to no regular beat."""
    steps = np.diff(times)
    usual = np.quantile(steps, 0.5, method="lower")
    if header_fps and np.mean(np.abs(steps * header_fps - 1) < 0.1) > 0.1:
        usual = 1 / header_fps
    if not usual > 0:
        return None
    beats = steps / steps[np.abs(steps / usual - 1) < 0.5].mean()
    if np.mean(np.abs(beats - np.maximum(beats.round(), 1)) > 0.35) > 0.2:
        return None
    # A frame stamped late is followed by one that seems early: only a lag that lasts is a dropped frame.
    lasting = _lasting(np.concatenate([[0], np.cumsum(beats.round().astype(np.int64) - 1)]))
    return np.arange(len(times)) + lasting - lasting[0]


def unbuffered(
    time_s: np.ndarray, frame: np.ndarray, header_fps: float | None
) -> tuple[np.ndarray, float] | None:
    """Frame numbers and the true interval, if a computer stamped the frames as they came in bursts; else None.

    The last frame of a burst has waited least, so these alone are trusted. A coarse clock looks the same.
    """
    steps_s = np.diff(time_s)
    if header_fps and np.mean(np.abs(steps_s * header_fps - 1) < 0.1) > 0.5:
        return None
    hurried = steps_s < _HURRIED * time_s[-1] / frame[-1]
    if 0 < np.count_nonzero(~hurried) < 3 and hurried.any():  # a pause or two outlast all the rest
        hurried = steps_s < _HURRIED * steps_s[hurried].mean()
    for _ in range(2):  # gaps inflate the mean interval, so look again with a robust one
        ends = np.flatnonzero(~hurried)
        if hurried.mean() < 0.1 or len(ends) < 3:
            return None
        reach = min(16, max(1, len(ends) // 6))  # evens out a coarse clock, and most such spans hold no gap
        spans_s, spans = (values[ends[reach:]] - values[ends[:-reach]] for values in (time_s, frame))
        interval_s = float(np.median(spans_s / spans))
        hurried = steps_s < _HURRIED * interval_s
    if hurried.mean() < 0.1 or np.median(np.diff(time_s[ends])) > 1.05 * _LONGEST_BUFFER_S:
        return None
    ends = np.append(np.flatnonzero(~hurried), len(steps_s))
    lag = time_s[ends] / interval_s - frame[ends]
    jitter = np.quantile(np.abs(np.diff(lag)), 0.75)
    if jitter > max(1.5, _UNEVEN_BURSTS * np.median(np.diff(ends))):
        return None
    jumps = np.diff(_lasting(lag))
    missing = np.zeros(len(frame), np.int64)
    missing[ends[:-1] + 1] = np.where(jumps > 0.6 + 2 * jitter, jumps.round(), 0)
    missing[ends[-2] + 1] *= len(frame) - 1 - ends[-2] >= np.median(
        np.diff(ends)
    )  # the last may wait unfilled
    frame = frame + np.cumsum(missing)
    return frame, float(np.polyfit(frame[ends[:-1]], time_s[ends[:-1]], 1)[0])


def without_stalls(time_s: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Put back on the beat the stamps that came late, as the hurried ones after them show."""
    steps_s = np.diff(time_s) / np.diff(frame)
    late = np.append(steps_s < _HURRIED * np.median(steps_s), False)
    late[0] = False
    return np.where(late, np.interp(frame, frame[~late], time_s[~late]), time_s)


def _lasting(lag: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(lag[::-1])[::-1]

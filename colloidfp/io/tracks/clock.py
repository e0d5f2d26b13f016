"""Frame numbers and times of a track table, which may give either or both."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...errors import InputError
from ..sheets import Sheet
from ..sheets.sheet import is_whole
from ..timestamps import DAY_S, clock_seconds, is_stamped, wrap_period_s
from .clock_wraps import along_frames, along_rows, numeric_period_s

_COUNTER = 2**16  # the range of many cameras' frame counters
_SERIAL_DAYS = ((36_526, 73_050), (730_486, 767_010))  # the years 2000 to 2099, in Excel and in MATLAB
_LONGEST_STEP_DAYS = 1e-4  # nine seconds between frames; as seconds, it would be 10,000 frames a second
_UNEVEN = 0.4  # of a frame interval: under a half, past which a time would round to its neighbour


def read_clock(
    sheet: Sheet, frames: pd.Series | None, times: pd.Series | None, particle: pd.Series | None
) -> dict[str, np.ndarray]:
    """Return ``frame``, and ``time_s`` if the table has true times. One of the columns may be absent."""
    if times is not None and pd.api.types.is_timedelta64_dtype(times):  # which carries its own unit
        headings = list(sheet.headings)
        headings[times.name] = headings[times.name]._replace(unit="s")
        sheet = replace(sheet, headings=headings)
    if frames is not None:
        frame = sheet.whole_numbers(frames)
        if _COUNTER - 10 <= frame.max() < _COUNTER:  # a few frames may be lost just as it wraps
            frame = _said(sheet, frames, frame, along_rows(frame, particle, _COUNTER, False)).astype(np.int64)
        time_s = None if times is None else _times_beside(sheet, times, frame)
        return {"frame": frame} if time_s is None else {"frame": frame, "time_s": time_s}
    assert times is not None
    unit = sheet.headings[times.name].unit
    if unit == "frame":
        return {"frame": sheet.whole_numbers(times)}
    time_s, period_s = _seconds(sheet, times)
    if not unit and (dated_s := _from_days(sheet, times, time_s)) is not None:
        return {"frame": _frames_from_times(sheet, dated_s), "time_s": dated_s}
    stamped = is_stamped(times)
    if not unit and not stamped and _counts_frames(time_s):
        if not sheet.find(["collection"]):  # Imaris always counts frames
            sheet.warn(
                f"{sheet.title(times.name)} counts 1, 2, 3 and has no unit: it was taken as the frame."
            )
        return {"frame": time_s.astype(np.int64)}
    if not unit:
        _say_seconds(sheet, times)
    period_s = period_s if stamped else numeric_period_s(time_s)
    time_s = _said(sheet, times, time_s, along_rows(time_s, particle, period_s, stamped))
    return {"frame": _frames_from_times(sheet, time_s), "time_s": time_s}


def _seconds(sheet: Sheet, times: pd.Series) -> tuple[np.ndarray, float]:
    """A column in seconds, and the period of the clock that wrote it. Dates count from the earliest."""
    if is_stamped(times):
        codes = pd.factorize(times, use_na_sentinel=False)[0]  # the particles of a frame share a stamp
        time_s = clock_seconds(sheet, times.iloc[np.unique(codes, return_index=True)[1]])[codes]
    else:
        time_s = sheet.seconds(times)
    sheet.refuse_first(times, ~np.isfinite(time_s), "is not a time")
    if is_stamped(times) and time_s.min() > 365 * DAY_S:
        return (time_s - time_s.min()).round(6), np.inf  # a double holds a date to a quarter of a microsecond
    return time_s, wrap_period_s(times, time_s)


def _from_days(sheet: Sheet, times: pd.Series, values: np.ndarray) -> np.ndarray | None:
    """Seconds from the earliest, if the values are dates as Excel or MATLAB counts them; else None."""
    if not any(first < values[0] < last for first, last in _SERIAL_DAYS) or is_stamped(times):
        return None
    steps = np.diff(np.unique(values))
    if not len(steps) or np.median(steps) > _LONGEST_STEP_DAYS:
        return None
    sheet.warn(
        f"{sheet.title(times.name)} was taken as dates in days, as a spreadsheet or MATLAB counts them."
    )
    return (values - values.min()) * DAY_S


def _said(sheet: Sheet, cells: pd.Series, read: np.ndarray, unwrapped: np.ndarray) -> np.ndarray:
    """Midnight needs no remark, but a number that falls might have another cause."""
    if unwrapped is not read and not is_stamped(cells) and (changed := unwrapped != read).any():
        sheet.warn(
            f"{sheet.title(cells.name)} starts again (see row {cells.index[changed.argmax()]}): it was taken as a "
            "clock that wraps, and counted on."
        )
    return unwrapped


def _counts_frames(values: np.ndarray) -> bool:
    return bool(is_whole(values).all()) and np.diff(np.unique(values)).min(initial=np.inf) in (1, np.inf)


def _say_seconds(sheet: Sheet, times: pd.Series) -> None:
    if is_stamped(times):
        if str(times.iloc[0]).count(":") == 1:
            sheet.warn(f"{sheet.title(times.name)} was taken as minutes and seconds.")
        return
    sheet.warn(
        f"{sheet.title(times.name)} has no unit and was taken as seconds. "
        f"If that is wrong, say so with `columns`, as in time_ms={times.name + 1}."
    )


def _times_beside(sheet: Sheet, times: pd.Series, frame: np.ndarray) -> np.ndarray | None:
    """Times in seconds, unless the column repeats the frame or a constant, as it does for an uncalibrated movie."""
    heading = sheet.headings[times.name]
    if heading.unit == "frame":
        return None
    try:
        time_s, period_s = _seconds(sheet, times)
    except InputError as error:
        if not times.isna().all():
            sheet.warn(f"the times were not used, only the frame numbers: {error.cause}.")
        return None
    if (
        (not heading.unit or heading.key == "positiont")
        and np.ptp(time_s - frame) == 0
        and not is_stamped(times)
    ):
        return None
    if time_s.min() == time_s.max() and frame.min() < frame.max():
        return None
    if not heading.unit:
        if (dated_s := _from_days(sheet, times, time_s)) is not None:
            return dated_s
        _say_seconds(sheet, times)
    return _said(sheet, times, time_s, along_frames(time_s, frame, period_s))


def _frames_from_times(sheet: Sheet, time_s: np.ndarray) -> np.ndarray:
    """Count frames step by step, so that neither rounded times nor dropped frames put the count out."""
    distinct, which = np.unique(time_s, return_inverse=True)
    if len(distinct) == 1:
        return np.zeros(len(time_s), dtype=np.int64)
    steps = np.diff(distinct)
    usual = np.quantile(steps, 0.25, method="lower")
    interval = steps[steps < (2 - _UNEVEN) * usual].mean()
    if steps.min() < _UNEVEN * interval:
        raise InputError(
            sheet.path,
            f"it has no frame column, and its times are too uneven to number (see {distinct[steps.argmin()]:g} s)",
            "Add a frame column.",
        )
    counts = np.cumsum(np.append(0, np.maximum(1, np.rint(steps / interval))))
    first = np.rint(distinct[0] * counts[-1] / (distinct[-1] - distinct[0]))
    return (first + counts).astype(np.int64)[which]

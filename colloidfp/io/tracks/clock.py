"""Frame numbers and times of a track table, which may give either or both."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ..clock_wraps import along_frames
from ..sheets import Sheet
from ..timestamps import (
    DAY_S,
    counts_frames,
    is_stamped,
    read_times,
    running_frames,
    running_seconds,
    said_wraps,
)

_UNEVEN = 0.4  # of a frame interval: under a half, past which a time would round to its neighbour


def read_clock(
    sheet: Sheet, frames: pd.Series | None, times: pd.Series | None, particle: pd.Series | None
) -> dict[str, np.ndarray]:
    """Return ``frame``, and ``time_s`` if the table has true times. One of the columns may be absent."""
    if frames is None and times is not None and counts_frames(sheet, times):
        frames, times = times, None
    if frames is not None:
        frame = running_frames(sheet, frames, sheet.whole_numbers(frames), particle)[0].astype(
            np.int64, copy=False
        )
        time_s = None if times is None else _times_beside(sheet, times, frame)
        return {"frame": frame} if time_s is None else {"frame": frame, "time_s": time_s}
    assert times is not None
    time_s = _from_earliest(times, running_seconds(sheet, times, particle, _remedy(times))[0], sheet)
    return {"frame": _frames_from_times(sheet, time_s), "time_s": time_s}


def _remedy(times: pd.Series) -> str:
    return f"If that is wrong, say so with `columns`, as in time_ms={times.name + 1}."


def _from_earliest(times: pd.Series, time_s: np.ndarray, sheet: Sheet) -> np.ndarray:
    """Dates count from the earliest, and seconds stay as written. A double holds a date to a quarter of a us."""
    if time_s.min() < 365 * DAY_S or (not is_stamped(times) and time_s[0] == sheet.seconds(times.head(1))[0]):
        return time_s
    return (time_s - time_s.min()).round(6)


def _times_beside(sheet: Sheet, times: pd.Series, frame: np.ndarray) -> np.ndarray | None:
    """Times in seconds, unless the column repeats the frame or a constant, as it does for an uncalibrated movie."""
    heading = sheet.headings[times.name]
    if heading.unit == "frame" or times.isna().all():
        return None
    try:
        if not is_stamped(times) and times.dtype.kind != "m":
            values = sheet.numbers(times)
            may_be_uncalibrated = not heading.unit or heading.key == "positiont" or sheet.find(["quality"])
            if (may_be_uncalibrated and np.ptp(values - frame) == 0) or np.ptp(values) == 0 < np.ptp(frame):
                return None
        time_s, period_s = read_times(sheet, times, _remedy(times))
        sheet.refuse_first(times, ~np.isfinite(time_s), "is not a time")
    except InputError as error:
        sheet.warn(f"the times were not used, only the frame numbers: {error.cause}.")
        return None
    if np.ptp(time_s) == 0 < np.ptp(frame):
        return None
    return _from_earliest(
        times, said_wraps(sheet, times, time_s, along_frames(time_s, frame, period_s)), sheet
    )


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

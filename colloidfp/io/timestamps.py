"""The clock of a table or a log: numbers, dates and times of day, as seconds that run on where the clock wraps."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .sheets import Sheet
from .sheets.cells import MISSING, tidy
from .sheets.sheet import is_whole

DAY_S = 86_400.0
FRAME_STEP_DAYS = 1e-4  # nine seconds between frames; as seconds, it would be 10,000 frames a second
_COUNTER = 2**16  # the range of many cameras' frame counters
_DAYS_AT_1970 = (25_569, 719_529)  # as Excel and as MATLAB count them
_THIS_CENTURY = (10_957, 47_481)  # in days from 1970
_DATE = r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4})"
_STAMP = re.compile(
    rf"(?i)^(?:(?P<date>{_DATE})[T_,\s]+)?(?P<minute>\d\d?:\d\d)(?::(?P<second>(?:[0-5]\d|60)(?:[.,:]\d+)?))?"
    rf"\s*(?P<half>[ap]\.?m\.?)?\s*(?:Z|UTC|GMT)?(?P<zone>[+-]\d\d:?(?:\d\d)?)?(?:\s+(?P<last_date>{_DATE}))?$"
)
"""A time with perhaps a date, which LabVIEW writes last."""
_NO_DURATION = (
    rf"^{_DATE}[T_,\s]|\s{_DATE}$|[AaPp]\.?[Mm]|:\d\d:\d\d:"  # h:mm:ss and mm:ss read as numbers do
)
_SHORT = r"\d+:[0-5]\d(?:[.,]\d*)?"

_PERIODS_S = (
    60.0,
    3600.0,
    DAY_S,
    *(2.0**bits / per_s for bits in (16, 24, 31, 32) for per_s in (1, 1e3, 1e6)),
)
_MARGIN = 0.1  # of its range: the most by which the readings may miss either end, as those of a log do


def read_times(
    sheet: Sheet, cells: pd.Series, remedy: str, longest_step_days: float = FRAME_STEP_DAYS
) -> tuple[np.ndarray, float]:
    """Read a clock's column as `clock_seconds` does, and say what was assumed. Also return the clock's period.

    Numbers with no unit are seconds, unless they are days of this century that advance too slowly for seconds.
    """
    time_s = clock_seconds(sheet, cells)
    if sheet.headings[cells.name].unit or cells.dtype.kind == "m" or not np.isfinite(time_s).any():
        return time_s, wrap_period_s(cells, time_s)
    if is_stamped(cells):
        if str(cells.iloc[0]).count(":") == 1:
            sheet.warn(f"{sheet.title(cells.name)} was taken as minutes and seconds.")
    elif (first_day := _day_of_1970(time_s, longest_step_days)) is not None:
        sheet.warn(
            f"{sheet.title(cells.name)} was taken as dates in days, as a spreadsheet or MATLAB counts them."
        )
        time_s = (time_s - first_day) * DAY_S
    else:
        sheet.warn(f"{sheet.title(cells.name)} has no unit and was taken as seconds. {remedy}")
    return time_s, wrap_period_s(cells, time_s)


def running_seconds(
    sheet: Sheet,
    cells: pd.Series,
    particle: pd.Series | None,
    remedy: str,
    longest_step_days: float = FRAME_STEP_DAYS,
) -> tuple[np.ndarray, float]:
    """`read_times` for a column with no blanks, counted on wherever the order of the rows shows a wrap."""
    time_s, period_s = read_times(sheet, cells, remedy, longest_step_days)
    sheet.refuse_first(cells, ~np.isfinite(time_s), "is not a time")
    stamped = is_stamped(cells)
    period_s = period_s if stamped else _numeric_period(time_s)
    return said_wraps(sheet, cells, time_s, _along_rows(time_s, particle, period_s, stamped)), period_s


def running_frames(
    sheet: Sheet, cells: pd.Series, frame: np.ndarray, particle: pd.Series | None
) -> tuple[np.ndarray, float]:
    """A column's frame numbers, counted on if the camera's counter wraps; and that counter's range, or inf."""
    period = _numeric_period(frame, [_COUNTER])
    return said_wraps(sheet, cells, frame, _along_rows(frame, particle, period, False)), period


def counts_frames(sheet: Sheet, cells: pd.Series) -> bool:
    """Whether a column of times is in frames: by its unit, or because it has none and counts 1, 2, 3."""
    unit = sheet.headings[cells.name].unit
    if unit or cells.dtype.kind == "m" or is_stamped(cells):
        return unit == "frame"
    values = sheet.numbers(cells)
    counts = bool(is_whole(values).all()) and np.diff(np.unique(values)).min(initial=np.inf) in (1, np.inf)
    if counts and not sheet.find(["collection"]):  # Imaris always counts frames
        sheet.warn(f"{sheet.title(cells.name)} counts 1, 2, 3 and has no unit: it was taken as the frame.")
    return counts


def said_wraps(sheet: Sheet, cells: pd.Series, read: np.ndarray, running: np.ndarray) -> np.ndarray:
    """Return `running`. Midnight needs no remark, but a number that falls might have another cause."""
    if running is not read and not is_stamped(cells) and (changed := running != read).any():
        sheet.warn(
            f"{sheet.title(cells.name)} starts again (see row {cells.index[changed.argmax()]}): it was taken as a "
            "clock that wraps, and counted on."
        )
    return running


def _day_of_1970(values: np.ndarray, longest_step_days: float) -> int | None:
    """The number that 1970 has, if the values are dates as Excel or MATLAB counts them."""
    for day in _DAYS_AT_1970:
        if _THIS_CENTURY[0] < np.nanmin(values) - day < _THIS_CENTURY[1]:
            steps = np.diff(np.unique(values[np.isfinite(values)]))
            return day if len(steps) and np.median(steps) <= longest_step_days else None
    return None


def is_stamped(cells: pd.Series) -> bool:
    """Whether a column holds dates or readings of a clock, which need no unit, rather than plain numbers."""
    if pd.api.types.is_datetime64_any_dtype(cells):
        return True
    if pd.api.types.is_numeric_dtype(cells) or pd.api.types.is_timedelta64_dtype(cells):
        return False
    return bool(tidy(cells.iloc[:100]).str.contains(":").any())


def clock_seconds(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    """Read a column of times in seconds, with NaN for a missing one.

    Dates count from 1970, in UTC if they name a zone. Times of day count from midnight, and are not unwrapped.
    Anything else is read in the unit of its heading.
    """
    if not is_stamped(cells):
        return sheet.seconds(cells)
    if pd.api.types.is_datetime64_any_dtype(cells):
        return _since_1970(cells)
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    text = tidy(pd.Series(distinct, dtype=object)).astype(object).str.removeprefix("'")
    missing = text.str.lower().isin(MISSING).to_numpy()
    if not text.str.contains(_NO_DURATION).any():
        first = np.unique(codes, return_index=True)[1]  # the particles of a frame share a stamp
        return sheet.seconds(cells.iloc[first].astype(str).mask(missing, ""))[codes]
    seconds = _stamps_s(sheet, cells, text.str.extract(_STAMP))
    sheet.refuse_first(
        cells, (np.isnan(seconds) & ~missing)[codes], "is not a date or a time like the others"
    )
    return seconds[codes]


def wrap_period_s(cells: pd.Series, time_s: np.ndarray) -> float:
    """Return the period after which the clock that wrote a column starts again; inf for dates and numbers."""
    if not is_stamped(cells) or not np.isfinite(time_s).any():
        return np.inf
    short = tidy(cells.iloc[:100]).str.fullmatch(_SHORT).any()
    low_s, high_s = np.nanmin(time_s), np.nanmax(time_s)
    if short:
        return 3600.0 if high_s < 3600 else np.inf
    if low_s >= 3600 and DAY_S / 2 <= high_s < DAY_S / 2 + 3600:  # 12:59 is followed by 1:00
        return DAY_S / 2
    return DAY_S if high_s < DAY_S + 1 else np.inf


def _stamps_s(sheet: Sheet, cells: pd.Series, parts: pd.DataFrame) -> np.ndarray:
    """Seconds from 1970, from the groups of `_STAMP`. Without any date, they count from midnight.

    pandas is slow at free-form dates, so it is given only the distinct minutes.
    """
    date = parts["date"].where(parts["date"].notna(), parts["last_date"])
    date = date if date.notna().any() else pd.Series("1970-01-01", date.index)
    written = date.astype("string").str.cat(parts["minute"].astype("string"), " ")
    rest = parts[["half", "zone"]].astype("string").fillna("")
    codes, minutes = pd.factorize(written + " " + rest["half"] + " " + rest["zone"], use_na_sentinel=False)
    fields = pd.Series(minutes).str.extract(r"^(\d\d?)[-/.](\d\d?)[-/.]").astype(float).max()
    orders = [day_first for day_first in (False, True) if fields[int(day_first)] <= 12] or [False]
    readings = {
        day_first: _since_1970(pd.Series(minutes), format="mixed", dayfirst=day_first, errors="coerce")
        for day_first in orders
    }
    spans_s = {day_first: np.fmax.reduce(one) - np.fmin.reduce(one) for day_first, one in readings.items()}
    day_first = min(spans_s, key=spans_s.__getitem__)
    if spans_s[day_first] < max(spans_s.values()):
        sheet.warn(
            f"the dates in {sheet.title(cells.name)} were read with the {'day' if day_first else 'month'} first, "
            "since they then span less time. To settle that, write them like 2026-03-01."
        )
    second = parts["second"].astype("string").str.replace("[,:]", ".", regex=True).fillna("0")
    return readings[day_first][codes] + second.to_numpy(float)


def _since_1970(stamps: pd.Series, **options: Any) -> np.ndarray:
    elapsed = pd.to_datetime(stamps, utc=True, **options) - pd.Timestamp(0, tz="UTC")
    return elapsed.dt.total_seconds().to_numpy(float, na_value=np.nan)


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
    """Unwrap times that fall as the frames go on. With no known period, the clock is made to keep its rate."""
    if time_s[frame.argmin()] == time_s.min() and time_s[frame.argmax()] == time_s.max():
        return time_s
    frames, first, which = np.unique(frame, return_index=True, return_inverse=True)
    steps_s = np.diff(time_s[first])
    falls = -steps_s > np.ptp(time_s) / 2
    if not falls.any() or falls.mean() > 0.25:  # times that fall so often are no clock of the frames
        return time_s
    lost_s = np.median(steps_s / np.diff(frames)) * np.diff(frames) - steps_s
    turns = period_s * np.round(lost_s / period_s) if np.isfinite(period_s) else lost_s
    return time_s + np.append(0, np.cumsum(turns * falls))[which]


def _numeric_period(values: np.ndarray, periods: Sequence[float] = _PERIODS_S) -> float:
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


def _along_rows(values: np.ndarray, particle: pd.Series | None, period: float, certain: bool) -> np.ndarray:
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
        return past_gap(values, period) if certain and period >= DAY_S / 2 else values
    if not falls.any():
        return values
    if particle is None or (np.diff(ids) < 0).any():  # the particles take turns
        return unwrapped(values, period)
    starts = np.append(0, np.flatnonzero(~within) + 1)
    turns = np.append(0, np.cumsum(falls))
    late = values[starts] < values[starts].max() - period / 2  # tracks that begin after the wrap
    return values + period * (turns - turns[starts][ids] + late[ids])


def past_gap(values: np.ndarray, period: float) -> np.ndarray:
    """Unwrap values in any order: add a period to the values below a gap of more than half of one."""
    rising = np.sort(values)
    gaps = np.diff(rising, append=rising[-1])
    return values + period * (values <= rising[gaps.argmax()]) if gaps.max() > period / 2 else values

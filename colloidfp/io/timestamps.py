"""The clock of a table or a log: numbers, dates and times of day as seconds that run on."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from .clock_wraps import DAY_S, along_rows, numeric_period
from .sheets import Sheet
from .sheets.numerals import MISSING, tidy
from .sheets.sheet import is_whole

FRAME_STEP_DAYS = 1e-4  # nine seconds between frames; as seconds, it would be 10,000 frames a second
_COUNTER = 2**16  # the range of many cameras' frame counters
_DAYS_AT_1970 = (25_569, 719_529)  # as Excel and as MATLAB count them
_THIS_CENTURY = (10_957, 47_481)  # in days from 1970
_PERIODS_S = (
    3600.0,
    DAY_S / 2,
    DAY_S,
)  # of a clock written as mm:ss, on a 12-hour dial, and on a 24-hour one
_TIME = r"(\d{1,2}):([0-5]\d)(?::([0-5]\d|60)(?:[.,:](\d+))?)?\s*(?:([AaPp])\.?[Mm]\.?)?"
_DATE = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}|\d{1,2}[- ][A-Za-z]{3,9}[- ]\d{2,4}"
_ZONE = r"\s*(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?"
_DATED = re.compile(rf"^({_DATE})[T_,\s]+{_TIME}{_ZONE}$")
_TIME_FIRST = rf"^(\d{{1,2}}:[\d:.,]+(?:\s*[AaPp][Mm])?)\s+({_DATE})$"  # as LabVIEW writes it
_OF_DAY = re.compile(rf"^(){_TIME}{_ZONE}$")
_SHORT = r"\d+:[0-5]\d(?:[.,]\d*)?"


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
    period_s = period_s if stamped else numeric_period(time_s)
    return said_wraps(sheet, cells, time_s, along_rows(time_s, particle, period_s, stamped)), period_s


def running_frames(
    sheet: Sheet, cells: pd.Series, frame: np.ndarray, particle: pd.Series | None
) -> tuple[np.ndarray, float]:
    """A column's frame numbers, counted on if the camera's counter wraps; and that counter's range, or inf."""
    period = numeric_period(frame, [_COUNTER])
    return said_wraps(sheet, cells, frame, along_rows(frame, particle, period, False)), period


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
    text = tidy(
        pd.Series([str(one) if isinstance(one, datetime.time) else one for one in distinct], dtype=object)
    )
    text = text.astype(object).str.removeprefix("'").str.replace(_TIME_FIRST, r"\2 \1", regex=True)
    missing = text.str.lower().isin(MISSING).to_numpy()
    dated = bool(text.str.match(_DATED).any())
    if not dated and not text.str.contains(r"[AaPp]\.?[Mm]|:\d\d:\d\d:").any():
        first = np.unique(codes, return_index=True)[1]  # the particles of a frame share a stamp
        return sheet.seconds(cells.iloc[first].astype(str).mask(missing, ""))[codes]
    parts = text.str.extract(_DATED if dated else _OF_DAY)
    seconds = _of_day_s(parts)
    if dated:
        seconds += _midnights_s(parts[0])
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
        return _PERIODS_S[0] if high_s < _PERIODS_S[0] else np.inf
    if low_s >= 3600 and DAY_S / 2 <= high_s < DAY_S / 2 + 3600:  # 12:59 is followed by 1:00
        return _PERIODS_S[1]
    return DAY_S if high_s < DAY_S + 1 else np.inf


def _since_1970(stamps: pd.Series) -> np.ndarray:
    elapsed = pd.to_datetime(stamps, utc=True) - pd.Timestamp(0, tz="UTC")
    return elapsed.dt.total_seconds().to_numpy(float, na_value=np.nan)


def _of_day_s(parts: pd.DataFrame) -> np.ndarray:
    """Seconds from midnight, less the zone's lead, from the groups of `_DATED` or `_OF_DAY`."""
    hour, minute, second, zone_hour, zone_minute = (parts[at].astype(float) for at in (1, 2, 3, 7, 8))
    fraction = ("0." + parts[4].fillna("0").astype(str)).astype(float)
    half = parts[5].fillna("").astype(str).str.lower()
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p")).where(hour <= 24)
    lead_s = np.where(parts[6] == "-", -60, 60) * (60 * zone_hour.fillna(0) + zone_minute.fillna(0))
    return (3600 * hour + 60 * minute + second.fillna(0) + fraction - lead_s).to_numpy(float, copy=True)


def _midnights_s(dates: pd.Series) -> np.ndarray:
    """Of day first and month first, take the reading that fits every date and spans the least time."""
    codes, distinct = pd.factorize(dates, use_na_sentinel=False)
    year_first = pd.Series(distinct, dtype=object).str.match(r"\d{4}", na=False).any()
    readings = []
    for day_first in (False,) if year_first else (False, True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # pandas remarks on dates that contradict day_first
            days = pd.to_datetime(pd.Series(distinct), errors="coerce", format="mixed", dayfirst=day_first)
        readings.append(_since_1970(days))
    return min(readings, key=lambda days_s: np.fmax.reduce(days_s) - np.fmin.reduce(days_s))[codes]

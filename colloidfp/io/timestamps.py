"""Dates and times of day as seconds, and clocks that wrap."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from .sheets import Sheet
from .sheets.numerals import MISSING, tidy

DAY_S = 86_400.0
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
        return sheet.seconds(cells.astype(str).mask(missing[codes], ""))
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

"""What one cell says, however it is spelled: a heading's name and unit, or a number with either decimal mark."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

MICRONS_PER = {"um": 1.0, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}

_SPELLINGS = {
    "px": "pix pixel pixels",
    "um": "micron microns micrometer micrometers micrometre micrometres mum",
    "nm": "nanometer nanometers nanometre nanometres",
    "mm": "millimeter millimeters millimetre millimetres",
    "cm": "",
    "m": "meter meters metre metres",
    "s": "sec secs second seconds",
    "ms": "msec msecs millis millisec millisecs millisecond milliseconds",
    "us": "usec usecs microsec microsecs microsecond microseconds",
    "ns": "nsec nanosec nanosecond nanoseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "frame": "frames fr",
    "/s": "1/s s-1 s^-1 1/sec hz pers",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_MICRO = re.compile(r"Â?[µμ]|\\u00[bB]5|\\mu\s*")
_BRACKETED = re.compile(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_./,-]+(?i:in[\s_])?|(?<=[a-z])(?=[A-Z]))((?i:per[\s_])?[A-Za-z]+)_?")

_WINDOWS_NANS = {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan", "#na", "#n/a n/a"}
MISSING = (
    frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--"}) | _WINDOWS_NANS
)

_GROUPED = {  # by decimal mark: numbers whose other mark can be grouping thousands
    ".": r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?",
    ",": r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?",
}
_SPACED = "[+-]?[0-9]{1,3}(?:[ '\u2019][0-9]{3})+(?:[.,][0-9]*)?"
_PLAIN = r"(?i)[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
_CLOCK = r"(?:\d+ days? )?(?:\d+:)?\d+:[0-5]\d(?:\.\d*)?"
_EITHER = r"[+-]?[1-9]\d{0,2}[.,]\d{3}"
_NUMERAL = re.compile(r"(?i)'?[+\u2212-]?(?:[.,]?\d(?:[\d.,:']|\s\d{3})*(?:e[+-]?\d+)?|inf(?:inity)?|nan)")
_STAMP = re.compile(
    r"(?i)'?(?:\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}[T _]+|\d+ days? )?\d{1,2}:\d\d(?::\d\d(?:[.,:]\d+)?)?"
    r"(?:\s*[ap]m)?\s*(?:Z|UTC|[+-]\d\d:?\d\d)?(?:\s+\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4})?"
)


class Heading(NamedTuple):
    """A heading as written, its name in lower-case letters and digits, and its unit ("" if it has none)."""

    text: str
    key: str
    unit: str


def plain(text: str) -> str:
    """Keep the letters and digits of a name, in lower case."""
    return "".join(filter(str.isalnum, _folded(text).lower()))


def unit_named(text: str) -> str:
    """Return the standard symbol of a unit such as "(µm)" or "seconds"; an unknown one comes back bare."""
    bare = re.sub(r"^in\s+|[\s_]", "", _folded(text).strip("()[] ").lower()).replace("\u2212", "-")
    return UNITS.get(bare, bare)


def parse_heading(text: str) -> Heading:
    """Split "X (µm)", "x [um]", "x_um", "x / um", "x in um" or "xUm" into a name and a unit."""
    folded = re.sub(r"(?<=\D)\.\d+$", "", _folded(text))  # pandas renames a second "x" to "x.1"
    if match := _BRACKETED.fullmatch(folded):
        name, unit = match[1], unit_named(match[2])
        inner = parse_heading(name)
        if inner.unit and (unit == inner.unit or unit not in UNITS):
            return inner._replace(text=text)
        return Heading(text, plain(name), unit)
    if (match := _SUFFIXED.fullmatch(folded)) and unit_named(match[2]) in UNITS:
        return Heading(text, plain(match[1]), unit_named(match[2]))
    return Heading(text, plain(folded), "")


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", _MICRO.sub("u", text[:200])).strip()


def is_numeral(cell: str) -> bool:
    """Whether a cell looks like a number, or like the reading of a clock."""
    return (_NUMERAL.fullmatch(cell.strip()) or _STAMP.fullmatch(cell.strip())) is not None


def proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that the numerals among `cells` prove, unless they prove neither or both."""
    marks = _proven_marks(pd.Series([cell.strip() for cell in cells if is_numeral(cell)], dtype="string"))
    return marks[0] if len(marks) == 1 else None


def tidy(cells: pd.Series) -> pd.Series:
    """Return cells as trimmed text, with "" for a missing one."""
    return cells.astype(pd.StringDtype("pyarrow")).fillna("").str.strip()


def parse_numerals(cells: pd.Series, mark: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Read a column of text.

    Parameters
    ----------
    mark
        The decimal mark of the file, if it is known. What the column itself proves comes first.

    Returns
    -------
    values, unreadable, ambiguous
        The numbers (NaN for none), and masks of the cells that are no number or could be two, like "1,234".
    """
    text = tidy(cells)
    if mark != ",":
        with suppress(pa.ArrowInvalid):  # the usual column needs none of the care below
            values = pa.array(text.mask(text == "")).cast(pa.float64()).to_numpy(zero_copy_only=False)
            return values, np.zeros(len(text), dtype=bool), np.zeros(len(text), dtype=bool)
    text = _ascii(text)
    missing = text.str.lower().isin(MISSING).to_numpy(bool)
    marks = _proven_marks(text)
    mark = marks[0] if len(marks) == 1 else None if marks else mark
    ambiguous = np.zeros(len(text), dtype=bool)
    if mark is None:
        ambiguous = _matches(text, _EITHER) & (bool(marks) | _matches(text, ".*,.*"))
    for decimal, other in (".,", ",."):
        grouped = _matches(text, _GROUPED[decimal]) & (mark == decimal or ~_matches(text, _EITHER))
        text = text.mask(grouped, text[grouped].str.replace(other, "", regex=False))
    text = text.str.replace(",", ".", regex=False)
    plain, clock = _matches(text, _PLAIN), _matches(text, _CLOCK)
    values = np.full(len(text), np.nan)
    values[plain] = pa.array(text[plain]).cast(pa.float64()).to_numpy()
    values[clock] = [_clock_seconds(cell) for cell in text[clock]]
    return values, ~(plain | clock | missing), ambiguous


def _matches(text: pd.Series, pattern: str) -> np.ndarray:
    return text.str.fullmatch(pattern).to_numpy(bool)


def _ascii(text: pd.Series) -> pd.Series:
    foreign = ~_matches(text, "[ -~]*")
    text = text.mask(foreign, text[foreign].str.normalize("NFKC").str.replace("\u2212", "-", regex=False))
    text = text.str.removeprefix("'")
    spaced = _matches(text, _SPACED)
    return text.mask(spaced, text[spaced].str.replace("[ '\u2019]", "", regex=True))


def _proven_marks(text: pd.Series) -> list[str]:
    """A mark is proven to be decimal by a number in which it cannot be grouping thousands."""
    return [
        mark
        for mark, other in (".,", ",.")
        if (
            _matches(text, rf"[+-]?[\d{other}]*[{mark}]\d*(?:[eE][+-]?\d+)?")
            & ~_matches(text, _GROUPED[other])
        ).any()
    ]


def _clock_seconds(cell: str) -> float:
    *days, clock = cell.split()  # pandas writes a duration as "0 days 00:00:01.5"
    seconds = sum(float(part) * 60**power for power, part in enumerate(reversed(clock.split(":"))))
    return seconds + 86_400 * int(days[0]) if days else seconds

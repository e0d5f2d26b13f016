"""Numbers written as text, with either decimal mark and any grouping of thousands."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa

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

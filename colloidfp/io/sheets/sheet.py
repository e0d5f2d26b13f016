"""One table of a file, whatever the format, and its columns as numbers, labels or flags.

Each column beyond those that its reader needs is used, known to be harmless, or named in a warning.
"""

import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import DataWarning, InputError, counted
from .cells import MISSING, SECONDS_PER, Heading, parse_heading, parse_numerals, plain, tidy, unit_named

MAX_COLUMNS = 25_000  # a wide table of 10,000 particles, the most traps, has 20,001
CELL_INDEX = "cell index"
"""The heading of the column that tells from which cell of a MATLAB cell array a row came."""
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "on", "wahr", "vrai", "ja", "oui"), "1") | dict.fromkeys(
    ("false", "f", "no", "n", "off", "falsch", "faux", "nein", "non"), "0"
)
_CELL_HEADING = parse_heading(CELL_INDEX)[:2]
_EXACT_INTEGERS = 2**53  # a double holds every integer below it

VALID = "valid|good|keep|include|included|use|usable|accept|accepted|visible|visibility"
INVALID = "invalid|bad|exclude|excluded|reject|rejected|discard|discarded|ignore|ignored|omit|omitted|outlier"

_HARMLESS = r"unnamed\d*|index|(index)?level\d|row|(note|comment|remark)s?|operator|author|user|date"
_SCALING = r".*(unit|scale|factor|offset|origin|calib|pixelsize|perpi?x|perframe|fps|framerate|interval).*|dt"
"""Columns that matter even if every row has the same value."""
_LISTED = 8


@dataclass(frozen=True)
class Wanted:
    """What a reader is looking for.

    Attributes
    ----------
    what
        The kind of table, for messages.
    knows
        Whether a heading is one that such a table has. It finds the header, and the best table of a file.
    least_columns
        The fewest columns that such a table has.
    table
        The name of the worksheet, variable or key to read, if the user gave one.
    table_names
        A pattern for the names that mark such a table among matrices with no header.
    choosing
        How the user can settle a choice between tables.
    """

    what: str
    knows: Callable[[Heading], bool]
    least_columns: int = 2
    table: str | None = None
    table_names: str = ""
    choosing: str = "Save the right one in a file of its own."

    def suits(self, name: str) -> bool:
        """Whether a table's name marks it as the one wanted."""
        return bool(self.table_names and re.search(self.table_names, name))

    def score(self, headings: Sequence[Heading]) -> int:
        """The number of different known names among `headings`."""
        return len({heading.key for heading in headings if self.knows(heading)})


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table whose columns are read on demand.

    Attributes
    ----------
    path
        Its file, or the name that messages give to a table in memory.
    name
        Its worksheet, variable or key; "" where the file can hold only one table.
    headings
        One to a column; blank where the table has no header.
    load
        Takes column positions, and returns those columns, labelled by position and indexed by row number.
    above
        The rows above the header.
    mark
        The decimal mark, where the file shows it.
    as_written
        Takes a column's position, and returns its cells as text, where `load` may have made numbers of them.
    """

    path: Path | str
    name: str
    headings: Sequence[Heading]
    load: Callable[[list[int]], pd.DataFrame]
    above: Sequence[Sequence[str]] = field(default=())
    mark: str | None = None
    as_written: Callable[[int], pd.Series] | None = None

    @classmethod
    def of_columns(
        cls, path: Path | str, name: str, columns: Collection[tuple[str, Any]], mark: str | None = None
    ) -> "Sheet":
        """Wrap ``(heading, values)`` pairs. The values are in memory, or are a function that reads them."""
        arrays = [values for _, values in columns]
        return cls(
            path,
            name,
            [parse_heading(text) for text, _ in columns],
            lambda chosen: numbered(
                {at: arrays[at]() if callable(arrays[at]) else arrays[at] for at in chosen}
            ),
            mark=mark,
        )

    @classmethod
    def of_frame(cls, table: pd.DataFrame, source: str) -> "Sheet":
        """Wrap a DataFrame. A named index is a column, unless a column has its name; numbers are no headings."""
        names = [str(name) for name in table.columns]
        if all(isinstance(name, int | np.integer) for name in table.columns):
            names = [""] * len(names)
        columns = [(name, partial(_plain_values, table.iloc[:, at])) for at, name in enumerate(names)]
        taken = {name.lower() for name in names}
        for level, name in enumerate(table.index.names):
            if name is not None and str(name).lower() not in taken:
                columns.append((str(name), partial(_plain_values, table.index.get_level_values(level))))
        sheet = cls.of_columns(source, "", columns)
        # A copy, since results must not alias the input.
        return replace(sheet, load=lambda chosen: sheet.load(chosen).copy())

    @property
    def headed(self) -> bool:
        """Whether any column has a name in the file."""
        return any(heading.key and heading[:2] != _CELL_HEADING for heading in self.headings)

    def find(self, names: Sequence[str], units: Collection[str] | None = None) -> list[int]:
        """Positions of the columns that bear the earliest of `names` that any bears, in one of `units`."""
        keys = [heading.key if units is None or heading.unit in units else "" for heading in self.headings]
        best = next((name for name in names if name in keys), None)
        return [at for at, key in enumerate(keys) if key == best]

    def only(self, places: Sequence[int]) -> int | None:
        """The one to read among columns of one name, if there are any. Of several units, seconds are taken."""
        units = [self.headings[at].unit for at in places]
        if len(set(units)) < len(units):
            raise InputError(self.path, f"{self.title(places[0])} is there twice", "Remove one.")
        return places[units.index("s")] if "s" in units else next(iter(places), None)

    def title(self, at: int) -> str:
        """A column, as messages name it."""
        text = self.headings[at].text.strip()
        return f"column '{text[:40]}'" if text else f"column {at + 1}"

    def listing(self) -> str:
        """The headings, as messages list them."""
        if not self.headed:
            return f"it has {len(self.headings)} columns and no header"
        names = [heading.text.strip()[:30] for heading in self.headings if heading.text.strip()]
        return f"its columns are {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}"

    def warn(self, text: str) -> None:
        """Tell the user of an assumption or a loss."""
        warnings.warn(f"{self.path}: {text}", DataWarning, stacklevel=3)

    def refuse_first(
        self, cells: pd.Series, faulty: Any, fault: str, mend: str = "Correct that cell."
    ) -> None:
        """Raise `InputError` at the first of a column's cells that is `faulty`, if any is."""
        if np.any(faulty):
            at = int(np.argmax(faulty))
            cell = "" if pd.isna(cells.iloc[at]) else str(cells.iloc[at])[:40]
            raise InputError(
                self.path, f"row {cells.index[at]}, {self.title(cells.name)}: '{cell}' {fault}", mend
            )

    def refuse_missing(self, name: str, mend: str) -> NoReturn:
        """Raise `InputError` for want of a column."""
        raise InputError(self.path, f"the column {name} is missing ({self.listing()})", mend)

    def refuse_empty(self, rows: pd.DataFrame, what: str) -> None:
        """Raise `InputError` if there are no rows. `what` is the kind of table."""
        if rows.empty:
            raise InputError(
                self.path, f"the {what} is empty: it has no rows", "Check that this is the right file."
            )

    def numbers(self, cells: pd.Series) -> np.ndarray:
        """Read a column as floats, with NaN for a missing value."""
        if pd.api.types.is_timedelta64_dtype(cells):
            return cells.dt.total_seconds().to_numpy()
        if pd.api.types.is_numeric_dtype(cells):
            native = isinstance(cells.dtype, np.dtype)
            return cells.to_numpy(float) if native else cells.to_numpy(float, na_value=np.nan)
        values, unreadable, ambiguous = parse_numerals(cells, self.mark)
        if unreadable.any() and (unit := self.headings[cells.name].unit):  # as in "2.5 s" under time_s
            parts = tidy(cells).str.extract(r"^(.*\d)\s*([^\d\s]+)$").fillna("")
            same = parts[1].isin([word for word in parts[1].unique() if unit_named(word) == unit])
            values, unreadable, ambiguous = parse_numerals(parts[0].where(same, tidy(cells)), self.mark)
        self.refuse_first(cells, unreadable, "is not a number")
        self.refuse_first(
            cells,
            ambiguous,
            "may have a decimal mark or a thousands separator",
            "Save the file with decimal points and no thousands separators.",
        )
        return values

    def whole_numbers(self, cells: pd.Series) -> np.ndarray:
        """Read a column, none of whose cells may be missing, as integers."""
        if cells.dtype == np.int64:
            return cells.to_numpy()
        values = self.numbers(cells)
        self.refuse_first(cells, ~is_whole(values), "is not a whole number")
        return values.astype(np.int64)

    def seconds(self, cells: pd.Series) -> np.ndarray:
        """Read a column of times in the unit of its heading, which is the second if it names none."""
        unit = "s" if cells.dtype.kind == "m" else self.headings[cells.name].unit or "s"
        if unit not in SECONDS_PER:
            raise InputError(
                self.path,
                f"{self.title(cells.name)} is in '{unit}', which is no known unit of time",
                f"Give it in one of {', '.join(SECONDS_PER)}.",
            )
        if unit == "s":
            return self.numbers(cells)
        if not pd.api.types.is_numeric_dtype(cells):
            self.refuse_first(cells, tidy(cells).str.contains(":"), f"is not a number of {unit}")
        values, scale = self.numbers(cells), SECONDS_PER[unit]
        return values / round(1 / scale) if scale < 1 else values * scale

    def flags(self, cells: pd.Series) -> np.ndarray:
        """Read a column of true/false, on/off or numbers, as floats with NaN for a missing value."""
        if not pd.api.types.is_numeric_dtype(cells):
            text = tidy(cells)
            cells = text.str.lower().map(_FLAGS).fillna(text)
        return self.numbers(cells)

    def true_or_false(self, cells: pd.Series) -> np.ndarray | None:
        """Read a column as 1, 0 and NaN for a missing value; None if it holds anything else."""
        try:
            flags = self.flags(cells)
        except InputError:
            return None
        return flags if np.isin(flags[~np.isnan(flags)], (0, 1)).all() else None

    def labels(self, cells: pd.Series) -> pd.Series:
        """Read a column of ids: as integers if all are whole numbers, else as text. Missing ones are NA."""
        if pd.api.types.is_integer_dtype(cells) and not cells.hasnans:
            return cells.astype(np.int64)
        if pd.api.types.is_numeric_dtype(cells):
            values = self.numbers(cells)
            odd = ~is_whole(values) & ~np.isnan(values)
            if self.as_written is None or not odd.any():
                self.refuse_first(cells, odd, "is not a whole number, so not an id")
                return pd.Series(values, cells.index).astype("Int64")
            cells = self.as_written(cells.name).loc[cells.index]  # in which 1.1 and 1.10 differ
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
        text = tidy(pd.Series(distinct)).str.normalize("NFKC").str.replace(r"^'([=+@-])", r"\1", regex=True)
        values, unreadable, ambiguous = parse_numerals(text, self.mark)
        if (unreadable | ambiguous | ~(is_whole(values) | np.isnan(values))).any():
            names = text.mask(text.str.lower().isin(MISSING))
        else:
            names = pd.Series(values).astype("Int64")
        return pd.Series(names.array.take(codes), cells.index)


def _plain_values(column: pd.Series | pd.Index) -> Any:
    """A column in the types that a file gives, whether Arrow, categories or Python objects held it."""
    values = pd.Series(column.array)
    if isinstance(values.dtype, pd.ArrowDtype):
        values = pa.array(values).to_pandas()
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    return values.infer_objects().array


def is_whole(values: np.ndarray) -> np.ndarray:
    """Which floats are exact integers."""
    return (np.abs(values) < _EXACT_INTEGERS) & (np.floor(values) == values)


def numbered(columns: Mapping[int, Any]) -> pd.DataFrame:
    """Join columns without copying them, numbering the rows from 1."""
    table = pd.DataFrame(dict(columns), copy=False)
    table.index = pd.RangeIndex(1, 1 + len(table))
    return table


def flag_columns(sheet: Sheet, names: str) -> list[int]:
    """Positions of the columns with one of `names`, also as in "is_valid" or "valid_run"."""
    pattern = re.compile(f"(is|was|has)?(run|row|trial|reset)?({names})(run|row|trial|flag)?")
    return [at for at, heading in enumerate(sheet.headings) if pattern.fullmatch(heading.key)]


def excluded_rows(sheet: Sheet, valid: str = VALID, invalid: str = INVALID) -> tuple[pd.Index, list[int]]:
    """The numbers of the rows that the table's own flags rule out, and the columns of those flags.

    A column of reasons or scores is no flag. A blank is the other answer where only one is ever written.
    """
    keeps = dict.fromkeys(flag_columns(sheet, valid), 1) | dict.fromkeys(flag_columns(sheet, invalid), 0)
    rows, used = pd.Index([], np.int64), []
    for at, cells in sheet.load(list(keeps)).items() if keeps else ():
        if (flags := sheet.true_or_false(cells)) is None:
            continue
        used.append(at)
        ticked = keeps[at] == 1 and (flags == 1).any() and not (flags == 0).any()
        out = cells.index[flags != 1 if ticked else flags == 1 - keeps[at]]
        if len(out):
            rows = rows.union(out)
            sheet.warn(f"{sheet.title(at)} rules out {counted(len(out), 'row')}; the first is row {out[0]}.")
    return rows, used


def name_unused(sheet: Sheet, used: Collection[int], harmless: str, remedy: str) -> None:
    """Warn of each other column, unless its name is `harmless`, it is blank or constant, or it counts the rows."""
    pattern, used = re.compile(f"{_HARMLESS}|{harmless}"), set(used)
    others = [
        at
        for at, heading in enumerate(sheet.headings)
        if heading.key and at not in used and not pattern.fullmatch(heading.key)
    ]
    table = sheet.load(others) if others else pd.DataFrame()
    named = [at for at in others if _may_matter(table[at], plain(sheet.headings[at].text))]
    if named:
        more = f" and {len(named) - _LISTED} more" * (len(named) > _LISTED)
        sheet.warn(
            f"{', '.join(map(sheet.title, named[:_LISTED]))}{more} went unused, but may change what the rows mean. "
            f"{remedy}"
        )


def _may_matter(cells: pd.Series, name: str) -> bool:
    values = (
        cells.dropna() if pd.api.types.is_numeric_dtype(cells) else tidy(cells.astype(str)[cells.notna()])
    )
    values = values[values != ""]
    if values.empty:
        return False
    if len(values) < len(cells):  # some rows are marked
        return True
    if (values == values.iloc[0]).all():
        return re.fullmatch(_SCALING, name) is not None
    steps = np.diff(pd.to_numeric(values, errors="coerce").to_numpy(float))
    return not ((steps > 0).all() and np.median(steps) == 1 and not (steps % 1).any())

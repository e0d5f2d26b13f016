"""Reading result tables back: ranks and optima, also after a spreadsheet has saved them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables import RANK_COLUMNS
from .output import PathLike
from .sheets import Sheet, Wanted, open_sheet, table_or_path
from .sheets.cells import parse_heading, parse_numerals, tidy
from .sheets.sheet import excluded_rows, name_unused

STATUSES = ("resolved", "below_range", "above_range", "unresolved", "none")
_OPTIONAL = ("sem_s",)
_BESIDE_MEANS = "runs|tailshare|supported|seed|correlation.*"


def read_ranks(path: PathLike | pd.DataFrame) -> pd.DataFrame:
    """Read ``rate_per_s, rank, mean_s, sem_s`` and any further columns. Without errors, ``sem_s`` is NaN."""
    sheet, cells, others = _open(path, "ranks table", RANK_COLUMNS)
    excluded, flags = excluded_rows(sheet)
    kept = ~cells["rank"].index.isin(excluded)
    if not kept.any():
        raise InputError(sheet.path, "every row is ruled out", "Check that column, or remove it.")
    cells = {name: column[kept] for name, column in cells.items()}
    others = {name: values[kept] for name, values in others.items()}
    harmless = f"{_BESIDE_MEANS}|censored" if "runs" in others else _BESIDE_MEANS
    remedy = "Each row was taken as a mean time with its standard error, sem_s."
    name_unused(sheet, [*(column.name for column in cells.values()), *flags], harmless, remedy)
    table = pd.DataFrame(
        {"rate_per_s": rate_column(sheet, cells["rate_per_s"]), "rank": rank_column(sheet, cells["rank"])}
    )
    for name in ("mean_s", "sem_s"):
        table[name] = time_column(sheet, cells[name]) if name in cells else np.nan
    table = table.assign(**others)
    key = ["rate_per_s", "rank", *(["seed"] if "seed" in table else [])]
    sheet.refuse_first(
        cells["rank"], table.duplicated(key), "is repeated at its rate", "Keep one row for each."
    )
    return table


def read_optima(path: PathLike) -> pd.DataFrame:
    """Read ``rank, rate_per_s, low_per_s, high_per_s, status`` and any further columns."""
    rates = ("rate_per_s", "low_per_s", "high_per_s")
    sheet, cells, others = _open(path, "optima table", ("rank", *rates, "status"))
    table = pd.DataFrame({"rank": rank_column(sheet, cells["rank"])})
    sheet.refuse_first(cells["rank"], table.duplicated(), "is repeated", "Keep one row for each rank.")
    for name in rates:
        table[name] = rate_column(sheet, cells[name], known=False)
    status = tidy(cells["status"]).str.lower()
    sheet.refuse_first(cells["status"], ~status.isin(STATUSES), "is no status", f"Use {', '.join(STATUSES)}.")
    return table.assign(status=status.tolist(), **others)


def read_table(path: Path, text: Iterable[str] = ()) -> pd.DataFrame:
    """Read any table of a result folder, with each column as numbers, flags or text."""
    if path.suffix == ".parquet":
        try:
            return pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise InputError(path, "this is missing or damaged", "Make the result again.") from error
    try:  # as it was written; a spreadsheet may since have saved it in another way
        table = pd.read_csv(path, encoding="utf-8-sig", converters=dict.fromkeys(text, str))
        if table.shape[1] > 1 and not table.columns.str.contains("[;\t]").any():
            return table
    except ValueError:
        pass
    return pd.DataFrame(_open(path, "table", ())[2])


def _open(
    path: PathLike | pd.DataFrame, what: str, names: Sequence[str]
) -> tuple[Sheet, dict[str, pd.Series], dict[str, np.ndarray]]:
    """The sheet, the named columns as they are, and the other columns as numbers or text."""
    keys = {name: parse_heading(name).key for name in names}
    wanted = Wanted(what, lambda heading: heading.key in keys.values())
    sheet = open_sheet(table_or_path(path, "ranks"), wanted, "ranks")
    places = {}
    for name, key in keys.items():
        if (at := sheet.only(sheet.find([key]))) is not None:
            places[name] = at
        elif name not in _OPTIONAL:
            sheet.refuse_missing(name, f"The {what} needs the columns {', '.join(names)}.")
    others = {
        heading.text.strip().lower(): at
        for at, heading in enumerate(sheet.headings)
        if heading.key and at not in places.values()
    }
    table = sheet.load([*places.values(), *others.values()])
    sheet.refuse_empty(table, what)
    cells = {name: table[at] for name, at in places.items()}
    return sheet, cells, {name: column_as_found(sheet, table[at]) for name, at in others.items()}


def column_as_found(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    """Read a column as numbers, flags or text, whichever it holds."""
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy()
    text = tidy(cells)
    if text.str.lower().isin(["true", "false"]).all():
        return (text.str.lower() == "true").to_numpy(bool)
    values, unreadable, ambiguous = parse_numerals(text, sheet.mark)
    if (unreadable | ambiguous).any():
        return text.to_numpy(object)
    return values.astype(np.int64) if text.str.fullmatch(r"-?\d{1,15}").all() else values


def rate_column(sheet: Sheet, cells: pd.Series, known: bool = True) -> np.ndarray:
    """Read rates in 1/s. Unless they must be `known`, some may be missing or infinite."""
    unit = sheet.headings[cells.name].unit
    if unit not in ("", "/s"):
        raise InputError(sheet.path, f"{sheet.title(cells.name)} is not in 1/s", "Give rates in 1/s.")
    rates = sheet.numbers(cells)
    sheet.refuse_first(cells, (rates < 0) | (known & ~np.isfinite(rates)), "is not a rate of zero or more")
    return rates


def rank_column(sheet: Sheet, cells: pd.Series, first: int = 1) -> np.ndarray:
    """Read ranks, none of which is below `first`."""
    ranks = sheet.whole_numbers(cells)
    sheet.refuse_first(cells, ranks < first, "is not a rank", "Ranks count from 1.")
    return ranks


def time_column(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    """Read times in seconds, none of which is negative."""
    times = sheet.seconds(cells)
    sheet.refuse_first(cells, times < 0, "is negative")
    return times

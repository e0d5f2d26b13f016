"""Reading result tables back: ranks, optima and arrivals, also after a spreadsheet has saved them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..tables import ARRIVAL_COLUMNS, RANK_COLUMNS, Arrivals
from .output import PathLike
from .sheets import Sheet, Wanted, open_sheet
from .sheets.headings import parse_heading
from .sheets.numerals import parse_numerals, tidy

STATUSES = ("resolved", "below_range", "above_range", "unresolved", "none")
_OPTIONAL = ("sem_s",)


def read_ranks(path: PathLike) -> pd.DataFrame:
    """Read ``rate_per_s, rank, mean_s, sem_s`` and any further columns. Without errors, ``sem_s`` is NaN."""
    sheet, cells, others = _open(path, "ranks table", RANK_COLUMNS)
    table = pd.DataFrame(
        {"rate_per_s": _rates(sheet, cells["rate_per_s"]), "rank": _ranks(sheet, cells["rank"])}
    )
    for name in ("mean_s", "sem_s"):
        table[name] = _times(sheet, cells[name]) if name in cells else np.nan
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
    table = pd.DataFrame({"rank": _ranks(sheet, cells["rank"])})
    sheet.refuse_first(cells["rank"], table.duplicated(), "is repeated", "Keep one row for each rank.")
    for name in rates:
        table[name] = _rates(sheet, cells[name], known=False)
    status = tidy(cells["status"]).str.lower()
    sheet.refuse_first(cells["status"], ~status.isin(STATUSES), "is no status", f"Use {', '.join(STATUSES)}.")
    return table.assign(status=status.tolist(), **others)


def read_arrivals(path: PathLike) -> Arrivals:
    """Read an arrivals table, in any order of rows. Every run of a rate must list the same particles."""
    sheet, cells, others = _open(path, "arrivals table", ARRIVAL_COLUMNS)
    time_s, arrived = _times(sheet, cells["time_s"]), sheet.flags(cells["arrived"])
    particle = sheet.labels(cells["particle"])
    sheet.refuse_first(cells["time_s"], ~np.isfinite(time_s), "is not a time")
    sheet.refuse_first(cells["arrived"], (arrived != 0) & (arrived != 1), "is neither true nor false")
    sheet.refuse_first(cells["particle"], particle.isna(), "is not an id")
    ids = particle.to_numpy(np.int64) if particle.dtype.kind == "i" else particle.to_numpy(object)
    columns = (
        _rates(sheet, cells["rate_per_s"]),
        sheet.whole_numbers(cells["run"]),
        ids,
        time_s,
        arrived == 1,
    )
    table = pd.DataFrame(dict(zip(ARRIVAL_COLUMNS, columns, strict=True)) | others)
    repeated = table.duplicated(["rate_per_s", "run", "particle"])
    sheet.refuse_first(cells["particle"], repeated, "is repeated in its run", "Keep one row for each.")
    sizes = table.groupby(["rate_per_s", "run"]).size()
    if sizes.min() < sizes.max():
        rate, run = sizes.idxmin()
        raise InputError(
            sheet.path,
            f"run {run} at {rate:g} /s lists {sizes.min()} particles, and others list {sizes.max()}",
            "List every particle in every run, with arrived false if it did not arrive.",
        )
    return Arrivals(table.sort_values(["rate_per_s", "run"], kind="stable", ignore_index=True))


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
    path: PathLike, what: str, names: Sequence[str]
) -> tuple[Sheet, dict[str, pd.Series], dict[str, np.ndarray]]:
    """The sheet, the named columns as they are, and the other columns as numbers or text."""
    keys = {name: parse_heading(name).key for name in names}
    sheet = open_sheet(Path(path), Wanted(what, lambda heading: heading.key in keys.values()))
    places = {}
    for name, key in keys.items():
        found = sheet.find([key])
        if not found and name in _OPTIONAL:
            continue
        if not found:
            sheet.refuse_missing(name, f"The {what} needs the columns {', '.join(names)}.")
        if len(found) > 1:
            raise InputError(sheet.path, f"the column {name} is there twice", "Remove one.")
        places[name] = found[0]
    others = {
        heading.text.strip().lower(): at
        for at, heading in enumerate(sheet.headings)
        if heading.key and at not in places.values()
    }
    table = sheet.load([*places.values(), *others.values()])
    if table.empty:
        raise InputError(
            sheet.path, f"the {what} is empty: it has no rows", "Check that this is the right file."
        )
    cells = {name: table[at] for name, at in places.items()}
    return sheet, cells, {name: _as_found(sheet, table[at]) for name, at in others.items()}


def _as_found(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy()
    text = tidy(cells)
    if text.str.lower().isin(["true", "false"]).all():
        return (text.str.lower() == "true").to_numpy(bool)
    values, unreadable, ambiguous = parse_numerals(text, sheet.mark)
    if (unreadable | ambiguous).any():
        return text.to_numpy(object)
    return values.astype(np.int64) if text.str.fullmatch(r"-?\d{1,15}").all() else values


def _rates(sheet: Sheet, cells: pd.Series, known: bool = True) -> np.ndarray:
    unit = sheet.headings[cells.name].unit
    if unit not in ("", "/s"):
        raise InputError(sheet.path, f"{sheet.title(cells.name)} is not in 1/s", "Give rates in 1/s.")
    rates = sheet.numbers(cells)
    sheet.refuse_first(cells, (rates < 0) | (known & ~np.isfinite(rates)), "is not a rate of zero or more")
    return rates


def _ranks(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    ranks = sheet.whole_numbers(cells)
    sheet.refuse_first(cells, ranks < 1, "is not a rank", "Ranks count from 1.")
    return ranks


def _times(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    times = sheet.seconds(cells)
    sheet.refuse_first(cells, times < 0, "is negative")
    return times

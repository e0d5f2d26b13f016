"""Any tabular file as a `Sheet`. The format is told from the content, never from the suffix."""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ...arguments import ArgumentError
from ...errors import InputError
from ...text import refusing, require_file
from ..arrays import array_format
from .cells import Heading
from .delimited import text_sheet
from .grid import workbook_sheets
from .hdf5 import hdf5_sheets
from .sheet import MAX_COLUMNS, Sheet, Wanted
from .variables import NO_TABLE, matlab_variables, numpy_variables, variable_sheets

__all__ = ["Heading", "Sheet", "Wanted", "open_sheet", "signature", "table_or_path"]

_REFUSED = {
    b"\xd0\xcf\x11\xe0": ("this is an .xls or a password-protected workbook", "Save it as .xlsx or CSV."),
    b"\x80": (
        "this is a Python pickle, which could run code when opened",
        "Save the table as CSV or Parquet.",
    ),
    b"version https://git-lfs": ("this is a Git LFS pointer, not the data", "Run `git lfs pull`."),
}


def table_or_path(table: object, name: str) -> pd.DataFrame | Path:
    """Return an argument that is a DataFrame or names a file; refuse anything else."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, str | os.PathLike):
        return Path(table)
    raise ArgumentError(
        name, f"a {type(table).__name__} is not a table", "Give a DataFrame, or a file's path."
    )


def signature(path: Path, what: str) -> bytes:
    """Return the first bytes of a file, which tell its format."""
    require_file(path, what)
    with path.open("rb") as stream:
        return stream.read(1024)


def open_sheet(path: Path | pd.DataFrame, wanted: Wanted, name: str = "table") -> Sheet:
    """Open the table of a file that best matches what is wanted; refuse to choose between equals.

    A DataFrame is read by the same rules, and messages call it by `name`.
    """
    if isinstance(path, pd.DataFrame):
        return Sheet.of_frame(path, name)
    refusal = (
        f"the {wanted.what} cannot be read",
        "Check that it was saved completely, or export it again as CSV.",
    )
    with refusing(path, *refusal):
        sheet = _best(path, _sheets(path, wanted), wanted)
    if len(sheet.headings) > MAX_COLUMNS:
        raise InputError(
            path, f"a table may have {MAX_COLUMNS:,} columns at most", "Give it a row for each position."
        )

    def load(chosen: list[int]) -> pd.DataFrame:
        with refusing(path, *refusal):
            return sheet.load(sorted(set(chosen)))

    return replace(sheet, load=load)


def _sheets(path: Path, wanted: Wanted) -> list[Sheet]:
    start = signature(path, wanted.what)
    for mark, refusal in _REFUSED.items():
        if start.startswith(mark):
            raise InputError(path, *refusal)
    if start.startswith(b"PAR1"):
        from .parquet import parquet_sheet  # slow to import

        return [parquet_sheet(path)]
    kind = array_format(path)
    if kind == "hdf5":
        return hdf5_sheets(path)
    if kind in ("mat", "npy", "npz"):
        variables = matlab_variables(path) if kind == "mat" else numpy_variables(path, kind)
        if not (sheets := list(variable_sheets(path, variables))):
            raise InputError(path, *NO_TABLE)
        return sheets
    if start.startswith(b"PK\x03\x04"):
        return workbook_sheets(path, wanted)
    return [text_sheet(path, wanted)]


def _best(path: Path, sheets: list[Sheet], wanted: Wanted) -> Sheet:
    def merit(sheet: Sheet) -> tuple[int, bool, bool]:
        score, wide = wanted.score(sheet.headings), len(sheet.headings) >= wanted.least_columns
        if score >= wanted.least_columns:
            return score, True, True
        return 0, wide and not sheet.headed, wide and wanted.suits(sheet.name.lower())

    if not sheets:
        raise InputError(path, f"the {wanted.what} is empty", "Check that it was saved completely.")
    if wanted.table is not None:
        best = [sheet for sheet in sheets if sheet.name.lower() == wanted.table.strip("/").lower()]
    else:
        merits = [merit(sheet) for sheet in sheets]
        best = [sheet for sheet, own in zip(sheets, merits, strict=True) if own == max(merits)]
    if len(best) == 1 or (best and not any(merit(best[0]))):
        return best[0]
    names = ", ".join(f"'{sheet.name}'" for sheet in (best or sheets)[:8])
    cause = (
        f"more than one table could be the {wanted.what}" if best else f"no table is named '{wanted.table}'"
    )
    raise InputError(path, f"{cause}: it holds {names}", wanted.choosing)

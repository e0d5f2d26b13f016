"""Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd

from ...errors import InputError
from .grid import HEAD_ROWS, Layout, Row, find_layout, gather
from .numerals import proven_mark
from .sheet import Sheet, Wanted

MAX_UNPACKED_MB = 2000  # room for Excel's million rows of dozens of columns


def workbook_sheets(path: Path, wanted: Wanted) -> list[Sheet]:
    """Open the worksheets that hold anything."""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                path,
                "this is an archive or a document, not an .xlsx workbook",
                "Save the table as CSV or .xlsx.",
            )
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
            raise InputError(
                path, f"a workbook may unpack to {MAX_UNPACKED_MB} MB at most", "Save it as CSV."
            )
    sheets = []
    with _workbook(path) as book:
        for worksheet in book.worksheets:
            head = list(islice(_rows(worksheet), HEAD_ROWS))
            layout = find_layout(head, wanted)
            if layout.headings:
                load = partial(_load, path, worksheet.title, layout)
                mark = proven_mark(cell for row in head[layout.body :] for cell in row if "," in cell)
                above = head[: layout.header or 0]
                sheets.append(Sheet(path, worksheet.title, layout.headings, load, above, mark))
    return sheets


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # styles and extensions that it cannot keep
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        try:
            yield book
        finally:
            book.close()


def _load(path: Path, title: str, layout: Layout, chosen: list[int]) -> pd.DataFrame:
    with _workbook(path) as book:
        rows = islice(enumerate(_rows(book[title]), 1), layout.body, None)
        return gather(rows, chosen, layout, path)


def _rows(worksheet: Any) -> Iterator[Row]:
    worksheet.reset_dimensions()  # some programs state a wrong size, which would cut the table short
    return ([_text(cell) for cell in row] for row in worksheet.iter_rows(values_only=True))


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        text = repr(cell)
        return text + "0" if text[-4:-3] == "." else text  # 1.2340, unlike 1.234, cannot be thousands
    return "" if cell is None else str(cell)

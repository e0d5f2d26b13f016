"""Finding the table in rows of cells, past titles, extra headers, units, blank rows and footers.

A worksheet is such a grid as it stands, and is read here. `delimited` first has to split its lines.
"""

import datetime
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import DataWarning, InputError
from .cells import UNITS, Heading, is_numeral, parse_heading, proven_mark, unit_named
from .sheet import MAX_COLUMNS, Sheet, Wanted

HEAD_ROWS = 300  # searched for the header: room for any program's preamble
Row = Sequence[str]

_CHUNK_ROWS = 100_000  # held as Python strings at once: some tens of MB
_COMMENTS = ("#", "%", "//", "```")

MAX_UNPACKED_MB = 2000  # room for Excel's million rows of dozens of columns


@dataclass(frozen=True)
class Header:
    """The row of the headings (None if there is none), the first of the body, and how many names are known."""

    row: int | None
    body: int
    headings: list[Heading]
    score: int


def find_header(head: Sequence[Row], wanted: Wanted) -> Header:
    """Find the header among the first rows: the one with most known names, else the one above the numbers."""
    scores = [_header_score(row, wanted) for row in head]
    score = max(scores, default=0)
    if score >= min(2, wanted.least_columns):
        top: int | None = scores.index(score)
    else:
        top, first = _header_by_shape(head)
        score = 0 if top is None else scores[top]
        if top is None:
            width = max((_width(row) for row in head[first:] if _is_data(row)), default=0)
            return Header(None, first, [parse_heading("")] * min(width, MAX_COLUMNS + 1), 0)
    assert top is not None
    headings = [parse_heading(cell) for cell in head[top][: min(_width(head[top]), MAX_COLUMNS + 1)]]
    body = top + 1
    while body < len(head) and (_is_ignored(head[body]) or _is_subheader(head[body], headings, wanted)):
        if not _is_ignored(head[body]):
            headings = _with_units(headings, head[body])
        body += 1
    return Header(top, body, headings, score)


def _width(row: Row) -> int:
    return next((at + 1 for at in reversed(range(len(row))) if row[at].strip()), 0)


def _is_ignored(row: Row) -> bool:
    first = next((cell.strip() for cell in row if cell.strip()), "#")
    return first.startswith(_COMMENTS) and not (first[1:2].isalnum() and any(map(is_numeral, row[1:])))


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if cell.strip()]
    return not _is_ignored(row) and 2 * sum(map(is_numeral, filled)) > len(filled)


def _header_score(row: Row, wanted: Wanted) -> int:
    filled = [cell for cell in row[:MAX_COLUMNS] if cell.strip()]
    if 3 * sum(map(is_numeral, filled)) >= len(filled):
        return 0
    return wanted.score([parse_heading(cell) for cell in filled])


def _header_by_shape(head: Sequence[Row]) -> tuple[int | None, int]:
    """The header, if any, and the first row of the numbers that the head ends with."""
    data = [at for at, row in enumerate(head) if _is_data(row)]
    width = _width(head[data[len(data) // 2]]) if data else 0
    first = next((at for at in data if _width(head[at]) >= width - 1), len(head))
    words = [at for at in range(first) if _width(head[at]) and not any(map(is_numeral, head[at]))]
    named = [at for at in words if _width(head[at]) >= width - 1 and (width < 2 or _width(head[at]) > 1)]
    named = [at for at in named if not all(unit_named(cell) in UNITS for cell in head[at] if cell.strip())]
    return (named[-1 if data else 0] if named else None), first


def _is_subheader(row: Row, headings: Sequence[Heading], wanted: Wanted) -> bool:
    """A further row of names or units, or a rule, has no digit under any known heading."""
    under = [cell for cell, heading in zip(row, headings, strict=False) if wanted.knows(heading)]
    return not any(map(is_numeral, row)) and not any(map(str.isdigit, "".join(under)))


def _with_units(headings: Sequence[Heading], row: Row) -> list[Heading]:
    def unit_of(cell: str) -> str:
        bracketed = cell.strip().startswith(("(", "["))
        unit = unit_named(cell)
        return unit if unit in UNITS or (bracketed and unit not in ("unit", "units", "-")) else ""

    cells = chain(row, [""] * len(headings))
    return [
        head._replace(unit=head.unit or unit_of(cell)) for head, cell in zip(headings, cells, strict=False)
    ]


def gather(
    rows: Iterable[tuple[int, Row]], chosen: list[int], header: Header, path: Path, *, aligned: bool = True
) -> pd.DataFrame:
    """Collect the chosen columns of numbered body rows as text.

    Blank rows, comments and repeats of the header are passed over, and so is text below the last number.
    `aligned` is False where an empty cell leaves no trace, as between spaces, so a short row cannot be read.
    """
    kept = _table_rows(rows, header, path, aligned)
    parts = []
    while chunk := list(islice(kept, _CHUNK_ROWS)):
        columns = {at: [row[at] if at < len(row) else "" for _, row in chunk] for at in chosen}
        parts.append(pd.DataFrame(columns, [number for number, _ in chunk], dtype=pd.StringDtype("pyarrow")))
    return pd.concat(parts) if parts else pd.DataFrame(columns=chosen, dtype=float)


def _table_rows(
    rows: Iterable[tuple[int, Row]], header: Header, path: Path, aligned: bool
) -> Iterable[tuple[int, Row]]:
    width, names = len(header.headings), [heading.text for heading in header.headings]
    words: list[tuple[int, Row]] = []
    short = None
    for number, row in rows:
        if not (row and row[0][:1].isdigit()):
            if _is_ignored(row) or list(row[:width]) == names:
                continue
            if not any(map(is_numeral, row)) and not any(cell[:1].isdigit() for cell in row):
                words.append((number, row))
                continue
        if short:
            raise short
        if len(row) > width and _width(row) > width and not _is_remark(row[width:]):
            raise _ragged(path, number, _width(row), width)
        if len(row) < width and not aligned:
            short = _ragged(path, number, len(row), width)
        yield from words
        words.clear()
        yield number, row
    if words and not all(cell.strip().lower() in ("", "nan") for _, row in words for cell in row):
        warnings.warn(f"{path}: the text from row {words[0][0]} on was left out.", DataWarning, stacklevel=2)


def _is_remark(beyond: Row) -> bool:
    """A note beside the table is harmless; a number there means that the row's cells have shifted."""
    return not is_numeral(next(cell for cell in beyond if cell.strip()))


def _ragged(path: Path, number: int, cells: int, width: int) -> InputError:
    return InputError(
        path,
        f"row {number} has {cells} cells, but the table has {width} columns",
        "Correct that row. With decimal commas, separate the columns by semicolons or tabs.",
    )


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
            header = find_header(head, wanted)
            if header.headings:
                load = partial(_load, path, worksheet.title, header)
                mark = proven_mark(cell for row in head[header.body :] for cell in row if "," in cell)
                above = head[: header.row or 0]
                sheets.append(Sheet(path, worksheet.title, header.headings, load, above, mark))
    return sheets


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl  # slow to import

    with path.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # styles and extensions that it cannot keep
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        try:
            yield book
        finally:
            book.close()


def _load(path: Path, title: str, header: Header, chosen: list[int]) -> pd.DataFrame:
    with _workbook(path) as book:
        rows = islice(enumerate(_rows(book[title]), 1), header.body, None)
        return gather(rows, chosen, header, path)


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

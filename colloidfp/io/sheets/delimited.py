"""Text tables: any separator, encoding and decimal mark, and LabVIEW's measurement files (.lvm)."""

import csv
import gzip
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import IO, NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from ...errors import InputError
from ...text import decoded, detect_encoding
from .cells import is_numeral, parse_heading, proven_mark
from .grid import HEAD_ROWS, Header, Row, find_header, gather
from .sheet import Sheet, Wanted

GZIP_MARK = b"\x1f\x8b"

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEAD_BYTES = 1 << 20  # holds the `HEAD_ROWS` of a table with hundreds of columns
_FAST_BYTES = 200_000  # a smaller file is read quickly enough by the tolerant reader
_NO_NUMBER = re.compile(r"\d:\d|\d-\d+-\d|0[xX]")  # times, dates and hexadecimal, which pyarrow would convert
_WORDS = re.compile(r'"([^"]*)"|([^\s"]+(?:\s+[(\[][^()\[\]]*[)\]])?)')
_PRECISE = re.compile(r"[-+]?(?:[1-9]\d*[.,]\d{5,}|0[.,]0*[1-9]\d{5,})")  # no lost digit could matter
_NEARLY_ALL = 0.97  # where zeros at the end are not written, a tenth of whole numbers are short

_LABVIEW_MARK = "LabVIEW Measurement"


class _Ending(NamedTuple):
    """The column and the text of a last cell that may be cut short, and whether it surely is."""

    column: int | None = None
    cell: str = ""
    cut: bool = False


@dataclass(frozen=True)
class _Dialect:
    encoding: str
    separator: str
    head: list[Row]
    header: Header

    @property
    def is_labview(self) -> bool:
        keys = [heading.key for heading in self.header.headings[:1]]
        return keys == ["xvalue"] and "".join(self.head[0]).strip() == _LABVIEW_MARK

    @property
    def cells(self) -> list[str]:
        """The filled cells at the start of the body."""
        return [cell for cell in chain(*self.head[self.header.body :]) if cell.strip()][:5000]


def text_sheet(path: Path, wanted: Wanted) -> Sheet:
    """Open a text table, which may be gzipped."""
    dialect = _sniff(path, wanted)
    header = dialect.header
    mark = proven_mark(dialect.cells) or (None if dialect.separator != ";" else _semicolon_mark(dialect))

    ending, headings = _ending(path, dialect), header.headings
    if dialect.is_labview:
        headings = [headings[0]._replace(key="time", unit="s"), *headings[1:]]

    def load(chosen: list[int], as_text: bool = False) -> pd.DataFrame:
        if ending.cut:
            sheet.warn(
                f"the file is cut short within its last row, at '{ending.cell}'. That row was left out."
            )
        elif ending.column in chosen:
            sheet.warn(
                f"the last row has no line end, so its '{ending.cell}' may be cut short. It was read as it stands."
            )
        large = path.stat().st_size > _FAST_BYTES and not dialect.is_labview
        fast = _load_clean(path, dialect, chosen, mark, as_text, ending.cut) if large else None
        return _load_any(path, dialect, chosen, ending.cut) if fast is None else fast

    above = dialect.head[: header.row or 0]
    sheet = Sheet(path, "", headings, load, above, mark, lambda at: load([at], as_text=True)[at])
    return sheet


def _ending(path: Path, dialect: _Dialect) -> _Ending:
    """Judge the last cell of a file that has no last line end, by the cells above it.

    It is whole if none of them is written out further, and cut if nearly all are. A gzip file has its own check.
    """
    with path.open("rb") as stream:
        start = stream.read(4)  # which may give the byte order
        stream.seek(max(4, (path.stat().st_size - _HEAD_BYTES) // 4 * 4))
        data = start + stream.read()
    if start.startswith(GZIP_MARK) or data.rstrip(b"\0\x1a").endswith((b"\n", b"\r")):
        return _Ending()
    lines = list(io.StringIO(decoded(data, dialect.encoding)))[dialect.header.body or len(data) > 1e6 :]
    lines = [line.rstrip("\0\x1a") for line in lines[-HEAD_ROWS:]]
    if not lines or not lines[-1][-1:].strip(f' "{dialect.separator}'):
        return _Ending()
    *rows, last = (_split_line(line, dialect.separator) for line in lines)
    at, cell = len(last) - 1, last[-1].strip()
    above = [row[at].strip() for row in rows if at < len(row) and is_numeral(row[at])]
    if not above or not any(map(is_numeral, last)) or not re.match(r"[-+.\d]", cell):
        return _Ending()
    further = np.mean([_extent(other) > _extent(cell) for other in above])
    if not further or (_PRECISE.fullmatch(cell) and "e" not in "".join(above).lower()):
        return _Ending()
    return _Ending(at, cell[:40], bool(further > _NEARLY_ALL and len(above) > 3))


def _extent(cell: str) -> tuple[bool, int]:
    """How far a number is written out: whether it has a decimal mark, and its length after that, or else in all."""
    *whole, rest = re.split("[.,]", cell.lstrip("+-"))
    return bool(whole), len(rest)


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        zipped = stream.read(2) == GZIP_MARK
    return cast(IO[bytes], gzip.open(path) if zipped else path.open("rb"))


def _sniff(path: Path, wanted: Wanted) -> _Dialect:
    with _open(path) as stream:
        data = stream.read(_HEAD_BYTES)
    encoding = detect_encoding(data)
    lines = list(islice(io.StringIO(decoded(data, encoding)), HEAD_ROWS))
    text = "".join(lines)
    if "\0" in text.rstrip("\0"):
        raise InputError(
            path, f"this is not a {wanted.what} in any format that colloidfp reads", "Export it as CSV."
        )
    if not text.strip():
        raise InputError(path, f"the {wanted.what} is empty", "Check that it was saved completely.")
    separators: Iterable[str] = _SEPARATORS
    if text.startswith(_LABVIEW_MARK):  # whose separator follows, and whose header is known by its first name
        separators = next(([one] for one in ",;" if one in lines[0]), ["\t"])
        wanted = replace(wanted, knows=lambda heading: heading.key == "xvalue", least_columns=1)
    dialects = []
    for separator in separators:
        if separator == "\t" or any(separator in line for line in lines):
            head = [_split_line(line, separator) for line in lines]
            dialects.append(_Dialect(encoding, separator, head, find_header(head, wanted)))
    return _past_row_names(max(dialects, key=lambda dialect: _merit(dialect, wanted)))


def _merit(dialect: _Dialect, wanted: Wanted) -> tuple[float, ...]:
    """The right separator puts numbers under known names; failing that, it shows most names and numbers.

    Spaces come last, since they also split titles and the names themselves.
    """
    header = dialect.header
    body = [row for row in dialect.head[header.body :] if row]
    if dialect.separator == " " and body and max(map(len, body)) == 1 < len(header.headings):
        return (-1,)  # one column, whose name has a space in it
    known = [at for at, heading in enumerate(header.headings) if wanted.knows(heading)]
    under = [row[at] for row in dialect.head[header.body :] for at in known if at < len(row)]
    if header.score >= wanted.least_columns and _numeric_share(under) >= 0.4:
        return 1, dialect.separator != " ", header.score
    return (
        0,
        header.score,
        len(header.headings) >= wanted.least_columns,
        round(_numeric_share(dialect.cells), 1),
    )


def _numeric_share(cells: list[str]) -> float:
    filled = [cell for cell in cells[:5000] if cell.strip()]
    return sum(map(is_numeral, filled)) / len(filled) if filled else 1.0


def _semicolon_mark(dialect: _Dialect) -> str | None:
    """Semicolons go with decimal commas, so "1,234" between them is not a thousand."""
    return "," if any("," in cell and is_numeral(cell) for cell in dialect.cells) else None


def _past_row_names(dialect: _Dialect) -> _Dialect:
    """R writes a name before each row, and no heading above the names."""
    header = dialect.header
    if header.row is None or dialect.separator == ",":
        return dialect
    body = [row for row in dialect.head[header.body :] if row][:20]
    named = (
        len(row) == len(header.headings) + 1 and row[-1].strip() and row[0] == str(number)
        for number, row in enumerate(body, 1)
    )
    if not body or not all(named):
        return dialect
    return replace(dialect, header=replace(header, headings=[parse_heading(""), *header.headings]))


def _split_line(line: str, separator: str) -> Row:
    try:
        row = next(_split([line], separator), [])
    except csv.Error:  # a long line is one overlong cell to the wrong separator
        return [line[:1000]]
    if separator == " " and row[:1] in (["#"], ["%"]) and not any(map(is_numeral, row)):
        return row[1:]  # numpy.savetxt comments out the header
    return row


def _split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator != " ":
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return (
        ["".join(word) for word in _WORDS.findall(line)] if re.search(r'["(\[]', line) else line.split()
        for line in lines
    )


def _load_any(path: Path, dialect: _Dialect, chosen: list[int], cut: bool) -> pd.DataFrame:
    with io.TextIOWrapper(_open(path), dialect.encoding, errors="replace") as stream:
        lines: Iterable[str] = (line.rstrip("\0\x1a") for line in stream)
        lines = (line for line in lines if line.endswith("\n")) if cut else lines
        first = 0 if dialect.is_labview else dialect.header.body
        rows = _numbered_rows(islice(lines, first, None), first, dialect, path)
        rows = _labview_samples(rows) if dialect.is_labview else rows
        return gather(rows, chosen, dialect.header, path, aligned=dialect.separator != " ")


def _numbered_rows(
    lines: Iterable[str], first: int, dialect: _Dialect, path: Path
) -> Iterator[tuple[int, Row]]:
    """Number the rows. A quote that is never closed would silently swallow the rows after it."""
    for number, row in enumerate(_split(lines, dialect.separator), first + 1):
        if row and "\n" in row[-1] and row[-1].count(dialect.separator) >= max(1, len(row) - 1):
            raise InputError(path, f"row {number} opens a quote that it does not close", "Remove the quote.")
        yield number, row


def _load_clean(
    path: Path, dialect: _Dialect, chosen: list[int], mark: str | None, as_text: bool, cut: bool
) -> pd.DataFrame | None:
    """Read with pyarrow, many times faster than the csv module; None unless the body is a plain rectangle.

    It may make numbers, but no times or dates: it would read 19:59 by a rule of its own.
    """
    body, width = dialect.header.body, len(dialect.header.headings)
    if body >= len(dialect.head) or len(dialect.head[body]) < width:
        return None
    names = [str(at) for at in range(len(dialect.head[body]))]
    spare = names[width:]
    top = [" ".join(column) for column in zip_longest(*dialect.head[body:], fillvalue="")]
    text = [at for at in chosen if as_text or _NO_NUMBER.search(top[at])]
    try:
        with _open(path) as stream:
            table = arrow_csv.read_csv(
                stream,
                arrow_csv.ReadOptions(
                    skip_rows=body, column_names=names, encoding=dialect.encoding, use_threads=False
                ),
                arrow_csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    include_columns=[names[at] for at in chosen] + spare,
                    decimal_point=mark if mark and mark != dialect.separator else ".",
                    column_types=dict.fromkeys((names[at] for at in text), pa.string()),
                    strings_can_be_null=True,
                    timestamp_parsers=[],
                ),
            )
    except (pa.ArrowException, UnicodeError):
        return None
    table = table.slice(0, len(table) - cut)
    if any(table[name].null_count < len(table) for name in spare) or not _is_plain(
        table.drop_columns([names[at] for at in text[:1] if len(chosen) > 2])
    ):
        return None
    columns = table.select(range(len(chosen))).to_pandas(use_threads=False)
    columns.columns, columns.index = pd.Index(chosen), pd.RangeIndex(body + 1, body + 1 + len(table))
    del table
    pa.default_memory_pool().release_unused()
    return columns.dropna(how="all") if all(columns[at].hasnans for at in chosen) else columns


def _is_plain(table: pa.Table) -> bool:
    """One column of text may be the ids. More means a repeated header or a footer, for the careful reader."""
    kinds = [column.type for column in table.columns]
    return sum(map(pa.types.is_string, kinds)) <= 1 and not any(
        pa.types.is_binary(kind) or pa.types.is_temporal(kind) for kind in kinds
    )


def _labview_samples(rows: Iterable[tuple[int, Row]]) -> Iterator[tuple[int, Row]]:
    """Yield the rows of an .lvm file's samples, each with its time in seconds in the first cell.

    Sample i of a segment is at X0 + i Delta_X, by that segment's header. If a later segment counts from the
    start again, it is placed by the date and time of its header, or else straight after the one before.
    """
    tags: dict[str, str] = {}
    in_header, count, shift_s, last_s, began = True, 0, 0.0, -np.inf, pd.NaT
    for number, row in rows:
        tag = row[0].strip() if row else ""
        if tag == "X_Value":
            in_header, count = False, 0
        elif tag[:1].isalpha() or tag.startswith("***"):
            in_header |= tag == "Channels"
            tags[tag] = row[1].strip().replace(",", ".") if len(row) > 1 else ""
        elif not in_header and any(map(str.strip, row)):
            step_s = float(tags.get("Delta_X") or "nan")
            time_s = float(tag.replace(",", ".")) if tag else float(tags.get("X0") or 0) + count * step_s
            if not count:
                origin = _moment(tags) - pd.Timedelta(time_s if np.isfinite(time_s) else 0, "s")
                began = origin if last_s == -np.inf else began
                if time_s + shift_s <= last_s:
                    dated_s = (origin - began).total_seconds()
                    shift_s = dated_s if time_s + dated_s > last_s else last_s + step_s - time_s
            count, last_s = count + 1, time_s + shift_s
            yield number, [f"{last_s:.9f}", *row[1:]]


def _moment(tags: dict[str, str]) -> pd.Timestamp:
    time = re.sub(r"(\.\d{6})\d+", r"\1", tags.get("Time", ""))
    return pd.to_datetime(f"{tags.get('Date')} {time}", errors="coerce")

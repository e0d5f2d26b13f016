"""Writing results: atomically, and with a record of how they were made."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import DataWarning, InputError
from ..protocol import Protocol
from ..version import __version__
from .checksums import checksum
from .claims import RECORD_NAME, RECORD_VERSION, Used, claim_file, claim_folder, replaceable
from .claims import PathLike as PathLike
from .replacing import SCRATCH, move, replace_files, rescued, scratch

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".xlsx")
_FORMULA_START = ("=", "+", "-", "@", "\t", "\r")
_XLSX_ROWS = 1_048_575  # a worksheet's rows, less the header
_LONG_ROWS = 50_000  # pandas writes fewer in less time than it takes to import Arrow's writer
_BLOCK_ROWS = 250_000  # keeps the text of one block to tens of megabytes
_FEW_VALUES = 200  # in a sample of 1000; measured times are all different, and rates or flags are not


@dataclass(frozen=True)
class Input:
    """A file that a result was made from. It is read for its checksum only when that is wanted."""

    path: Path
    _known: str | None = None
    _state: tuple[Path, int, int] | None = None

    @classmethod
    def of(cls, path: PathLike) -> "Input":
        """Note a file as it is now."""
        return cls(Path(path), None, _state(Path(path)))

    @property
    def file(self) -> Path:
        """Where it is, also after a change of the working folder."""
        return self._state[0] if self._state else self.path

    @property
    def sha256(self) -> str | None:
        """Its checksum; None if it has changed or gone since it was noted."""
        return checksum(self.file) if self._state and self._state == _state(self.file) else self._known


def _state(path: Path) -> tuple[Path, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return path.absolute(), status.st_size, status.st_mtime_ns


@contextmanager
def atomic_file(path: PathLike, used: Used = ()) -> Iterator[Path]:
    """Claim a file, and yield a scratch path with the same name, which replaces it only if the block succeeds."""
    target = Path(path)
    if SCRATCH in target.parts:  # a part of a folder that is being written
        target.parent.mkdir(parents=True, exist_ok=True)
        yield target
        return
    with claim_file(target, used), scratch(target, is_folder=False) as stage:
        yield (staged := stage / target.name)
        with rescued(staged, target, target.parent):
            move(staged, target, target)


@contextmanager
def output_folder(
    path: PathLike,
    command: str,
    *,
    protocol: Protocol | None = None,
    seed: int | None = None,
    inputs: Iterable[PathLike | Input] = (),
    settings: dict[str, Any] | None = None,
) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `path`, with a record, only if the block succeeds.

    The record holds the command, its settings, the resolved protocol, the seed, the package version and a
    checksum of each input. Files that the previous record lists, and that this result lacks, are removed,
    so that no stale table stands beside fresh ones. Other files in the folder are left alone. The folder
    ends wholly old or wholly new, even if one of its files is locked or the process is interrupted.
    """
    folder = Path(path)
    noted = [given if isinstance(given, Input) else Input.of(given) for given in inputs]
    if protocol and protocol.file and all(source.path != protocol.file for source in noted):
        noted.append(Input.of(protocol.file))
    used = [protocol, *(source.file for source in noted)]
    with claim_folder(folder, command, used), scratch(folder, is_folder=True) as stage:
        yield stage
        names = sorted(file.relative_to(stage).as_posix() for file in stage.rglob("*") if file.is_file())
        record = {
            "format_version": RECORD_VERSION,
            "colloidfp_version": __version__,
            "command": command,
            "settings": settings or {},
            "seed": seed,
            "protocol": protocol.model_dump(mode="json", exclude_none=True) if protocol else None,
            "inputs": [_described(source) for source in dict.fromkeys(noted)],
            "outputs": names,
            "editable": {name: checksum(stage / name) for name in names if name.endswith(".toml")},
        }
        (stage / RECORD_NAME).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        with rescued(stage, folder, folder):
            old = replaceable(folder, command, names, used)
            replace_files(folder, stage, [RECORD_NAME, *old], [*names, RECORD_NAME])


def _described(source: Input) -> dict[str, str | None]:
    if (sha256 := source.sha256) is None:
        message = f"{source.path} has changed since it was read, so the record holds no checksum of it."
        warnings.warn(message, DataWarning, stacklevel=2)
    return {"path": str(source.path), "sha256": sha256}


def table_suffix(path: PathLike) -> str:
    """Return the suffix of an output table, refusing an unknown one. Call it before long work."""
    suffix = Path(path).suffix.lower()
    if suffix not in TABLE_SUFFIXES:
        raise InputError(path, "the suffix names no table format", f"Use one of {', '.join(TABLE_SUFFIXES)}.")
    return suffix


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table atomically, in the format that the suffix names.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, except in Parquet.
    """
    suffix = table_suffix(path)
    if suffix == ".xlsx" and len(table) > _XLSX_ROWS:
        raise InputError(path, f"{len(table):,} rows do not fit in a spreadsheet", "Use .parquet or .csv.")
    with atomic_file(path) as staged:
        if suffix == ".parquet":
            table.to_parquet(staged, index=False)
        elif suffix == ".xlsx":
            _printable(_inert(table), path).to_excel(staged, index=False, engine="openpyxl")
        else:
            _write_text(table, staged, "\t" if suffix == ".tsv" else ",")


def _write_text(table: pd.DataFrame, path: Path, separator: str) -> None:
    """Write delimited text. Arrow writes the rows of a long table of numbers, ten times faster than pandas."""
    by_arrow = len(table) > _LONG_ROWS and all(map(pd.api.types.is_numeric_dtype, table.dtypes))
    _inert(table.head(0) if by_arrow else table).to_csv(path, index=False, sep=separator, lineterminator="\n")
    if not by_arrow:
        return
    import pyarrow as pa
    from pyarrow import csv

    def as_pandas_writes(values: pd.Series) -> pa.Array:
        """A column of few values, such as rates or flags, is spelt once for each; that also keeps 1.0 a float."""
        sample = values.iloc[:: len(values) // 1000 + 1]
        if values.dtype.kind not in "bf" or (sample.nunique() > _FEW_VALUES and (sample % 1 > 0).any()):
            return pa.array(values)
        coded = pa.array(values).dictionary_encode()
        return pa.array(map(repr, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)

    options = csv.WriteOptions(include_header=False, delimiter=separator, quoting_style="none")
    with path.open("ab") as stream:
        for first in range(0, len(table), _BLOCK_ROWS):
            block = table.iloc[first : first + _BLOCK_ROWS]
            columns = {str(name): as_pandas_writes(block[name]) for name in table.columns}
            csv.write_csv(pa.table(columns), stream, options)


def _printable(table: pd.DataFrame, path: PathLike) -> pd.DataFrame:
    """Refuse control characters, which no workbook can hold. Dropping them could make two ids one."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    texts = (
        value for _, column in table.select_dtypes(exclude="number").items() for value in column.unique()
    )
    for text in filter(ILLEGAL_CHARACTERS_RE.search, map(str, (*table.columns, *texts))):
        cause = f"a workbook cannot hold the control character in {text!r:.60}"
        raise InputError(path, cause, "Remove it, or use .csv or .parquet.")
    return table


def _inert(table: pd.DataFrame) -> pd.DataFrame:
    def quoted(values: Any) -> Any:
        return values.map(lambda v: "'" + v if isinstance(v, str) and v.startswith(_FORMULA_START) else v)

    table = table.copy(deep=False)
    for name in table.columns:
        if not pd.api.types.is_numeric_dtype(table[name]):
            table[name] = quoted(table[name])
    table.columns = quoted(table.columns)
    return table

"""Parquet files, read one column at a time so that no table is ever held twice."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from .cells import parse_heading
from .sheet import Sheet, numbered

_BATCH_ROWS = 1 << 18  # 2 MB of doubles: little memory, and few calls


def parquet_sheet(path: Path) -> Sheet:
    """Open a Parquet file. A named pandas index is a column like any other."""
    with path.open("rb") as stream:
        schema = pq.read_schema(stream)
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [index for index in indexes if isinstance(index, dict) and index.get("name")]
    ranges = [index for index in ranges if index["name"] not in schema.names]

    def column(file: pq.ParquetFile, at: int) -> Any:
        if at < len(schema):
            return _column(file, schema.field(at))
        index = ranges[at - len(schema)]
        return index["start"] + index["step"] * np.arange(file.metadata.num_rows)

    def load(chosen: list[int]) -> pd.DataFrame:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            table = numbered({at: column(file, at) for at in chosen})
        pa.default_memory_pool().release_unused()
        return table

    names = [*schema.names, *(str(index["name"]) for index in ranges)]
    return Sheet(path, "", [parse_heading(name) for name in names], load)


def _column(file: pq.ParquetFile, field: pa.Field) -> Any:
    if not (pa.types.is_floating(field.type) or pa.types.is_integer(field.type)):
        return file.read([field.name]).column(0).to_pandas()
    values = np.empty(file.metadata.num_rows, np.int64 if pa.types.is_integer(field.type) else float)
    filled = 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=[field.name], use_threads=False):
        if batch.column(0).null_count:
            values = values.astype(float, copy=False)
        values[filled : filled + len(batch)] = batch.column(0).to_numpy(zero_copy_only=False)
        filled += len(batch)
    return values

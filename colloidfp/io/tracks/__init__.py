"""Track tables."""

from pathlib import Path

import pandas as pd

from ...errors import InputError
from ...text import require_file
from ..output import PathLike
from .checks import refuse_repeats

_KNOWN = ("frame", "particle", "x", "y", "x_um", "y_um", "time_s", "doubtful", "laser")


def read_tracks(path: PathLike, columns: str | None = None) -> pd.DataFrame:
    """Read a track table."""
    import pyarrow.parquet as pq

    path = Path(path)
    require_file(path, "track table")
    if path.suffix == ".parquet":
        table = pd.read_parquet(path, columns=[n for n in pq.read_schema(path).names if n in _KNOWN])
    else:
        table = pd.read_csv(path, usecols=lambda n: n in _KNOWN)
    for name in ("frame", "x_um" if "x_um" in table else "x", "y_um" if "x_um" in table else "y"):
        if name not in table:
            raise InputError(path, f"the column {name} is missing", "Name the columns with --columns.")
    if table.empty:
        raise InputError(path, "the table is empty", "Check that this is the right file.")
    refuse_repeats(table, path, lambda row: f"row {row + 2}")
    return table

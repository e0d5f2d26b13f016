"""Reset logs."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..text import require_file
from .output import PathLike


def read_reset_log(path: PathLike, fps: float | None = None) -> pd.DataFrame:
    """Read a reset log."""
    require_file(Path(path), "reset log")
    log = pd.read_csv(path)
    for name in ("start_s", "end_s"):
        if name not in log:
            raise InputError(path, f"the column {name} is missing", "Add it.")
    log = log.astype({"start_s": float, "end_s": float}).fillna({"end_s": np.inf})
    if (log["end_s"] < log["start_s"]).any() or (log["start_s"].diff() < 0).any():
        raise InputError(path, "the log runs backward", "Correct it.")
    return log[[name for name in ("start_s", "end_s", "particle") if name in log]]

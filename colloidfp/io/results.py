"""Result tables."""

import pandas as pd

from ..tables import Arrivals
from .output import PathLike


def read_ranks(path: PathLike) -> pd.DataFrame:
    return pd.read_csv(path)


def read_optima(path: PathLike) -> pd.DataFrame:
    return pd.read_csv(path)


def read_arrivals(path: PathLike) -> Arrivals:
    return Arrivals(pd.read_parquet(path) if str(path).endswith(".parquet") else pd.read_csv(path))

"""Choosing, rank by rank, between the direct optimum and the one predicted from epochs."""

import numpy as np
import pandas as pd

from .minimum import Verdict, bracket
from .quadratic import Curve

_STURDY_RUNS = 30
"""With fewer arrivals at some rate, the standard errors that weight a direct fit are themselves noise."""


def leading_optima(
    direct: pd.DataFrame, ranks: pd.DataFrame, predicted: pd.DataFrame | None = None, trusted: bool = True
) -> pd.DataFrame:
    """Return for each rank the more precise of two optima tables, with a column ``method`` that names it.

    `direct` was fitted to `ranks`. A prediction whose assumptions failed their tests is not `trusted`, and
    only fills in for ranks on which the direct fit says nothing.
    """
    direct = _without_noisy_bounds(direct, ranks).assign(method="direct")
    if predicted is None:
        return direct
    fewest = (ranks["runs"] - ranks["censored"]).groupby(ranks["rank"]).min()
    pairs = zip(direct.iterrows(), predicted.assign(method="predicted").iterrows(), strict=True)
    rows = [
        second if _leads(second, first, trusted, fewest.get(first["rank"], 0) >= _STURDY_RUNS) else first
        for (_, first), (_, second) in pairs
    ]
    return pd.DataFrame(rows)[["rank", "rate_per_s", "low_per_s", "high_per_s", "status", "method"]]


def _without_noisy_bounds(direct: pd.DataFrame, ranks: pd.DataFrame) -> pd.DataFrame:
    """The paper's rule gives a bound whenever the lowest mean is at an end. Keep it if another is clearly higher."""
    direct = direct.copy()
    for row, rank in direct.loc[direct["status"].isin(["below_range", "above_range"]), "rank"].items():
        points = ranks[(ranks["rank"] == rank) & (ranks["rate_per_s"] > 0)].dropna(subset=["mean_s", "sem_s"])
        rate_per_s, mean_s, sem_s = points[["rate_per_s", "mean_s", "sem_s"]].to_numpy(float).T
        if np.isnan(bracket(Curve(rate_per_s, mean_s, sem_s, np.nan), sem_s)).all():
            direct.loc[row, list(Verdict._fields)] = list(Verdict())
    return direct


def _leads(predicted: pd.Series, direct: pd.Series, trusted: bool, sturdy: bool) -> bool:
    if direct["status"] == "unresolved":
        return predicted["status"] != "unresolved" or _bounds(predicted) > _bounds(direct)
    if predicted["status"] == "unresolved" or not trusted:
        return False
    if not sturdy:
        return True
    if predicted["status"] == "resolved":
        return direct["status"] != "resolved" or _width(predicted) <= _width(direct)
    # The prediction is a bound: keep a direct result that agrees with it and says more.
    if predicted["status"] == "above_range":
        return not direct["low_per_s"] >= predicted["low_per_s"]
    return not direct["high_per_s"] <= predicted["high_per_s"]


def _bounds(optimum: pd.Series) -> int:
    return int(optimum[["low_per_s", "high_per_s"]].notna().sum())


def _width(optimum: pd.Series) -> float:
    return optimum["high_per_s"] / optimum["low_per_s"] if optimum["low_per_s"] > 0 else np.inf

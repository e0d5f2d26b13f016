"""Choosing, rank by rank, between the direct optimum and the one predicted from epochs."""

import numpy as np
import pandas as pd


def leading_optima(
    direct: pd.DataFrame, predicted: pd.DataFrame | None = None, trusted: bool = True
) -> pd.DataFrame:
    """Return for each rank the more precise of two optima tables, with a column ``method`` that names it.

    A prediction whose assumptions failed their tests is not `trusted`, and only fills in for ranks on which
    the direct fit says nothing.
    """
    direct = direct.assign(method="direct")
    if predicted is None:
        return direct
    predicted = predicted.assign(method="predicted")
    rows = [
        second if _leads(second, first, trusted) else first
        for (_, first), (_, second) in zip(direct.iterrows(), predicted.iterrows(), strict=True)
    ]
    return pd.DataFrame(rows)[["rank", "rate_per_s", "low_per_s", "high_per_s", "status", "method"]]


def _leads(predicted: pd.Series, direct: pd.Series, trusted: bool) -> bool:
    if predicted["status"] == "unresolved":
        return False
    if direct["status"] == "unresolved" or not trusted:
        return direct["status"] == "unresolved"
    if predicted["status"] == "resolved":
        return direct["status"] != "resolved" or _width(predicted) <= _width(direct)
    # The prediction is a bound: keep a direct result that agrees with it and says more.
    if predicted["status"] == "above_range":
        return not direct["low_per_s"] >= predicted["low_per_s"]
    return not direct["high_per_s"] <= predicted["high_per_s"]


def _width(optimum: pd.Series) -> float:
    return optimum["high_per_s"] / optimum["low_per_s"] if optimum["low_per_s"] > 0 else np.inf

"""Choosing, rank by rank, between the optimum fitted to the means and the one predicted from epochs."""

import pandas as pd

from ..tables import OPTIMA_COLUMNS
from .optima import NO_MEAN, with_reasons


def leading_optima(
    fitted: pd.DataFrame, predicted: pd.DataFrame | None = None, trusted: bool = True
) -> pd.DataFrame:
    """Return each rank's optimum from one of two tables, with a column ``method`` that names it.

    A prediction uses every crossing, so it leads wherever it says something. Taking the narrower interval
    instead would favour those that are narrow by chance. One whose assumptions failed their tests is not
    `trusted`, and only fills in for ranks on which the fit says nothing.
    """
    columns = [*OPTIMA_COLUMNS, "method", "reason"]
    table = fitted.assign(method="smooth").reindex(columns=columns)
    if predicted is not None:
        pairs = zip(
            table.iterrows(),
            predicted.assign(method="predicted").reindex(columns=columns).iterrows(),
            strict=True,
        )
        table = pd.DataFrame(
            [second if _leads(second, first, trusted) else first for (_, first), (_, second) in pairs]
        )
    return with_reasons(table.drop(columns="reason"), table["reason"].astype(object).fillna(NO_MEAN))


def _leads(predicted: pd.Series, fitted: pd.Series, trusted: bool) -> bool:
    if fitted["status"] == "unresolved":
        return predicted["status"] != "unresolved" or _bounds(predicted) >= _bounds(fitted)
    if not trusted:
        return False
    # With no resolved prediction, a fit stands only if it keeps within the predicted bounds.
    low, high = fitted.fillna({"low_per_s": 0.0, "high_per_s": float("inf")})[["low_per_s", "high_per_s"]]
    return predicted["status"] == "resolved" or low < predicted["low_per_s"] or high > predicted["high_per_s"]


def _bounds(optimum: pd.Series) -> int:
    return int(optimum[["low_per_s", "high_per_s"]].notna().sum())

"""Tests of the paper's statements on a direction or a trend, and those that it makes of all three systems."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..errors import unwarned
from ..ranks.correlation import correlated, correlation_columns, rate_correlation
from ..ranks.optima import find_optima
from ..results import Result
from .exhibit import Pair, Value, signed

_DRAWS = 60  # gives an error to a tenth of itself


def redrawn_error(statistic: Callable[..., float | None], *tables: pd.DataFrame) -> float:
    """Estimate a statistic's standard error by redrawing the means.

    Neighbouring ranks come from the same runs, so all the ranks of a rate are moved together. Rates go
    together as far as the table says that they share their noise.
    """
    rng = np.random.default_rng(0)
    # By factors, since a mean of few runs could otherwise come out negative.
    factors = [
        np.exp((table["sem_s"] / table["mean_s"]).to_numpy() * _scores(table, rng)) for table in tables
    ]
    draws = (
        [table.assign(mean_s=table["mean_s"] * factor) for table, factor in zip(tables, drawn, strict=True)]
        for drawn in zip(*factors, strict=True)
    )
    return float(pd.Series([statistic(*drawn) for drawn in draws], dtype=float).std())


def _scores(table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Normal deviates, shape (draws, rows)."""
    at_rate, rates = pd.factorize(table["rate_per_s"])
    scores = rng.standard_normal((_DRAWS, len(rates)))
    if not correlation_columns(table):
        return scores[:, at_rate]
    matrices = np.array([rate_correlation(rows, rates.to_numpy()) for _, rows in table.groupby("rank")])
    return correlated(scores[..., None], matrices)[:, at_rate, pd.factorize(table["rank"], sort=True)[0]]


def slope(x: ArrayLike, y: ArrayLike, error: ArrayLike = 0.0) -> tuple[float, float]:
    """Return the least-squares slope of independent values, and its error."""
    offset = np.asarray(x, float) - np.asarray(x, float).mean()
    weight = offset / (offset @ offset)
    return float(weight @ np.asarray(y, float)), float(np.linalg.norm(weight * np.asarray(error, float)))


def deepening(series: Result, where: str) -> Value:
    """Test that minima deepen with rank. A depth is the lesser rise of ln(mean) on the two sides of the lowest."""

    def trend(ranks: pd.DataFrame) -> float:
        logs = np.log(ranks.pivot(index="rate_per_s", columns="rank", values="mean_s"))
        depth = np.minimum(logs.cummax(), logs[::-1].cummax()[::-1]) - logs
        return slope(logs.columns / logs.columns.max(), depth.where(logs == logs.min()).max())[0]

    quantity = f"depth of the minimum against k/N, slope ({where})"
    return signed(quantity, "deepens", trend(series.ranks), redrawn_error(trend, series.ranks), above=0)


def smooth_optima(series: Result, ranks: range) -> pd.DataFrame:
    """Return optima that can bear a test. The paper's rules read low, and resolve noise."""
    with unwarned():
        return find_optima(series.ranks[series.ranks["rank"].isin(ranks)], "smooth")


def optimum_ratio(pair: Pair, ranks: range) -> tuple[float, float]:
    """Return the system's r* over the control's by the rule smooth, averaged over the ranks that both resolve.

    Ranks share their runs, so their errors are averaged too. It is NaN if there is no such rank.
    """
    found = [smooth_optima(series, ranks) for series in pair]
    both = (found[0]["status"] == "resolved") & (found[1]["status"] == "resolved")
    if not both.any():
        return math.nan, math.nan
    system, control = (optima[both] for optima in found)
    ratio = math.exp(np.log(system["rate_per_s"] / control["rate_per_s"]).mean())
    errors = (np.log(optima["high_per_s"] / optima["low_per_s"]) / 2 for optima in (system, control))
    return ratio, ratio * float(np.hypot(*errors).mean())

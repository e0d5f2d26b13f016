"""What the panels of Figure 4 share: systems drawn beside their references, and tests of the paper's trends."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ..curves import RankCurves, plot_optima
from ..errors import unwarned
from ..ranks.correlation import correlated, correlation_columns, rate_correlation
from ..ranks.optima import find_optima
from ..results import Result
from .exhibit import Pair, Value, distance_label, signed

DOUBTED_TEXT = (
    "A cross is an optimum by the paper's rule that the rule smooth does not resolve: it may be noise."
)
_DOUBTED: dict[str, Any] = {"marker": "x", "ls": "", "ms": 4, "alpha": 0.5}


def draw_curves(ax: Axes, pair: Pair, title: str) -> None:
    """Draw the system's means as points, and the reference's as lines."""
    RankCurves(pair.system.ranks, pair.control.ranks).plot(ax)
    ax.set_title(title, fontsize="medium")


def confirmed(series: Result) -> Result:
    """Add to optima by one of the paper's rules what the rule smooth says of the same means."""
    status = smooth_optima(series, range(1, series.count + 1)).set_index("rank")["status"]
    return replace(series, optima=series.optima.assign(smooth_status=series.optima["rank"].map(status)))


def draw_optima(ax: Axes, pairs: Sequence[Pair], reference: str = "control") -> None:
    """Draw each system's optimal rates as points, and its reference's as a line of the same colour.

    A rate that the rule smooth was asked about, and does not resolve, is a faint cross.
    """
    any_doubted = False
    for index, (system, control) in enumerate(pairs):
        colour, shift, optima = f"C{index}", 0.12 * (index - (len(pairs) - 1) / 2), system.optima
        small = {"ms": 2.5, "capsize": 0, "elinewidth": 0.5} if system.protocol.count > 12 else {}
        doubted = (optima["status"] == "resolved") & (optima.get("smooth_status", "resolved") != "resolved")
        plot_optima(optima[~doubted], ax, shift=shift, color=colour, label=distance_label(system), **small)
        ax.plot(optima["rank"][doubted] + shift, optima["rate_per_s"][doubted], color=colour, **_DOUBTED)
        any_doubted |= doubted.any()
        draw_reference(ax, control, color=colour)
    ax.plot([], [], color="0.3", lw=1.2, label=reference)
    if any_doubted:
        ax.plot([], [], color="0.3", label="may be noise", **_DOUBTED)


def draw_reference(ax: Axes, control: Result, color: str, dashes: str = "-", label: str = "") -> None:
    """Draw a reference's optimal rates as a line, marking those that are only bounds."""
    optima = control.optima
    ax.plot(optima["rank"], _rates_or_bounds(optima), dashes, color=color, lw=1.2, label=label)
    for status, arrow in (("below_range", "1"), ("above_range", "2")):
        bounds = optima[optima["status"] == status]
        ax.plot(bounds["rank"], _rates_or_bounds(bounds), arrow, color=color)


def _rates_or_bounds(optima: pd.DataFrame) -> pd.Series:
    """Return each rank's optimal rate, or its bound at the edge of the range; NaN if it is unresolved."""
    status = optima["status"]
    rates = optima["rate_per_s"].mask(status == "below_range", optima["high_per_s"])
    return rates.mask(status == "above_range", optima["low_per_s"]).mask(status == "unresolved", np.nan)


def stacked(series: Mapping[str, Result], name: str) -> dict[str, pd.DataFrame]:
    """Return the curves and optima of several series as two tables, with a column that tells them apart."""
    tables = {
        f"{name}_{part}": pd.concat(
            {key: getattr(one, part) for key, one in series.items()}, names=["series"]
        ).reset_index("series")
        for part in ("ranks", "optima")
    }
    return {key: table.drop(columns=list(correlation_columns(table))) for key, table in tables.items()}


def doubts_table(series: Mapping[str, Result]) -> list[pd.DataFrame]:
    """Return the warnings of the extractions as one table, or nothing if there are none."""
    rows = [(key, note) for key, one in series.items() for note in one.warnings]
    return [pd.DataFrame(rows, columns=["series", "warning on its optimal rates"])] if rows else []


def by_label(pairs: Sequence[Pair], suffix: str = "") -> dict[str, Result]:
    """Name each system and each control."""
    return {
        f"{distance_label(pair.system)}{suffix}{role}": one
        for pair in pairs
        for role, one in (("", pair.system), (", control", pair.control))
    }


def runs_text(series: Result) -> str:
    """Write the number of runs at each rate, as a range if it varies."""
    least, most = series.ranks["runs"].agg(["min", "max"])
    return f"{least:,.0f}" if least == most else f"{least:,.0f} to {most:,.0f}"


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

"""Rank curves, and the plots of curves and optima."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from . import style
from .errors import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class RankCurves:
    """Mean arrival time of each rank against the reset rate.

    Attributes
    ----------
    table
        Columns ``rate_per_s, rank, mean_s, sem_s``; measured curves add ``runs, censored, tail_share``.
    reference
        The matched non-interacting curves in the same columns, if there are any.
    """

    table: pd.DataFrame
    reference: pd.DataFrame | None = None

    def plot(self, ax: "Axes | None" = None, *, points: bool = True) -> "Axes":
        """Draw the means as points with standard errors, and the reference as lines; return the axes."""
        ax = style.axes_or_new(ax)
        tables = [self.table] if self.reference is None else [self.table, self.reference]
        both = pd.concat(
            [table[["rate_per_s", "rank", "mean_s"]] for table in tables if len(table)] or tables
        )
        ranks = style.shown_ranks(int(both["rank"].max())) if len(both) else []
        for rank, colour in zip(ranks, style.rank_colours(len(ranks)), strict=True):
            if points:
                rate, mean, sem = (
                    _finite_rows(self.table, rank)[["rate_per_s", "mean_s", "sem_s"]].to_numpy(float).T
                )
                style.points(ax, rate, mean, sem, color=colour, label=str(rank))
            if self.reference is not None:
                rows = _finite_rows(self.reference, rank)
                marker = "_" if len(rows) == 1 else None
                look = {"color": colour, "lw": 1.2, "marker": marker, "ms": 14}
                ax.plot(rows["rate_per_s"], rows["mean_s"], label="" if points else str(rank), **look)
        rates = both["rate_per_s"]
        if (rates > 0).all():
            style.log_axis(ax.xaxis)
        elif (rates > 0).any():
            lowest = rates[rates > 0].min()
            style.log_axis(ax.xaxis, 10 ** np.floor(np.log10(lowest)))
        if (both["mean_s"] > 0).any():
            style.log_axis(ax.yaxis)
        ax.set(xlabel=style.RATE_LABEL, ylabel=style.MEAN_LABEL)
        if ranks:
            ax.legend(
                title="rank",
                frameon=False,
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                handletextpad=0 if points else None,
            )
        return ax

    def __repr__(self) -> str:
        ranks, rates = self.table["rank"].nunique(), self.table["rate_per_s"].nunique()
        return f"Curves of {counted(ranks, 'rank')} at {counted(rates, 'rate')}; see .table and .plot()"

    def _repr_html_(self) -> str | None:
        return self.table._repr_html_()


def _finite_rows(table: pd.DataFrame, rank: int) -> pd.DataFrame:
    rows = table[(table["rank"] == rank) & np.isfinite(table["mean_s"].astype(float))]
    return rows.sort_values("rate_per_s")


def plot_optima(optima: pd.DataFrame, ax: "Axes | None" = None, *, shift: float = 0.0, **look: Any) -> "Axes":
    """Draw an optima table against rank: resolved rates with their intervals, and bounds as arrows.

    `shift` moves the points along the rank axis, to keep two series apart. `look` goes to ``errorbar``.
    """
    from matplotlib.ticker import MaxNLocator

    ax = style.axes_or_new(ax)
    rows = optima[optima["status"].isin(["resolved", "none"])]
    rate = rows["rate_per_s"].to_numpy(float)
    bars = np.nan_to_num(np.abs(rows[["low_per_s", "high_per_s"]].to_numpy(float).T - rate), posinf=0.0)
    look = {"fmt": "o", "ms": 4, "capsize": 2, **look}
    points = ax.errorbar(rows["rank"] + shift, rate, bars, **look)
    for status, column, arrow in (("below_range", "high_per_s", "v"), ("above_range", "low_per_s", "^")):
        rows = optima[optima["status"] == status]
        ax.plot(rows["rank"] + shift, rows[column], arrow, mfc="none", color=points[0].get_color())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=style.RANK_LABEL, ylabel=style.OPTIMUM_LABEL)
    return ax

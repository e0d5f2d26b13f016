"""The first screen of a report: the optimal rates in one table and one figure, and whether to trust them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import style
from ..curves import plot_optima
from .page import Block, Group, Notice, Picture, Section
from .words import counted, format_value, with_interval

_OPEN_WARNINGS = 3  # more would run off the first screen; they come in order of their weight
_MANY_RANKS = 16  # beyond this, marks of the usual size overlap
_LOOKS: dict[str, dict[str, Any]] = {
    "result": {"fmt": "o", "color": "#1f6fb2", "zorder": 4},
    "model": {"fmt": "D", "color": "#d1495b", "shift": 0.13, "ms": 3.5},
    "rule": {"fmt": "s", "color": "#e09f3e", "shift": -0.13, "ms": 3.5},
    "reference": {"fmt": "_-", "color": "0.5", "capsize": 0, "ms": 9, "lw": 1},
}


class Optima(NamedTuple):
    """One column of the table and one series of the figure. Its `role` sets its look."""

    label: str
    table: pd.DataFrame
    role: str = "result"

    @property
    def says_something(self) -> bool:
        """Whether any rank has a rate or a bound."""
        return bool((self.table["status"].fillna("unresolved") != "unresolved").any())


def answer_section(
    series: Sequence[Optima], notes: Sequence[Block], cards: Sequence[Group], picture: Picture | None = None
) -> Section:
    """Lay out the answer. A series after the first that says nothing is left out. A `picture` replaces theirs."""
    series = [series[0], *(each for each in series[1:] if each.says_something)]
    columns = {each.label: in_words(each.table) for each in series}
    table = pd.DataFrame({"Rank": series[0].table["rank"].to_numpy()} | columns)
    lead = "Resets of each particle per second, with 68% intervals. Rank 1 is the first particle to arrive."
    left = Group("column wide", [table, Notice(lead, "note"), *notes])
    if picture is None and any(each.says_something for each in series):
        picture = optima_picture(series)
    right = [picture] if picture else []
    heading = "Which reset rate makes each arrival soonest"
    return Section(heading, [Group("row", [left, *right]), Group("row", cards)], "Answer")


def optima_picture(series: Sequence[Optima], name: str = "optima") -> Picture:
    """Draw each series against rank."""
    figure, ax = style.new_figure(aspect=0.68)
    count = max(len(each.table) for each in series)
    series = [each._replace(table=_with_bounds(each.table)) for each in series]
    fine = {"ms": 2.5, "elinewidth": 0.4, "capsize": 0} if count > _MANY_RANKS else {}
    for each in series:
        if each.says_something:
            plot_optima(each.table, ax, label=each.label, **(_LOOKS[each.role] | fine))
    tables = pd.concat([each.table[["rate_per_s", "status"]] for each in series])
    if not (tables["status"] == "none").any():
        style.log_axis(ax.yaxis)
    ax.set_xlim(0.5, count + 0.5)
    if len(series) > 1:
        ax.legend(frameon=False, fontsize="small")
    bounded = tables["status"].isin(["below_range", "above_range"]).any()
    return Picture(name, figure, "An open triangle is a bound, and points to the optimum." * bool(bounded))


def _with_bounds(optima: pd.DataFrame) -> pd.DataFrame:
    """Add a row for each bound of an unresolved rank, so that the figure shows all that the table says."""
    unresolved = optima[optima["status"] == "unresolved"]
    bounds = [
        unresolved[unresolved[column].astype(float).between(0, np.inf, "neither")].assign(status=status)
        for column, status in (("high_per_s", "below_range"), ("low_per_s", "above_range"))
    ]
    return pd.concat([optima, *filter(len, bounds)])


def trust_card(
    warnings: Sequence[str],
    checks: pd.DataFrame | None = None,
    remarks: Sequence[str] = (),
    *,
    doubted: bool = False,
) -> Group:
    """Say whether anything is in doubt, and what. The first warnings are open, and the others folded.

    A result that is `doubted` is so for a reason among the `remarks`.
    """
    failed = 0 if checks is None else int((checks["status"] != "ok").sum())
    sound = not (warnings or failed or doubted)
    lead = "No warning." if sound else ""
    if warnings:
        lead = f"Read {counted(len(warnings), 'warning')} first."
    if checks is not None and len(checks):
        passed = f"{len(checks) - failed:,} of {len(checks):,}" if failed else f"All {len(checks):,}"
        lead += (
            f" {passed} checks passed."
            if len(checks) > 1
            else f" The one check {'failed' if failed else 'passed'}."
        )
    said = [remark for remark in remarks if not any(remark in warning for warning in warnings)]
    blocks: list[Block] = [" ".join([lead, *said]).strip(), *map(Notice, warnings[:_OPEN_WARNINGS])]
    if rest := warnings[_OPEN_WARNINGS:]:
        blocks.append(Group("folded", list(map(Notice, rest)), counted(len(rest), "more warning")))
    return Group("card good" if sound else "card doubtful", blocks, "Whether to trust this")


def in_words(optima: pd.DataFrame) -> list[str]:
    """Put each row of an optima table into words."""
    return list(map(_described, optima.to_dict("records")))


def _described(row: Mapping[Any, Any]) -> str:
    rate, low, high = (np.nan if pd.isna(row[key]) else float(row[key]) for key in _RATES)
    known = [
        f"{word} {format_value(bound, 2)}"
        for word, bound in (("above", low), ("below", high))
        if 0 < bound < np.inf
    ]
    match row["status"]:
        case "resolved":
            return with_interval(rate, low, high)
        case "below_range":
            return f"below {format_value(high, 2)}"
        case "above_range":
            return f"above {format_value(low, 2)}"
        case "none":
            return "0: resetting does not help"
    return f"unresolved, {' and '.join(known)}" if known else "unresolved"


_RATES = ("rate_per_s", "low_per_s", "high_per_s")

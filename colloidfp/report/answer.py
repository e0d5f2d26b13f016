"""The first screen of a report: the optimal rates in one table and one figure, and whether to trust them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .. import style
from ..curves import plot_optima
from ..errors import Gravity, counted, gravity_of
from .page import Block, Group, Notice, Picture, Section, folded_table
from .words import format_value, listed, ranks_named, with_interval

_OPEN_WARNINGS = 8  # they come gravest first, and a fault is never folded
_METHODS = {
    "predicted": "predicted from the epochs",
    "smooth": "fitted to the means",
    "direct": "by the paper's rule",
    "model": "from the fitted model",
    "exact": "exact theory",
}
_MANY_RANKS = 16  # beyond this, marks of the usual size overlap
_LOOKS: dict[str, dict[str, Any]] = {
    "result": {"fmt": "o", "color": "#1f6fb2", "zorder": 4},
    "model": {"fmt": "D", "color": "#d1495b", "shift": 0.13, "ms": 3.5},
    "ideal": {"fmt": "D", "color": "#d1495b", "mfc": "white", "shift": 0.26, "ms": 3.5},
    "reference": {"fmt": "_-", "color": "0.5", "capsize": 0, "ms": 9, "lw": 1},
}


class OptimaSeries(NamedTuple):
    """One column of the table and one series of the figure. Its `role` sets its look."""

    label: str
    table: pd.DataFrame
    role: str = "result"

    @property
    def _methods(self) -> dict[str, pd.Series]:
        """The ranks that each method gave, as far as the table's column ``method`` tells."""
        if "method" not in self.table:
            return {}
        rows = self.table[self.table["status"] != "unresolved"] if self.says_something else self.table
        return {
            _METHODS.get(str(key), str(key)): ranks
            for key, ranks in rows.groupby("method", sort=False)["rank"]
        }

    @property
    def heading(self) -> str:
        """The label, with how the optima were got if that is the same for all."""
        return ", ".join([self.label, *self._methods]) if len(self._methods) == 1 else self.label

    @property
    def remarks(self) -> list[str]:
        """Which ranks were got in which way, if they differ, and why any is unresolved."""
        ways = [f"{way} for {ranks_named(ranks)}" for way, ranks in self._methods.items()]
        reasons = self.table.groupby("reason", sort=False)["rank"] if "reason" in self.table else ()
        return [
            *([f"{self.label}: {listed(ways)}."] if len(ways) > 1 else []),
            *(f"{self.label}, {ranks_named(ranks)}: unresolved, as {why}." for why, ranks in reasons if why),
        ]

    @property
    def says_something(self) -> bool:
        """Whether any rank has a rate or a bound."""
        return bool((self.table["status"].fillna("unresolved") != "unresolved").any())


def answer_section(
    series: Sequence[OptimaSeries],
    notes: Sequence[Block],
    cards: Sequence[Group],
    picture: Picture | None = None,
) -> Section:
    """Lay out the answer. A series after the first that says nothing is left out. A `picture` replaces theirs."""
    series = [series[0], *(each for each in series[1:] if each.says_something)]
    columns = {each.heading: in_words(each.table) for each in series}
    table = pd.DataFrame({"Rank": series[0].table["rank"].to_numpy()} | columns)
    lead = "Resets of each particle per second, with 68% intervals. Rank 1 is the first particle to arrive."
    remarks = [lead, *(remark for each in series for remark in each.remarks)]
    left = Group("column wide", [table, *(Notice(remark, "note") for remark in remarks), *notes])
    if picture is None and any(each.says_something for each in series):
        picture = optima_picture(series)
    right = [picture] if picture else []
    heading = "Which reset rate makes each arrival soonest"
    return Section(heading, [Group("row", [left, *right]), Group("row", cards)], "Answer")


def rule_table(optima: pd.DataFrame) -> list[Block]:
    """Fold the optima by the paper's rule, which stay off the first screen; nothing if they say nothing."""
    table = pd.DataFrame({"Rank": optima["rank"].to_numpy(), "Optimal rate (1/s)": in_words(optima)})
    note = (
        "For comparison with the paper only. Its rule looks at the few means about the lowest, so noise can put "
        "that at an end of the rates, and give a bound that the better estimates contradict."
    )
    shown = table if OptimaSeries("", optima).says_something else table.head(0)
    return folded_table("The optima by the paper's rule", shown, "optima_direct.csv", note)


def optima_picture(series: Sequence[OptimaSeries], name: str = "optima") -> Picture:
    """Draw each series against rank."""
    figure, ax = style.new_figure(aspect=0.62 + 0.05 * len(series))
    count = max(len(each.table) for each in series)
    series = [each._replace(table=_with_bounds(each.table)) for each in series]
    fine = {"ms": 2.5, "elinewidth": 0.4, "capsize": 0} if count > _MANY_RANKS else {}
    for each in series:
        if each.says_something:
            plot_optima(each.table, ax, label=each.heading, **(_LOOKS[each.role] | fine))
    tables = pd.concat([each.table[["rate_per_s", "status"]] for each in series])
    if not (tables["status"] == "none").any():
        style.log_axis(ax.yaxis)
    ax.set_xlim(0.5, count + 0.5)
    if len(series) > 1:
        figure.legend(
            frameon=False, fontsize="small", loc="outside upper left", borderaxespad=0, labelspacing=0.2
        )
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
    """Say whether anything is in doubt, and what. Of very many warnings, the lightest are folded.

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
    warnings = sorted(warnings, key=gravity_of)
    shown = max(_OPEN_WARNINGS, sum(gravity_of(each) == Gravity.FAULT for each in warnings))
    blocks: list[Block] = [" ".join([lead, *said]).strip(), *map(Notice, warnings[:shown])]
    if rest := warnings[shown:]:
        blocks.append(Group("folded", list(map(Notice, rest)), counted(len(rest), "lighter warning")))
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

"""A comparison, as a report or a part of one."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .. import style
from ..comparison.verdict import Comparison
from ..curves import plot_optima
from .page import MOST_ROWS, Block, Notice, Picture, Section, warnings_sections, write_page

_MANY_RANKS = 16  # beyond this, marks of the usual size overlap
_OPTIMUM = ["rate_per_s", "low_per_s", "high_per_s", "status"]


def write_pages(comparison: Comparison, folder: Path) -> None:
    """Write the report of a comparison."""
    sections = [comparison_section(comparison), *warnings_sections(comparison.warnings)]
    subtitle = f"{comparison.label} against {comparison.reference_label}"
    write_page(folder / "report.html", "Comparison", sections, subtitle)


def comparison_section(comparison: Comparison, name: str = "comparison") -> Section:
    """Show the verdict, the ratios and the optima. `name` names the figure and the files of the tables."""
    blocks: list[Block] = [Notice(comparison.sentence, "warning" if comparison.mismatches else "answer")]
    has_ratios, has_optima = comparison.table["ratio"].notna().any(), _has_optima(comparison)
    if has_ratios or has_optima:
        captions = ["Ratio of the mean arrival times; below 1 is sooner than the reference."] * int(
            has_ratios
        )
        captions += ["Optimal rates; triangles are bounds."] * int(has_optima)
        blocks.append(Picture(name, comparison_figure(comparison), " ".join([*captions, "Bars hold 68%."])))
    blocks.append(_landmarks(comparison))
    shifts = comparison.optima[
        [
            "rank",
            "rate_per_s",
            "status",
            "reference_rate_per_s",
            "reference_status",
            "shift",
            "shift_low",
            "shift_high",
        ]
    ]
    means = comparison.table.drop(columns=["sem_s", "reference_sem_s"])
    for table, lead in (
        (
            means,
            f"Means and their ratios, with the deviation from chance in standard deviations ({name}.csv).",
        ),
        (shifts, f"Optimal rates, and their ratio with its 68% interval ({name}_optima.csv)."),
    ):
        if len(table):
            blocks += [lead, table] if len(table) <= MOST_ROWS else [lead]
    return Section(f"Against {comparison.reference_label}", blocks)


def comparison_figure(comparison: Comparison) -> Figure:
    """Draw the ratios and the two sets of optimal rates, or whichever of them there is."""
    has_ratios, has_optima = comparison.table["ratio"].notna().any(), _has_optima(comparison)
    figure, _ = style.new_figure(1, 2 if has_ratios and has_optima else 1)
    if has_ratios:
        comparison.plot(figure.axes[0])
    if has_optima:
        ax, optima = figure.axes[-1], comparison.optima
        other = optima[["rank"]].assign(**{column: optima[f"reference_{column}"] for column in _OPTIMUM})
        fine: dict[str, Any] = (
            {"ms": 2.5, "elinewidth": 0.4, "capsize": 0} if len(optima) > _MANY_RANKS else {}
        )
        plot_optima(optima, ax, shift=-0.08, color="#1f6fb2", label="result", zorder=3, **fine)
        plot_optima(other, ax, shift=0.08, color="0.4", fmt="s", mfc="white", label="reference", **fine)
        ax.set_xlim(0.4, len(optima) + 0.6)
        rates = optima[["rate_per_s", "reference_rate_per_s"]]
        if rates.max().max() > 10 * rates.min().min() > 0:
            ax.set_yscale("log")
        ax.legend(frameon=False)
    return figure


def _has_optima(comparison: Comparison) -> bool:
    statuses = comparison.optima[["status", "reference_status"]].fillna("unresolved")
    return bool((statuses != "unresolved").any(axis=None))


def _landmarks(comparison: Comparison) -> pd.DataFrame:
    marks = comparison.landmarks
    rows = [
        (meaning, *(str(marks[key] or "undecided") for key in (name, f"reference_{name}")))
        for name, meaning in (
            ("peak_rank", "peak: the highest optimal rate"),
            ("onset_rank", "onset: the first rank that resetting helps"),
        )
    ]
    crossings = [
        f"{', '.join(map(str, item['ranks']))} at {item['rate_per_s']:.3g}/s"
        for item in marks["crossing_ranks"]
        if item["ranks"]
    ]
    rows.append(("crossing: the ratio passes through 1", "; ".join(crossings) or "none that is clear", ""))
    return pd.DataFrame(rows, columns=["landmark", "rank", "rank in the reference"])

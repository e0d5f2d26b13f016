"""A comparison, as a report or a part of one."""

from pathlib import Path

import numpy as np
import pandas as pd

from .. import style
from ..comparison.verdict import Comparison
from .answer import OptimaSeries, answer_section, optima_picture, trust_card
from .page import Block, Group, Notice, Picture, Section, folded_table, write_page
from .tables import means_table
from .words import DASH, listed, with_interval


def write_pages(comparison: Comparison, folder: Path) -> None:
    """Write the report of a comparison."""
    unmatched = ["The two are not matched, as the verdict says."] * bool(comparison.mismatches)
    trust = trust_card(comparison.warnings, remarks=unmatched, doubted=bool(unmatched))
    cards = [Group("card", [_verdict(comparison)], "Verdict"), trust]
    evidence = [*ratio_pictures(comparison, "comparison"), *_tables(comparison, "comparison")]
    sections = [answer_section(_series(comparison), [], cards), Section("Where they differ", evidence)]
    subtitle = f"The result is {comparison.label}, and the reference {comparison.reference_label}."
    write_page(folder / "report.html", "Comparison", sections, subtitle)


def named_section(comparison: Comparison, name: str) -> Section:
    """Show an analysis against a further reference. `name` names the figures and the files of the tables."""
    pictures, series = ratio_pictures(comparison, name), _series(comparison)
    if any(each.says_something for each in series):
        pictures.append(optima_picture(series, f"{name}_optima" if pictures else name))
    blocks = [_verdict(comparison), Group("row", pictures), *_tables(comparison, name)]
    return Section(f"Against {comparison.reference_label}", blocks)


def ratio_pictures(comparison: Comparison, name: str) -> list[Picture]:
    """Draw the ratios of the means, if there are any."""
    if comparison.table["ratio"].isna().all():
        return []
    figure, ax = style.new_figure(aspect=0.85)
    comparison.plot(ax)
    caption = "Each mean over the reference's, with 68% intervals. Below 1 is sooner."
    if len(effects := comparison.effects) and comparison.table["rate_per_s"].nunique() > 1:
        for artist in [*ax.lines, *ax.collections]:
            artist.set_alpha(0.45)
        bars = np.abs(effects[["ratio_low", "ratio_high"]].to_numpy().T - effects["ratio"].to_numpy())
        style.points(ax, effects["rank"], effects["ratio"], bars, fmt="s-", color="black", zorder=5)
        style.key(ax, "black: all rates together")
        caption += " Black: all rates together."
    return [Picture(name, figure, caption)]


def _verdict(comparison: Comparison) -> Notice:
    return Notice(comparison.sentence, "warning" if comparison.mismatches else "answer")


def _series(comparison: Comparison) -> list[OptimaSeries]:
    optima = comparison.optima
    other = optima.filter(regex="^(rank|reference_)").rename(
        columns=lambda name: name.removeprefix("reference_")
    )
    return [OptimaSeries("Result", optima), OptimaSeries("Reference", other, "reference")]


def _tables(comparison: Comparison, name: str) -> list[Block]:
    return [*means_table(comparison.table, f"{name}.csv"), *shift_tables(comparison, name)]


def shift_tables(comparison: Comparison, name: str) -> list[Block]:
    """Fold each rank's ratios to the reference, and the ranks at which the curves change their course."""
    rows = comparison.optima.merge(comparison.effects, how="left", on="rank")
    ratios = {
        heading: list(map(with_interval, *(rows[key + end].astype(float) for end in ("", "_low", "_high"))))
        for key, heading in (("ratio", "Mean time, over all rates"), ("shift", "Optimal rate"))
    }
    files, note = f"{name}_effects.csv and {name}_optima.csv", "Each has its 68% interval."
    return [
        *folded_table(
            "Each rank's ratio to the reference", pd.DataFrame({"Rank": rows["rank"]} | ratios), files, note
        ),
        *folded_table("Peak, onset and crossing ranks", _landmarks(comparison), f"{name}.json"),
    ]


def _landmarks(comparison: Comparison) -> pd.DataFrame:
    marks = comparison.landmarks
    rows = [
        (meaning, *(str(marks[key] or "undecided") for key in (name, f"reference_{name}")))
        for name, meaning in (
            ("peak_rank", "Peak: the highest optimal rate"),
            ("onset_rank", "Onset: the first rank that resetting helps"),
        )
    ]
    crossings = [
        f"{listed(item['ranks'])} at {item['rate_per_s']:.3g}/s"
        for item in marks["crossing_ranks"]
        if item["ranks"]
    ]
    rows.append(("Crossing: the ratio passes through 1", "; ".join(crossings) or "none that is clear", DASH))
    return pd.DataFrame(rows, columns=["Landmark", "Rank", "Rank in the reference"])

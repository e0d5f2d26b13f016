"""A prediction, as a report or a part of one."""

from pathlib import Path

import numpy as np
import pandas as pd

from .. import style
from ..renewal.prediction import Prediction
from .answer import OptimaSeries, answer_section, trust_card
from .page import Group, Picture, Section, folded_table, write_page
from .tables import checks_tables, means_table
from .words import format_value, system

_METHOD = (
    "Every global reset starts the search afresh, so the free epochs of one rate predict the others, with no "
    "model of the motion."
)


def write_pages(prediction: Prediction, folder: Path) -> None:
    """Write the report of a prediction."""
    protocol, optima = prediction.protocol, prediction.optima
    basis = Group(
        "card", [_METHOD, f"{prediction.range_sentence} Nothing is extrapolated."], "What this rests on"
    )
    cards = [basis, trust_card(prediction.warnings, prediction.checks)]
    supported = {"Rank": optima["rank"]} | {
        f"{word} rate (1/s)": [format_value(rate, 3) for rate in optima[f"supported_{end}_per_s"]]
        for word, end in (("Lowest", "low"), ("Highest", "high"))
    }
    means = [
        *prediction_pictures(prediction),
        *means_table(prediction.ranks, "ranks.csv", "The means at the rates asked"),
        *folded_table("The rates that support each rank", pd.DataFrame(supported), "optima.csv"),
    ]
    sections = [
        answer_section([OptimaSeries("Recordings", optima.assign(method="predicted"))], [], cards),
        Section("Mean arrival times", means),
        Section("Checks of the epochs", checks_tables(prediction.checks)),
    ]
    waits = protocol.reset.waits.replace("poisson", "Poisson")
    subtitle = f"{system(protocol)}, {waits} waits; {Path(protocol.source).name}"
    write_page(folder / "report.html", protocol.title or "Predicted rank curves", sections, subtitle)


def prediction_pictures(prediction: Prediction, direct: pd.DataFrame | None = None) -> list[Picture]:
    """Draw the predicted curves, if there are any. `direct` is a ranks table of measured means to draw too."""
    if not len(prediction.curves.table):
        return []
    figure, ax = style.new_figure(aspect=0.85)
    prediction.plot(ax)
    caption = "Means predicted from the free epochs, with one standard error. Stars mark the optima"
    if direct is not None:
        ranks = style.shown_ranks(len(prediction.optima))
        shown = direct[(direct["rate_per_s"] > 0) & np.isfinite(direct["mean_s"])]
        for rank, colour in zip(ranks, style.rank_colours(len(ranks)), strict=True):
            rows = shown[shown["rank"] == rank]
            style.points(ax, rows["rate_per_s"], rows["mean_s"], rows["sem_s"], color=colour)
        caption += ", and circles the measured means"
    style.key(ax, "lines: predicted; stars: optima" + "; points: measured" * (direct is not None))
    return [Picture("prediction", figure, caption + ".")]

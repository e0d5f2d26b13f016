"""A prediction, as a report or a part of one."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import style
from ..curves import plot_optima
from ..renewal.prediction import Prediction
from .page import Block, Notice, Picture, Section, warnings_sections, write_page


def write_pages(prediction: Prediction, folder: Path) -> None:
    """Write the report of a prediction."""
    sections = [prediction_section(prediction), Section("Means at the rates asked", [prediction.ranks])]
    protocol = prediction.protocol
    subtitle = (
        f"{protocol.title or Path(protocol.source).name}: {protocol.reset.waits} waits, "
        f"line at {protocol.target.distance_um:g} um and {protocol.target.angle_deg:g} degrees"
    )
    sections = [*warnings_sections(prediction.warnings), *sections]
    write_page(folder / "report.html", "Predicted rank curves", sections, subtitle)


def prediction_section(prediction: Prediction, direct: pd.DataFrame | None = None) -> Section:
    """Show the predicted curves, optima and checks; `direct` is a ranks table of measured means to draw too."""
    blocks: list[Block] = [
        "Every global reset starts the search afresh, so the free epochs of one rate predict the others, with "
        f"no model of the motion. {prediction.range_sentence} Nothing is extrapolated beyond that."
    ]
    if not prediction.trusted:
        blocks.append(
            Notice("An assumption of the prediction failed its test: see the table of checks below.")
        )
    if len(prediction.curves.table):
        caption = (
            "Left: predicted means with one standard error; stars mark the optima"
            f"{'' if direct is None else ', and circles the direct means'}. "
            "Right: optimal rates with 68% intervals, triangles for bounds, and the supported rates in grey."
        )
        blocks += [Picture("prediction", prediction_figure(prediction, direct), caption), prediction.optima]
    return Section("Prediction from the free epochs", [*blocks, prediction.checks])


def prediction_figure(prediction: Prediction, direct: pd.DataFrame | None = None) -> Figure:
    """Draw the predicted curves beside the optimal rates."""
    figure, (left, right) = style.new_figure(1, 2)
    prediction.plot(left)
    optima = prediction.optima
    if direct is not None:
        ranks = style.shown_ranks(len(optima))
        for rank, colour in zip(ranks, style.rank_colours(len(ranks)), strict=True):
            rows = direct[
                (direct["rank"] == rank) & (direct["rate_per_s"] > 0) & np.isfinite(direct["mean_s"])
            ]
            left.errorbar(
                *(rows[name] for name in ("rate_per_s", "mean_s", "sem_s")), fmt="o", ms=4, color=colour
            )
    low, high = optima["supported_low_per_s"], optima["supported_high_per_s"]
    right.bar(optima["rank"], high - low, 0.6, low, color="0.92")
    plot_optima(optima, right).set(
        yscale="log", xlim=(0.4, len(optima) + 0.6), ylim=(low.min() / 1.5, high.max() * 1.5)
    )
    return figure

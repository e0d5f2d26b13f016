"""Figure 4c, d: active Brownian particles, under both readings of the reset clock."""

import math
from collections.abc import Iterator, Mapping, Sequence

from .. import style
from ..report.page import Picture
from ..results import Result
from .exhibit import (
    Exhibit,
    Pair,
    Value,
    below_one,
    claim,
    distance_label,
    letter_panels,
    means_at_rate,
    number,
)
from .pairs import by_label, doubts_table, draw_curves, draw_optima, draw_reference, runs_text, stacked

_CLEAR_SIGMAS = 3  # the lowest of many means is low by chance, so two errors would not do


def figure_4cd(by_clock: Mapping[str, Sequence[Pair]], teleportation: Result) -> Exhibit:
    """Draw a row of panels for each reading of the clock. Each list starts with L = 20.5 um."""
    figure, axes = style.new_figure(len(by_clock), 2, aspect=0.85, squeeze=False)
    series = {f"{distance_label(teleportation)}, teleportation control": teleportation}
    values: list[Value] = []
    for row, (clock, pairs) in zip(axes, by_clock.items(), strict=True):
        draw_curves(row[0], pairs[0], f"clock {clock}, {distance_label(pairs[0].system)}")
        draw_optima(row[1], pairs)
        draw_reference(row[1], teleportation, "0.5", "--", "teleportation")
        row[1].set_title(f"clock {clock}", fontsize="medium")
        row[1].set(yscale="log", ylim=(1e-3, 1.5))
        row[1].legend(frameon=False, fontsize="small", loc="lower right")
        letter_panels(row, "cd")
        series |= by_label(pairs, f", clock {clock}")
        values += _values(clock, *pairs[0])

    text = (
        "The paper says that the reset clock is suspended during a return. Then at most one reset is under way "
        "at a time, and high rates cost little. With the clock left running, returns overlap and high rates "
        "cost much. Both are shown."
    )
    runs = runs_text(next(iter(by_clock.values()))[0].system)
    caption = (
        f"Points: particles with excluded volume, {runs} runs a rate. Lines: the control without forces. Dashed: "
        "that control with instant returns. Triangles and three-pointed marks are bounds."
    )
    return Exhibit(
        [text, Picture("fig4cd", figure, caption), *doubts_table(series)], values, stacked(series, "fig4cd")
    )


def _values(clock: str, system: Result, control: Result) -> Iterator[Value]:
    where, last = f"{distance_label(system)}, clock {clock}", system.protocol.count
    final = system.ranks[system.ranks["rank"] == last].set_index("rate_per_s")
    yield number(
        f"runs complete in 5000 s, % ({where})",
        "95",
        100 * (1 - final["censored"].sum() / final["runs"].sum()),
        tolerance=1,
        note="Over all rates. The paper does not list its grid of rates.",
    )

    lowest, highest = final.loc[final["mean_s"].idxmin()], final.iloc[-1]
    rise_s = highest["mean_s"] - lowest["mean_s"]
    has_minimum = rise_s > _CLEAR_SIGMAS * math.hypot(highest["sem_s"], lowest["sem_s"])
    yield claim(
        f"last arrival at the highest rate ({where})",
        "above an interior minimum",
        f"{rise_s / lowest['mean_s']:.0%} above the lowest mean",
        has_minimum,
        "The rise is within its error."
        + " A suspended clock allows at most one reset in each return time." * (clock == "suspended"),
    )

    firsts = [means_at_rate(series, final.index[0]).loc[1] for series in (system, control)]
    yield below_one(
        f"first arrival at the lowest rate, over the control's ({where})",
        "below 1",
        *_ratio(*((row["mean_s"], row["sem_s"]) for row in firsts)),
    )
    if has_minimum:
        lasts = [series.optima.iloc[-1] for series in (system, control)]
        yield below_one(
            f"r*₆ over the control's ({where})",
            "below 1",
            *_ratio(*((row["rate_per_s"], (row["high_per_s"] - row["low_per_s"]) / 2) for row in lasts)),
        )


def _ratio(above: tuple[float, float], below: tuple[float, float]) -> tuple[float, float]:
    """Divide two independent values, each with its error."""
    ratio = above[0] / below[0]
    return ratio, ratio * math.hypot(above[1] / above[0], below[1] / below[0])

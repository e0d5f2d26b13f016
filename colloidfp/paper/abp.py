"""Figure 4c, d: active Brownian particles, under three readings of their protocol."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from .. import style
from ..ranks.onset import on_common_grid
from ..report.page import Picture
from ..results import Result
from .comparisons import (
    DOUBTED_TEXT,
    by_label,
    confirmed,
    deepening,
    doubts_table,
    draw_curves,
    draw_optima,
    draw_reference,
    optimum_ratio,
    redrawn_error,
    runs_text,
    smooth_optima,
    stacked,
)
from .exhibit import Exhibit, Pair, Value, claim, distance_label, letter_panels, number, signed

LABELS = {"suspended": "clock suspended", "running": "clock running", "own": "clock running, own homes"}
_CLEAR_SIGMAS = 3  # the lowest of many means is low by chance, so two errors would not do
_LOW_RATES = 3  # the lowest of the grid: up to 0.005/s, where resets are too few to crowd the home
_BROAD = 0.8  # a maximum is broad if three ranks reach this share of it
_NO_OPTIMA = "Only ranks that the rule smooth resolves in both count, and there may be none."


def figure_4cd(by_reading: Mapping[str, Sequence[Pair]], teleportation: Mapping[str, Result]) -> Exhibit:
    """Draw a row of panels for each reading. Each list starts with L = 20.5 um, where `teleportation` is too."""
    figure, axes = style.new_figure(len(by_reading), 2, aspect=0.85, squeeze=False)
    series: dict[str, Result] = {}
    values: list[Value] = []
    for row, (reading, given) in zip(axes, by_reading.items(), strict=True):
        pairs = [Pair(confirmed(system), control) for system, control in given]
        label, instant = LABELS[reading], teleportation[reading]
        draw_curves(row[0], pairs[0], label)
        draw_optima(row[1], pairs)
        draw_reference(row[1], instant, "0.5", "--", "teleportation")
        row[1].set_title(label, fontsize="medium")
        row[1].set(yscale="log", ylim=(1e-3, 1.5))
        row[1].legend(frameon=False, fontsize="small", loc="lower right")
        letter_panels(row, "cd")
        series |= by_label(pairs, f", {label}") | {
            f"{distance_label(instant)}, {label}, teleportation": instant
        }
        for pair in pairs:
            where = f"{distance_label(pair.system)}, {label}"
            values += [*_time_values(where, reading, *pair), *_optimum_values(where, pair)]
        values.append(_return_cost(label, pairs[0].control, instant))

    text = (
        "The paper says that the reset clock is suspended during a return. Then at most one reset is under way "
        "at a time, and high rates cost little. With the clock left running, returns overlap and high rates "
        "cost much. The third reading also sends each particle to its own home, not the nearest free one. It "
        "contradicts two sentences of the Methods, and is shown because it comes closest to the Results."
    )
    runs = runs_text(next(iter(by_reading.values()))[0].system)
    caption = (
        f"Points: particles with excluded volume, {runs} runs a rate; (c) is at L = 20.5 µm. Lines: the control "
        "without forces. Dashed: that control with instant returns. Triangles and three-pointed marks are bounds. "
        + DOUBTED_TEXT
    )
    finished = _finished(by_reading)
    blocks = [text, Picture("fig4cd", figure, caption), "Runs that finish within 5000 s, in %:", finished]
    return Exhibit(
        [*blocks, *doubts_table(series)], values, stacked(series, "fig4cd") | {"fig4cd_finished": finished}
    )


def _last_rank(series: Result) -> pd.DataFrame:
    return series.ranks[series.ranks["rank"] == series.protocol.count].set_index("rate_per_s")


def _finished(by_reading: Mapping[str, Sequence[Pair]]) -> pd.DataFrame:
    lasts = {
        f"{distance_label(pair.system)}, {LABELS[reading]}": _last_rank(pair.system)
        for reading, pairs in by_reading.items()
        for pair in pairs
    }
    return pd.DataFrame(
        {name: 100 * (1 - last["censored"] / last["runs"]) for name, last in lasts.items()}
    ).reset_index()


def _time_values(where: str, reading: str, system: Result, control: Result) -> Iterator[Value]:
    final = _last_rank(system)
    yield number(
        f"runs complete in 5000 s, % ({where})",
        "95",
        100 * (1 - final["censored"].sum() / final["runs"].sum()),
        tolerance=1,
        note="Over all rates. The paper does not list its grid of rates.",
    )

    known = final.dropna(subset="mean_s")
    lowest, highest = known.loc[known["mean_s"].idxmin()], known.iloc[-1]
    rise_s = highest["mean_s"] - lowest["mean_s"]
    yield claim(
        f"last arrival at the highest rate ({where})",
        "above an interior minimum",
        f"{rise_s / lowest['mean_s']:.0%} above the lowest mean",
        rise_s > _CLEAR_SIGMAS * math.hypot(highest["sem_s"], lowest["sem_s"]),
        "The rise is within its error."
        + " A suspended clock allows at most one reset in each return time." * (reading == "suspended"),
    )

    for name, first, last in (("first arrival", 1, 1), ("ranks 2-6", 2, 6)):
        low = [
            ranks[ranks["rank"].between(first, last) & ranks["rate_per_s"].isin(final.index[:_LOW_RATES])]
            for ranks in (system.ranks, control.ranks)
        ]
        quantity = f"{name} at low rates, over the control's ({where})"
        yield signed(quantity, "below 1", _mean_ratio(*low), redrawn_error(_mean_ratio, *low), below=1)
    yield deepening(system, f"ABP, {where}")


def _optimum_values(where: str, pair: Pair) -> Iterator[Value]:
    for name, ranks in (("r* of ranks 1-5", range(1, 6)), ("r*₆", range(6, 7))):
        quantity = f"{name} over the control's ({where})"
        yield signed(quantity, "below 1", *optimum_ratio(pair, ranks), below=1, note=_NO_OPTIMA)
    optima = smooth_optima(pair.system, range(1, 7))
    rates = optima["rate_per_s"].where(optima["status"] == "resolved").to_numpy()
    late = rates[-3:]
    yield claim(
        f"r* of ranks 4-6, 1/s ({where})",
        "a broad maximum",
        ", ".join("no optimum" if np.isnan(rate) else f"{rate:.3g}" for rate in late),
        bool(np.isfinite(late).all() and late.min() >= _BROAD * np.nanmax(rates)),
        f"By the rule smooth. Broad is taken as all three within {1 - _BROAD:.0%} of the highest of all ranks.",
    )


def _return_cost(label: str, control: Result, instant: Result) -> Value:
    """Compare the penalty of a high rate: the last arrival there over its lowest mean."""

    def penalties(*lasts: pd.DataFrame) -> float:
        without, with_returns = (last["mean_s"].iloc[-1] / last["mean_s"].min() for last in lasts)
        return without / with_returns

    tables = [_last_rank(series).dropna(subset="mean_s").reset_index() for series in (instant, control)]
    lasts = on_common_grid(*tables)
    quantity = f"penalty of the highest rate, teleportation over the control ({label})"
    return signed(quantity, "below 1", penalties(*lasts), redrawn_error(penalties, *lasts), below=1)


def _mean_ratio(*tables: pd.DataFrame) -> float:
    """The geometric mean of the first table's means over the second's."""
    own, other = (np.log(table["mean_s"].to_numpy()) for table in tables)
    return math.exp(np.nanmean(own - other))

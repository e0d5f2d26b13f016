"""Figures 4e, f and S5, and the control table: autochemotactic searchers against their matched control."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .. import style
from ..ranks.onset import break_even_rank, on_common_grid, onset_ranks, time_ratios
from ..report.page import Notice, Picture
from ..simulation.result import SimulationResult
from .comparisons import (
    DOUBTED_TEXT,
    by_label,
    confirmed,
    deepening,
    doubts_table,
    draw_curves,
    draw_optima,
    optimum_ratio,
    redrawn_error,
    runs_text,
    slope,
    stacked,
)
from .exhibit import (
    Exhibit,
    Pair,
    Value,
    distance_label,
    letter_panels,
    line_um,
    means_at_rate,
    number,
    signed,
)

_PUBLISHED = pd.DataFrame(
    {
        "control_s": ["2192.3", "2769.4", "4061.5"],
        "system_s": ["1060.6", "1257.5", "1748.2"],
        "control_rate": ["0.023", "0.016", "0.005"],
        "system_rate": ["0.023", "0.013", "0.006"],
        "control_onset": ["27", "27", "29"],
        "system_onset": ["27", "32", "35"],
        "first_ratio": ["0.92"] * 3,
        "last_ratio": ["2.07", "2.20", "2.32"],
        "peak_ratio": ["2.16", "2.20", "2.32"],
        "break_even": ["23", "19", "16"],
        "success": ["81.6", "75.7", "65.0"],
        "median_s": ["105", "193", "360"],
    },
    index=[2.0, 3.0, 5.0],
)
# The paper gives no errors for its simulations. These differences are taken as agreement with them.
_CONTROL_SHARE, _SYSTEM_SHARE, _RANKS, _POINTS = 0.025, 0.07, 3, 1.0
_CLOSE = 0.25  # the paper's own r*₆₄ differ by up to a fifth between system and control
_TURN = 55  # the rank at which the paper's S_k peaks for L = 2 um


def figure_4ef(pairs: Sequence[Pair]) -> Exhibit:
    """The curves at the largest L, and the optimal rates at every L."""
    pairs = [Pair(confirmed(system), control) for system, control in pairs]
    figure, axes = style.new_figure(1, 2, aspect=0.85)
    draw_curves(axes[0], pairs[-1], distance_label(pairs[-1].system))
    draw_optima(axes[1], pairs)
    axes[1].legend(frameon=False, fontsize="small", loc="upper left")
    letter_panels(axes, "ef")
    caption = (
        f"Points: the full model, {runs_text(pairs[0].system)} runs a rate, with half the printed torque, which "
        "is the reading that gives the paper's times. Lines: the control. Zero means that no gain is resolved. "
        + DOUBTED_TEXT
    )
    series = by_label(pairs)
    values = [value for pair in pairs for value in _onsets(pair)]
    delays = [
        (float(system.computed) - float(control.computed), math.hypot(system.error, control.error))
        for system, control in zip(values[::2], values[1::2], strict=True)
    ]
    values += _trend("delay of the onset", "grows", pairs, delays)
    for pair in pairs:
        values += [deepening(pair.system, f"chemotactic, {distance_label(pair.system)}"), _closeness(pair)]
    return Exhibit(
        [Picture("fig4ef", figure, caption), *_noise_notice(pairs), *doubts_table(series)],
        values,
        stacked(series, "fig4ef"),
    )


def _trend(
    name: str, published: str, pairs: Sequence[Pair], points: Sequence[tuple[float, float]]
) -> list[Value]:
    """Test the slope against L of a value, which is given with its error for each pair."""
    if len(pairs) < 2:
        return []
    found = slope([line_um(pair.system) for pair in pairs], *zip(*points, strict=True))
    above, below = (0, math.inf) if published == "grows" else (-math.inf, 0)
    return [signed(f"{name} against L, slope per µm", published, *found, above=above, below=below)]


def _closeness(pair: Pair) -> Value:
    return signed(
        f"r* over the control's, ranks 49-64, {distance_label(pair.system)}",
        f"close (taken as within {_CLOSE:.0%})",
        *optimum_ratio(pair, range(49, 65)),
        above=1 - _CLOSE,
        below=1 + _CLOSE,
        note="By the rule smooth, over the ranks that both resolve.",
    )


def _noise_notice(pairs: Sequence[Pair]) -> list[Notice]:
    noise = max((pair.system.ranks["sem_s"] / pair.system.ranks["mean_s"]).median() for pair in pairs)
    text = (
        f"The full model's means have errors of about {noise:.0%}, and an onset is a gain of 1%. At this size its "
        "onset ranks, and the small optimal rates of early ranks, can be noise."
    )
    return [Notice(text)] if noise > 0.01 else []


def _onsets(pair: Pair) -> Iterator[Value]:
    tables = on_common_grid(pair.system.ranks, pair.control.ranks)
    for role, table in zip(Pair._fields, tables, strict=True):
        yield number(
            f"onset rank, {distance_label(pair.system)}, {role}",
            _PUBLISHED.loc[line_um(pair.system), f"{role}_onset"],
            onset_ranks(table)[0],
            error=redrawn_error(lambda drawn: onset_ranks(drawn)[0], table),
            tolerance=_RANKS,
            note="It depends on the grid of rates, which the paper does not list, and noise brings it forward.",
        )


def figure_s5(pairs: Sequence[Pair]) -> Exhibit:
    """The ratio S_k of the control's time to the full model's, without resetting."""
    figure, ax = style.new_figure()
    tables = []
    values: list[Value] = []
    lasts, crossings = [], []
    for pair in pairs:
        ratios = time_ratios(pair.control.ranks, pair.system.ranks)
        rank, ratio, sem = ratios["rank"], ratios["ratio"], ratios["sem"]
        ax.plot(rank, ratio, "o-", ms=4, markevery=6, label=distance_label(pair.system))
        ax.fill_between(rank, ratio - sem, ratio + sem, alpha=0.2, lw=0)
        tables.append(ratios.assign(distance_um=line_um(pair.system)))
        first, last, peak, crossing = _ratio_values(pair, ratios)
        values += [first, last, peak, crossing, _turnover(pair, ratios)]
        lasts.append((float(last.computed), last.error))
        crossings.append((float(crossing.computed), crossing.error))
    values += _trend("S₆₄", "grows", pairs, lasts)
    values += _trend("rank where S_k passes 1", "falls", pairs, crossings)
    ax.axhline(1, ls="--", color="0.4")
    ax.set(xlabel=style.RANK_LABEL, ylabel="$S_k$, control time / chemotactic time")
    ax.legend(frameon=False)
    runs = means_at_rate(pairs[0].system, 0)["runs"].iloc[0]
    caption = f"The gain from chemotaxis at r = 0, from {runs:,} runs. Bands are one standard error."
    return Exhibit([Picture("figS5", figure, caption)], values, {"figS5": pd.concat(tables)})


def _ratio_values(pair: Pair, ratios: pd.DataFrame) -> Iterator[Value]:
    published, where = _PUBLISHED.loc[line_um(pair.system)], distance_label(pair.system)
    rows = {"first": ratios.iloc[0], "last": ratios.iloc[-1], "peak": ratios.loc[ratios["ratio"].idxmax()]}
    for which, row in rows.items():
        text = published[f"{which}_ratio"]
        yield number(
            f"{which} S_k, {where}",
            text,
            row["ratio"],
            error=row["sem"],
            tolerance=_SYSTEM_SHARE * float(text),
        )
    yield number(
        f"rank where S_k passes 1, {where}",
        published["break_even"],
        break_even_rank(ratios),
        error=redrawn_error(
            lambda *drawn: break_even_rank(time_ratios(*drawn)),
            *on_common_grid(pair.control.ranks, pair.system.ranks),
        ),
        tolerance=_RANKS,
    )


def _turnover(pair: Pair, ratios: pd.DataFrame) -> Value:
    """Two ranks of one run go together, so the error of their ratio comes from the runs, where there are any."""
    ends = ratios.set_index("rank").loc[[_TURN, pair.system.count]]
    relative = np.hypot(*(ends["sem"] / ends["ratio"]))
    for rate, time_s, arrived in pair.system.arrivals.by_rate() if pair.system.arrivals else ():
        if rate == 0 and arrived.all():
            scaled = np.sort(time_s)[:, [_TURN - 1, -1]]
            relative = np.diff(scaled / scaled.mean(axis=0)).std(ddof=1) / math.sqrt(len(scaled))
            control = means_at_rate(pair.control, 0).iloc[-1]
            relative = math.hypot(relative, control["sem_s"] / control["mean_s"])
    ratio, quantity = (
        ends["ratio"].iloc[1] / ends["ratio"].iloc[0],
        f"S₆₄ over S₅₅, {distance_label(pair.system)}",
    )
    if line_um(pair.system) == 2:
        return signed(quantity, "below 1", ratio, ratio * relative, below=1)
    return signed(quantity, "above 1", ratio, ratio * relative, above=1)


def _gains(pairs: Sequence[Pair]) -> Iterator[Value]:
    """The least and the greatest share of the last arrival's time that the best common rate saves."""

    def gain(last: pd.DataFrame) -> float:
        return 100 * (1 - last["mean_s"].min() / last.loc[last["rate_per_s"] == 0, "mean_s"].iloc[0])

    tables = [table for pair in pairs for table in on_common_grid(pair.system.ranks, pair.control.ranks)]
    lasts = sorted((table[table["rank"] == table["rank"].max()] for table in tables), key=gain)
    for which, published, last in (("least", "22", lasts[0]), ("greatest", "67", lasts[-1])):
        quantity = f"{which} gain of the last arrival from resetting, %"
        yield number(quantity, published, gain(last), error=redrawn_error(gain, last), tolerance=_POINTS)


def control_table(pairs: Sequence[Pair]) -> Exhibit:
    """The last arrival without resetting, and its best rate on the grid that both systems share."""
    rows, values = [], []
    for pair in pairs:
        system_s, control_s = times = list(_last_arrivals(pair))
        system_rate, control_rate = rates = list(_last_optima(pair))
        computed = [float(value.computed) for value in (control_s, system_s, control_rate, system_rate)]
        rows.append([line_um(pair.system), *computed, computed[0] / computed[1]])
        values += [*times, *rates, *_excursions(pair)]
    columns = ["distance_um", "control_s", "chemotactic_s", "control_rate_per_s", "chemotactic_rate_per_s"]
    table = pd.DataFrame(rows, columns=[*columns, "ratio"])
    text = "The mean last arrival at r = 0, and the rate of its lowest mean on the common grid."
    return Exhibit([text, table], [*values, *_gains(pairs)], {"tableS1": table})


def _last_arrivals(pair: Pair) -> Iterator[Value]:
    for role, series, share in zip(Pair._fields, pair, (_SYSTEM_SHARE, _CONTROL_SHARE), strict=True):
        text, last = _PUBLISHED.loc[line_um(series), f"{role}_s"], means_at_rate(series, 0).iloc[-1]
        quantity = f"last arrival at r = 0, s, {distance_label(series)}, {role}"
        yield number(quantity, text, last["mean_s"], error=last["sem_s"], tolerance=share * float(text))


def _last_optima(pair: Pair) -> Iterator[Value]:
    def best_rate(table: pd.DataFrame) -> float:
        return table["rate_per_s"].iloc[table["mean_s"].argmin()]

    for role, table in zip(Pair._fields, on_common_grid(pair.system.ranks, pair.control.ranks), strict=True):
        last = table[table["rank"] == pair.system.protocol.count]
        rates, rate = np.sort(last["rate_per_s"]), best_rate(last)
        yield number(
            f"r*₆₄, 1/s, {distance_label(pair.system)}, {role}",
            _PUBLISHED.loc[line_um(pair.system), f"{role}_rate"],
            rate,
            error=redrawn_error(best_rate, last),
            tolerance=np.interp(rate, rates, np.gradient(rates)) / 2,
            note="The minimum is flat, and the paper does not list its grid of rates.",
        )


def _excursions(pair: Pair) -> Iterator[Value]:
    assert isinstance(pair.control, SimulationResult) and pair.control.excursions is not None
    pool, where = pair.control.excursions.iloc[0], distance_label(pair.control)
    published = _PUBLISHED.loc[line_um(pair.control)]
    yield number(
        f"excursions that reach the line, %, {where}",
        published["success"],
        100 * pool["success"],
        error=100 * pool["success_sem"],
        tolerance=_POINTS,
    )
    tolerance = _CONTROL_SHARE * float(published["median_s"])
    yield number(
        f"median excursion, s, {where}", published["median_s"], pool["median_s"], tolerance=tolerance
    )

"""Figure 4a, b: colloids under global resetting, against the exact non-interacting reference."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .. import style
from ..curves import plot_optima
from ..protocol import Protocol, load_protocol
from ..ranks.onset import on_common_grid
from ..ranks.quadratic import judge
from ..ranks.rules import RULES, Curve, Optimum
from ..report.page import Notice, Picture
from ..results import Result
from .comparisons import by_label, deepening, doubts_table, draw_curves, draw_optima, stacked
from .exhibit import WITHIN_NOISE, Exhibit, Pair, Value, claim, distance_label, letter_panels, signed

_PUBLISHED_PEAK = {"colloids-L3": 3, "colloids-L4": 2}
_UNFITTED_FROM_PER_S = {"colloids-L3": math.inf, "colloids-L4": 0.4}  # the paper leaves these rates out
_PRECISE = 0.05  # a mean with a larger relative error would show its noise as a departure
_SPREAD_RATE_PER_S, _SPREAD_AGES, _SPREAD_EPOCHS = 0.05, 8, 20_000  # a mid rate; errors of 0.2% in seconds


def measured_4ab(pairs: Sequence[Pair]) -> Exhibit:
    """Draw the user's analyses, under a label that says so."""
    figure, axes = style.new_figure(1, 2, aspect=0.85)
    _draw(axes, pairs, "your analysis")
    caption = "Points: your analysis. Lines: the matched non-interacting reference. Triangles are bounds."
    series = _numbered(pairs)
    notice = Notice("These panels show your own analysis, not the paper's experiment.")
    return Exhibit(
        [notice, Picture("fig4ab", figure, caption)],
        [value for pair in pairs for value in _peak(pair.system, "your analysis")],
        stacked(series, "fig4ab"),
    )


def simulated_4ab(pairs: Sequence[Pair]) -> Exhibit:
    """Draw the simulations' true optima, and what the paper's rule makes of their means once they are rounded."""
    figure, axes = style.new_figure(2, 2, aspect=0.85)
    _draw(axes[0], pairs, "simulation")
    shares = pd.concat([_draw_rounded(ax, pair) for ax, pair in zip(axes[1], pairs, strict=False)])
    letter_panels(axes[1], ["b\u2032", "b\u2033"])
    epochs = pairs[0].system.protocol.simulation.pool_epochs
    notice = Notice(
        "The paper's recordings are not public. These panels show no experiment, but a simulation with hard cores "
        f"and hydrodynamics, seen at the camera's frame rate. A pool of {epochs:,} free epochs gives every rate."
    )
    caption = (
        "(a, b) The simulation (points) and the exact non-interacting reference (lines), with their true optima. "
        "(b\u2032, b\u2033) Those optima (lines) beside the paper's rule on the means rounded to 1 s (points; "
        "triangles are bounds, and a rank without either is unresolved). As in the paper, L = 4 µm omits the four "
        "highest rates."
    )
    text = (
        "The paper's rule allows for rounding to whole seconds as if the means themselves were rounded, though it "
        "does not say that they were. Rounding hides the shallow minima of the first ranks. It is a possible cause "
        f"of the published peaks, not a reproduction of them. Of {TRIALS} trials with "
        f"{NOISE:.0%} noise, so many put the peak at the published rank: among the resolved ranks, "
        "and with no bound above it either."
    )
    values: list[Value] = []
    for pair in pairs:
        where = f"colloids, {distance_label(pair.system)}"
        values += [*_peak(pair.system, "simulation"), deepening(pair.system, where), _departures(pair)]
    series = by_label(pairs)
    return Exhibit(
        [notice, Picture("fig4ab", figure, caption), text, shares, *doubts_table(series)],
        [*values, *_broadening(pairs[0].system.protocol)],
        stacked(series, "fig4ab") | {"fig4b_rounded": shares},
    )


def _draw(axes: Sequence[Axes], pairs: Sequence[Pair], source: str) -> None:
    draw_curves(axes[0], pairs[0], f"{source}, {distance_label(pairs[0].system)}")
    draw_optima(axes[1], pairs, "non-interacting")
    axes[1].set_title(source, fontsize="medium")
    axes[1].set_yscale("log")
    axes[1].legend(frameon=False, fontsize="small")
    letter_panels(axes)


def _draw_rounded(ax: Axes, pair: Pair) -> pd.DataFrame:
    """Draw one L, and return how often each way of taking the optima gives the published peak."""
    name, rows = _geometry(pair.system), []
    assert name is not None
    tables = on_common_grid(pair.system.ranks, pair.control.ranks)
    roles = (("interacting", "C3", -0.08), ("non-interacting", "0.4", 0.08))
    for (role, colour, shift), series, ranks in zip(roles, pair, tables, strict=True):
        fitted = ranks[ranks["rate_per_s"] < _UNFITTED_FROM_PER_S[name]]
        optima = rule_optima(fitted, True, np.random.default_rng(0))
        ax.plot(series.optima["rank"], series.optima["rate_per_s"], color=colour, lw=1.2)
        plot_optima(optima, ax, shift=shift, color=colour, label=role)
        for rounded in (True, False):
            shares = peak_shares(fitted, rounded, _PUBLISHED_PEAK[name])
            rows.append((distance_label(series), _PUBLISHED_PEAK[name], role, rounded, *shares))
    ax.set_title(f"rounded, {distance_label(pair.system)}", fontsize="medium")
    ax.set_yscale("log")
    ax.legend(frameon=False, fontsize="small")
    columns = [
        "series",
        "published_peak",
        "particles",
        "rounded",
        "among_resolved_percent",
        "outright_percent",
    ]
    return pd.DataFrame(rows, columns=columns)


def _departures(pair: Pair) -> Value:
    """Compare the mean size of ln(system / reference) between the two halves of the ranks.

    All means come from one pool, so their errors are averaged, not reduced by their number.
    """
    system, control = (
        table.set_index(["rate_per_s", "rank"])
        for table in on_common_grid(pair.system.ranks, pair.control.ranks)
    )
    error = (system["sem_s"] / system["mean_s"]).unstack()
    precise = (error < _PRECISE).all(axis=1)
    size = 100 * np.log(system["mean_s"] / control["mean_s"]).abs().unstack()[precise].mean()
    early, error = size.index <= len(size) / 2, 100 * error[precise].mean()
    return signed(
        f"departure of the means, ranks 1-3 less ranks 4-6, % ({distance_label(pair.system)})",
        "largest at early and middle ranks",
        size[early].mean() - size[~early].mean(),
        math.hypot(error[early].mean(), error[~early].mean()),
        above=0,
        note="The published statement is of the experiment, and this is from simulation.",
    )


def _broadening(protocol: Protocol) -> Iterator[Value]:
    """Compare the mean square distance from the traps' centre under resetting, as each interaction is added."""
    from ..simulation.colloids.epochs import draw_epochs

    ages_s = -np.log1p(-(np.arange(_SPREAD_AGES) + 0.5) / _SPREAD_AGES) / _SPREAD_RATE_PER_S
    spreads = []
    for cores, coupling in ((False, False), (True, False), (True, True)):
        changed = load_protocol(
            protocol, {"particles.hard_cores": cores, "particles.hydrodynamics": coupling}
        )
        xy_um = draw_epochs(changed, np.full(_SPREAD_EPOCHS, ages_s[-1]), None, 0, ages_s=ages_s).xy_um
        spreads.append((xy_um.astype(float) ** 2).sum(axis=-1).mean(axis=(1, 2)))
    changes = 100 * np.diff(spreads, axis=0) / np.mean(spreads, axis=1)[:2, None]
    by_cores, by_flow = zip(
        changes.mean(axis=1), changes.std(axis=1) / math.sqrt(_SPREAD_EPOCHS), strict=True
    )
    quantity = f"change of the mean square position at {_SPREAD_RATE_PER_S}/s, %"
    yield signed(f"{quantity}, from hard cores", "broadens", *by_cores, above=0)
    yield signed(f"{quantity}, from hydrodynamics too", "narrows", *by_flow, below=0)


def _numbered(pairs: Sequence[Pair]) -> dict[str, Result]:
    """Name analyses by their order too, since two may share an L."""
    named = (by_label([pair], f", analysis {index}") for index, pair in enumerate(pairs, start=1))
    return {key: one for part in named for key, one in part.items()}


def _geometry(series: Result) -> str | None:
    """The bundled protocol whose traps these are."""
    own = np.sort(series.protocol.distances_um)
    return next(
        (name for name in _PUBLISHED_PEAK if np.array_equal(own, np.sort(load_protocol(name).distances_um))),
        None,
    )


def _peak(series: Result, source: str) -> Iterator[Value]:
    """Compare the rank with the highest optimal rate, if the traps are those of the paper.

    Every rank whose interval, or missing upper bound, reaches the highest lower bound could be the peak.
    """
    if not (name := _geometry(series)):
        return
    optima, published = series.optima.set_index("rank"), _PUBLISHED_PEAK[name]
    possible = optima.index[~(optima["high_per_s"] < optima["low_per_s"].max())].tolist()
    computed = " or ".join(map(str, possible))
    among = resolved_peak(series.optima)
    if among and among not in possible:
        computed += f" (a bound); {among} among the resolved ranks"
    value = claim(
        f"peak rank at {distance_label(series)} ({source})",
        str(published),
        computed,
        published in possible,
        f"The published value is from the paper's experiment, and this is from {source}.",
    )
    yield value._replace(verdict=WITHIN_NOISE) if published in possible and possible[1:] else value


# What the paper's rule makes of the colloids' curves when their means are rounded to whole seconds.


TRIALS = 100  # gives a share to 5 points
NOISE = 0.01  # of a mean of the paper's 10,000 runs, whose times scatter by about their mean


def rule_optima(
    ranks: pd.DataFrame, rounded: bool, rng: np.random.Generator, noise: float = 0.0
) -> pd.DataFrame:
    """Return the optima of the rule colloid, for these means as an experiment of the paper's size gives them."""
    rule, rows = RULES["colloid"], []
    means = ranks.pivot(index="rate_per_s", columns="rank", values="mean_s")
    for rank, true_s in zip(means.columns, means.to_numpy().T, strict=True):
        rates, true_s = means.index.to_numpy()[np.isfinite(true_s)], true_s[np.isfinite(true_s)]
        mean_s = rng.normal(true_s, noise * true_s)
        sem_s = np.sqrt((NOISE * true_s) ** 2 + rule.rounding_variance_s2)
        rows.append(
            (rank, *judge(Curve(rates, mean_s.round() if rounded else mean_s, sem_s, np.nan), rule, rng))
        )
    return pd.DataFrame(rows, columns=["rank", *Optimum._fields])


def resolved_peak(optima: pd.DataFrame) -> int | None:
    """Return the resolved rank with the highest optimal rate."""
    resolved = optima[optima["status"] == "resolved"]
    return int(resolved["rank"].iloc[resolved["rate_per_s"].argmax()]) if len(resolved) else None


def peak_shares(ranks: pd.DataFrame, rounded: bool, published: int) -> Sequence[float]:
    """Return the percentage of noisy trials that peak at the published rank: among resolved ranks, and outright.

    A peak is outright if no other rank has a lower bound above it.
    """
    rng, among, outright = np.random.default_rng(0), 0, 0
    for _ in range(TRIALS):
        optima = rule_optima(ranks, rounded, rng, NOISE)
        if resolved_peak(optima) == published:
            among += 1
            bounds = optima.loc[optima["status"] != "resolved", "low_per_s"]
            outright += not (bounds > optima["rate_per_s"].max()).any()
    return 100 * among / TRIALS, 100 * outright / TRIALS

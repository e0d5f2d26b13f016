"""Figures 2, S1 and S4: the exact theory of searchers that start at one distance."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .. import exact, style
from ..report.page import Picture
from .exhibit import Exhibit, Value, claim, letter_panels, number, signed
from .geometry import draw_peak_ranks

SIX = np.ones(6)
RANKS = np.arange(1, 7)
_MODEST = 25  # percent: half a step of an ordinary grid of rates
SCALED_OPTIMUM = r"optimal rate $r_k^* d^2/D$"


def figure_2() -> Exhibit:
    """Rank and initial geometry determine the optimal rate."""
    figure, axes = style.new_figure(2, 2)
    best = exact.optima(SIX, 1, scope="local")
    single = exact.optimal_rates([1], 1, scope="local")[0]
    critical = exact.critical_fraction()

    curves = _draw_curves(axes[0, 0], best)
    axes[0, 1].plot(RANKS, best.rate_per_s, "o-", color="k")
    axes[0, 1].axhline(single, ls="--", color="0.5", label="one searcher")
    axes[0, 1].set(xlabel=style.RANK_LABEL, ylabel=SCALED_OPTIMUM, ylim=(0, None))
    axes[0, 1].legend(frameon=False, loc="lower right")
    by_fraction = _draw_convergence(axes[1, 0], critical)
    by_spread = _draw_spread(axes[1, 1])
    letter_panels(axes.flat)

    caption = (
        "Exact theory under local resetting. (a) Means of six searchers at one distance d, with their minima. "
        "(b) Their optimal rates. (c) Convergence to the limit of many searchers. (d) Hexagons of one mean "
        "distance and growing spread, and the rank with the highest optimal rate."
    )
    values = [
        number("r* d²/D of one searcher", "2.540", single),
        number("r*₁ d²/D", "0.19", best.rate_per_s[0]),
        number("r*₆ d²/D", "2.87", best.rate_per_s[5], note=_flatness(2.87, best)),
        number("critical fraction", "0.412", critical),
        _rises("r* against rank, local", best.rate_per_s),
        _convergence(by_fraction),
        _tail_exponents(),
    ]
    tables = {"fig2a": curves, "fig2c": by_fraction, "fig2d": by_spread}
    tables["fig2b"] = pd.DataFrame({"rank": RANKS, "scaled_rate": best.rate_per_s})
    return Exhibit([Picture("fig2", figure, caption)], values, tables)


def _flatness(published: float, best: exact.Optima) -> str:
    excess = exact.mean_times(SIX, 1, published, scope="local")[0, 5] / best.mean_s[5] - 1
    return f"The minimum is very flat: the mean at {published} is higher by only {excess * 1e6:.0f} in a million."


def _rises(quantity: str, rates: np.ndarray) -> Value:
    holds = bool((np.diff(rates) > 0).all())
    return claim(quantity, "rises throughout", ", ".join(f"{rate:.3g}" for rate in rates), holds)


def _convergence(by_fraction: pd.DataFrame) -> Value:
    rows = by_fraction[(by_fraction["fraction"] < 1) & np.isfinite(by_fraction["searchers"])]
    gaps = (rows["scaled_rate"] - exact.limit_optimal_rates(rows["fraction"].to_numpy())).abs()
    gaps = gaps.groupby(rows["searchers"]).mean()
    quantity = f"mean gap of r* d²/D to the limit, N = {', '.join(f'{count:g}' for count in gaps.index)}"
    return claim(quantity, "falls", ", ".join(f"{gap:.2g}" for gap in gaps), gaps.is_monotonic_decreasing)


def _tail_exponents() -> Value:
    early, late = exact.rank_survival(SIX, 1, 0, [1e6, 1e7])
    exponents = np.log10(early / late)
    holds = bool(np.allclose(exponents, (7 - RANKS) / 2, atol=0.005))
    listed = ", ".join(f"{exponent:.2f}" for exponent in exponents)
    return claim("tail exponent of each rank at r = 0", "(N - k + 1)/2", listed, holds)


def _draw_curves(ax: Axes, best: exact.Optima) -> pd.DataFrame:
    rates = np.geomspace(0.01, 30, 100)
    means = exact.mean_times(SIX, 1, rates, scope="local")
    for rank, colour in zip(RANKS, style.rank_colours(6), strict=True):
        ax.loglog(rates, means[:, rank - 1], color=colour, label=str(rank))
    ax.plot(best.rate_per_s, best.mean_s, "o", ms=4, color="k")
    ax.set(xlabel=r"reset rate $r d^2/D$", ylabel=r"$\langle T_{(k)} \rangle D/d^2$")
    ax.legend(title="$k$", frameon=False, ncols=3, fontsize="small", loc=(0.35, 0.77), columnspacing=1)
    return pd.DataFrame(
        {"scaled_rate": np.repeat(rates, 6), "rank": np.tile(RANKS, len(rates)), "scaled_mean": means.ravel()}
    )


def _draw_convergence(ax: Axes, critical: float) -> pd.DataFrame:
    counts, parts = (6, 12, 24, 64, 256), []
    for count, colour in zip(counts, style.rank_colours(len(counts)), strict=True):
        fractions = np.arange(1, count + 1) / count
        rates = exact.optimal_rates(np.ones(count), 1, scope="local")
        ax.plot(fractions, rates, "o-", ms=4 * (count < 30), lw=1, color=colour, label=f"$N$ = {count}")
        parts.append(pd.DataFrame({"searchers": count, "fraction": fractions, "scaled_rate": rates}))
    fractions = np.sort([critical, *np.linspace(0.005, 0.995, 100)])
    rates = exact.limit_optimal_rates(fractions)
    ax.plot(fractions, rates, "k--", lw=1.2, label=r"$N \to \infty$")
    ax.axvline(critical, ls=":", color="0.5")
    ax.annotate(rf"$\phi_c$ = {critical:.4f}", (critical + 0.05, 0.05), fontsize="small")
    ax.set(xlabel=r"rank fraction $\phi = k/N$", ylabel=SCALED_OPTIMUM)
    ax.legend(frameon=False, fontsize="small", loc="upper left")
    return pd.concat(
        [*parts, pd.DataFrame({"searchers": np.inf, "fraction": fractions, "scaled_rate": rates})]
    )


def _draw_spread(ax: Axes) -> pd.DataFrame:
    spreads, parts = (0, 0.15, 0.25, 0.34, 0.442, 0.589), []
    for cv, colour in zip(spreads, style.rank_colours(len(spreads)), strict=True):
        rates = exact.optimal_rates(exact.family_distances("hexagon", cv), 1, scope="local")
        ax.semilogy(RANKS, rates, "o-", ms=4, color=colour, label=f"{cv:g}")
        parts.append(pd.DataFrame({"cv": cv, "rank": RANKS, "scaled_rate": rates}))
    ax.set(xlabel=style.RANK_LABEL, ylabel=r"optimal rate $r_k^* \langle d \rangle^2/D$", ylim=(0.15, 150))
    ax.legend(title="CV", frameon=False, ncols=3, fontsize="x-small", loc="lower right", columnspacing=1)
    inset = ax.inset_axes((0.62, 0.67, 0.35, 0.3))
    draw_peak_ranks(inset, "hexagon", color="k")
    inset.set_xlabel("CV", fontsize="x-small", labelpad=0)
    inset.set_ylabel(r"$k_\mathrm{peak}$", fontsize="x-small")
    inset.tick_params(labelsize="xx-small", direction="in")
    return pd.concat(parts)


def figure_s1() -> Exhibit:
    """The depth of each rank's minimum."""
    percent = 100 * exact.optima(SIX, 1, scope="local").depth
    figure, ax = style.new_figure()
    finite = np.isfinite(percent)
    ax.bar_label(ax.bar(RANKS[finite], percent[finite], color=style.rank_colours(6)[finite]), fmt="%.2f")
    ax.bar(RANKS[~finite], 100, fill=False, hatch="//", edgecolor="0.8")
    ax.text(
        RANKS[~finite].mean(),
        50,
        "the mean at\n$r$ = 0 diverges",
        ha="center",
        size="small",
        backgroundcolor="w",
    )
    ax.set(xlabel=style.RANK_LABEL, ylabel=r"time saved $\Delta_k$ (%)", ylim=(0, 100), xticks=RANKS)
    notes = {
        3: "The last digit is one off.",
        4: "Without resetting this rank has a tail t^(-3/2), and an integral that stops early gives less.",
    }
    values = [
        number(f"depth of rank {rank}, %", published, percent[rank - 1], note=notes.get(rank, ""))
        for rank, published in enumerate(["0.54", "9.8", "34.2", "67.7"], start=1)
    ]
    diverging = ", ".join(map(str, RANKS[~finite]))
    values.append(claim("ranks that diverge at r = 0", "5, 6", diverging, diverging == "5, 6"))
    caption = "The share of the mean time that the optimal rate saves, for six identical searchers."
    table = pd.DataFrame({"rank": RANKS, "depth": percent / 100})
    return Exhibit([Picture("figS1", figure, caption)], values, {"figS1": table})


def figure_s4() -> Exhibit:
    """Local against global resetting."""
    local, shared = exact.optimal_rates(SIX, 1, scope="local"), exact.optimal_rates(SIX, 1, scope="global")
    figure, ax = style.new_figure()
    ax.plot(RANKS, local, "o-", label="local")
    ax.plot(RANKS, shared, "s--", mfc="none", label="global")
    ax.set(xlabel=style.RANK_LABEL, ylabel=SCALED_OPTIMUM, ylim=(0, None))
    ax.legend(frameon=False)
    caption = "Optimal rates per particle of six identical searchers. Both curves are exact."
    table = pd.DataFrame({"rank": RANKS, "local_scaled_rate": local, "global_scaled_rate": shared})
    shift = 100 * float(np.abs(shared / local - 1)[1:].max())
    values = [
        _rises("r* against rank, global", shared),
        signed(
            "largest shift of r* for k ≥ 2, %",
            f"modest (taken as under {_MODEST})",
            shift,
            0.0,
            below=_MODEST,
        ),
    ]
    return Exhibit([Picture("figS4", figure, caption)], values, {"figS4": table})

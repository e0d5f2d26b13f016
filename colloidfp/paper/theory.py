"""Figures 2 and S1 to S4: the exact theory, for searchers at one distance and for a spread of distances."""

from functools import cache
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .. import exact, style
from ..exact.families import FAMILIES, largest_cv
from ..protocol import load_protocol
from ..report.page import Picture
from .exhibit import Exhibit, Value, claim, letter_panels, number, signed

# Figures 2, S1 and S4: searchers that start at one distance.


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


# Figures S2 and S3: how a spread of starting distances reorders the optimal rates.


HEXAGON_UM = np.array([2.75, 4, 4, 6.5, 6.5, 7.75])
DIFFUSION_UM2_S = 0.16
MIXING_RATE_PER_S = 0.01
CV_RESOLUTION = 0.005  # about the width of a drawn line


@cache
def peak_ranks(family: str) -> pd.DataFrame:
    """Return a family's peak rank against its spread, sampled most closely where the rank changes."""

    def peak(cv: float) -> int:
        return exact.peak_rank(exact.family_distances(family, cv))

    peaks = {cv: peak(cv) for cv in np.linspace(0, min(0.65, 0.95 * largest_cv(family)), 11).tolist()}
    while True:
        spreads = sorted(peaks)
        steps = [(a + b) / 2 for a, b in pairwise(spreads) if peaks[a] != peaks[b] and b - a > CV_RESOLUTION]
        if not steps:
            return pd.DataFrame({"family": family, "cv": spreads, "peak_rank": [peaks[cv] for cv in spreads]})
        peaks |= {cv: peak(cv) for cv in steps}


def draw_peak_ranks(ax: Axes, family: str, **look: Any) -> None:
    """Draw the peak rank of a family as steps."""
    table = peak_ranks(family)
    ax.step(table["cv"], table["peak_rank"], where="mid", **look)
    ax.set(yticks=RANKS, ylim=(0.5, 6.5))


def figure_s2() -> Exhibit:
    """A hexagon against identical searchers at its mean distance."""
    figure, axes = style.new_figure(2, 2)
    level_um = np.full(6, HEXAGON_UM.mean())
    mixed, level = (exact.optima(d, DIFFUSION_UM2_S, scope="local") for d in (HEXAGON_UM, level_um))
    _draw_mixed_curves(axes[0, 0], level_um)
    _draw_optima(axes[0, 1], mixed.rate_per_s, level.rate_per_s)
    ratios = mixed.mean_s / level.mean_s
    _draw_ratios(axes[1, 0], ratios, level_um)
    chances = exact.rank_probabilities(HEXAGON_UM, DIFFUSION_UM2_S, MIXING_RATE_PER_S)
    axes[1, 1].plot(HEXAGON_UM, chances[:, 0], "o-", label="arrives first")
    axes[1, 1].plot(HEXAGON_UM, chances[:, -1], "s-", label="arrives last")
    axes[1, 1].set(xlabel="starting distance (µm)", ylabel="probability", ylim=(0, 0.5))
    axes[1, 1].legend(frameon=False, loc="upper center")
    letter_panels(axes.flat)

    no_rate = f"The paper gives no rate for this panel; here it is {MIXING_RATE_PER_S}/s."
    values = [
        number("CV of the hexagon", "0.34", HEXAGON_UM.std() / HEXAGON_UM.mean()),
        number("rank with the highest r*", "3", RANKS[mixed.rate_per_s.argmax()]),
        number("first rank that the spread slows", "4", RANKS[np.argmax(ratios > 1)]),
        number("nearest arrives first, %", "44", 100 * chances[0, 0], note=no_rate),
        number("farthest arrives last, %", "39", 100 * chances[-1, -1], note=no_rate),
        *_comparisons(mixed.rate_per_s, level.rate_per_s, level_um),
    ]
    caption = (
        f"A hexagon at L = {HEXAGON_UM.mean():g} µm under local resetting, D = {DIFFUSION_UM2_S} µm²/s. (a) Its "
        "means (solid) and those of identical searchers at its mean distance (dashed). (b) Optimal rates. "
        f"(c) The ratio of the two means. (d) Who is first and who is last, at r = {MIXING_RATE_PER_S}/s."
    )
    table = pd.DataFrame(
        {
            "rank": RANKS,
            "rate_per_s": mixed.rate_per_s,
            "identical_rate_per_s": level.rate_per_s,
            "ratio": ratios,
        }
    )
    mixing = pd.DataFrame(chances, columns=[f"rank_{rank}" for rank in RANKS]).assign(distance_um=HEXAGON_UM)
    return Exhibit([Picture("figS2", figure, caption)], values, {"figS2bc": table, "figS2d": mixing})


def _other_optima(level_per_s: np.ndarray) -> tuple[np.ndarray, float]:
    """The optimal rates of identical searchers at the root-mean-square distance, and of one at the largest."""
    at_rms_per_s = level_per_s * HEXAGON_UM.mean() ** 2 / np.mean(HEXAGON_UM**2)
    return at_rms_per_s, exact.optimal_rates([HEXAGON_UM.max()], DIFFUSION_UM2_S, scope="local")[0]


def _comparisons(mixed_per_s: np.ndarray, level_per_s: np.ndarray, level_um: np.ndarray) -> list[Value]:
    mixed, level = (
        exact.mean_times(d, DIFFUSION_UM2_S, 0, scope="local")[0, :4] for d in (HEXAGON_UM, level_um)
    )
    at_rms_per_s, farthest_per_s = _other_optima(level_per_s)
    lasts = mixed_per_s[-1] / np.array([level_per_s[-1], at_rms_per_s[-1], farthest_per_s])
    ratios = mixed_per_s / at_rms_per_s
    return [
        claim(
            "hexagon over identical at r = 0, ranks 1-4",
            "crosses 1 near k = 4",
            ", ".join(f"{ratio:.2f}" for ratio in mixed / level),
            bool((mixed[:2] < level[:2]).all() and mixed[3] > level[3]),
            "Without resetting it stays below 1 for every rank that has a mean. At the optimal rates it crosses at 4.",
        ),
        claim(
            "r* over that of identical searchers at d_rms",
            "reordered, not rescaled",
            ", ".join(f"{ratio:.2f}" for ratio in ratios),
            bool(ratios[0] > 1 > ratios[-1]),
        ),
        claim(
            "r*₆ over that of identical at the mean, at d_rms, and of one at d_max",
            "late ranks follow the far traps",
            ", ".join(f"{ratio:.2f}" for ratio in lasts),
            bool(np.abs(np.log(lasts)).argmin() == 2),
        ),
    ]


def _outlier_claim(family: str) -> Value:
    """The peak ranks are compared at the spread of Fig. S2, and at half of it."""
    own, hexagon = (
        [exact.peak_rank(exact.family_distances(name, cv)) for cv in (0.17, 0.34)]
        for name in (family, "hexagon")
    )
    computed = f"{own[0]}, {own[1]} against {hexagon[0]}, {hexagon[1]}"
    return claim(f"peak rank at CV 0.17 and 0.34, {family}", "unlike the hexagon's", computed, own != hexagon)


def _draw_mixed_curves(ax: Axes, level_um: np.ndarray) -> None:
    rates = np.geomspace(3e-4, 0.2, 80)
    mixed, level = (
        exact.mean_times(d, DIFFUSION_UM2_S, rates, scope="local") for d in (HEXAGON_UM, level_um)
    )
    for column, colour in enumerate(style.rank_colours(6)):
        ax.loglog(rates, mixed[:, column], color=colour, label=str(column + 1))
        ax.loglog(rates, level[:, column], "--", color=colour, lw=1)
    ax.set(xlabel=style.RATE_LABEL, ylabel=style.MEAN_LABEL)
    ax.legend(title="$k$", frameon=False, ncols=3, fontsize="small", loc="upper center", columnspacing=1)


def _draw_optima(ax: Axes, mixed_per_s: np.ndarray, level_per_s: np.ndarray) -> None:
    at_rms_per_s, farthest = _other_optima(level_per_s)
    ax.plot(RANKS, mixed_per_s, "o-", color="k", label="hexagon")
    ax.plot(RANKS, level_per_s, "s--", ms=4, label=r"identical at $\bar d$")
    ax.plot(RANKS, at_rms_per_s, "^--", ms=4, label=r"identical at $d_\mathrm{rms}$")
    ax.axhline(farthest, ls=":", color="0.5", label=r"one at $d_\mathrm{max}$")
    ax.set(xlabel=style.RANK_LABEL, ylabel=style.OPTIMUM_LABEL, ylim=(0, None))
    ax.legend(
        frameon=False, fontsize="small", loc="lower right", ncols=2, columnspacing=0.8, handlelength=1.5
    )


def _draw_ratios(ax: Axes, at_optimum: np.ndarray, level_um: np.ndarray) -> None:
    mixed, level = (exact.mean_times(d, DIFFUSION_UM2_S, 0, scope="local")[0] for d in (HEXAGON_UM, level_um))
    finite = np.isfinite(level)
    ax.plot(RANKS, at_optimum, "o-", color="crimson", label="at the optimal rates")
    ax.plot(RANKS[finite], mixed[finite] / level[finite], "s-", color="0.5", label="at $r$ = 0, where finite")
    ax.axhline(1, ls=":", color="k")
    ax.set(xlabel=style.RANK_LABEL, ylabel="mean time, hexagon / identical")
    ax.legend(frameon=False)


def figure_s3() -> Exhibit:
    """The peak rank against the spread, for five shapes."""
    figure, axes = style.new_figure(1, 2)
    for ax, others in zip(axes, (("bimodal", "ramp"), ("far-outlier", "near-outlier")), strict=True):
        draw_peak_ranks(ax, "hexagon", color="0.7", lw=4, label="hexagon")
        for family, dashes in zip(others, ("-", "--"), strict=True):
            draw_peak_ranks(ax, family, ls=dashes, label=family.replace("-", " "))
        ax.set(xlabel=r"spread of distances, CV = $\sigma_d / \bar d$", ylabel=r"peak rank $k_\mathrm{peak}$")
        ax.legend(frameon=False, fontsize="small")
    letter_panels(axes)

    values = []
    for name, published_cv in (("colloids-L3", "0.589"), ("colloids-L4", "0.442")):
        distances_um = load_protocol(name).distances_um
        where = f"L = {distances_um.mean():g} µm"
        values.append(number(f"CV at {where}", published_cv, distances_um.std() / distances_um.mean()))
        values.append(number(f"peak rank at {where}, local", "1", exact.peak_rank(distances_um)))
    for family in ("hexagon", "bimodal", "ramp"):
        path = [peak for peak, _ in groupby(peak_ranks(family)["peak_rank"])]
        falls = len(path) > 1 and path == sorted(path, reverse=True)
        note = "At a large spread the near searchers act alone, and the last of them has the highest rate."
        values.append(
            claim(f"peak rank as CV grows, {family}", "falls", ", ".join(map(str, path)), falls, note)
        )
    values += map(_outlier_claim, ("far-outlier", "near-outlier"))
    caption = (
        "The rank with the highest optimal rate, for (a) symmetric and (b) lopsided sets of six distances."
    )
    return Exhibit(
        [Picture("figS3", figure, caption)], values, {"figS3": pd.concat(map(peak_ranks, FAMILIES))}
    )

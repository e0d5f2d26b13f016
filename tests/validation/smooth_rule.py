"""Measure the rule smooth, and print its tables in docs/validation/optima.md.

Run as ``python -m tests.validation.smooth_rule [SEED [TRIALS]]``: two CPU minutes for 500 trials.
"""

import sys
from functools import cache

import numpy as np
import pandas as pd

from colloidfp import Arrivals, exact
from colloidfp.errors import unwarned
from colloidfp.ranks.means import rank_means
from colloidfp.ranks.optima import find_optima

from .control_curves import L3_UM, L4_UM, true_curves

POINTS, D = 13, 0.164
GRIDS = [(ratio, noise) for ratio in (1.2, 1.5, 2.0) for noise in (0.01, 0.05)]


def noisy_table(rng, x, log_mean, noise, unreset_s=np.nan):
    rates, mean_s = np.append(0, np.exp(x)), np.append(unreset_s, np.exp(log_mean))
    with np.errstate(invalid="ignore"):
        drawn = mean_s * (1 + noise * rng.standard_normal(len(rates)))
    return pd.DataFrame({"rate_per_s": rates, "mean_s": drawn, "sem_s": noise * mean_s})


def grid_about(rng, curve, centre, ratio):
    x = centre + np.log(ratio) * (np.arange(POINTS) - POINTS // 2 + rng.uniform(-1.5, 1.5))
    return x[(x >= curve.span[0]) & (x <= curve.span[1])]


def optima_of(tables, rule="smooth"):
    ranks = pd.concat([table.assign(rank=rank) for rank, table in enumerate(tables, start=1)])
    with unwarned():
        return find_optima(ranks, rule, rounding_variance_s2=0)


def scores(optima, best_per_s):
    """Shares of the trials, and the errors of those that were resolved."""
    resolved = (optima["status"] == "resolved").to_numpy()
    rate, low, high = (optima[name].to_numpy() for name in ("rate_per_s", "low_per_s", "high_per_s"))
    missed = (low > best_per_s) | (high < best_per_s)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = (rate / best_per_s - 1)[resolved]
        sigmas = np.log(best_per_s / rate) / np.log(np.where(best_per_s > rate, high, low) / rate)
    return {
        "resolved": resolved.mean(),
        "covers": 1 - missed[resolved].mean(),
        "bias": np.median(error),
        "size": np.median(np.abs(error)),
        "over 3": (sigmas[resolved] > 3).mean(),
        "wrong bound": (missed & ~resolved).mean(),
    }


def about_minima(rng, system, ratio, noise, trials, rule="smooth"):
    """13 rates about the optimum of any curve that has one, however shallow. Half also have rate 0."""
    curves = [c for c in true_curves() if np.isfinite(c.best) and c.system == system]
    curves = rng.choice(np.fromiter(curves, object), trials)
    tables = []
    for curve in curves:
        x = grid_about(rng, curve, curve.best, ratio)
        tables.append(noisy_table(rng, x, curve.log_mean(x), noise, rng.choice([curve.unreset_s, np.nan])))
    return scores(optima_of(tables, rule), np.exp([curve.best for curve in curves]))


def without_minimum(rng, kind, ratio, noise, trials):
    """The share resolved. `kind` is flat, monotone, or the side of the rates on which a minimum lies."""
    monotone = kind == "monotone"
    curves = [curve for curve in true_curves() if np.isfinite(curve.best) != monotone]
    tables = []
    while len(tables) < trials:
        curve, half = curves[rng.integers(len(curves))], np.log(ratio) * (POINTS // 2)
        side = 1 if kind == "below" else -1
        centre = rng.uniform(curve.span[1] - 5, curve.span[1]) if monotone else curve.best + side * half
        x = grid_about(rng, curve, centre, ratio)
        x = x if monotone or kind == "flat" else x[side * (x - curve.best) > 0]
        if len(x) >= 5:
            unreset_s = rng.choice([1.0 if kind == "flat" else curve.unreset_s, np.nan])
            tables.append(noisy_table(rng, x, curve.log_mean(x) * (kind != "flat"), noise, unreset_s))
    return (optima_of(tables)["status"] == "resolved").mean()


def local_runs(rng, distances_um, rate_per_s, runs):
    """Exact times of searchers with their own clocks: failed tries, then one that outruns its reset."""
    root = np.broadcast_to(distances_um * np.sqrt(rate_per_s / D), (runs, len(distances_um))).ravel()
    time_s, left = np.zeros(len(root)), np.arange(len(root))
    while len(left):
        wait = rng.exponential(size=(len(left), 64))
        passage = root[left, None] ** 2 / (2 * rng.standard_normal(wait.shape) ** 2)
        earlier = np.cumsum(passage < wait, axis=1) - (passage < wait)
        time_s[left] += np.where(earlier == 0, np.minimum(wait, passage), 0).sum(axis=1)
        left = left[~(passage < wait).any(axis=1)]
    return time_s.reshape(runs, -1) / rate_per_s


@cache
def _local_optima(which):
    return exact.optimal_rates((L3_UM, L4_UM)[which], D, scope="local")


def few_runs(rng, fewest, most, trials, misplaced=1.0):
    """Experiments of 4 to 9 rates, from 0.002-0.01/s up to 0.04-0.2/s, with all six ranks of either hexagon.

    The whole grid is moved down by a random factor of up to `misplaced`.
    """
    tables, best = [], []
    for trial in range(trials):
        low, high = np.exp(rng.uniform(np.log([0.002, 0.04]), np.log([0.01, 0.2])))
        low, high = np.array([low, high]) / misplaced ** rng.random()
        parts = []
        for rate in np.geomspace(low, high, rng.integers(4, 10)):
            time_s = local_runs(rng, (L3_UM, L4_UM)[trial % 2], rate, rng.integers(fewest, most + 1))
            parts.append(Arrivals.from_arrays(rate, time_s, time_s > 0).table)
        tables += [rows for _, rows in rank_means(Arrivals(pd.concat(parts))).groupby("rank")]
        best += list(_local_optima(trial % 2))
    return scores(optima_of(tables), np.array(best))


def show(rows):
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.1%}".format), end="\n\n", flush=True)


def main(seed=0, trials=300):
    rng = np.random.default_rng(seed)
    systems, kinds = ("colloids", "abp", "chemotactic"), ("flat", "monotone", "below", "above")
    show(
        {"system": system, "ratio": f"{ratio}", "noise": noise}
        | about_minima(rng, system, ratio, noise, trials)
        for system in systems
        for ratio, noise in GRIDS
    )
    show(
        {"ratio": f"{ratio}", "noise": noise}
        | {k: without_minimum(rng, k, ratio, noise, trials // 2) for k in kinds}
        for ratio, noise in GRIDS
    )
    show_few_runs(seed, trials // 2)


def show_few_runs(seed, trials):
    rng = np.random.default_rng([seed, 1])
    for fewest, most, moved in ((5, 30, 1), (30, 100, 1), (5, 100, 5)):
        show([{"runs": f"{fewest}-{most}", "moved": f"{moved}"} | few_runs(rng, fewest, most, trials, moved)])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

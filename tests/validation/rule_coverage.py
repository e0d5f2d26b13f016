"""Measure each extraction rule on exact curves plus noise, and print the table of docs/validation/optima.md.

Run as ``python -m tests.validation.rule_coverage``.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from colloidfp import exact
from colloidfp.ranks.quadratic import doubts, judge
from colloidfp.ranks.rules import RULES, Curve

SYSTEM = {"distances_um": [0.5, 1.75, 1.75, 4.25, 4.25, 5.5], "diffusion_um2_s": 0.16, "scope": "global"}
RANKS = (3, 6)
TRIALS = 400
POINTS = 13


@cache
def exact_curve(rank):
    """Return a rank's optimum, its mean without resetting, and its mean as a function of ln(r / r*)."""
    best = exact.optimal_rates(**SYSTEM)[rank - 1]
    x = np.linspace(-5, 5, 201)
    unreset_s, *mean_s = exact.mean_times(rates_per_s=[0, *best * np.exp(x)], **SYSTEM)[:, rank - 1]
    logs = CubicSpline(x, np.log(mean_s))
    return best, unreset_s, lambda x: np.exp(logs(x))


def measure(rule, ratio, noise, trials=TRIALS):
    """Return the shares resolved, covering and warned of, and the median error, on grids placed at random."""
    rng = np.random.default_rng(0)
    rows = []
    for trial in range(trials):
        best, unreset_s, mean_at = exact_curve(RANKS[trial % len(RANKS)])
        x = np.log(ratio) * (np.arange(POINTS) - POINTS // 2 + rng.uniform(-0.5, 0.5))
        rates, mean_s = best * np.exp(x), mean_at(x)
        sem_s = noise * mean_s
        sigma_s = np.sqrt(sem_s**2 + rule.rounding_variance_s2)
        curve = Curve(rates, rng.normal(mean_s, sem_s), sigma_s, unreset_s * rng.normal(1, noise))
        verdict = judge(curve, rule, rng)
        if verdict.status == "resolved":
            covers = verdict.low_per_s <= best <= verdict.high_per_s
            rows.append((covers, any(doubts(curve, rule, verdict)), verdict.rate_per_s / best - 1))
    covers, warned, error = map(np.array, zip(*rows, strict=True))
    return {
        "resolved": len(rows) / trials,
        "covers": covers.mean(),
        "bias": np.median(error),
        "warned": warned.mean(),
    }


def main():
    rows = [
        {"rule": name, "ratio": ratio, "noise": noise, **measure(RULES[name], ratio, noise)}
        for name in ("colloid", "abp", "chemotactic", "grid")
        for ratio in (1.2, 1.5, 2.0)
        for noise in (0.01, 0.05)
    ]
    shares = dict.fromkeys(["noise", "resolved", "covers", "warned"], "{:.0%}".format)
    print(pd.DataFrame(rows).to_string(index=False, formatters=shares | {"bias": "{:+.0%}".format}))


if __name__ == "__main__":
    main()

"""What the paper's rule makes of the colloids' curves when their means are rounded to whole seconds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..ranks.quadratic import judge
from ..ranks.rules import RULES, Curve, Optimum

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

"""Rank curves from whole runs, for resets that do not renew the search.

The runs are spent near each rank's optimum, and stop at that rank. What is smoothed is their ratio to the exact
theory of non-interacting searchers, which varies far less with the rate than the means do.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..progress import progress
from ..protocol import Protocol
from ..tables import ranks_table
from .curves import SIMULATION, UncertainCurves, splined
from .smoothing import NoisyCurve, averaged

# These choices are empirical, made for six colloids on the paper's hexagon.
_NEAR_OPTIMUM = 3.0 ** np.linspace(
    -1, 1, 6
)  # of the theory's optimum, which interactions have not moved twofold
_SAME_RUNS = 2.5, 1.7  # ranks share runs if their means, and their optima, are within these factors
_ASKED_SHARE, _MOST_ASKED = 0.1, 8  # of the time, for rates that were asked; the curve serves between them
# of ln(mean) over the ladder: a flatter curve would take all the time, and stay unresolved
_LEAST_RISE = 0.03
_FIRST_RUNS = 32  # two to a lane; they show what a run costs to a tenth
_CUTOFF_MEANS = 60  # of the theory's: only a model that is ten times slower leaves runs unfinished
_MEANS_IN_A_RUN = 2.5  # the latest of six lines
_BEYOND = 1.3  # a curve is carried this factor past the rates of its runs: one step of the grid
_TREND, _WIGGLES, _WIGGLE_LENGTH = 0.3, (0.01, 0.05, 0.25, 1.0), 1.5
"""The prior of ln(ratio). A changed distance or D adds terms in ln r and sqrt(r), with slopes of about the first.
The rest is smooth over the last in ln r, and its size is averaged over."""
_MODES = 6  # a curve through some twenty points has no more that matter


def simulated_means(
    protocol: Protocol,
    lines: Sequence[tuple[float, ...]],
    theory: UncertainCurves,
    asked_per_s: np.ndarray,
    budget_s: float,
    seed: int,
) -> pd.DataFrame:
    """Return a ranks table from about `budget_s` of simulated time. Its rows are independent within a rank."""
    jobs, tables = list(_jobs(theory, asked_per_s, budget_s)), []
    with progress("Simulating the model's runs", len(jobs)) as advance:
        for job, stream in zip(jobs, np.random.SeedSequence(seed).spawn(len(jobs)), strict=True):
            tables.append(_means(protocol, lines, *job, np.random.default_rng(stream)))
            advance(1)
    return pd.concat(tables, ignore_index=True)


def _jobs(
    theory: UncertainCurves, asked_per_s: np.ndarray, budget_s: float
) -> Iterator[tuple[float, int, float, float]]:
    """A rate, the last rank to wait for, its mean in theory, and the time to spend.

    The sum of squared errors is least if time goes as the root of a run's length, over the curve's rise.
    """
    best_per_s, least_s = _minima(theory)
    lasts = [len(least_s) - 1]
    for rank in reversed(range(lasts[0])):
        ratios = least_s[lasts[-1]] / least_s[rank], best_per_s[rank] / best_per_s[lasts[-1]]
        if np.greater(ratios, _SAME_RUNS).any():
            lasts.append(rank)
    rates = np.outer(best_per_s[lasts], _NEAR_OPTIMUM)
    means = [
        splined(theory.rates_per_s, theory.log_mean, row)[:, last]
        for row, last in zip(rates, lasts, strict=True)
    ]
    rise = np.nan_to_num(means - np.log(least_s[lasts, None]))
    shares = np.sqrt(least_s[lasts]) / np.maximum(rise.max(axis=1), _LEAST_RISE)
    shares *= (1 - _ASKED_SHARE) / len(_NEAR_OPTIMUM) / shares.sum()
    for tier, step in np.ndindex(rates.shape):
        last = lasts[tier]
        yield (
            float(rates[tier, step]),
            last + 1,
            least_s[last] * np.exp(rise[tier, step]),
            shares[tier] * budget_s,
        )
    rows = np.flatnonzero(np.isin(theory.rates_per_s, asked_per_s) & (theory.rates_per_s > 0))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ASKED)).astype(int)]
    for rate, means_s in zip(theory.rates_per_s[rows], np.exp(theory.log_mean[rows]), strict=True):
        each_s = _ASKED_SHARE * budget_s / len(rows)
        if ranks := int(np.count_nonzero(means_s * _MEANS_IN_A_RUN * _FIRST_RUNS < 2 * each_s)):
            yield rate, ranks, means_s[ranks - 1], each_s


def _minima(theory: UncertainCurves) -> tuple[np.ndarray, np.ndarray]:
    """Each rank's best positive rate of those tabulated, and its mean there."""
    log_mean = np.where(
        np.isnan(theory.log_mean) | (theory.rates_per_s == 0)[:, None], np.inf, theory.log_mean
    )
    return theory.rates_per_s[log_mean.argmin(axis=0)], np.exp(log_mean.min(axis=0))


def _means(
    protocol: Protocol,
    lines: Sequence[tuple[float, ...]],
    rate_per_s: float,
    ranks: int,
    expected_s: float,
    budget_s: float,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Each run is averaged over the equivalent lines. A rank that some run did not reach is left out."""
    from ..simulation.colloids.medium import medium_of
    from ..simulation.colloids.resets import rules_of
    from ..simulation.colloids.runs import lane_runs

    medium, rules = medium_of(protocol), rules_of(protocol, rate_per_s, _CUTOFF_MEANS * expected_s)
    time_s = np.full((_FIRST_RUNS, len(lines), protocol.count), np.inf)
    spent_s = lane_runs(protocol, medium, rules, rng, time_s, lines, ranks)
    more_s = np.full((max(int(_FIRST_RUNS * (budget_s / spent_s - 1)), 0), *time_s.shape[1:]), np.inf)
    lane_runs(protocol, medium, rules, rng, more_s, lines, ranks)
    each_s = np.sort(np.concatenate([time_s, more_s]), axis=-1)[..., :ranks].mean(axis=1)
    each_s = each_s[:, np.isfinite(each_s).all(axis=0)]
    return ranks_table(
        [rate_per_s], each_s.mean(axis=0)[None], each_s.std(axis=0, ddof=1) / np.sqrt(len(each_s))
    )


def curves_through(means: pd.DataFrame, theory: UncertainCurves) -> UncertainCurves:
    """Return smooth curves through simulated means, at the theory's rates; NaN beyond the simulated ones."""
    rates, (best_per_s, _) = theory.rates_per_s, _minima(theory)
    log_mean, noise = np.full(theory.log_mean.shape, np.nan), np.zeros((_MODES, *theory.log_mean.shape))
    for rank, rows in means.query("rate_per_s > 0 and sem_s > 0").groupby("rank"):
        at, mean_s, sem_s = rows[["rate_per_s", "mean_s", "sem_s"]].to_numpy(float).T
        ratio = np.log(mean_s) - splined(rates, theory.log_mean, at)[:, rank - 1]
        if not (used := np.isfinite(ratio)).any():
            continue
        near = (rates >= at[used].min() / _BEYOND) & (rates <= at[used].max() * _BEYOND)
        place, count = np.log(np.append(rates[near], at[used]) / best_per_s[rank - 1]), near.sum()
        data = NoisyCurve(ratio[used], np.diag((sem_s / mean_s)[used] ** 2))
        value, covariance = averaged(np.eye(len(place))[count:], data, _priors(place))
        modes = NoisyCurve(value[:count], covariance[:count, :count]).modes(np.eye(count), _MODES)
        log_mean[near, rank - 1] = theory.log_mean[near, rank - 1] + value[:count]
        noise[: len(modes), near, rank - 1] = modes
    return UncertainCurves(rates, log_mean, {SIMULATION: noise})


def _priors(place: np.ndarray) -> list[np.ndarray]:
    root = 2 * np.expm1(place / 2)
    trend = 1 + _TREND**2 * (np.outer(place, place) + np.outer(root, root))
    smooth = np.exp(-(np.subtract.outer(place, place) ** 2) / (2 * _WIGGLE_LENGTH**2))
    return [trend + size**2 * smooth for size in _WIGGLES]

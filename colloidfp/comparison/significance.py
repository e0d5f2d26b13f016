"""One Monte Carlo test of all ranks and rates together.

The log ratios of the two sides form a vector. Many such vectors are drawn as they would fall if the sides were alike:
by a permutation test where runs are few, and from a normal law otherwise. The p-value is the share of them whose
Mahalanobis distance is as large as the observed one's.
"""

from typing import NamedTuple

import numpy as np

from ..ranks.correlation import correlated
from ..ranks.means import kaplan_meier, ordered_times
from ..results.rank_means import RankMeans
from ..tables import Runs, spread_ranks

DRAWS = 1999  # with the observed one, 5% of them is a whole number, and p is good to 0.005 there
MANY_RUNS = 400
"""From this many runs on, ln(mean) is taken to be normal; below it, runs are shuffled."""

MAX_TESTED_RANKS = 12  # of many ranks, neighbours say the same, and would only dilute the test
_SHUFFLED_RUNS = 4000  # ten times the most that the other side has, so more would add nothing
_SAMPLED_EPOCHS = 300_000  # a reference draws these in well under a second
_RUNS_PER_RANK = 10  # the usual least for a correlation matrix
_FEW_RUNS = 20  # with fewer, their own scatter gives an error to worse than a third
_POOL_DOUBT = 0.7
"""Empirical share of a pool's error. Its few parts understate the noise: 16 give 40% false alarms without this."""
_RIDGE = 0.05  # no combination of ranks counts as known to better than a fifth of one rank's error


class Outcome(NamedTuple):
    """What the overall test found. Ranks and rates that it did not test are NaN.

    Attributes
    ----------
    deviation
        Each mean's deviation from chance, in standard deviations, shape (R, N).
    error
        The standard error of each log ratio, shape (R, N). For a few runs it is that of their shuffles.
    effect, effect_error
        Each rank's log ratio, pooled over the rates at which both sides have a mean, and its error, shape (N,).
    """

    p_value: float
    deviation: np.ndarray
    error: np.ndarray
    effect: np.ndarray
    effect_error: np.ndarray


def overall_test(side: RankMeans, reference: RankMeans, seed: int = 0) -> Outcome:
    """Test whether two sides with the same N differ. The p-value is NaN if nothing in them is uncertain."""
    rng = np.random.default_rng(seed)
    ranks = np.array(spread_ranks(side.count, MAX_TESTED_RANKS)) - 1
    observed = (side.log_mean - reference.log_mean)[:, ranks]
    noises = [(each, _sampling_noise(each, ranks, rng)) for each in (side, reference)]
    chance = noises[0][1] - noises[1][1]
    predicted = sum((noise for each, noise in noises if each.resampled_s is not None), np.zeros_like(chance))
    shuffled: dict[int, list[int]] = {}
    for index in range(len(side.rates_per_s)):
        if samples := _samples_to_shuffle(side, reference, index, rng):
            differences = _shuffled_differences(*samples, ranks, DRAWS, rng)
            observed[index], chance[:, index] = differences[0], differences[1:] + predicted[:, index]
            shuffled[index] = [len(time_s) for time_s, _ in samples]
    if side.rate_correlation is not None or reference.rate_correlation is not None:
        chance = _with_shared_noise(chance, (side, reference), ranks, shuffled)
    for calibration in (side.calibration, reference.calibration):
        if calibration is not None:
            chance += np.tensordot(
                rng.standard_normal((DRAWS, len(calibration))), calibration[..., ranks], axes=1
            )

    spread = chance.std(axis=0)
    tested = np.isfinite(observed) & (spread > 1e-12)
    deviation = np.full(side.mean_s.shape, np.nan)
    deviation[:, ranks] = (observed - chance.mean(axis=0)) / np.where(tested, spread, np.nan)
    doubted = chance + sum(_pools_doubt(each, ranks, rng) for each in (side, reference))
    p_value = _p_value(np.concatenate([observed[None], doubted]), tested) if tested.any() else np.nan
    error = np.hypot(side.relative_error, reference.relative_error)
    few = np.array([min(shuffled.get(index, [_FEW_RUNS])) < _FEW_RUNS for index in range(len(error))])
    error[:, ranks] = np.where(tested & (few[:, None] | np.isnan(error[:, ranks])), spread, error[:, ranks])

    pooled = tested & np.isfinite((side.log_mean - reference.log_mean)[:, ranks])
    spread = np.where(pooled, spread, np.inf)
    weight = spread**-2 / np.where(pooled.any(axis=0), np.sum(spread**-2, axis=0), np.nan)
    effect, effect_error = np.full((2, side.count), np.nan)
    effect[ranks] = _pooled_log_ratio(side, reference, ranks, weight)
    noise = np.where(pooled, chance * error[:, ranks], 0.0) / spread
    effect_error[ranks] = np.sum(weight * noise, axis=1).std(axis=0)
    return Outcome(p_value, deviation, error, effect, effect_error)


def _pooled_log_ratio(
    side: RankMeans, reference: RankMeans, ranks: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """The log ratio of the sides' weighted sums over the rates. With one rate that is the ratio of the means.

    A mean of logarithms would be low where runs are few. Each rate is in units of its better known side.
    """
    log_ratio = np.nan_to_num((side.log_mean - reference.log_mean)[:, ranks])
    own, other = (
        np.nan_to_num(each.relative_sem[:, ranks], nan=1.0) ** 2 + 1e-12 for each in (side, reference)
    )
    share = own / (own + other)
    above, below = (np.sum(weight * np.exp(part * log_ratio), axis=0) for part in (share, share - 1))
    return np.asarray(np.log(above / below))


def _with_shared_noise(
    chance: np.ndarray, sides: tuple[RankMeans, RankMeans], ranks: np.ndarray, shuffled: dict[int, list[int]]
) -> np.ndarray:
    """Correlate the draws across rates, as far as each side's rates share their noise.

    A side counts by its share of a difference's variance. Where runs were shuffled, their numbers give it.
    """
    variances = np.array([np.nan_to_num(each.relative_sem[:, ranks]) ** 2 for each in sides])
    for index, runs in shuffled.items():
        variances[:, index] = 1 / np.array(runs)[:, None]
    shares = np.sqrt(variances / variances.sum(axis=0).clip(1e-300))
    correlation = np.zeros((len(ranks), chance.shape[1], chance.shape[1]))
    for each, share in zip(sides, shares, strict=True):
        if each.rate_correlation is not None:
            share[list(shuffled)] *= each.paired_runs
            correlation += each.rate_correlation[ranks] * share.T[:, :, None] * share.T[:, None]
    np.einsum("kii->ki", correlation)[:] = 1
    centre, spread = chance.mean(axis=0), chance.std(axis=0)
    scores = np.nan_to_num((chance - centre) / np.where(spread > 0, spread, np.nan))
    return np.asarray(centre + spread * correlated(scores, correlation))


def _pools_doubt(side: RankMeans, ranks: np.ndarray, rng: np.random.Generator) -> np.ndarray | float:
    """Further noise for a pool, whose errors come from as few as 16 parts and whose ranks' correlation is a guess."""
    if side.rate_correlation is None or side.paired_runs:
        return 0.0
    scores = rng.standard_normal((DRAWS, len(side.rates_per_s), len(ranks)))
    error = _POOL_DOUBT * np.nan_to_num(side.relative_sem[:, ranks])
    return np.asarray(error * correlated(scores, side.rate_correlation[ranks]))


def _p_value(draws: np.ndarray, tested: np.ndarray) -> float:
    """The share of the draws, shape (draws, R, ranks), as extreme as the first. All count alike, so it is exact.

    Two views are multiplied: every cell by itself, and each rank averaged over the rates. An interaction
    shifts a rank in the same way at all rates, and cell by cell that is lost in the noise.
    """
    cells = np.where(tested, draws, 0.0)
    by_rank = (cells / np.where(tested, cells.var(axis=0), 1.0)).sum(axis=1)[:, tested.any(axis=0)]
    rarity = _shares_as_far_out(draws[:, tested]) * _shares_as_far_out(by_rank)
    return float(np.mean(rarity <= rarity[0]))


def _shares_as_far_out(vectors: np.ndarray) -> np.ndarray:
    """For each row, the share of the rows that lie as far out.

    The ridge keeps near-identical neighbours from magnifying the last digit of their difference.
    """
    scores = (vectors - vectors.mean(axis=0)) / vectors.std(axis=0)
    correlation = scores.T @ scores / len(scores) + _RIDGE * np.eye(scores.shape[1])
    distance = np.sum(scores * np.linalg.solve(correlation, scores.T).T, axis=1)
    return 1 - np.searchsorted(np.sort(distance), distance * (1 - 1e-9)) / len(distance)


def _samples_to_shuffle(
    side: RankMeans, reference: RankMeans, index: int, rng: np.random.Generator
) -> tuple[Runs, Runs] | None:
    """Both sides' runs at one rate, if they are to be had and a normal law will not do.

    It never does without resets, where the times have tails too heavy for a standard error.
    """
    rate = float(side.rates_per_s[index])
    known = [each.runs[index] for each in (side, reference) if index in each.runs]
    if not known or (rate > 0 and min(len(time_s) for time_s, _ in known) >= MANY_RUNS):
        return None
    samples = []
    for each in (side, reference):
        if index in each.runs:
            time_s, arrived = each.runs[index]
            samples.append((time_s[:_SHUFFLED_RUNS], arrived[:_SHUFFLED_RUNS]))
        elif each.sampler is not None:
            length_s = known[0][0].max(axis=1)
            affordable = _SAMPLED_EPOCHS / (1 + rate * length_s.mean())
            runs = min(max(int(affordable), 5 * len(length_s), 100), _SHUFFLED_RUNS)
            samples.append(each.sampler(rate, runs, 5 * length_s.max(), rng))
    return (samples[0], samples[1]) if len(samples) == 2 else None


def _sampling_noise(side: RankMeans, ranks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draws of the sampling error of ln(mean), shape (DRAWS, R, ranks); NaN where the error is unknown."""
    if side.resampled_s is not None:
        scatter = np.log(np.minimum(side.resampled_s[..., ranks] / side.mean_s[:, ranks], 10.0))
        scatter -= scatter.mean(axis=0)
        return np.tensordot(rng.standard_normal((DRAWS, len(scatter))), scatter, axes=1) / np.sqrt(
            len(scatter) - 1
        )
    noise = np.empty((DRAWS, len(side.rates_per_s), len(ranks)))
    for index in range(len(side.rates_per_s)):
        runs = side.runs.get(index)
        correlation = _rank_correlation(runs, ranks, side.count)
        noise[:, index] = rng.multivariate_normal(np.zeros(len(ranks)), correlation, DRAWS, method="eigh")
        if runs is not None and len(runs[0]) > 1:
            freedom = max(len(runs[0]) - 1, 3)
            noise[:, index] *= np.sqrt(freedom / rng.chisquare(freedom, (DRAWS, len(ranks))))
    return noise * side.relative_sem[:, ranks]


def _rank_correlation(runs: Runs | None, ranks: np.ndarray, count: int) -> np.ndarray:
    """The correlation between ranks within a run; without enough runs, that of uniform order statistics."""
    if runs is not None and len(runs[0]) >= _RUNS_PER_RANK * len(ranks):
        times = ordered_times(*runs)[0][:, ranks]
        if (times.std(axis=0) > 0).all():
            return np.atleast_2d(np.corrcoef(times.T))
    odds = (ranks + 1) / (count - ranks)
    return np.sqrt(np.minimum.outer(odds, odds) / np.maximum.outer(odds, odds))


def _shuffled_differences(
    first: Runs, second: Runs, ranks: np.ndarray, shuffles: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the log ratio of the samples' typical times, as observed (row 0) and after each shuffle.

    The typical time of a rank is search time over arrivals, which a single unfinished run already gives.
    Whole runs are shuffled, so the ranks keep their correlation and their skew. Each sample first suffers the
    other's censoring, to make their runs interchangeable. `ranks` are indices from 0.
    """
    samples = _censored_like(first, second, rng), _censored_like(second, first, rng)
    rows = np.vstack([np.hstack([part[:, ranks] for part in ordered_times(*runs)]) for runs in samples])
    size = len(first[0])
    fewer = min(size, len(rows) - size)
    drawn = np.array([rows[rng.choice(len(rows), fewer, replace=False)].sum(axis=0) for _ in range(shuffles)])
    total = rows.sum(axis=0)
    sums = np.vstack([rows[:size].sum(axis=0), drawn if fewer == size else total - drawn])
    return _log_typical_time(sums) - _log_typical_time(total - sums)


def _log_typical_time(sums: np.ndarray) -> np.ndarray:
    time_s, arrivals = np.split(sums, 2, axis=1)
    return np.log(np.maximum(time_s, 1e-9) / (arrivals + 0.5))


def _censored_like(runs: Runs, model: Runs, rng: np.random.Generator) -> Runs:
    """Cut each run at a time drawn from the Kaplan-Meier law of the times at which the model's runs were cut."""
    cut = np.count_nonzero(~model[1], axis=1) > 0
    if not cut.any():
        return runs
    end_s = np.where(cut, np.where(model[1], np.inf, model[0]).min(axis=1), model[0].max(axis=1))
    uncut = kaplan_meier(end_s, cut, events_first=False)
    time_s, arrived = runs
    limit_s = np.append(uncut.time_s, np.inf)[
        np.searchsorted(1 - uncut.share, rng.random(len(time_s)), side="right")
    ]
    return np.minimum(time_s, limit_s[:, None]), arrived & (time_s <= limit_s[:, None])

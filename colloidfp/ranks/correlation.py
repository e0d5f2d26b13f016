"""The correlation between one rank's means at different rates, where the rates share their noise.

It travels in the ranks table, so that it reaches whatever reads that: the column ``correlation_0.02`` holds each
mean's correlation with the mean of the same rank at 0.02/s. A blank, or no such column, stands for none.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arguments import same_rates

PREFIX = "correlation_"
_DIGITS = 4  # far finer than a correlation is known
_OWN_SHARE = 0.02
"""Of each variance, this much at least counts as the mean's own. A matrix from a few dozen resamples has
directions that seem almost free of noise, and a fit would trust them."""


def with_correlations(
    ranks: pd.DataFrame, rates_per_s: Sequence[float], replicates: np.ndarray, trust: np.ndarray | float = 1.0
) -> pd.DataFrame:
    """Add the columns, from paired runs or resampled means of shape (replicates, rates, N), times `trust`."""
    if len(rates_per_s) < 2:
        return ranks
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        scores = ((replicates - replicates.mean(axis=0)) / replicates.std(axis=0)).transpose(2, 1, 0)
    scores = np.where(np.isfinite(scores), scores, 0.0)
    matrices = trust * (scores @ scores.swapaxes(1, 2)) / len(replicates)
    np.einsum("kii->ki", matrices)[:] = 1
    rows = matrices[ranks["rank"].to_numpy(int) - 1, np.searchsorted(rates_per_s, ranks["rate_per_s"])]
    names = [f"{PREFIX}{float(rate)!r}" for rate in rates_per_s]
    return pd.concat([ranks, pd.DataFrame(rows.round(_DIGITS), ranks.index, names)], axis=1)


def with_paired_runs(
    ranks: pd.DataFrame, rates_per_s: Sequence[float], ordered_s: Sequence[np.ndarray]
) -> pd.DataFrame:
    """Add the columns from each rate's ordered times, of which the first runs share their random numbers.

    Runs beyond the fewest are taken as unpaired. The estimate is shrunk toward none, by the weight of one run
    for each rate, since fewer runs than rates would show perfect correlations that are not there.
    """
    runs = np.array([len(each) for each in ordered_s])
    paired = np.stack([each[: runs.min()] for each in ordered_s], axis=1)
    overlap = runs.min() / np.sqrt(np.outer(runs, runs))
    return with_correlations(ranks, rates_per_s, paired, overlap * runs.min() / (runs.min() + len(runs)))


def correlation_columns(ranks: pd.DataFrame) -> dict[str, float]:
    """Return the names of these columns in a table, with their rates."""
    names = [name for name in ranks.columns if str(name).startswith(PREFIX)]
    rates = pd.to_numeric([name.removeprefix(PREFIX) for name in names], errors="coerce")
    return {name: rate for name, rate in zip(names, rates, strict=True) if rate >= 0}


def rate_correlation(rows: pd.DataFrame, rates_per_s: np.ndarray) -> np.ndarray:
    """Return a valid correlation matrix at these rates, from the rows of one rank.

    A table may have been cut, or joined from several sweeps. So two means count as correlated only as far as
    both their rows say so.
    """
    columns, identity = correlation_columns(rows), np.eye(len(rates_per_s))
    own_per_s = rows["rate_per_s"].to_numpy(float)
    if not columns or not 0 < len(own_per_s) == len(set(own_per_s)):
        return identity
    stated = pd.to_numeric(rows[list(columns)].to_numpy().ravel(), errors="coerce").astype(float)
    stated = np.nan_to_num(stated).clip(-1, 1).reshape(len(rows), -1)
    by_row, by_column = (
        _nearest(rates_per_s, own_per_s),
        _nearest(rates_per_s, np.array([*columns.values()], float)),
    )
    matrix = by_row @ stated @ by_column.T
    matrix = np.where(identity, 1.0, np.sign(matrix + matrix.T) * np.minimum(abs(matrix), abs(matrix.T)))
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * values.clip(_OWN_SHARE)) @ vectors.T
    return np.asarray(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))))


def rate_correlations(ranks: pd.DataFrame, rates_per_s: np.ndarray, count: int) -> np.ndarray | None:
    """Return `rate_correlation` for each of `count` ranks; None if the table states none."""
    if not correlation_columns(ranks) or not len(rates_per_s):
        return None
    return np.array([rate_correlation(ranks[ranks["rank"] == k + 1], rates_per_s) for k in range(count)])


def _nearest(rates_per_s: np.ndarray, known: np.ndarray) -> np.ndarray:
    """For each rate, a row that picks the known rate that is the same, if there is one."""
    gap = abs(rates_per_s[:, None] - known)
    return np.asarray(same_rates(rates_per_s, known) & (gap == gap.min(axis=1, keepdims=True)), float)


def correlated(scores: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Give independent scores, shape (draws, rates, ranks), the correlations of shape (ranks, rates, rates).

    The symmetric root changes them least, so the ranks keep their own correlation, and the scores their skew.
    """
    values, vectors = np.linalg.eigh(correlation)
    roots = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.swapaxes(1, 2)
    return np.asarray((roots @ scores.T).T)

"""What one epoch contributes under another reset clock, from Kaplan-Meier curves on narrow bins of age."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..ranks.survival import product_limit
from ..system.waits import WaitLaw
from .pool import Pool

_BIN_RATIO = 1.04  # the error of binning goes as its square, and is far below the sampling error
_SPARSE_EPOCHS = 30  # among fewer, the farthest particle crosses only about once
_TAIL_REACH = 3.0  # times the longest epoch: under 0.1% of the waits at any supported rate are longer
_AGE_RANGE = 1e-7  # keeps the bins to about 400, however early a crossing is


def single_epoch(
    pool: Pool, waits: WaitLaw, rates_per_s: np.ndarray, weights: np.ndarray
) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    r"""Return a function of the age of some event in each epoch, shape (E, V), for B weightings (B, E).

    With P the survival function of that event and G that of the wait, the function gives the mean time until
    the event or the reset, :math:`\int P G\,dt`, and the chance that the event comes first,
    :math:`-\int G\,dP`. Both have shape (rates, B).
    """
    edges, rates, sparse_s = _age_edges(pool), rates_per_s[:, None], sparse_age_s(pool, weights)
    not_reset = np.diff(waits.mean_within_s(edges, rates)) / np.diff(edges)
    spent_s = waits.mean_within_s((edges[1:] + edges[:-1]) / 2, rates)
    columns = np.ascontiguousarray(weights.T, dtype=float)

    def time_and_success(first_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        survival = _survival(first_s, pool.observed_s, edges, columns, sparse_s)
        drop = -np.diff(survival, axis=0, prepend=1.0)
        return spent_s @ drop + survival[-1] / rates, not_reset @ drop

    return time_and_success


def _age_edges(pool: Pool) -> np.ndarray:
    """Bin edges from 0 to well past the longest epoch, geometric from the earliest crossing on."""
    longest = pool.observed_s.max() * _TAIL_REACH
    earliest = max(pool.crossing_s[pool.crossing_s > 0].min(initial=longest) / 2, _AGE_RANGE * longest)
    bins = int(np.ceil(np.log(longest / earliest) / np.log(_BIN_RATIO)))
    return np.append(0.0, np.geomspace(earliest, longest, bins + 1))


def sparse_age_s(pool: Pool, weights: np.ndarray) -> float:
    """The age that only a few epochs of a weighting outlast."""
    return float(np.quantile(pool.observed_s, 1 - min(_SPARSE_EPOCHS / weights.sum(axis=1).mean(), 0.25)))


def continued(
    observed_s: np.ndarray, crossing_s: np.ndarray, sparse_s: float, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw epochs that never end: rows that outlast `sparse_s`, with later crossings from the tail's hazard.

    `crossing_s` has the shape (rows, N). Returns the row that each began as, and its crossings.
    """
    exposed = np.sqrt(np.minimum(crossing_s, observed_s[:, None])) - np.sqrt(sparse_s / 2)
    level = (np.isfinite(crossing_s) & (exposed > 0)).sum(axis=0) / np.maximum(
        exposed.clip(0).sum(axis=0), 1e-300
    )
    rows = np.resize(np.flatnonzero(observed_s >= min(sparse_s, observed_s.max())), size)
    later_s = (
        np.sqrt(sparse_s) + rng.standard_exponential((size, len(level))) / np.maximum(level, 1e-30)
    ) ** 2
    return rows, np.where(crossing_s[rows] <= sparse_s, crossing_s[rows], later_s)


def _survival(
    first_s: np.ndarray, observed_s: np.ndarray, edges: np.ndarray, weights: np.ndarray, sparse_s: float
) -> np.ndarray:
    """P at the end of each bin, shape (bins, B). An epoch reset inside a bin is at risk for its share of it.

    Past `sparse_s` the counts would mostly say that nothing ever crosses, and no resample could say otherwise;
    low rates would then look too slow. There the hazard is c / sqrt(age), with c from the ages since half of it.
    That lies between the level hazard of a far particle and the 1 / (2 age) that every particle's tends to.
    """
    bins, (epochs, lines) = len(edges) - 1, first_s.shape
    crossed = np.isfinite(first_s).ravel()
    exit_s = np.minimum(first_s, observed_s[:, None]).ravel()
    exit_bin = np.searchsorted(edges, exit_s, side="right") - 1
    absent = np.where(crossed, 0.0, (edges[exit_bin + 1] - exit_s) / np.diff(edges)[exit_bin])
    starts = np.arange(epochs + 1) * lines

    def binned(values: np.ndarray, rows: np.ndarray, height: int) -> np.ndarray:
        return sparse.csc_array((values, rows, starts), shape=(height, epochs)) @ weights

    events, resets = binned(np.ones(len(exit_s)), exit_bin + bins * ~crossed, 2 * bins).reshape(2, bins, -1)
    at_risk = np.cumsum((events + resets)[::-1], axis=0)[::-1] - binned(absent, exit_bin, bins)
    shape, fitted, tail = np.diff(np.sqrt(edges))[:, None], edges[1:] > sparse_s / 2, edges[:-1] >= sparse_s
    level = events[fitted].sum(axis=0) / np.maximum((at_risk * shape)[fitted].sum(axis=0), 1e-300)
    events[tail], at_risk[tail] = -np.expm1(-level * shape[tail]), 1.0
    return product_limit(events, at_risk)

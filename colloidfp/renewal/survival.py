"""What one epoch contributes under another reset clock, from Kaplan-Meier curves on narrow bins of age."""

import numpy as np
from scipy import sparse

from ..ranks.means import product_limit
from ..system.waits import WaitLaw
from .pool import Pool

_BIN_RATIO = 1.04  # the error of binning goes as its square, and is far below the sampling error
_SPARSE_EPOCHS = 30  # among fewer, the farthest particle crosses only about once
_TAIL_REACH = 3.0  # times the longest epoch: under 0.1% of the waits at any supported rate are longer
_AGE_RANGE = 1e-7  # keeps the bins to about 400, however early a crossing is


class RenewalStep:
    r"""From counts on bins of age to what one epoch contributes to the wait for some event, at several rates.

    With P the Kaplan-Meier curve of that event and G the survival function of the wait, that is the mean time until
    the event or the reset, :math:`\int P G\,dt`, and the chance that the event comes first, :math:`-\int G\,dP`.
    Recorded and simulated epochs both go through it.
    """

    def __init__(self, edges_s: np.ndarray, waits: WaitLaw, rates_per_s: np.ndarray) -> None:
        self._rates = rates_per_s[:, None]
        self._not_reset = np.diff(waits.mean_within_s(edges_s, self._rates)) / np.diff(edges_s)
        self._spent_s = waits.mean_within_s((edges_s[1:] + edges_s[:-1]) / 2, self._rates)

    def time_and_success(self, events: np.ndarray, at_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the two, each of shape (rates, B), from B sets of counts, of shape (bins, B)."""
        survival = product_limit(events, at_risk)
        drop = -np.diff(survival, axis=0, prepend=1.0)
        return self._spent_s @ drop + survival[-1] / self._rates, self._not_reset @ drop


class SingleEpoch:
    """The `RenewalStep` of recorded epochs, under B weightings of them, shape (B, E).

    Attributes
    ----------
    crossing_bins
        The bin of age of each crossing, shape (N, E, V); past the last bin if there was none. The first of several
        crossings has the least bin.
    """

    def __init__(self, pool: Pool, waits: WaitLaw, rates_per_s: np.ndarray, weights: np.ndarray) -> None:
        edges = _age_edges(pool)
        self._step = RenewalStep(edges, waits, rates_per_s)
        self._weights = np.ascontiguousarray(weights.T, dtype=float)
        self._bins, sparse_s = len(edges) - 1, sparse_age_s(pool, weights)
        self._shape = np.diff(np.sqrt(edges))[:, None]
        self._fitted, self._tail = (
            np.searchsorted(edges[1:], sparse_s / 2, "right"),
            np.searchsorted(edges[:-1], sparse_s),
        )

        def bin_of(age_s: np.ndarray) -> np.ndarray:
            return (np.searchsorted(edges, age_s, side="right") - 1).astype(np.int16)

        self.crossing_bins = np.array([bin_of(ages) for ages in np.moveaxis(pool.crossing_s, -1, 0)])
        last, epochs = bin_of(pool.observed_s).astype(np.int32), np.arange(pool.size + 1, dtype=np.int32)
        self._absent = (edges[last + 1] - pool.observed_s) / np.diff(edges)[last]
        # One column an epoch: its event against each line, its reset, and the share of that bin which it missed.
        lines = pool.crossing_s.shape[1]
        rows = np.column_stack(
            [np.zeros((pool.size, lines), np.int32), last + self._bins, last + 2 * self._bins]
        )
        parts = np.ones(rows.size), rows.ravel(), epochs * (lines + 2)
        self._counts = sparse.csc_array(parts, shape=(3 * self._bins + 1, pool.size))

    def time_and_success(self, first_bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the time and the chance, each of shape (rates, B), from the event's bin in each epoch, (E, V)."""
        return self._step.time_and_success(*self._events_and_risk(first_bins))

    def _events_and_risk(self, first_bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The counts, of shape (bins, B). An epoch reset inside a bin is at risk for its share of it.

        Past `sparse_age_s` the counts would mostly say that nothing ever crosses, and no resample could say
        otherwise; low rates would then look too slow. There the hazard is c / sqrt(age), with c from the ages since
        half of it. That lies between the level hazard of a far particle and the 1 / (2 age) that every one's tends to.
        """
        bins, never, fitted, tail = self._bins, first_bins == self._bins, self._fitted, self._tail
        rows, values = (each.reshape(len(never), -1) for each in (self._counts.indices, self._counts.data))
        rows[:, :-2], values[:, -2] = np.where(never, 3 * bins, first_bins), never.sum(axis=1)
        values[:, -1] = values[:, -2] * self._absent
        events, resets, absent = (self._counts @ self._weights)[:-1].reshape(3, bins, -1)
        at_risk = np.cumsum((events + resets)[::-1], axis=0)[::-1] - absent
        exposed = (at_risk[fitted:] * self._shape[fitted:]).sum(axis=0)
        level = events[fitted:].sum(axis=0) / np.maximum(exposed, 1e-300)
        events[tail:], at_risk[tail:] = -np.expm1(-level * self._shape[tail:]), 1.0
        return events, at_risk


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

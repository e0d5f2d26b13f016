"""The tables of a reference that has no theory, from a fixed budget of simulated runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..ranks.means import censored_mean, ordered_times
from ..tables import Runs, ranks_table

_RECORDED_SHARE = (
    0.45  # of the budget: the verdict rests on these rates, and the others only place the optima
)
_LADDER_RATES = 14, 26  # the usual number, among which the rest is shared, and the most: four decades
_RATE_RATIO = 1.5  # puts seven rates within reach of an optimum
_REACH = 3.0  # a rank is followed to this many times its best rate so far, and until its mean has
_RISE = 1.15  # risen by this factor, which is several errors
_LIFETIMES = 12.0  # a run is cut off at this many expected means, which leaves e^-12 of an exponential tail
_PILOT_RUNS = 50  # show what a run costs to about a seventh; fewer would also give no usable mean
_PILOT_WAITS = 30  # however small the budget, a pilot run may last this long
_MOST_TAIL_SHARE = 0.01  # beyond the 1% that the runs give, a mean would lean on those that were cut off
_RUN_EPOCHS = 2.0  # what it costs to begin a run and to rank it


@dataclass(frozen=True)
class Simulator:
    """A source of runs, with a budget.

    Attributes
    ----------
    runs
        Draws runs of N particles, given a positive rate, their number, a cut-off and a generator.
    epochs
        How many epochs may be simulated in all. A count, unlike a time, leaves the result to the seed.
    seed
        Each rate has a stream of its own, so that the means' errors are independent.
    """

    runs: Callable[[float, int, float, np.random.Generator], Runs]
    epochs: float
    seed: int

    def ranks(self, recorded_per_s: Sequence[float], lowest_per_s: float) -> pd.DataFrame:
        """Return the ranks table at positive recorded rates, and on a ladder that passes every optimum."""
        share = _RECORDED_SHARE / max(len(recorded_per_s), 1)
        found = self._ladder(lowest_per_s) | {rate: self._means(rate, share) for rate in recorded_per_s}
        rates = sorted(found)
        return ranks_table(rates, *np.stack([found[rate] for rate in rates], axis=1))

    def _ladder(self, lowest_per_s: float) -> dict[float, np.ndarray]:
        """Raise the rate until every curve has risen. Runs stop once the ranks still followed have arrived."""
        usual, most = _LADDER_RATES
        rates = lowest_per_s * _RATE_RATIO ** np.arange(most)
        found: dict[float, np.ndarray] = {}
        limit_s = np.inf
        for rate in rates.tolist():
            found[rate] = self._means(rate, (1 - _RECORDED_SHARE) / usual, limit_s)
            means_s = np.nan_to_num([each[0] for each in found.values()], nan=np.inf)
            risen = (rate >= _REACH * rates[means_s.argmin(axis=0)]) & (
                means_s[-1] > _RISE * means_s.min(axis=0)
            )
            followed = np.isfinite(means_s[-1]) & ~risen
            if not followed.any():
                break
            limit_s = _LIFETIMES * (means_s[-1, followed].max() + 1 / rate)
        return found

    def _means(self, rate_per_s: float, share: float, limit_s: float = np.inf) -> np.ndarray:
        """Means and their errors, shape (2, N); NaN where they lean on runs that were cut off.

        The pilot's runs fix the number of runs, and are not counted, so the errors are those of a fixed sample.
        """
        epochs, rng = share * self.epochs, np.random.default_rng([self.seed, round(rate_per_s * 1e9)])
        limit_s = min(limit_s, max(epochs / (2 * _PILOT_RUNS), _PILOT_WAITS) / rate_per_s)
        pilot_s, seen = ordered_times(*self.runs(rate_per_s, _PILOT_RUNS, limit_s, rng))
        if not (reached := seen.mean(axis=0) > 0.9).any():
            return np.full((2, len(reached)), np.nan)
        limit_s = min(limit_s, _LIFETIMES * (pilot_s[:, reached].mean(axis=0).max() + 1 / rate_per_s))
        cost = _RUN_EPOCHS + rate_per_s * np.minimum(pilot_s[:, -1], limit_s).mean()
        time_s, seen = ordered_times(
            *self.runs(rate_per_s, max(int(epochs / cost), _PILOT_RUNS), limit_s, rng)
        )
        mean_s, sem_s, tail = np.transpose(
            [censored_mean(*rank) for rank in zip(time_s.T, seen.T, strict=True)]
        )
        return np.where(tail <= _MOST_TAIL_SHARE, [mean_s, sem_s], np.nan)

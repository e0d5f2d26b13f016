"""Predicted means, their resamples, and the rates at which the epochs support them."""

from dataclasses import dataclass, replace

import numpy as np

from ..progress import progress
from ..system.waits import WaitLaw
from . import subsets
from .pool import Pool

ERROR_LIMITS = (0.2, 0.4)
"""The relative error at which support ends: 1.5 times the rank's least, kept between these limits.

A high rate leans on the few earliest crossings, and resampling them understates any error above the first.
"""

GRID_PER_DECADE = 10  # a parabola through neighbours then places a minimum to under 1%
_UNSEEN_WAITS = 0.1  # at lower rates too much of a mean lies past the longest epoch
_TAIL_CUT = 0.7  # the oldest 30% of the ages hold enough epochs to show what the unseen ones would add
_RESAMPLES = 300  # gives an error to about 5% of itself
_CHAIN_RESAMPLES = 48  # gives it to about 10%; a chain costs far more than the subsets
_CHAIN_DRAWS = 600  # epochs in a chain's resample, which bounds its cost; the scatter is scaled to the pool's
_BATCH = 100  # resamples at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class Estimate:
    """The mean of each rank at each rate.

    Attributes
    ----------
    rate_per_s
        Shape (R,), increasing.
    mean_s, supported
        The estimate, and whether the epochs bear it out, shape (R, N).
    resampled_s
        The estimate from each resample of the epochs, shape (B, R, N).
    rough
        Whether the curves carry noise from one rate to the next.
    """

    rate_per_s: np.ndarray
    mean_s: np.ndarray
    supported: np.ndarray
    resampled_s: np.ndarray
    rough: bool

    @property
    def sem_s(self) -> np.ndarray:
        """Standard error of each mean, shape (R, N)."""
        return self.mean_s * relative_error(self.resampled_s)

    def with_release_error(self, sem_s: float, seed: int) -> "Estimate":
        """Let each resample have its own error of the releases' timing.

        If every epoch began t earlier, exp(-r t) as many outlast a crossing, and the means rise by the inverse.
        """
        shift_s = sem_s * np.random.default_rng([seed, 1]).standard_normal((len(self.resampled_s), 1, 1))
        return replace(self, resampled_s=self.resampled_s * np.exp(shift_s * self.rate_per_s[:, None]))

    def at(self, rates_per_s: np.ndarray) -> "Estimate":
        """Return the estimate at some of its own rates."""
        rows = np.searchsorted(self.rate_per_s, rates_per_s)
        return Estimate(
            rates_per_s, self.mean_s[rows], self.supported[rows], self.resampled_s[:, rows], self.rough
        )


def relative_error(resampled_s: np.ndarray) -> np.ndarray:
    """Half the central 68% of ln(mean) over the first axis; inf where many resamples never reach the rank."""
    low, high = np.quantile(np.log(np.minimum(resampled_s, 1e300)), [0.1587, 0.8413], axis=0)
    return np.where(high < np.log(1e100), (high - low) / 2, np.inf)


def rate_grid(
    pool: Pool, waits: WaitLaw, lowest_per_s: float = 0.0, highest_per_s: float = np.inf
) -> np.ndarray:
    """Return a geometric grid, between the given limits, over the rates that the epochs might support.

    At the low end a tenth of the waits outlast the longest epoch. At the high end few waits outlast even the
    earliest crossings.
    """
    low = max(lowest_per_s, float(waits.quantile(1 - _UNSEEN_WAITS)) / pool.observed_s.max())
    ages = pool.crossing_s[(pool.crossing_s > 0) & np.isfinite(pool.crossing_s)]
    early_s = np.sort(ages)[:5].max() if len(ages) else np.inf
    high = max(min(highest_per_s, float(waits.quantile(0.9)) / early_s, 1e6 * low), low)
    return low * 10 ** (np.arange(int(GRID_PER_DECADE * np.log10(high / low)) + 1) / GRID_PER_DECADE)


def estimate_means(
    pool: Pool,
    waits: WaitLaw,
    rates_per_s: np.ndarray,
    seed: int = 0,
    *,
    draws: int | None = None,
    ranks: int | None = None,
) -> Estimate:
    """Estimate the means at increasing rates, and again from resamples of whole epochs.

    A resample holds `draws` epochs, by default as many as the pool; another number shows how a longer or
    shorter recording would scatter. Only the first `ranks` are estimated, by default all.
    """
    chained = pool.returns is not None or pool.count > subsets.MAX_COUNT
    pool = pool.blind if chained else pool  # a chain picks epochs by their lengths

    def means(epochs: Pool, weights: np.ndarray, stream: int = 0) -> np.ndarray:
        if not chained:
            return subsets.subset_means(epochs, waits, rates_per_s, weights, ranks)
        from .chains import chain_means

        return chain_means(epochs, waits, rates_per_s, weights, np.random.default_rng([seed, stream]))[
            ..., :ranks
        ]

    every = np.ones((1, pool.size), int)
    mean_s = means(pool, every)[0]
    longest_s = pool.observed_s.max()
    shortened_s = mean_s if waits.periodic else means(pool.cut(_TAIL_CUT * longest_s), every)[0]
    with np.errstate(invalid="ignore"):
        bias = (shortened_s / mean_s - 1) * _unseen_over_oldest(waits, rates_per_s, longest_s)[:, None]

    draws = draws or pool.size
    drawn = min(draws, _CHAIN_DRAWS) if chained else draws
    resamples, batch = (_CHAIN_RESAMPLES, _CHAIN_RESAMPLES // 6) if chained else (_RESAMPLES, _BATCH)
    rng, parts = np.random.default_rng(seed), []
    with progress("Resampling epochs", resamples) as advance:
        for stream in range(1, resamples // batch + 1):
            parts.append(means(pool, _draw_weights(pool.size, drawn, batch, rng), stream))
            advance(batch)
    resampled_s = _narrowed(np.concatenate(parts), mean_s, np.sqrt(drawn / draws))
    supported = _supported(bias, relative_error(resampled_s))
    return Estimate(rates_per_s, mean_s, supported, resampled_s, chained or waits.periodic)


def _draw_weights(size: int, draws: int, resamples: int, rng: np.random.Generator) -> np.ndarray:
    """How often each epoch is drawn in each resample, shape (resamples, size)."""
    if draws > 4 * size:
        return rng.multinomial(draws, np.full(size, 1 / size), resamples)
    return np.array([np.bincount(rng.integers(size, size=draws), minlength=size) for _ in range(resamples)])


def _narrowed(resampled_s: np.ndarray, mean_s: np.ndarray, scale: float) -> np.ndarray:
    """Scale the scatter of small resamples to that of whole ones, which falls as the root of their size."""
    return resampled_s if scale == 1 else resampled_s**scale * mean_s ** (1 - scale)


def _unseen_over_oldest(waits: WaitLaw, rates_per_s: np.ndarray, longest_s: float) -> np.ndarray:
    """How much the ages beyond the longest epoch weigh against the oldest ages seen, doubled for safety.

    Cutting the oldest ages off shows what they add to a mean; this factor turns that into the bias left.
    """
    cut, seen = (waits.mean_within_s(share * np.array(longest_s), rates_per_s) for share in (_TAIL_CUT, 1.0))
    return 2 * (1 / rates_per_s - seen) / np.maximum(seen - cut, 1e-9 / rates_per_s)


def _supported(bias: np.ndarray, error: np.ndarray) -> np.ndarray:
    """For each rank, the unbroken run of rates about the best known one where error and bias are small."""
    sound = (error <= np.clip(1.5 * error.min(axis=0), *ERROR_LIMITS)) & (
        bias <= np.maximum(1.5 * error, 0.02)
    )
    best = np.where(sound, error, np.inf).argmin(axis=0)
    breaks = np.cumsum(~sound, axis=0)
    return sound & (breaks == breaks[best, np.arange(sound.shape[1])])

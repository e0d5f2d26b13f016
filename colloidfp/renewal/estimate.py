"""Predicted means with their bootstrap resamples, the rates that the epochs support, and the optima."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..progress import progress
from ..ranks.optima import with_reasons
from ..ranks.rules import CLEAR_SIGMAS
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
_BATCHES = 3  # in which the resamples are drawn, to bound the memory
_BATCH = 100  # three give an error to about 5% of itself
_CHAIN_BATCH = 16  # three give it to about 10%; a chain costs far more than the subsets
_CHAIN_DRAWS = 600  # epochs in a chain's resample, which bounds its cost; the scatter is scaled to the pool's

_FEWEST_RATES = 4  # fewer cannot show a fall and a rise
_SMOOTHING_RATES = 9  # under a decade, over which a cubic follows the curve
_BOUND = 0.975  # a bound stands alone, so it is one end of a 95% interval
_ONE_SIGMA = (0.1587, 0.8413)
_TRIAL_RESAMPLES = 50  # of each imagined recording: enough to place its 68% interval on one side of an end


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
    low, high = np.quantile(np.log(np.minimum(resampled_s, 1e300)), _ONE_SIGMA, axis=0)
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
    batch = _CHAIN_BATCH if chained else _BATCH
    rng, parts = np.random.default_rng(seed), []
    with progress("Resampling epochs", _BATCHES * batch) as advance:
        for stream in range(1, _BATCHES + 1):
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


def predicted_optima(estimate: Estimate) -> pd.DataFrame:
    """Return the optima table of an estimate on a geometric grid, with 68% intervals from its resamples.

    A minimum is resolved only if its interval lies inside the rank's supported rates. A minimum at an end of
    them gives a 97.5% bound.
    """
    rows = [(rank, *_optimum(estimate, rank)) for rank in range(1, estimate.mean_s.shape[1] + 1)]
    table = pd.DataFrame(rows, columns=["rank", "rate_per_s", "low_per_s", "high_per_s", "status"])
    rates = pd.DataFrame(np.where(estimate.supported, estimate.rate_per_s[:, None], np.nan))
    table = table.assign(supported_low_per_s=rates.min(), supported_high_per_s=rates.max())
    return with_reasons(
        table, list(map(_why_unresolved, table["low_per_s"], table["high_per_s"], rates.T.values))
    )


def _why_unresolved(floor: float, ceiling: float, rates: np.ndarray) -> str:
    if len(rates := rates[np.isfinite(rates)]) < _FEWEST_RATES:
        return "too few particles crossed the line to give a curve"
    if np.isnan(floor) and not np.isnan(ceiling):
        return f"within its noise the curve is flat down to {rates[0]:.2g}/s, the lowest rate that is known"
    return f"within its noise the curve has no clear minimum from {rates[0]:.2g} to {rates[-1]:.2g}/s"


def minimising_rates(estimate: Estimate, rank: int) -> np.ndarray:
    """Return the best supported rate of the estimate, then of each resample; empty if too few are supported."""
    rates = estimate.rate_per_s[estimate.supported[:, rank - 1]]
    if len(rates) < _FEWEST_RATES:
        return np.empty(0)
    return _minimising(rates, _log_curves(estimate, rank))


def trial_errors(estimate: Estimate, rank: int) -> np.ndarray:
    """Take each resample as a recording of its own, and return the error of its ln r*; NaN if it is not resolved.

    It is judged as a prediction is. Its own resamples scatter about it as all of them do about their mean.
    """
    rates = estimate.rate_per_s[estimate.supported[:, rank - 1]]
    if len(rates) < _FEWEST_RATES:
        return np.full(len(estimate.resampled_s), np.nan)
    curves = _log_curves(estimate, rank)
    scatter = curves[: 1 + _TRIAL_RESAMPLES] - curves[1:].mean(axis=0)
    scatter[0] = 0  # each trial itself comes first
    found = _minimising(rates, curves[1:, None] + scatter)
    resolved = _interval(found, rates)[2]
    return np.where(resolved, np.log(found[:, 0] / _minimising(rates, curves)[0]), np.nan)


def _log_curves(estimate: Estimate, rank: int) -> np.ndarray:
    """ln(mean) at a rank's supported rates, smoothed if rough: the estimate, then each resample."""
    rows = estimate.supported[:, rank - 1]
    curves = np.log(np.vstack([estimate.mean_s[rows, rank - 1], estimate.resampled_s[:, rows, rank - 1]]))
    curves = np.minimum(curves, curves[0] + 3)
    return curves @ _savitzky_golay(curves.shape[1]).T if estimate.rough else curves


def _savitzky_golay(points: int) -> np.ndarray:
    """The Savitzky-Golay filter as a matrix. Importing `scipy.signal` for it would cost half a second."""
    window = min(_SMOOTHING_RATES, points - 1 + points % 2)
    powers = np.vander(np.arange(window), 4 if window > 6 else 3)
    fitted, matrix = powers @ np.linalg.pinv(powers), np.zeros((points, points))
    for row, start in enumerate(np.clip(np.arange(points) - window // 2, 0, points - window)):
        matrix[row, start : start + window] = fitted[row - start]
    return matrix


def _lowest_index(curves: np.ndarray) -> np.ndarray:
    """The index of each curve's minimum: its deepest valley, unless it has none or an end is clearly lower.

    The lowest rates rest on the few longest epochs. By chance a curve often turns down again there, far from its
    true minimum, so such an end counts only if the resamples show it to be lower beyond its error.
    """
    middle = curves[..., 1:-1]
    in_valley = (middle <= curves[..., :-2]) & (middle <= curves[..., 2:])
    lowest = curves.argmin(axis=-1)
    valley = np.where(in_valley.any(axis=-1), 1 + np.where(in_valley, middle, np.inf).argmin(axis=-1), lowest)
    drop = _at(curves, valley[..., :1]) - _at(curves, lowest[..., :1])
    return np.where(drop[..., :1] > CLEAR_SIGMAS * drop.std(axis=-1, keepdims=True), lowest, valley)


def _at(curves: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.take_along_axis(curves, index[..., None], axis=-1)[..., 0]


def _minimising(rates: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """The rate at each curve's minimum, from the parabola through its three lowest neighbours.

    `curves` has the shape (..., 1 + B, rates): an estimate, then its resamples.
    """
    last, lowest = len(rates) - 1, _lowest_index(curves)
    centre = np.clip(lowest, 1, last - 1)
    before, here, after = (_at(curves, centre + step) for step in (-1, 0, 1))
    bend = before - 2 * here + after
    vertex = centre + (before - after) / (2 * np.maximum(bend, 1e-300))
    return rates[0] * (rates[1] / rates[0]) ** np.clip(np.where(bend > 0, vertex, lowest), 0, last)


def _ends(rates: np.ndarray) -> np.ndarray:
    """The first and last rate, moved inward by more than rounding."""
    return rates[[0, -1]] * [1 + 1e-9, 1 - 1e-9]


def _interval(found: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends of the 68% interval from `_minimising`, and whether it is resolved: wholly inside the rates."""
    low, high = np.quantile(found[..., 1:], _ONE_SIGMA, axis=-1)
    low, high, (first, last) = np.minimum(low, found[..., 0]), np.maximum(high, found[..., 0]), _ends(rates)
    return low, high, (first < low) & (high < last)


def _optimum(estimate: Estimate, rank: int) -> tuple[float, float, float, str]:
    found, rates = minimising_rates(estimate, rank), estimate.rate_per_s[estimate.supported[:, rank - 1]]
    if not len(found):
        return np.nan, np.nan, np.nan, "unresolved"
    best, (first, last), (low, high, resolved) = found[0], _ends(rates), _interval(found, rates)
    if resolved:
        return best, float(low), float(high), "resolved"
    floor, ceiling = np.quantile(found[1:], [1 - _BOUND, _BOUND])
    if best <= first and ceiling < last:
        return np.nan, np.nan, ceiling, "below_range"
    if best >= last and floor > first:
        return np.nan, floor, np.nan, "above_range"
    return np.nan, floor if floor > first else np.nan, ceiling if ceiling < last else np.nan, "unresolved"

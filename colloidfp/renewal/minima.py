"""The optimal rate of each rank on a predicted curve."""

import numpy as np
import pandas as pd

from .estimate import Estimate

_FEWEST_RATES = 4  # fewer cannot show a fall and a rise
_SMOOTHING_RATES = 9  # under a decade, over which a cubic follows the curve
_BOUND = 0.975  # a bound stands alone, so it is one end of a 95% interval
_ONE_SIGMA = (0.1587, 0.8413)


def predicted_optima(estimate: Estimate) -> pd.DataFrame:
    """Return the optima table of an estimate on a geometric grid, with 68% intervals from its resamples.

    A minimum is resolved only if its interval lies inside the rank's supported rates. A minimum at an end of
    them gives a 97.5% bound.
    """
    rows = [(rank, *_optimum(estimate, rank)) for rank in range(1, estimate.mean_s.shape[1] + 1)]
    table = pd.DataFrame(rows, columns=["rank", "rate_per_s", "low_per_s", "high_per_s", "status"])
    rates = pd.DataFrame(np.where(estimate.supported, estimate.rate_per_s[:, None], np.nan))
    return table.assign(supported_low_per_s=rates.min(), supported_high_per_s=rates.max())


def minimising_rates(estimate: Estimate, rank: int) -> np.ndarray:
    """Return the best supported rate of the estimate, then of each resample; empty if too few are supported."""
    rates = estimate.rate_per_s[estimate.supported[:, rank - 1]]
    if len(rates) < _FEWEST_RATES:
        return np.empty(0)
    return rates[0] * (rates[1] / rates[0]) ** _lowest_place(log_curves(estimate, rank))


def log_curves(estimate: Estimate, rank: int) -> np.ndarray:
    """Return ln(mean) at a rank's supported rates, smoothed if rough: the estimate, then each resample."""
    rows = estimate.supported[:, rank - 1]
    curves = np.log(np.vstack([estimate.mean_s[rows, rank - 1], estimate.resampled_s[:, rows, rank - 1]]))
    curves = np.minimum(curves, curves[0] + 3)
    if not estimate.rough:
        return curves
    from scipy.signal import savgol_filter  # half a second to import, which most analyses are spared

    window = min(_SMOOTHING_RATES, curves.shape[1])
    return savgol_filter(curves, window - 1 + window % 2, 3 if window > 6 else 2)


def _lowest_place(curves: np.ndarray) -> np.ndarray:
    """The fractional index of each row's minimum, from the parabola through its three lowest neighbours."""
    last = curves.shape[1] - 1
    lowest = curves.argmin(axis=1)
    centre = np.clip(lowest, 1, last - 1)
    before, here, after = (curves[np.arange(len(curves)), centre + step] for step in (-1, 0, 1))
    bend = before - 2 * here + after
    vertex = centre + (before - after) / (2 * np.maximum(bend, 1e-300))
    return np.clip(np.where(bend > 0, vertex, lowest), 0, last)


def _optimum(estimate: Estimate, rank: int) -> tuple[float, float, float, str]:
    rates = minimising_rates(estimate, rank)
    if not len(rates):
        return np.nan, np.nan, np.nan, "unresolved"
    best, resampled = rates[0], rates[1:]
    first, last = estimate.rate_per_s[estimate.supported[:, rank - 1]][[0, -1]] * [1 + 1e-9, 1 - 1e-9]
    floor, low, high, ceiling = np.quantile(resampled, [1 - _BOUND, *_ONE_SIGMA, _BOUND])
    if first < min(low, best) and max(high, best) < last:
        return best, min(low, best), max(high, best), "resolved"
    if best <= first and ceiling < last:
        return np.nan, np.nan, ceiling, "below_range"
    if best >= last and floor > first:
        return np.nan, floor, np.nan, "above_range"
    return np.nan, floor if floor > first else np.nan, ceiling if ceiling < last else np.nan, "unresolved"

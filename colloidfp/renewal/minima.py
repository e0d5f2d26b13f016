"""The optimal rate of each rank on a predicted curve."""

import numpy as np
import pandas as pd

from ..ranks.minimum import CLEAR_SIGMAS
from ..ranks.optima import with_reasons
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


def _lowest_index(curves: np.ndarray) -> np.ndarray:
    """The index of each row's minimum: its deepest valley, unless it has none or an end is clearly lower.

    The lowest rates rest on the few longest epochs. By chance a curve often turns down again there, far from its
    true minimum, so such an end counts only if the resamples show it to be lower beyond its error.
    """
    middle = curves[:, 1:-1]
    in_valley = (middle <= curves[:, :-2]) & (middle <= curves[:, 2:])
    lowest = curves.argmin(axis=1)
    valley = np.where(in_valley.any(axis=1), 1 + np.where(in_valley, middle, np.inf).argmin(axis=1), lowest)
    drop = curves[:, valley[0]] - curves[:, lowest[0]]
    return lowest if drop[0] > CLEAR_SIGMAS * drop.std() else valley


def _lowest_place(curves: np.ndarray) -> np.ndarray:
    """The fractional index of each row's minimum, from the parabola through its three lowest neighbours."""
    last = curves.shape[1] - 1
    lowest = _lowest_index(curves)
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

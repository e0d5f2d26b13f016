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
_TRIAL_RESAMPLES = 50  # of each imagined recording: enough to place its 68% interval on one side of an end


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

    It is judged as a prediction is. Its own resamples lie about it as the estimate's lie about the estimate.
    """
    rates = estimate.rate_per_s[estimate.supported[:, rank - 1]]
    if len(rates) < _FEWEST_RATES:
        return np.full(len(estimate.resampled_s), np.nan)
    curves = _log_curves(estimate, rank)
    found = _minimising(rates, curves[1:, None] + (curves[: 1 + _TRIAL_RESAMPLES] - curves[0]))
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

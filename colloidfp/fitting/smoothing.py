"""A curve through noisy values, with no form assumed but that it dies away with distance.

The curve is a Gaussian process in ln(separation). Its size, range and smoothness are not chosen, but averaged
over, each weighted by how well it accounts for the data, so the errors hold the doubt about them too.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

_NEGLIGIBLE = 1e-3  # of the best prior's weight


class NoisyCurve(NamedTuple):
    """Values at some separations, and their covariance."""

    value: np.ndarray
    covariance: np.ndarray

    @property
    def sem(self) -> np.ndarray:
        """The standard error of each value."""
        return np.sqrt(np.maximum(np.diag(self.covariance), 0.0))

    def modes(self, seen: np.ndarray, count: int) -> np.ndarray:
        """Return the independent errors, of one standard deviation each, that move ``seen @ curve`` most."""
        variance, axes = np.linalg.eigh(self.covariance)
        root = axes * np.sqrt(np.maximum(variance, 0.0))
        return np.linalg.svd(seen @ root)[2][:count] @ root.T


def decaying(
    separation_um: np.ndarray, size: float, range_um: float, power: float, length: float
) -> np.ndarray:
    """Return the covariance of curves of this size that fall as a power beyond a range.

    They are Matern 3/2 curves, with the correlation `length` in ln(separation).
    """
    envelope = size / (1 + (separation_um / range_um) ** power)
    apart = np.sqrt(3) / length * np.abs(np.subtract.outer(np.log(separation_um), np.log(separation_um)))
    return np.outer(envelope, envelope) * (1 + apart) * np.exp(-apart)


def averaged(seen: np.ndarray, data: NoisyCurve, priors: Iterable[np.ndarray]) -> NoisyCurve:
    """Return the curve of which ``seen @ curve`` was measured as `data`, averaged over prior covariances."""
    fits, evidence = [], []
    for prior in priors:
        cross = seen @ prior
        factor = cho_factor(cross @ seen.T + data.covariance, check_finite=False)
        pull = cho_solve(factor, data.value, check_finite=False)
        evidence.append(-data.value @ pull / 2 - np.log(np.diag(factor[0])).sum())
        fits.append((prior, cross, factor, pull @ cross))
    weights = np.exp(np.array(evidence) - max(evidence))
    weights[weights < _NEGLIGIBLE] = 0
    weights /= weights.sum()
    mean = weights @ np.array([fit[-1] for fit in fits])
    covariance = np.zeros((len(mean), len(mean)))
    for weight, (prior, cross, factor, value) in zip(weights, fits, strict=True):
        if weight:
            own = prior - cross.T @ cho_solve(factor, cross, check_finite=False)
            covariance += weight * (own + np.outer(value - mean, value - mean))
    return NoisyCurve(mean, covariance)

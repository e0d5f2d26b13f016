"""Reasons to distrust a verdict that its rule, as published, does not look for."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from . import quadratic
from .quadratic import Curve
from .rules import Rule
from .verdict import CLEAR_SIGMAS, Verdict, bracket

POOR_FIT = (
    "a quadratic fits the means poorly, so the optimal rate may be biased beyond its interval. "
    "Sample rates more closely about the minimum, or exclude the distant ones"
)
WEAK_BOUND = (
    "the lowest mean is at an end of the rates, but the next two are level with it within errors, so the "
    "optimum may lie inside the range"
)
ZERO_IS_BETTER = "the mean without resetting is clearly lower than at the fitted optimum"
NO_ZERO = "there is no mean at rate 0, so it was not tested whether resetting helps at all"

_MISFIT_P = 0.005
_HARMLESS_SHIFT = math.log10(1.01)


def doubts(curve: Curve, rule: Rule, verdict: Verdict) -> Iterator[str]:
    """Yield each reason for doubt that applies."""
    if rule.against_zero and math.isnan(curve.unreset_s) and len(curve.mean_s):
        yield NO_ZERO
    if rule.window == 0 or len(curve.mean_s) < 3:
        return
    lowest = curve.lowest
    sigma_s = quadratic.noise_s(curve, rule) if np.isnan(curve.sem_s).any() else curve.sem_s
    if verdict.status == "resolved":
        if _fits_poorly(curve, rule, verdict):
            yield POOR_FIT
        if curve.unreset_s < curve.mean_s[lowest] - CLEAR_SIGMAS * math.sqrt(2) * sigma_s[lowest]:
            yield ZERO_IS_BETTER
    elif verdict.status in ("below_range", "above_range") and not np.isnan(sigma_s).any():
        low, high = bracket(curve, sigma_s)
        if not (high <= curve.rate_per_s[2] or low >= curve.rate_per_s[-3]):
            yield WEAK_BOUND


def _fits_poorly(curve: Curve, rule: Rule, verdict: Verdict) -> bool:
    """Whether chi-squared rejects the quadratic, or a clear cubic term moves its vertex off the interval."""
    part = quadratic.window(rule, curve.lowest, len(curve.mean_s))
    x, y, sem_s = curve.x[part], curve.mean_s[part], curve.sem_s[part]
    if len(x) < 4:
        return False
    known = bool((sem_s > 0).all())
    sigma_s = sem_s if known else np.ones_like(x)
    misfit = np.sum((quadratic.fit(x, y, sigma_s)[1] / sigma_s) ** 2)
    if known and chdtrc(len(x) - 3, misfit) < _MISFIT_P:
        return True

    (_, c1, c2, c3), residuals = quadratic.fit(x, y, sigma_s, degree=3)
    left = np.sum((residuals / sigma_s) ** 2)
    variance = 1.0 if known else left / max(len(x) - 4, 1)
    discriminant = c2**2 - 3 * c1 * c3
    if misfit - left <= (4 if known else 40) * variance or discriminant <= 0:
        return False
    shift = x.mean() - c1 / (c2 + math.sqrt(discriminant)) - math.log10(verdict.rate_per_s)
    half_width = (verdict.high_per_s - verdict.low_per_s) / (2 * math.log(10) * verdict.rate_per_s)
    return bool(abs(shift) > np.fmax(half_width, _HARMLESS_SHIFT))

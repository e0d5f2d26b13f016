"""Reasons to distrust a verdict that its rule, as published, does not look for."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import chdtrc, chdtri, fdtri

from . import quadratic
from .minimum import CLEAR_SIGMAS, Verdict, bracket
from .quadratic import Curve
from .rules import Rule

POOR_FIT = (
    "a quadratic fits the means poorly, so the optimal rate may be biased beyond its interval. "
    "Sample rates more closely about the minimum, or exclude the distant ones"
)
WEAK_BOUND = (
    "the lowest mean is at an end of the rates, but the next two are level with it within errors, so the "
    "optimum may lie inside the range"
)
SHALLOW = "the means do not rise beyond their errors on both sides of the minimum, which may be noise"
TOO_NARROW = "the fit's residuals are under half the standard errors, so its interval is too narrow"
ZERO_IS_BETTER = "the mean without resetting is clearly lower than at the fitted optimum"
INFLATED = (
    "the pooled noise is mostly misfit far from the minimum, and may hide or move it. Exclude the distant "
    "rates, or use the rule grid"
)
NO_ZERO = "there is no mean at rate 0, so it was not tested whether resetting helps at all"

_MISFIT_P = 0.005  # so that six sound ranks seldom give a warning
_HARMLESS_SHIFT = math.log10(1.01)  # no use of an optimal rate needs it to better than 1%


def doubts(curve: Curve, rule: Rule, verdict: Verdict) -> Iterator[str]:
    """Yield each reason for doubt that applies."""
    if rule.against_zero and math.isnan(curve.unreset_s) and len(curve.mean_s):
        yield NO_ZERO
    if len(curve.mean_s) < 3:
        return
    rates, lowest = curve.rate_per_s, curve.lowest
    assumed_s = quadratic.noise_s(curve, rule) if rule.window else curve.sem_s
    sigma_s = assumed_s if np.isnan(curve.sem_s).any() else curve.sem_s
    if np.isnan(sigma_s).any():
        return
    if rule.noise == "pooled" and _is_inflated(curve, rule, assumed_s[lowest]):
        yield INFLATED
    low, high = bracket(curve, sigma_s)
    if verdict.status in ("below_range", "above_range") and not (high <= rates[2] or low >= rates[-3]):
        yield WEAK_BOUND
    if verdict.status != "resolved":
        return
    above_lowest = (curve.unreset_s - curve.mean_s[lowest]) / math.sqrt(2)
    if math.isnan(high) or (math.isnan(low) and not above_lowest > CLEAR_SIGMAS * sigma_s[lowest]):
        yield SHALLOW
    elif rule.window and _fits_poorly(curve, rule, verdict):
        yield POOR_FIT
    if assumed_s[lowest] < sigma_s[lowest] / 2 and not math.isnan(verdict.low_per_s):
        yield TOO_NARROW
    if above_lowest < -CLEAR_SIGMAS * sigma_s[lowest]:
        yield ZERO_IS_BETTER


def _is_inflated(curve: Curve, rule: Rule, pooled_s: float) -> bool:
    """Whether the pooled noise is over a tenth of the lowest mean, and five times the noise seen there."""
    local_s = np.fmax(quadratic.noise_s(curve, replace(rule, noise="residual")), curve.sem_s)[curve.lowest]
    return bool(pooled_s > max(0.1 * curve.mean_s[curve.lowest], 5 * local_s))


def _fits_poorly(curve: Curve, rule: Rule, verdict: Verdict) -> bool:
    """Whether chi-squared rejects the quadratic, or the curve's skew moves the vertex off its interval."""
    part = quadratic.window(rule, curve.lowest, len(curve.mean_s))
    x, sem_s = curve.x[part], curve.sem_s[part]
    if len(x) > 3 and (sem_s > 0).all():
        misfit = np.sum((quadratic.fit(x, curve.mean_s[part], sem_s)[1] / sem_s) ** 2)
        if chdtrc(len(x) - 3, misfit) < _MISFIT_P:
            return True
    half_width = (verdict.high_per_s - verdict.low_per_s) / (2 * math.log(10) * verdict.rate_per_s)
    return bool(abs(_skew_shift(curve, rule, part)) > np.fmax(half_width, _HARMLESS_SHIFT))


def _skew_shift(curve: Curve, rule: Rule, part: slice) -> float:
    """Estimate the bias of the vertex in log10 r; zero unless the curve is clearly no parabola.

    Skew hardly shows within the window itself. So a quartic through two more points on each side stands for
    the true curve, and the rule's vertex for that quartic is compared with its real minimum.
    """
    wide = slice(max(part.start - 2, 0), part.stop + 2)
    x, y, sem_s = curve.x[wide], curve.mean_s[wide], curve.sem_s[wide]
    degree = 4 if len(x) > 6 else 3
    freedom, known = len(x) - degree - 1, bool((sem_s > 0).all())
    if freedom < (not known):
        return 0.0
    sigma_s = sem_s if known else np.ones_like(x)
    coefficients, residuals = quadratic.fit(x, y, sigma_s, degree)
    left = np.sum((residuals / sigma_s) ** 2)
    explained = np.sum((quadratic.fit(x, y, sigma_s)[1] / sigma_s) ** 2) - left
    if known:
        needed = chdtri(degree - 2, _MISFIT_P)
    else:
        needed = fdtri(degree - 2, freedom, 1 - _MISFIT_P) * (degree - 2) * left / freedom
    if explained <= needed:
        return 0.0
    smooth = Polynomial(coefficients)
    dense = np.linspace(curve.x[part][0], curve.x[part][-1], 2001)
    vertex = quadratic.vertices(curve, replace(rule, relocate=False), smooth(curve.x - x.mean())[None]).x[0]
    return float(vertex - dense[np.argmin(smooth(dense - x.mean()))])

"""The paper's rules: a quadratic in log10 r about the lowest mean with a parametric bootstrap, or that mean itself."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import chdtrc, chdtri, fdtri

from .rules import CLEAR_SIGMAS, NO_HELP, Curve, Optimum, Rule

MIN_INTERIOR_SHARE, MAX_REJECTED_SHARE = 0.2, 0.5  # the paper's two tests of its bootstrap

DRAWS = 4000  # the paper's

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


def judge(curve: Curve, rule: Rule, rng: np.random.Generator) -> Optimum:
    """Apply a rule to a curve."""
    points = len(curve.mean_s)
    if points and rule.window == 0:
        return _grid_minimum(curve, rule)
    if points < 3:
        unfitted = rule.edge == "truncate" and points == 2
        return Optimum(curve.rate_per_s[curve.lowest]) if unfitted else Optimum()
    sigma_s = noise_s(curve, rule)
    if 0 < curve.lowest < points - 1 and (optimum := _fitted_minimum(curve, rule, sigma_s, rng)):
        return optimum
    if rule.against_zero and _no_clear_gain(curve, sigma_s):
        return NO_HELP
    return _edge_bound(curve) or Optimum(math.nan, *bracket(curve, sigma_s))


def _fitted_minimum(
    curve: Curve, rule: Rule, sigma_s: np.ndarray, rng: np.random.Generator
) -> Optimum | None:
    """Return the vertex and its interval, if it passes both acceptance tests."""
    kept = bootstrap(curve, rule, np.nan_to_num(sigma_s) * (rule.interval != "seeds"), rng)
    share = len(kept) / DRAWS
    if share < MIN_INTERIOR_SHARE or 1 - share >= MAX_REJECTED_SHARE:
        return None
    low, rate, high = 10 ** np.percentile(kept, [16, 50, 84])
    if rule.interval == "seeds" or np.isnan(sigma_s).any():
        return Optimum(rate, status="resolved")
    if rule.interval == "half-width":
        low, high = max(rate - (high - low) / 2, 0.0), rate + (high - low) / 2
    return Optimum(rate, low, high, "resolved")


def _no_clear_gain(curve: Curve, sigma_s: np.ndarray) -> bool:
    margin_s = CLEAR_SIGMAS * math.sqrt(2) * np.nan_to_num(sigma_s[curve.lowest])
    return bool(curve.mean_s[curve.lowest] + margin_s >= curve.unreset_s)


def _edge_bound(curve: Curve) -> Optimum | None:
    """Return the bound that a lowest mean at an end of the grid gives."""
    if np.ptp(curve.mean_s) == 0:
        return None
    if curve.lowest == 0:
        return Optimum(high_per_s=curve.rate_per_s[0], status="below_range")
    if curve.lowest == len(curve.mean_s) - 1:
        return Optimum(low_per_s=curve.rate_per_s[-1], status="above_range")
    return None


def bracket(curve: Curve, sigma_s: np.ndarray) -> tuple[float, float]:
    """Return the nearest rate on each side whose mean is clearly above the lowest; NaN where none is."""
    rates, lowest = curve.rate_per_s, curve.lowest
    higher = curve.mean_s - curve.mean_s[lowest] > CLEAR_SIGMAS * np.hypot(sigma_s, sigma_s[lowest])
    below, above = rates[:lowest][higher[:lowest]], rates[lowest:][higher[lowest:]]
    return (below[-1] if below.size else math.nan, above[0] if above.size else math.nan)


def _grid_minimum(curve: Curve, rule: Rule) -> Optimum:
    """Return the rate of the lowest mean, between its neighbours on the grid."""
    rates, lowest, unreset_s = curve.rate_per_s, curve.lowest, curve.unreset_s
    if curve.mean_s[lowest] >= (1 - rule.threshold) * unreset_s:
        return NO_HELP
    if math.isnan(unreset_s) and np.ptp(curve.mean_s) == 0:
        return Optimum()
    if lowest == len(rates) - 1:
        return Optimum(rates[-1], low_per_s=rates[-1], status="above_range")
    if lowest == 0 and not math.isfinite(unreset_s):
        return Optimum(rates[0], high_per_s=rates[0], status="below_range")
    return Optimum(rates[lowest], rates[lowest - 1] if lowest else 0.0, rates[lowest + 1], "resolved")


class Vertices(NamedTuple):
    """For each draw: log10 r and the mean at the vertex, and whether it is a minimum inside its window."""

    x: np.ndarray
    mean_s: np.ndarray
    interior: np.ndarray


def window(rule: Rule, centre: int, points: int) -> slice:
    """Return the points to fit, about `centre` on a grid of `points`."""
    start = centre - rule.window // 2
    if rule.edge == "move":
        start = max(min(start, points - rule.window), 0)
    return slice(max(start, 0), min(start + rule.window, points))


def fit(x: np.ndarray, y: np.ndarray, sigma: np.ndarray, degree: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """Fit polynomials in x - mean(x) to y of shape (..., points), with weights 1 / sigma^2.

    Returns their coefficients, lowest power first, and their residuals.
    """
    positive = sigma > 0  # a point without error weighs as much as the best of the others
    scale = np.where(positive, sigma, sigma[positive].min()) if positive.any() else np.ones_like(x)
    design = np.vander(x - x.mean(), degree + 1, increasing=True)
    solver = np.linalg.pinv(design / scale[:, None]) / scale
    level = y[..., :1]  # taken out so that a flat curve has no curvature by rounding
    coefficients = (y - level) @ solver.T
    residuals = y - level - coefficients @ design.T
    coefficients[..., :1] += level
    return coefficients, residuals


def noise_s(curve: Curve, rule: Rule) -> np.ndarray:
    """Return the error of each point by the rule's noise model.

    Three points leave no residual to measure. The standard errors then stand in, and may be NaN.
    """
    points = len(curve.mean_s)
    centres = range(points) if rule.noise == "pooled" else [curve.lowest]
    windows = {(part.start, part.stop) for part in (window(rule, centre, points) for centre in centres)}
    freedom = sum(stop - start - 3 for start, stop in windows)
    if rule.noise == "sem" or freedom <= 0:
        return curve.sem_s
    x, squares = curve.x, 0.0
    for start, stop in sorted(windows):
        squares += np.sum(fit(x[start:stop], curve.mean_s[start:stop], np.ones(stop - start))[1] ** 2)
    return np.full(points, np.sqrt(squares / freedom))


def vertices(curve: Curve, rule: Rule, draws_s: np.ndarray) -> Vertices:
    """Fit y = A x^2 + B x + C to each row of `draws_s`, and return the vertices, x = -B / 2A."""
    count, points = draws_s.shape
    centres = draws_s.argmin(axis=1) if rule.relocate else np.full(count, curve.lowest)
    sigma = curve.sem_s if rule.noise == "sem" else np.ones(points)
    found = Vertices(np.empty(count), np.empty(count), np.empty(count, bool))
    for centre in np.unique(centres):
        rows, part = centres == centre, window(rule, centre, points)
        x = curve.x[part]
        c, b, a = fit(x, draws_s[rows, part], sigma[part])[0].T
        offset = -b / (2 * np.where(a > 0, a, np.inf))
        vertex = x.mean() + offset
        found.x[rows], found.mean_s[rows] = vertex, c + b * offset / 2
        found.interior[rows] = (a > 0) & (vertex >= x[0]) & (vertex <= x[-1])
    return found


def bootstrap(curve: Curve, rule: Rule, sigma_s: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Perturb the curve `DRAWS` times by its errors, and return log10 r of the vertices that are kept."""
    found = vertices(curve, rule, curve.mean_s + sigma_s * rng.standard_normal((DRAWS, len(sigma_s))))
    kept = found.interior
    if rule.against_zero and not np.isnan(curve.unreset_s):
        kept = kept & (found.mean_s < curve.unreset_s + sigma_s[0] * rng.standard_normal(DRAWS))
    return found.x[kept]


def doubts(curve: Curve, rule: Rule, optimum: Optimum) -> Iterator[str]:
    """Yield the reasons to distrust an optimum that its rule, as published, does not look for."""
    if rule.against_zero and math.isnan(curve.unreset_s) and len(curve.mean_s):
        yield NO_ZERO
    if len(curve.mean_s) < 3:
        return
    rates, lowest = curve.rate_per_s, curve.lowest
    assumed_s = noise_s(curve, rule) if rule.window else curve.sem_s
    sigma_s = assumed_s if np.isnan(curve.sem_s).any() else curve.sem_s
    if np.isnan(sigma_s).any():
        return
    if rule.noise == "pooled" and _is_inflated(curve, rule, assumed_s[lowest]):
        yield INFLATED
    low, high = bracket(curve, sigma_s)
    if optimum.status in ("below_range", "above_range") and not (high <= rates[2] or low >= rates[-3]):
        yield WEAK_BOUND
    if optimum.status != "resolved":
        return
    above_lowest = (curve.unreset_s - curve.mean_s[lowest]) / math.sqrt(2)
    if math.isnan(high) or (math.isnan(low) and not above_lowest > CLEAR_SIGMAS * sigma_s[lowest]):
        yield SHALLOW
    elif rule.window and _fits_poorly(curve, rule, optimum):
        yield POOR_FIT
    if assumed_s[lowest] < sigma_s[lowest] / 2 and not math.isnan(optimum.low_per_s):
        yield TOO_NARROW
    if above_lowest < -CLEAR_SIGMAS * sigma_s[lowest]:
        yield ZERO_IS_BETTER


def _is_inflated(curve: Curve, rule: Rule, pooled_s: float) -> bool:
    """Whether the pooled noise is over a tenth of the lowest mean, and five times the noise seen there."""
    local_s = np.fmax(noise_s(curve, replace(rule, noise="residual")), curve.sem_s)[curve.lowest]
    return bool(pooled_s > max(0.1 * curve.mean_s[curve.lowest], 5 * local_s))


def _fits_poorly(curve: Curve, rule: Rule, optimum: Optimum) -> bool:
    """Whether chi-squared rejects the quadratic, or the curve's skew moves the vertex off its interval."""
    part = window(rule, curve.lowest, len(curve.mean_s))
    x, sem_s = curve.x[part], curve.sem_s[part]
    if len(x) > 3 and (sem_s > 0).all():
        misfit = np.sum((fit(x, curve.mean_s[part], sem_s)[1] / sem_s) ** 2)
        if chdtrc(len(x) - 3, misfit) < _MISFIT_P:
            return True
    half_width = (optimum.high_per_s - optimum.low_per_s) / (2 * math.log(10) * optimum.rate_per_s)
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
    coefficients, residuals = fit(x, y, sigma_s, degree)
    left = np.sum((residuals / sigma_s) ** 2)
    explained = np.sum((fit(x, y, sigma_s)[1] / sigma_s) ** 2) - left
    if known:
        needed = chdtri(degree - 2, _MISFIT_P)
    else:
        needed = fdtri(degree - 2, freedom, 1 - _MISFIT_P) * (degree - 2) * left / freedom
    if explained <= needed:
        return 0.0
    smooth = Polynomial(coefficients)
    dense = np.linspace(curve.x[part][0], curve.x[part][-1], 2001)
    vertex = vertices(curve, replace(rule, relocate=False), smooth(curve.x - x.mean())[None]).x[0]
    return float(vertex - dense[np.argmin(smooth(dense - x.mean()))])

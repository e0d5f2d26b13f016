"""The rule ``smooth``: Bayesian model averaging over the shapes that rank curves have (`shapes`).

Each shape is tried with its minimum at each place. Its level, amplitude and departures enter linearly and have normal
priors, so they are integrated out exactly. That leaves a posterior for ln r*, from which the status is read.
The thresholds and sizes below are empirical, set on the three controls by tests/validation/smooth_rule.py.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import chdtrc, log_ndtr, logsumexp

from .rules import CLEAR_SIGMAS, NO_HELP, Curve, Optimum
from .shapes import FALLING, FLAT, MINIMUM, RISING, departures, shapes, values_at

_MARGIN = 3.0  # in ln r: a minimum further outside the rates than this shows as a monotone curve
_COARSE, _FINE, _ZOOMS = 36, 16, 5  # places tried for the minimum; each zoom narrows them up to sevenfold
_ENOUGH = 8  # places across a peak: one to a standard deviation
_NEGLIGIBLE = 7.0  # a density this many e-folds below the highest adds nothing to a 95% interval
_LEVEL_VARIANCE = 100.0  # of ln T about its lowest value: as good as unknown
_DEPARTURES = np.array([0.0, 0.008, 0.025, 0.08])
_DEPARTURE_CHANCES = np.array([0.1, 0.35, 0.47, 0.08])
"""Sizes of the departure from the family, in units of curvature. The controls need up to 0.03."""
_DOMINANCE = 2.5  # a shape spans this many deviations of its departure, which so cannot change its kind
_PLAIN_SIGMAS = 4.0  # of all the pairs of 13 level means, one differs so much once in 300 curves
_IMPOSSIBLE = 200.0  # e-folds: no weight at all, but its log can be interpolated
_LEAST_GAIN = 0.01  # the paper's threshold for saying that resetting helps

SCATTERED = "the means scatter about the fitted curve by more than their errors, so the interval was widened"

_SURE = 0.9  # the chance that a resolved optimum is within the rates
_LIKELY = 0.84  # one standard deviation: enough to say on which side of the rates the optimum is
_NOISY = 0.056  # the relative error of the means above which most optima are no longer resolved
_BOUND = 0.01  # the chance that the optimum is beyond a bound
_MISFIT_P = 0.001  # so that 64 sound ranks seldom have their errors widened
_LEAST_ERROR = 1e-4  # of ln T; exact means are given this, which places an optimum to 0.1%
_EXTRA_ERRORS = np.geomspace(3e-4, 0.6, 12)  # tried where errors are absent or too small
_MISFITS = (
    0.01,
    0.03,
    0.1,
    0.3,
)  # shares of the rise from the lowest mean, tried for a shape outside the family
_UNRESET_GAP = math.log(30)  # a finite mean at r = 0 stands for the mean this far below the lowest rate
_MOST_POINTS = 32  # the cost grows as their cube, so more are averaged in groups
_FEWEST_WITHOUT_ERRORS = 5  # level, amplitude and place leave two to measure the noise


class Points(NamedTuple):
    """ln r in order, ln T, the variance of ln T, and its covariances, with zeros on their diagonal."""

    x: np.ndarray
    y: np.ndarray
    variance: np.ndarray
    shared: np.ndarray

    @property
    def difference_errors(self) -> np.ndarray:
        """The standard error of the difference between each two points."""
        return np.sqrt(self.variance[:, None] + self.variance - 2 * self.shared)


class Posterior(NamedTuple):
    """What the points say.

    Attributes
    ----------
    x, below
        Values of ln r, and the chance that the optimum is below each. A rising curve counts as below all,
        a falling one as above all, and a flat one as half of each.
    flat
        The chance that the curve is flat.
    gain
        The chance that some rate beats the first point by over 1%.
    misfit
        Chi-squared of the likeliest shape.
    log_evidence
        The log of the probability of the points.
    """

    x: np.ndarray
    below: np.ndarray
    flat: float
    gain: float
    misfit: float
    log_evidence: float


class _Fits(NamedTuple):
    """For each place of the minimum and each shape; summed over the sizes of departure.

    `drop` is the fall of ln T from the first point. `height` is the best minimum's log weight for each size.
    """

    log_weight: np.ndarray
    misfit: np.ndarray
    drop: np.ndarray
    height: np.ndarray


def _fit(points: Points, places: np.ndarray) -> _Fits:
    """Integrate over the level, the amplitude and the departures, all of which are linear."""
    family, u = shapes(), points.x - places[:, None]
    curves, changes = values_at(family.table, u), values_at(departures(), u)
    lowest = points.y.argmin()
    curves, changes = curves - curves[:, [lowest]], changes - changes[:, [lowest]]
    covariance = _DEPARTURES[:, None, None, None] ** 2 * (changes @ changes.swapaxes(1, 2)) + points.shared
    diagonal = np.einsum("...ii->...i", covariance)
    diagonal += points.variance + 1e-10 * diagonal  # far from the minimum, rounding would exceed the variance
    lower = np.linalg.cholesky(covariance + _LEVEL_VARIANCE)
    whiten = np.linalg.inv(lower)
    data, curves_w = whiten @ (points.y - points.y[lowest]), whiten @ curves

    prior_precision = family.spread**-2.0
    precision = np.einsum("dpns,dpns->dps", curves_w, curves_w) + prior_precision
    amplitude = ((data[:, :, None] @ curves_w)[:, :, 0] + family.amplitude * prior_precision) / precision
    misfit = (
        (data**2).sum(axis=-1)[..., None] + family.amplitude**2 * prior_precision - amplitude**2 * precision
    )
    reach = np.linalg.norm(changes, axis=2).max(axis=1)[:, None] / (np.ptp(curves, axis=1) + 1e-12)
    least = _DOMINANCE * _DEPARTURES[:, None, None] * reach
    log_weight = log_ndtr((amplitude - least) * np.sqrt(precision)) - (misfit + np.log(precision)) / 2
    log_weight += np.log(family.chance / family.spread) - log_ndtr(family.amplitude / family.spread)
    log_weight += (np.log(_DEPARTURE_CHANCES)[:, None] - np.log(np.einsum("...ii->...i", lower)).sum(-1))[
        ..., None
    ]

    top = log_weight.max(axis=0)
    share = np.exp(log_weight - top)
    total = share.sum(axis=0)
    drop = (share * amplitude).sum(axis=0) / total * (curves[:, 0] - curves.min(axis=1))
    height = log_weight[..., family.kind == MINIMUM].max(axis=-1).T
    return _Fits(top + np.log(total), (share * misfit).sum(axis=0) / total, drop, height)


def _bracket(points: Points) -> tuple[float, float]:
    """The ln r between which the optimum lies whatever the shape: the curve falls after one, and rises to the other."""
    falls = points.y[:, None] - points.y > _PLAIN_SIGMAS * points.difference_errors
    low = points.x[np.triu(falls).any(axis=1)].max(initial=-np.inf)
    high = points.x[np.tril(falls).any(axis=1)].min(initial=np.inf)
    return (low, high) if low < high else (-np.inf, np.inf)


def _searched(points: Points, places: np.ndarray) -> tuple[np.ndarray, _Fits]:
    """Try places for the minimum, and more of them wherever a peak could hide between two."""
    fits = _fit(points, places)
    for size in (1, 2, 3, 0):  # the usual departure first: a coarse grid sees only the peaks of large ones
        for _ in range(_ZOOMS):
            height = fits.height[:, size]
            likely = np.flatnonzero(height > height.max() - _NEGLIGIBLE)
            if len(likely) >= _ENOUGH or (size != 1 and height.max() < fits.height.max() - _NEGLIGIBLE):
                break
            ends = places[np.clip([likely[0] - 1, likely[-1] + 1], 0, len(places) - 1)]
            more = np.linspace(ends[0], ends[1], _FINE + 2)[1:-1]
            places, order = np.unique(np.append(places, more).round(9), return_index=True)
            fits = _Fits(*(np.vstack(pair)[order] for pair in zip(fits, _fit(points, more), strict=True)))
    return places, fits


def posterior(points: Points, span: tuple[float, float]) -> Posterior:
    """Weigh every shape at every place, with a prior that is even in ln r about the `span` of the rates."""
    kind, (low, high) = shapes().kind, _bracket(points)
    whole = np.linspace(span[0] - _MARGIN, span[1] + _MARGIN, _COARSE)
    if np.isfinite([low, high]).all():
        whole = np.linspace(low, high, _FINE)
    places, fits = _searched(points, whole)
    ruled_out = np.where(
        kind == MINIMUM,
        ((places < low) | (places > high))[:, None],
        (np.isfinite(low) & (kind != FALLING)) | (np.isfinite(high) & (kind != RISING)),
    )
    fits.log_weight[ruled_out] = fits.log_weight[~ruled_out].max() - _IMPOSSIBLE
    top = fits.log_weight.max()
    density = np.exp(fits.log_weight - top)
    weight = density * np.gradient(places)[:, None]
    total = weight.sum()
    chances = np.bincount(kind, weight.sum(axis=0)) / total
    x, cumulative = _cumulative(places, logsumexp(fits.log_weight[:, kind == MINIMUM], axis=1))
    helps = fits.drop > _LEAST_GAIN
    return Posterior(
        x,
        chances[RISING] + chances[FLAT] / 2 + chances[MINIMUM] * cumulative,
        chances[FLAT],
        weight[helps].sum() / total,
        fits.misfit.flat[weight.argmax()],
        top + np.log(total),
    )


def _cumulative(places: np.ndarray, log_density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distribution function on a finer grid, to which the log of the density is interpolated."""
    x = np.interp(np.arange(0, len(places) - 0.95, 0.125), np.arange(len(places)), places)
    cumulative = scipy.integrate.cumulative_trapezoid(
        np.exp(np.interp(x, places, log_density - log_density.max())), x, initial=0
    )
    return x, cumulative / cumulative[-1]


def smooth_optimum(curve: Curve) -> tuple[Optimum, list[str]]:
    """Return the optimum of a curve, and any doubts about it."""
    known = bool(np.isfinite(curve.sem_s).any())
    if (curve.mean_s > 0).sum() < (3 if known else _FEWEST_WITHOUT_ERRORS):
        return Optimum(), []
    points = _points(curve)
    span = tuple(np.log(curve.rate_per_s[curve.mean_s > 0][[0, -1]]))
    found = posterior(points, span) if known else None
    scattered = found is not None and chdtrc(len(points.x) - 1, found.misfit) < _MISFIT_P
    if found is None or scattered:
        points, found = _with_measured_noise(points, span)
    return _optimum(found, points, span, curve.unreset_s), [SCATTERED] * bool(scattered)


def _points(curve: Curve) -> Points:
    """A mean without an error is given the largest of the others'."""
    used = curve.mean_s > 0
    x, mean_s, sem_s = np.log(curve.rate_per_s[used]), curve.mean_s[used], curve.sem_s[used]
    has_unreset = 0 < curve.unreset_s < math.inf
    if has_unreset:
        x = np.append(x[0] - _UNRESET_GAP, x)
        mean_s, sem_s = np.append(curve.unreset_s, mean_s), np.append(curve.unreset_sem_s, sem_s)
    variance = (sem_s / mean_s) ** 2
    variance = np.nan_to_num(variance, nan=np.nan_to_num(variance).max())
    y = np.log(mean_s) + np.log1p(variance) / 2  # the log of a noisy mean is low on average
    shared, kept = np.zeros((len(x), len(x))), np.append(has_unreset, used)
    if curve.shared_s2 is not None:
        shared = curve.shared_s2[np.ix_(kept, kept)] / np.outer(mean_s, mean_s)
    return _thinned(Points(x, y, variance + _LEAST_ERROR**2, shared))


def _thinned(points: Points) -> Points:
    if len(points.x) <= _MOST_POINTS:
        return points
    group = np.append(0, 1 + np.arange(len(points.x) - 1) * (_MOST_POINTS - 1) // (len(points.x) - 1))
    weight = (group == np.arange(group[-1] + 1)[:, None]) / points.variance
    weight /= weight.sum(axis=1, keepdims=True)
    covariance = weight @ (points.shared + np.diag(points.variance)) @ weight.T
    variance = np.diag(covariance)
    return Points(weight @ points.x, weight @ points.y, variance, covariance - np.diag(variance))


def _with_measured_noise(points: Points, span: tuple[float, float]) -> tuple[Points, Posterior]:
    """Add the error that the scatter shows, averaging over the sizes that it may have.

    It is either noise, alike at all rates, or a misfit that grows with the height above the minimum.
    """
    extras = [*_EXTRA_ERRORS, *np.outer(_MISFITS, points.y - points.y.min())]
    tried = [points._replace(variance=points.variance + extra**2) for extra in extras]
    fits = [posterior(each, span) for each in tried]
    evidence = np.array([fit.log_evidence for fit in fits])
    weight, best = np.exp(evidence - evidence.max()), int(evidence.argmax())
    x = np.unique(np.concatenate([fit.x for fit in fits]))
    below = np.average([np.interp(x, fit.x, fit.below) for fit in fits], axis=0, weights=weight)
    flat, gain = np.average([(fit.flat, fit.gain) for fit in fits], axis=0, weights=weight)
    return tried[best], fits[best]._replace(x=x, below=below, flat=flat, gain=gain)


def _optimum(found: Posterior, points: Points, span: tuple[float, float], unreset_s: float) -> Optimum:
    def rate_at(chance: float) -> float:
        return math.exp(np.interp(chance, found.below, found.x))

    under, within = np.interp(span, found.x, found.below)
    lowest, highest = np.exp(span)
    if within - under >= _SURE:
        tail = _tail(points)
        low, rate, high = (rate_at(under + (within - under) * chance) for chance in (tail, 0.5, 1 - tail))
        return Optimum(rate, low, high, "resolved")
    if 0 < unreset_s < math.inf and found.gain < 1 - _LIKELY and not _clearly_helps(points):
        return NO_HELP
    low = min(rate_at(_BOUND), highest) if under < _BOUND else math.nan
    high = max(rate_at(1 - _BOUND), lowest) if within > 1 - _BOUND else math.nan
    if under > _LIKELY and not math.isnan(high):
        return Optimum(high_per_s=high, status="below_range")
    if within < 1 - _LIKELY and not math.isnan(low):
        return Optimum(low_per_s=low, status="above_range")
    return Optimum(math.nan, low, high)


def _tail(points: Points) -> float:
    """The chance left on each side of an interval that is to hold 68% of the *resolved* optima.

    An optimum is resolved only if it seems well inside the rates, which weeds out the far misses. If the means are
    noisy, the posterior's central 68% then holds about 78% of optima, so its central 60% is used.
    """
    return 0.16 + 0.04 / (1 + (_NOISY**2 / float(np.median(points.variance))) ** 3)


def _clearly_helps(points: Points) -> bool:
    """Whether any mean is clearly below the first, however little."""
    gain = points.y[0] - points.y[1:]
    return bool((gain > CLEAR_SIGMAS * points.difference_errors[0, 1:]).any())

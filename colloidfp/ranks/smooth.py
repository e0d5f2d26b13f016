"""The rule ``smooth``: an optimum, a bound or neither, from the shapes that rank curves have."""

import math

import numpy as np
from scipy.special import chdtrc

from .minimum import CLEAR_SIGMAS, NO_HELP, Verdict
from .posterior import Points, Posterior, posterior
from .quadratic import Curve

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


def smooth_verdict(curve: Curve) -> tuple[Verdict, list[str]]:
    """Return the verdict on a curve, and any doubts about it."""
    known = bool(np.isfinite(curve.sem_s).any())
    if (curve.mean_s > 0).sum() < (3 if known else _FEWEST_WITHOUT_ERRORS):
        return Verdict(), []
    points = _points(curve)
    span = tuple(np.log(curve.rate_per_s[curve.mean_s > 0][[0, -1]]))
    found = posterior(points, span) if known else None
    scattered = found is not None and chdtrc(len(points.x) - 1, found.misfit) < _MISFIT_P
    if found is None or scattered:
        points, found = _with_measured_noise(points, span)
    return _verdict(found, points, span, curve.unreset_s), [SCATTERED] * bool(scattered)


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


def _verdict(found: Posterior, points: Points, span: tuple[float, float], unreset_s: float) -> Verdict:
    def rate_at(chance: float) -> float:
        return math.exp(np.interp(chance, found.below, found.x))

    under, within = np.interp(span, found.x, found.below)
    lowest, highest = np.exp(span)
    if within - under >= _SURE:
        tail = _tail(points)
        low, rate, high = (rate_at(under + (within - under) * chance) for chance in (tail, 0.5, 1 - tail))
        return Verdict(rate, low, high, "resolved")
    if 0 < unreset_s < math.inf and found.gain < 1 - _LIKELY and not _clearly_helps(points):
        return NO_HELP
    low = min(rate_at(_BOUND), highest) if under < _BOUND else math.nan
    high = max(rate_at(1 - _BOUND), lowest) if within > 1 - _BOUND else math.nan
    if under > _LIKELY and not math.isnan(high):
        return Verdict(high_per_s=high, status="below_range")
    if within < 1 - _LIKELY and not math.isnan(low):
        return Verdict(low_per_s=low, status="above_range")
    return Verdict(math.nan, low, high)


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

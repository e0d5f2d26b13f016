"""Local quadratics in log10 r about the minimum of one curve, and their parametric bootstrap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .rules import Rule

DRAWS = 4000  # the paper's


@dataclass(frozen=True, eq=False)
class Curve:
    """One rank's finite means at positive rates, in order of rate.

    Attributes
    ----------
    sem_s
        Standard errors, with any rounding variance added; NaN where they are unknown.
    unreset_s, unreset_sem_s
        The mean at r = 0 and its error: inf if it diverges, and NaN if it is unknown.
    shared_s2
        The covariances between the means, the one at r = 0 first, with zeros on the diagonal; None if there are none.
    """

    rate_per_s: np.ndarray
    mean_s: np.ndarray
    sem_s: np.ndarray
    unreset_s: float
    unreset_sem_s: float = np.nan
    shared_s2: np.ndarray | None = None

    @property
    def x(self) -> np.ndarray:
        """log10 of the rates."""
        return np.log10(self.rate_per_s)

    @property
    def lowest(self) -> int:
        """Index of the lowest mean."""
        return int(np.argmin(self.mean_s))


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

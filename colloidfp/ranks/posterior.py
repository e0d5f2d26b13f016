"""Where the minimum of one curve lies, averaged over every shape that fits it."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp

from .shapes import FALLING, FLAT, MINIMUM, RISING, departures, running_integral, shapes, values_at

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
    cumulative = running_integral(np.exp(np.interp(x, places, log_density - log_density.max())), x)
    return x, cumulative / cumulative[-1]

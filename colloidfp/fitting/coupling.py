"""The pair mobility over the self mobility, from the products of two particles' steps."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from . import sums as s
from .smoothing import NoisyCurve, averaged, decaying
from .sums import FEWEST_FRAMES, Cells

# These limits are empirical. They hold on the synthetic recordings of docs/validation/fit.md, and its real movie.
_PASSING_STEPS = 4  # nearer than this, two particles can pass within a frame, and a tracker swaps them
_JOINT_ERROR = 0.01  # what a third particle's collisions do to the common motion, at the paper's density
_FULL_BLUR = 0.25  # the covariance with the next step over that with the same, if the shutter never closes
_LASTING = 0.4  # a steady flow makes that ratio 1, so beyond this it is a fifth of the coupling or more
_BLUR_DOUBT = 0.03  # compression moves that ratio a little beyond what a shutter can
_SHAKE_SIGMAS = 3.5  # a still camera is called shaky once in 4000 recordings
_UNLIKE_SIGMAS = 3.5  # and plain blur is taken for something else once in 2000


class Binned(NamedTuple):
    """The mean product of steps in each cell that has enough of them."""

    separation_um: np.ndarray
    value: np.ndarray
    sem: np.ndarray

    def scaled(self, factor: float) -> "Binned":
        """Return the values and their errors times a factor."""
        return Binned(self.separation_um, factor * self.value, factor * self.sem)


class Coupling(NamedTuple):
    """The mobility along and across the line of centres, at the cells' centres, and what it was made from.

    `scale_error` is the relative error that both curves share, from the allowance for blur. `shaken` says that
    the particles share an error of position, which was removed. `carried` says that they share a lasting motion,
    which was not.
    """

    along: NoisyCurve
    across: NoisyCurve
    binned: tuple[Binned, Binned]
    scale_error: float
    p_value: float
    shaken: bool
    carried: bool


def measure_coupling(
    sums: s.PairSums, cells: Cells, contact_um: float, diffusion_ratio: float, lost_um: float
) -> Coupling:
    """Estimate the coupling. Within `contact_um` a force may act, so only the common motion is used there.

    `diffusion_ratio` is the particles' D over the one by which their steps were scaled. From within `lost_um` a
    step may end where the tracker loses the pair. Those that are seen are then no fair sample, and are left out.
    """
    rows = cells.summed(sums.products)
    resolved = cells.edges_um[:-1] >= max(_PASSING_STEPS * sums.apparent_step_um, lost_um)
    rows = rows[resolved & (rows[:, s.LAGGED] >= FEWEST_FRAMES)]
    count = rows[:, s.PAIRS]
    separation_um = rows[:, s.MIDDLE] / count
    near = separation_um < contact_um
    steps, square, following = sums.singles[:, [s.STEPS, s.SQUARE, s.NEXT]].sum(axis=0)
    own_lag = following / square

    def means(column: int, counted: int = s.PAIRS) -> np.ndarray:
        return rows[:, column : column + 2].T / rows[:, counted]

    same = np.where(near, means(s.JOINT), means(s.CROSS))
    scatter = np.where(near, means(s.JOINT_2), means(s.CROSS_2)) - same**2
    same -= near * square / steps
    least = (1 + near) * (square / steps) ** 2  # a few steps can scatter less by chance
    variance = np.maximum(scatter, least) * (1 + 2 * own_lag**2) / count + near * _JOINT_ERROR**2
    lagged = means(s.CROSS_LAG, s.LAGGED)

    def curves(value: np.ndarray, variance: np.ndarray) -> list[NoisyCurve]:
        return [_smoothed(cells, separation_um, *pair) for pair in zip(value, variance, strict=True)]

    smooth = curves(same, variance)
    shape = np.array([np.interp(separation_um, cells.centres_um, curve.value) for curve in smooth])
    shape[:, near] = 0
    weight = shape / variance
    information, moved = np.sum(weight * shape, axis=1), np.sum(weight * lagged, axis=1)
    chance = _SHAKE_SIGMAS * np.sqrt(information.sum() * _lag_noise(own_lag))
    shaken, carried = moved.sum() < -chance, moved.sum() > _LASTING * information.sum() + chance
    gains, own_errors, error = np.ones(2), np.zeros(2), 0.0
    if shaken:
        same, variance = same + 2 * lagged, 3 * variance
        smooth = curves(same, variance)
    elif _lags_differ(moved, information, own_lag):
        gains += 2 * np.maximum(moved / information, 0.0)
        own_errors = 2 * np.sqrt(_lag_noise(own_lag) / information) / gains
    else:
        gains[:], error = _blur_gain(moved.sum(), information.sum(), own_lag)
    factors = gains / diffusion_ratio
    along, across = (
        NoisyCurve(factor * value, factor**2 * (covariance + own_error**2 * np.outer(value, value)))
        for (value, covariance), factor, own_error in zip(smooth, factors, own_errors, strict=True)
    )
    first, second = (
        Binned(separation_um, *pair).scaled(factor)
        for factor, *pair in zip(factors, same, np.sqrt(variance), strict=True)
    )
    return Coupling(
        along, across, (first, second), error, _p_value(first, second), bool(shaken), bool(carried)
    )


def _lag_noise(own_lag: float) -> float:
    """The variance of a mean lagged product over that of the mean product of simultaneous steps."""
    return (1 + 3 * own_lag**2) / (2 + 4 * own_lag**2)


def _lags_differ(moved: np.ndarray, information: np.ndarray, own_lag: float) -> bool:
    """Whether the two directions have moved unlike shares of their covariance to the neighbouring frames.

    Blur moves like shares. A real movie's compression and tracking need not, and each then gets its own back.
    """
    miss = moved[0] * information[1] - moved[1] * information[0]
    return bool(miss**2 > _UNLIKE_SIGMAS**2 * _lag_noise(own_lag) * information.prod() * information.sum())


def _blur_gain(lagged: float, information: float, own_lag: float) -> tuple[float, float]:
    """The factor that gives back what blur moves to the neighbouring frames, and its relative error.

    One particle's steps cannot tell blur from noise, but set its least value. A pair's have no noise in common.
    """
    least = max(own_lag, 0.0)
    most = max(least, _FULL_BLUR)
    prior_weight = 1 / ((most - least) ** 2 / 4 + _BLUR_DOUBT**2)
    weight = prior_weight + information / _lag_noise(own_lag)
    share = (prior_weight * (least + most) / 2 + lagged / _lag_noise(own_lag)) / weight
    gain = 1 + 2 * max(share, 0.0)
    return gain, 2 / np.sqrt(weight) / gain


def _smoothed(cells: Cells, separation_um: np.ndarray, value: np.ndarray, variance: np.ndarray) -> NoisyCurve:
    """Priors run from a bulk fluid's 1/r to a wall's 1/r^3, with or without a sharp rise at contact."""
    centres = cells.centres_um
    nearest_um = separation_um[0] if len(value) else centres[0]
    contact = decaying(np.maximum(centres, nearest_um), 0.4, nearest_um, 12, 0.15)
    priors = (
        decaying(centres, size, spans * nearest_um, power, length) + sharp * contact
        for size, spans, power, length, sharp in product(
            (0.01, 0.1, 0.6), (1, 2.5), (1, 2, 3), (0.6, 2), (0, 1)
        )
    )
    if not len(value):
        return NoisyCurve(np.zeros(len(cells)), decaying(centres, 0.6, nearest_um, 1, 2))
    seen = np.array([np.interp(separation_um, centres, unit) for unit in np.eye(len(cells))]).T
    return averaged(seen, NoisyCurve(value, np.diag(variance)), priors)


def _p_value(*directions: Binned) -> float:
    """Against no coupling. A slow and a fast decay weigh the cells, which bears on the power alone."""
    chi2, freedom = 0.0, 0
    for binned in directions:
        if len(binned.value):
            shapes = (binned.separation_um[:, None] / binned.separation_um[0]) ** [-1.0, -3.0]
            basis = np.linalg.qr(shapes / binned.sem[:, None])[0]
            chi2, freedom = chi2 + np.sum((binned.value / binned.sem @ basis) ** 2), freedom + basis.shape[1]
    return float(chdtrc(freedom, chi2)) if freedom else np.nan

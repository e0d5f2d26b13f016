r"""The shapes that a mean arrival time takes against the reset rate.

With :math:`u = \ln(r / r^*)`, a curve that has a minimum has the slope

.. math:: \frac{d \ln T}{d u} = \kappa \, \frac{e^{p u} - 1}{p} \, \frac{1 + e^{q u_0}}{1 + e^{q (u_0 - u)}}.

Without the last factor this is :math:`T \propto e^{a r^p} / r^b`: a diffusing particle has p near 1/2, a
ballistic one p = 1, and one whose returns limit the rate p < 0. The last factor levels the curve off below
:math:`u_0`, where the mean without resetting is finite. The family meets the slopes of exact Brownian and
chemotactic curves to a few percent, and `departures` spans what is left.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy  # `scipy.integrate` then loads at its first use, which most commands are spared
from scipy.special import expit, softmax

MINIMUM, RISING, FALLING, FLAT = range(4)
_KIND_CHANCES = (0.4, 0.15, 0.15, 0.3)  # a flat or monotone curve must be ruled out, not assumed away

_STEP, _REACH = 0.01, 16  # in u; linear interpolation then errs by under 1e-5
_U = np.linspace(-_REACH, _REACH, round(2 * _REACH / _STEP) + 1)

USUAL = (
    # Colloids, from late ranks to early ones.
    (0.07, 0.96, -5.81, 0.57, 0.06, 0.37, 0.04),
    (0.07, 0.85, -4.35, 0.62, 0.06, 0.32, 0.04),
    (0.05, 0.76, -2.85, 0.72, 0.1, 0.27, 0.04),
    (0.04, 0.78, -2.49, 0.68, 0.07, 0.22, 0.04),
    (0.11, 0.82, -1.75, 0.69, 0.16, 0.14, 0.05),
    (0.06, 0.88, -1.0, 0.86, 0.07, 0.04, 0.05),
    # Active Brownian particles.
    (0.06, 0.08, -2.46, 0.67, 0.14, 0.37, 0.09),
    (0.03, 0.85, -4.3, 0.87, 0.12, 0.21, 0.07),
    (0.11, 0.93, -2.8, 0.75, 0.26, 0.05, 0.08),
    # Chemotactic particles.
    (0.08, 1.29, -2.69, 0.84, 0.12, 0.46, 0.08),
    (0.04, 1.03, -2.67, 0.96, 0.11, 0.33, 0.07),
    (0.16, 0.98, -0.79, 0.79, 0.12, 0.23, 0.08),
    (0.08, 0.91, -0.14, 0.87, 0.14, 0.11, 0.07),
    (0.04, 0.92, 0.69, 0.86, 0.11, 0.05, 0.07),
)
"""The prior: a chance, q, u0, and the mean and deviation of p and of kappa, as the three systems' controls have them.

``python -m tests.validation.smooth_prior`` derives it. The other constants here are empirical, on the same curves.
"""
_POWER_STEPS = np.array([-1.5, -0.5, 0.5, 1.5])  # deviations from the mean p at which it is tried
_ODD_POWERS, _ODD_KNEES, _ODD_CHANCE = (-1, -0.5, 0.01, 0.3, 0.6, 1, 1.4), (-np.inf, -2.5, -0.5), 0.004
"""Shapes that no control has, with any amplitude, so that precise means of another system can overrule the rest."""
_WELL_WIDTHS = (1, 2, 4)  # in u, of a mean that is a parabola in ln r, as the paper's rules take it to be
_RISES = ((-1, 1), (0, 1), (0.55, 1), (0.75, 1), (1, 1), (0.55, 1.6), (0.75, 1.6), (1, 1.6))
"""Powers of r in the slope of a curve that only rises, at high and at low rates."""
_DEPARTURE_LENGTH = 1.2  # in u: the controls' slopes leave the family no faster than this


class Shapes(NamedTuple):
    """Curves of unit amplitude, and what is expected of them before any data.

    Attributes
    ----------
    table
        ln T at each u, shape (points, shapes).
    kind, chance
        Each shape's kind and prior probability.
    amplitude, spread
        The amplitude's prior is a normal distribution of this mean and deviation, cut off at zero.
    """

    table: np.ndarray
    kind: np.ndarray
    chance: np.ndarray
    amplitude: np.ndarray
    spread: np.ndarray


def _integral(slopes: np.ndarray) -> np.ndarray:
    """Integrate each row outward from u = 0, and return them as columns."""
    middle = len(_U) // 2
    left, right = (
        scipy.integrate.cumulative_trapezoid(slopes[:, middle::way], _U[middle::way], initial=0)
        for way in (-1, 1)
    )
    return np.ascontiguousarray(np.hstack([left[:, :0:-1], right]).T)


def slope(u: np.ndarray, power: float, knee: float, q: float = 1.0) -> np.ndarray:
    """Return d ln T / du at unit curvature, for p = `power` and u0 = `knee`."""
    return np.expm1(power * u) / power * expit(q * (u - knee)) / expit(-q * knee)


@cache
def shapes() -> Shapes:
    """Return the family, with the monotone and flat curves that it is tested against."""
    rows = []
    for chance, q, knee, power, deviation, *curvature in USUAL:
        for step, share in zip(_POWER_STEPS, softmax(-(_POWER_STEPS**2) / 2), strict=True):
            rows.append((slope(_U, power + step * deviation, knee, q), MINIMUM, chance * share, *curvature))
    rows += [
        (slope(_U, power, knee), MINIMUM, _ODD_CHANCE, 0, 0.5) for power in _ODD_POWERS for knee in _ODD_KNEES
    ]
    rows += [(_U / (1 + (_U / width) ** 2), MINIMUM, _ODD_CHANCE, 0, 3 / width**2) for width in _WELL_WIDTHS]
    for power, onset in _RISES:
        rows.append((expit(_U) ** onset * (1 + np.exp(_U)) ** power, RISING, 1, 0, 0.7))
    rows += [(-expit(-q * _U), FALLING, 1, 0, 0.7) for q in (0.5, 1, 2)]
    rows += [(-expit(-_U) * expit(_U + 3), FALLING, 1, 0, 0.7), (0 * _U, FLAT, 1, 0, 1)]
    slopes, kind, chances, amplitude, spread = map(np.array, zip(*rows, strict=True))
    chances = chances * (_KIND_CHANCES / np.bincount(kind, chances))[kind]
    return Shapes(_integral(slopes), kind, chances, amplitude, spread)


@cache
def departures() -> np.ndarray:
    """Return smooth changes of ln T that leave the minimum in place, shape (points, changes).

    With independent normal weights they change a typical slope by a share that drifts slowly with u.
    """
    bumps = np.exp(
        -(((_U - np.arange(-_REACH, _REACH + 1, _DEPARTURE_LENGTH)[:, None]) / _DEPARTURE_LENGTH) ** 2)
    )
    return _integral(bumps / np.linalg.norm(bumps, axis=0) * slope(_U, 0.95, -np.inf))


def values_at(table: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Interpolate the columns of a table at each u. They make a new last axis."""
    place = (np.clip(u, -_REACH, _REACH - _STEP) + _REACH) / _STEP
    index = place.astype(int)
    below = table[index]
    return below + (place - index)[..., None] * (table[index + 1] - below)

r"""The shapes that a mean arrival time takes against the reset rate.

With :math:`u = \ln(r / r^*)`, a curve that has a minimum has the slope

.. math:: \frac{d \ln T}{d u} = \kappa \, \frac{e^{p u} - 1}{p} \, \frac{1 + e^{u_0}}{1 + e^{u_0 - u}}.

Without the last factor this is :math:`T \propto e^{a r^p} / r^b`: a diffusing particle has p near 1/2, a
ballistic one p = 1, and one whose returns limit the rate p < 0. The last factor levels the curve off below
:math:`u_0`, where the mean without resetting is finite. The family meets the slopes of exact Brownian and
chemotactic curves to 5% or better, and `departures` spans what is left.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit

MINIMUM, RISING, FALLING, FLAT = range(4)
_KIND_CHANCES = (0.4, 0.15, 0.15, 0.3)  # a flat or monotone curve must be ruled out, not assumed away

_STEP, _REACH = 0.01, 16  # in u; linear interpolation then errs by under 1e-5
_U = np.linspace(-_REACH, _REACH, round(2 * _REACH / _STEP) + 1)

# Chances of p and of u0. The three systems' controls have p from 0.54 to 1.17, and u0 below 1.5.
_USUAL_POWERS = {0.5: 0.1, 0.58: 0.17, 0.66: 0.17, 0.75: 0.16, 0.85: 0.13, 0.97: 0.1, 1.12: 0.05}
_ODD_POWERS = {-1.0: 0.015, -0.5: 0.015, 0.01: 0.03, 0.3: 0.03, 0.6: 0.01, 1.0: 0.01, 1.4: 0.01}
_USUAL_KNEES = {
    -np.inf: 0.18,
    -5.0: 0.14,
    -3.8: 0.14,
    -2.9: 0.14,
    -2.1: 0.14,
    -1.3: 0.1,
    -0.4: 0.1,
    1.0: 0.06,
}
_ODD_KNEES = {-np.inf: 0.5, -2.5: 0.3, -0.5: 0.2}
_RISES = ((-1, 1), (0, 1), (0.55, 1), (0.75, 1), (1, 1), (0.55, 1.6), (0.75, 1.6), (1, 1.6))
"""Powers of r in the slope of a curve that only rises, at high and at low rates."""
_DEPARTURE_LENGTH = 1.5  # in u: the controls' slopes leave the family no faster than this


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
    left = cumulative_trapezoid(slopes[:, middle::-1], dx=-_STEP)
    right = cumulative_trapezoid(slopes[:, middle:], dx=_STEP, initial=0)
    return np.ascontiguousarray(np.hstack([left[:, ::-1], right]).T)


def _slope(power: float, knee: float) -> np.ndarray:
    return np.expm1(power * _U) / power * expit(_U - knee) / expit(-knee)


@cache
def shapes() -> Shapes:
    """Return the family, with the monotone and flat curves that it is tested against."""
    rows = []
    for power, chance in _USUAL_POWERS.items():
        for knee, share in _USUAL_KNEES.items():
            curvature = 0.35 * expit(
                -0.6 * (knee + 1.5)
            )  # the controls' trend: shallow where the knee is near
            rows.append((_slope(power, knee), MINIMUM, chance * share, curvature, 0.05 + 0.2 * curvature))
    for power, chance in _ODD_POWERS.items():
        rows += [(_slope(power, knee), MINIMUM, chance * share, 0, 0.5) for knee, share in _ODD_KNEES.items()]
    for power, onset in _RISES:
        rows.append((expit(_U) ** onset * (1 + np.exp(_U)) ** power, RISING, 1, 0, 0.7))
    rows += [(-expit(-pace * _U), FALLING, 1, 0, 0.7) for pace in (0.5, 1, 2)]
    rows += [(-expit(-_U) * expit(_U + 3), FALLING, 1, 0, 0.7), (0 * _U, FLAT, 1, 0, 1)]
    slopes, kind, chances, amplitude, spread = map(np.array, zip(*rows, strict=True))
    chances = chances * (_KIND_CHANCES / np.bincount(kind, chances))[kind]
    return Shapes(_integral(slopes), kind, chances, amplitude, spread)


@cache
def departures() -> np.ndarray:
    """Return smooth changes of ln T that leave the minimum in place, shape (points, changes).

    With independent normal weights they change a typical slope by a share that drifts slowly with u.
    """
    bumps = np.exp(-(((_U - np.arange(-_REACH, _REACH + 1, _DEPARTURE_LENGTH)[:, None]) / 2) ** 2))
    return _integral(bumps / np.linalg.norm(bumps, axis=0) * _slope(0.95, -np.inf))


def values_at(table: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Interpolate the columns of a table at each u. They make a new last axis."""
    place = (np.clip(u, -_REACH, _REACH - _STEP) + _REACH) / _STEP
    index = place.astype(int)
    below = table[index]
    return below + (place - index)[..., None] * (table[index + 1] - below)

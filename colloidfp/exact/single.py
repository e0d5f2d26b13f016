r"""One searcher under resetting: its survival Q(t) and its first-passage density.

Every function takes diffusion times d^2 / D of shape (G,) and times of shape (T,), and returns (G, T).

Under Poisson resetting, with time in units of 1/r, a = d sqrt(r / D) and p = sqrt(s + 1),

.. math:: \tilde Q(s) = \frac{1 - e^{-a p}}{s + e^{-a p}}.

It has one pole, at s = -u, and a cut along s < -1. The pole's term A exp(-u r t) is taken out exactly, so
the tail keeps its relative accuracy however long it is. What is left is inverted by the midpoint rule along
the parabola Re p = const, on which the integrand falls as a Gaussian.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfc

_STEP = 0.36  # 17 nodes this far apart reach where the Gaussian is below 1e-13
_NODES = 2.0 + 1j * _STEP * (np.arange(17) + 0.5)  # values of p sqrt(r t)
_WEIGHTS = 2 * _STEP / np.pi * _NODES * np.exp(_NODES**2)

NEGLIGIBLE = 40.0
"""exp(-NEGLIGIBLE) is lost in the rounding of a double."""


class Pole(NamedTuple):
    """The slowest mode, Q = amplitude * exp(-decay * r * t). `gap` is 1 - decay, to full precision."""

    decay: np.ndarray
    gap: np.ndarray
    amplitude: np.ndarray


def slowest_mode(diffusion_time_s: np.ndarray, rate_per_s: float) -> Pole:
    """Solve u = exp(-a sqrt(1 - u)), by Newton's method on ln w, where w = -ln u."""
    a_squared = rate_per_s * diffusion_time_s
    w = a_squared / np.sqrt(1 + a_squared)
    for _ in range(5):
        gap = -np.expm1(-w)
        w = w * (w * w / (gap * a_squared)) ** (-1 / (2 - w * np.exp(-w) / gap))
    decay, gap = np.exp(-w), -np.expm1(-w)
    return Pole(decay, gap, gap / (1 - w * decay / (2 * gap)))


def free_log_survival(diffusion_time_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Return ln Q without resetting, Q = erf(d / sqrt(4 D t)). It keeps the digits of a tiny 1 - Q."""
    x = np.sqrt(diffusion_time_s[:, None] / (4 * time_s))
    return np.where(x < 1, np.log(erf(x)), np.log1p(-erfc(np.maximum(x, 1))))


def free_density(diffusion_time_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    """Return the Levy density of first passage without resetting."""
    x_squared = diffusion_time_s[:, None] / (4 * time_s)
    return np.sqrt(x_squared / np.pi) * np.exp(-x_squared) / time_s


def poisson_survival(diffusion_time_s: np.ndarray, rate_per_s: float, time_s: np.ndarray) -> np.ndarray:
    """Return Q under Poisson resetting, or without resetting at rate zero."""
    if rate_per_s == 0:
        return np.exp(free_log_survival(diffusion_time_s, time_s))
    return np.clip(_invert(diffusion_time_s, rate_per_s, time_s, derivative=False), 0, 1)


def poisson_density(diffusion_time_s: np.ndarray, rate_per_s: float, time_s: np.ndarray) -> np.ndarray:
    """Return -dQ/dt under Poisson resetting, or without resetting at rate zero."""
    if rate_per_s == 0:
        return free_density(diffusion_time_s, time_s)
    return np.maximum(-_invert(diffusion_time_s, rate_per_s, time_s, derivative=True), 0)


def _invert(
    diffusion_time_s: np.ndarray, rate_per_s: float, time_s: np.ndarray, *, derivative: bool
) -> np.ndarray:
    """Return Q or dQ/dt: the pole's term, and the cut's wherever that matters."""
    decay, gap, amplitude = slowest_mode(diffusion_time_s, rate_per_s)
    tau = rate_per_s * time_s
    result = amplitude[:, None] * np.exp(-decay[:, None] * tau)
    if derivative:
        result *= -rate_per_s * decay[:, None]

    too_early = diffusion_time_s[:, None] > 4 * NEGLIGIBLE * time_s
    row, column = np.nonzero((gap[:, None] * tau < NEGLIGIBLE) & ~too_early)
    z, tau = _NODES, tau[column, None]
    escape = -np.expm1(-np.sqrt(diffusion_time_s[row] / time_s[column])[:, None] * z)
    transform = escape / (z**2 - tau * escape) - amplitude[row, None] / (z**2 - tau * gap[row, None])
    if derivative:
        transform *= (z**2 - tau) / time_s[column, None]
    result[row, column] += np.exp(-tau[:, 0]) * (transform @ _WEIGHTS).real
    result[too_early] = 0.0 if derivative else 1.0
    return result

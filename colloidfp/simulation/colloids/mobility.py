r"""Rotne-Prager-Blake mobility of equal spheres at one height above a no-slip wall.

Lengths are in radii and mobilities in units of the bulk value. For a separation :math:`\mathbf r` along the
wall, the pair mobility is :math:`A\,\mathbf 1 + C\,\mathbf r\mathbf r`, and its divergence in the plane is
:math:`G\,\mathbf r` with :math:`G = A'/r + r\,C' + 3C`. The wall terms are those of Swan and Brady (2007).
"""

import math

import numpy as np
from numba.extending import register_jitable

from ...compiled import njit

_inlined = register_jitable(error_model="numpy", fastmath=True, inline="always")
"""Part of a kernel, or else plain Python: a figure should not wait for numba to start."""


def self_mobility(height: float) -> float:
    r"""Return the mobility along the wall, :math:`1 - (9/h - 2/h^3 + 1/h^5)/16`."""
    return 1 - (9 / height - 2 / height**3 + 1 / height**5) / 16


@_inlined
def _bulk_terms(r2: float) -> tuple[float, float]:
    """A and C of the Rotne-Prager-Yamakawa tensor, which stays positive for overlapping spheres."""
    if r2 < 4:
        r = max(math.sqrt(r2), 1e-12)
        return 1 - 9 * r / 32, 3 / (32 * r)
    p2 = 1 / r2
    p = math.sqrt(p2)
    return p * (0.75 + 0.5 * p2), p * p2 * (0.75 - 1.5 * p2)


@_inlined
def _wall_terms(r2: float, height: float) -> tuple[float, float, float]:
    """A, C and G of the image system, as polynomials in q, the inverse distance to the image."""
    z2 = 4 * height * height
    q2 = 1 / (r2 + z2)
    q = math.sqrt(q2)
    a1, a3, a5, a7 = -0.75, -0.375 * z2 - 0.5, 1.5 * z2 + 0.5, -2.5 * z2
    c3, c5, c7, c9 = -0.75, 1.125 * z2 + 1.5, -7.5 * z2 - 2.5, 17.5 * z2
    a = q * (a1 + q2 * (a3 + q2 * (a5 + q2 * a7)))
    c = q * q2 * (c3 + q2 * (c5 + q2 * (c7 + q2 * c9)))
    a_slope = -q * q2 * (a1 + q2 * (3 * a3 + q2 * (5 * a5 + q2 * 7 * a7)))
    c_slope = -q * q2 * q2 * (3 * c3 + q2 * (5 * c5 + q2 * (7 * c7 + q2 * 9 * c9)))
    return a, c, a_slope + r2 * c_slope + 3 * c


@_inlined
def pair_mobility(r2: float, height: float) -> tuple[float, float, float]:
    """Return A, C and G for a squared separation `r2`.

    The bulk tensor has no divergence in three dimensions, which leaves G = -C in the plane.
    """
    bulk_a, bulk_c = _bulk_terms(r2)
    wall_a, wall_c, wall_g = _wall_terms(r2, height)
    return bulk_a + wall_a, bulk_c + wall_c, wall_g - bulk_c


@njit(cache=True)
def wall_mobility(apart: np.ndarray, height: float) -> np.ndarray:
    """Return two rows: the pair mobility along the line of centres at each separation, and across it."""
    both = np.empty((2, len(apart)))
    for k in range(len(apart)):
        a, c, _ = pair_mobility(apart[k] ** 2, height)
        both[0, k], both[1, k] = a + c * apart[k] ** 2, a
    return both

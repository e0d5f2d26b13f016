"""Brownian motion of colloids coupled through the fluid.

The mobility M and its Cholesky factor B are kept as 2 x 2 blocks, one for each pair, so that the innermost
loops are written out, and nothing is allocated or handed to LAPACK within a step.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import njit
from ..vectors import UNCOUNTED, UNWRAPPED, multiply_add
from .medium import Medium
from .mobility import pair_mobility

XX, XY, YX, YY = range(4)
_LEAST_PIVOT = 1e-12
"""Without hard cores two particles can coincide, and M is then singular."""


class Flow(NamedTuple):
    """Work arrays: M over its self term and B, each of shape (N, N, 4), and div M in 1/um, shape (N, 2).

    It keeps its name, since numba cannot open a cache of an earlier release that names a missing class.
    """

    mobility: np.ndarray
    factor: np.ndarray
    divergence: np.ndarray


def new_coupling(count: int, medium: Medium) -> Flow:
    """Allocate the work arrays; they are empty without hydrodynamics."""
    size = count if medium.hydrodynamics else 0
    mobility = np.eye(size)[:, :, None] * np.eye(2).ravel()
    return Flow(mobility, np.zeros_like(mobility), np.zeros((size, 2)))


@njit(cache=True, error_model="numpy", fastmath=True, **UNCOUNTED, **UNWRAPPED)
def _fill_mobility(xy: np.ndarray, traps: np.ndarray, medium: Medium, coupling: Flow) -> None:
    """Write the pair blocks of M, and its divergence. A trapped particle is coupled to none."""
    mobility, _, divergence = coupling
    per_radius, per_self, pace = 1 / medium.radius_um, 1 / medium.self_mobility, medium.pace
    for i in range(len(xy)):
        drift_x = drift_y = 0.0
        for j in range(i):
            x, y = (xy[i, 0] - xy[j, 0]) * per_radius, (xy[i, 1] - xy[j, 1]) * per_radius
            a, c, g = pair_mobility(x * x + y * y, medium.height_radii)
            scale = 0.0 if traps[i].on | traps[j].on else per_self
            a, c, g = a * scale, c * scale, g * scale * per_radius
            g *= pace[i] * pace[j]
            mobility[i, j, XX] = a + c * x * x
            mobility[i, j, XY] = mobility[i, j, YX] = c * x * y
            mobility[i, j, YY] = a + c * y * y
            drift_x, drift_y = drift_x - g * x, drift_y - g * y
            divergence[j, 0] += g * x
            divergence[j, 1] += g * y
        divergence[i, 0], divergence[i, 1] = drift_x, drift_y


@njit(cache=True, error_model="numpy", fastmath={"contract"}, **UNCOUNTED, **UNWRAPPED)
def _cholesky(m: np.ndarray, b: np.ndarray) -> None:
    """Write the lower triangular B with B B^T = M, one column of blocks at a time."""
    per_x = per_y = shear = 0.0
    for j in range(len(m)):
        for i in range(j, len(m)):
            xx, xy, yx, yy = m[i, j, XX], m[i, j, XY], m[i, j, YX], m[i, j, YY]
            for k in range(j):
                xx -= b[i, k, XX] * b[j, k, XX] + b[i, k, XY] * b[j, k, XY]
                xy -= b[i, k, XX] * b[j, k, YX] + b[i, k, XY] * b[j, k, YY]
                yx -= b[i, k, YX] * b[j, k, XX] + b[i, k, YY] * b[j, k, XY]
                yy -= b[i, k, YX] * b[j, k, YX] + b[i, k, YY] * b[j, k, YY]
            if i == j:
                b[j, j, XX] = math.sqrt(max(xx, _LEAST_PIVOT))
                per_x = 1 / b[j, j, XX]
                b[j, j, YX] = shear = yx * per_x
                b[j, j, YY] = math.sqrt(max(yy - shear * shear, _LEAST_PIVOT))
                per_y = 1 / b[j, j, YY]
            else:
                b[i, j, XX], b[i, j, XY] = xx * per_x, (xy - xx * per_x * shear) * per_y
                b[i, j, YX], b[i, j, YY] = yx * per_x, (yy - yx * per_x * shear) * per_y


@njit(cache=True, error_model="numpy", fastmath={"contract"}, **UNCOUNTED, **UNWRAPPED)
def diffuse_coupled(
    xy: np.ndarray, traps: np.ndarray, kicks: np.ndarray, step_s: float, medium: Medium, coupling: Flow
) -> None:
    r"""Move each free particle by :math:`D\,\nabla\cdot M\,\Delta t + \sqrt{2D\,\Delta t}\,B\,\xi`."""
    _fill_mobility(xy, traps, medium, coupling)
    mobility, b, divergence = coupling
    _cholesky(mobility, b)
    area = medium.diffusion_um2_s * step_s
    width = math.sqrt(2 * area)
    for i in range(len(xy)):
        if not traps[i].on:
            kick_x = kick_y = 0.0
            for j in range(i + 1):
                kick_x += b[i, j, XX] * kicks[2 * j] + b[i, j, XY] * kicks[2 * j + 1]
                kick_y += b[i, j, YX] * kicks[2 * j] + b[i, j, YY] * kicks[2 * j + 1]
            xy[i, 0] += multiply_add(width * medium.pace[i], kick_x, area * divergence[i, 0])
            xy[i, 1] += multiply_add(width * medium.pace[i], kick_y, area * divergence[i, 1])


@njit(cache=True, error_model="numpy", **UNCOUNTED, **UNWRAPPED)
def _response(mobility: np.ndarray, moved: int, pushed: int, x: float, y: float) -> tuple[float, float]:
    """The velocity of one particle under the force (x, y) on another. Only M's lower half is filled."""
    i, j = max(moved, pushed), min(moved, pushed)
    return mobility[i, j, XX] * x + mobility[i, j, XY] * y, mobility[i, j, YX] * x + mobility[i, j, YY] * y


@njit(cache=True, error_model="numpy", **UNCOUNTED, **UNWRAPPED)
def separate_coupled(
    xy: np.ndarray,
    i: int,
    j: int,
    x: float,
    y: float,
    widen_um: float,
    mobility: np.ndarray,
    pace: np.ndarray,
) -> None:
    """Widen the gap from j to i along the unit vector (x, y) by a force between them, which moves all."""
    drawn_x, drawn_y = _response(mobility, i, j, x, y)
    force = widen_um / (pace[i] ** 2 + pace[j] ** 2 - 2 * pace[i] * pace[j] * (drawn_x * x + drawn_y * y))
    for k in range(len(xy)):
        with_i, with_j = _response(mobility, k, i, x, y), _response(mobility, k, j, x, y)
        xy[k, 0] += force * pace[k] * (pace[i] * with_i[0] - pace[j] * with_j[0])
        xy[k, 1] += force * pace[k] * (pace[i] * with_i[1] - pace[j] * with_j[1])

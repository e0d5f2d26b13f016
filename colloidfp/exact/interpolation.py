"""Polynomial interpolation on a lattice, and between Gauss's nodes."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre, polynomial

_POINTS = 6  # a quintic follows the smooth logarithms here to 1e-7
_LAGRANGE = np.linalg.inv(polynomial.polyvander(np.arange(_POINTS), _POINTS - 1))


def on_lattice(table: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Interpolate the rows of a table at fractional indices of any shape. Past an end, take that end."""
    position = np.clip(position, 0, len(table) - 1)
    first = np.clip(position.astype(int) - _POINTS // 2 + 1, 0, len(table) - _POINTS)
    weights = polynomial.polyvander(position - first, _POINTS - 1) @ _LAGRANGE
    return (weights[..., None, :] @ table.take(first[..., None] + np.arange(_POINTS), axis=0))[..., 0, :]


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Gauss's rule on (0, 1)."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _from_gauss(count: int) -> np.ndarray:
    return np.linalg.inv(polynomial.polyvander(2 * gauss(count)[0] - 1, count - 1))


def between_gauss(count: int, position: np.ndarray) -> np.ndarray:
    """Return the weights, along a new last axis, that carry values at Gauss's nodes to other positions."""
    return polynomial.polyvander(2 * position - 1, count - 1) @ _from_gauss(count)

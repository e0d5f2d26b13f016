"""Quadrature and interpolation for the exact theory.

Integrals over time take the trapezoid rule in ln t, which converges exponentially (Trefethen and Weideman,
SIAM Rev. 56, 385, 2014).
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.special import erfc

from .single import NEGLIGIBLE

_SINGLE_FRAMES = 16  # past these, Euler and Maclaurin's first correction leaves under 1e-6
_PANEL_NODES = 6  # Gauss's nodes in a panel of as many steps

_POINTS = 6  # a quintic follows the smooth logarithms here to 1e-7
_LAGRANGE = np.linalg.inv(polynomial.polyvander(np.arange(_POINTS), _POINTS - 1))


class Quadrature(NamedTuple):
    """Nodes and their weights."""

    nodes: np.ndarray
    weights: np.ndarray


def log_step(count: int) -> float:
    """Return a step in ln t that resolves the sharpest rank of `count` searchers to about 1e-13."""
    return min(0.28 / (1 + 0.5 * math.log(count)), 0.8 / math.sqrt(count))


def from_zero(first: float, last: float, step: float, power: int = 1) -> Quadrature:
    """Integrate d(x^power) from 0, times a function that is constant below `first` and zero beyond `last`."""
    nodes = np.exp(np.arange(math.log(first), math.log(max(first, last)) + step, step))
    weights = power * step * nodes**power
    weights[0] /= -math.expm1(-power * step)  # the geometric series of all earlier nodes
    return Quadrature(nodes, weights)


def exponential(first: float, last: float, step: float) -> Quadrature:
    """Integrate exp(-x) times a function that is constant below `first`, up to `last`."""
    lumped = math.ceil(NEGLIGIBLE / step)
    nodes, weights = from_zero(min(first, 1.0) * math.exp(-lumped * step), last, step)
    weights *= np.exp(-nodes)
    weights[lumped] += weights[:lumped].sum()
    return Quadrature(nodes[lumped:], weights[lumped:])


def unit_interval(first: float, step: float) -> Quadrature:
    """Integrate over (0, 1) a function that is constant below `first`."""
    nodes, weights = exponential(first, NEGLIGIBLE, step)
    return Quadrature(-np.expm1(-nodes), weights)


def whole_numbers(last: float, count: int) -> Quadrature:
    """Sum over n = 0, 1, ... a function of `count` decaying exponentials, which vanishes beyond `last`.

    The first terms are added one by one. Later the function varies so slowly that its sum is its integral,
    and a smooth window hands over from the one to the other. The cost grows only as ln(`last`).
    """
    width = 2.0 + 0.15 * math.sqrt(count)
    middle = 6 * width + 2
    terms = np.arange(math.ceil(min(last, 2 * middle)) + 1, dtype=float)
    if last <= 2 * middle:
        return Quadrature(terms, np.ones_like(terms))
    nodes, weights = from_zero(1.0, last, min(log_step(count), 0.07))
    return Quadrature(
        np.concatenate([terms, nodes]),
        np.concatenate([erfc((terms - middle) / width), weights * erfc((middle - nodes) / width)]) / 2,
    )


def frames(count: float, step: float) -> Quadrature:
    """Sum over `count` frames n = 0, 1, ...: the first singly, and the rest as an integral in ln n."""
    if count <= 2 * _SINGLE_FRAMES:
        return Quadrature(np.arange(count, dtype=float), np.ones(int(count)))
    ends = math.log(_SINGLE_FRAMES - 0.5), math.log(count - 0.5)
    edges = np.append(np.arange(*ends, _PANEL_NODES * step), ends[1])[:, None]
    unit, weights = gauss(_PANEL_NODES)
    nodes = np.exp(edges[:-1] + np.diff(edges, axis=0) * unit)
    singly = np.append(np.ones(_SINGLE_FRAMES - 1), [23 / 24, 1 / 24])
    last = [1 / 24, -1 / 24]
    return Quadrature(
        np.concatenate([np.arange(_SINGLE_FRAMES + 1), nodes.ravel(), [count - 1, count]]),
        np.concatenate([singly, (nodes * np.diff(edges, axis=0) * weights).ravel(), last]),
    )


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

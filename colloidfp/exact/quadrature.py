"""Quadrature over time. Every rule is the trapezoid rule in a logarithm, which converges exponentially."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from .searchers import Searchers
from .single import NEGLIGIBLE


class Rule(NamedTuple):
    """Nodes and their weights."""

    nodes: np.ndarray
    weights: np.ndarray


def log_step(count: int) -> float:
    """Return a step in ln t that resolves the sharpest rank of `count` searchers to about 1e-13."""
    return min(0.28 / (1 + 0.5 * math.log(count)), 0.8 / math.sqrt(count))


def earliest_s(searchers: Searchers) -> float:
    """Return a time before which nobody arrives."""
    return searchers.diffusion_time_s[0] / (4 * (NEGLIGIBLE + math.log(searchers.count)))


def from_zero(first: float, last: float, step: float, power: int = 1) -> Rule:
    """Integrate d(x^power) from 0, times a function that is constant below `first` and zero beyond `last`."""
    nodes = np.exp(np.arange(math.log(first), math.log(max(first, last)) + step, step))
    weights = power * step * nodes**power
    weights[0] /= -math.expm1(-power * step)  # the geometric series of all earlier nodes
    return Rule(nodes, weights)


def exponential(first: float, last: float, step: float) -> Rule:
    """Integrate exp(-x) times a function that is constant below `first`, up to `last`."""
    lumped = math.ceil(NEGLIGIBLE / step)
    nodes, weights = from_zero(min(first, 1.0) * math.exp(-lumped * step), last, step)
    weights *= np.exp(-nodes)
    weights[lumped] += weights[:lumped].sum()
    return Rule(nodes[lumped:], weights[lumped:])


def unit_interval(first: float, step: float) -> Rule:
    """Integrate over (0, 1) a function that is constant below `first`."""
    nodes, weights = exponential(first, NEGLIGIBLE, step)
    return Rule(-np.expm1(-nodes), weights)


def whole_numbers(last: float, count: int) -> Rule:
    """Sum over n = 0, 1, ... a function of `count` decaying exponentials, which vanishes beyond `last`.

    The first terms are added one by one. Later the function varies so slowly that its sum is its integral,
    and a smooth window hands over from the one to the other. The cost grows only as ln(`last`).
    """
    width = 2.0 + 0.15 * math.sqrt(count)
    middle = 6 * width + 2
    terms = np.arange(math.ceil(min(last, 2 * middle)) + 1, dtype=float)
    if last <= 2 * middle:
        return Rule(terms, np.ones_like(terms))
    nodes, weights = from_zero(1.0, last, min(log_step(count), 0.07))
    return Rule(
        np.concatenate([terms, nodes]),
        np.concatenate([erfc((terms - middle) / width), weights * erfc((middle - nodes) / width)]) / 2,
    )

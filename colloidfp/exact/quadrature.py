"""Quadrature over time, mostly by the trapezoid rule in a logarithm, which converges exponentially."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfc

from .interpolation import gauss
from .searchers import Searchers
from .single import NEGLIGIBLE

_SINGLE_FRAMES = 16  # past these, Euler and Maclaurin's first correction leaves under 1e-6
_PANEL_NODES = 6  # Gauss's nodes in a panel of as many steps


class Rule(NamedTuple):
    """Nodes and their weights."""

    nodes: np.ndarray
    weights: np.ndarray


def log_step(count: int) -> float:
    """Return a step in ln t that resolves the sharpest rank of `count` searchers to about 1e-13."""
    return min(0.28 / (1 + 0.5 * math.log(count)), 0.8 / math.sqrt(count))


def earliest_s(searchers: Searchers) -> float:
    """Return a time before which nobody arrives."""
    diffusing_s = searchers.diffusion_time_s[0] / (4 * (NEGLIGIBLE + math.log(searchers.count)))
    if searchers.are_plain:
        return diffusing_s
    # A searcher that starts astride the line may arrive at any age, but a share of under 1e-3 comes sooner.
    return diffusing_s / (10 * searchers.count + peclet(searchers))


def peclet(searchers: Searchers) -> float:
    """Return the largest v d / D. A flow toward the line times an arrival to about its inverse root."""
    if searchers.flow_um_s <= 0:
        return 0.0
    return max(each.flow_um_s * each.distance_um / each.diffusion_um2_s for each in searchers.passages)


def time_step(searchers: Searchers) -> float:
    """Return `log_step`, or less where a flow sharpens the arrivals."""
    return log_step(searchers.count) / math.sqrt(1 + peclet(searchers) / 8)


def latest_s(searchers: Searchers) -> float:
    """Return a time by which every finite moment without resetting has converged: at worst as t^(-1/2)."""
    last_s = searchers.diffusion_time_s[-1] * searchers.count**2 * math.exp(1.6 * NEGLIGIBLE)
    if (flow := searchers.flow_um_s) <= 0:
        return last_s
    swept_s = (
        3 * (each.distance_um + 2 * NEGLIGIBLE * each.diffusion_um2_s / flow) / flow
        for each in searchers.passages
    )
    return min(last_s, max(swept_s) + 2 * searchers.frame_s)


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


def frames(count: float, step: float) -> Rule:
    """Sum over `count` frames n = 0, 1, ...: the first singly, and the rest as an integral in ln n."""
    if count <= 2 * _SINGLE_FRAMES:
        return Rule(np.arange(count, dtype=float), np.ones(int(count)))
    ends = math.log(_SINGLE_FRAMES - 0.5), math.log(count - 0.5)
    edges = np.append(np.arange(*ends, _PANEL_NODES * step), ends[1])[:, None]
    unit, weights = gauss(_PANEL_NODES)
    nodes = np.exp(edges[:-1] + np.diff(edges, axis=0) * unit)
    singly = np.append(np.ones(_SINGLE_FRAMES - 1), [23 / 24, 1 / 24])
    last = [1 / 24, -1 / 24]
    return Rule(
        np.concatenate([np.arange(_SINGLE_FRAMES + 1), nodes.ravel(), [count - 1, count]]),
        np.concatenate([singly, (nodes * np.diff(edges, axis=0) * weights).ravel(), last]),
    )

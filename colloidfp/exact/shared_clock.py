r"""Mean ranks under global Poisson resetting, by a recursion in which every term is positive.

At a reset, all that matters is the state n: how many of each group have yet to arrive. An epoch that starts
in n spends, on average, the time

.. math:: W_{nm} = \int_0^\infty e^{-rt} \prod_g \binom{n_g}{m_g} Q_g^{m_g} (1 - Q_g)^{n_g - m_g}\,dt

in the state m, where Q is the free survival, and it ends there with the chance r W_nm. The mean number of
epochs that start in m follows from those of the fuller states,

.. math:: v_m = \frac{\delta_{m,\mathrm{start}} + r \sum_{n > m} v_n W_{nm}}{1 - r W_{mm}},

and the mean of T_(k) is the time spent in states with fewer than k arrived. The denominator is integrated
as the chance of leaving m, so nothing is ever subtracted.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from . import quadrature
from .counting import binomial
from .searchers import SIMULATE_INSTEAD, Searchers, TooLargeError
from .single import NEGLIGIBLE, free_log_survival

MAX_SEARCHERS = 200  # a group of n has n^2 / 2 transitions, each integrated over time
MAX_TRANSITIONS = 5_000_000
"""Enough for 14 different distances, and for more searchers where distances repeat."""

_LARGEST_EXPONENT = 620.0  # of d sqrt(r / D); beyond it the chance of an arrival nears underflow


@dataclass(frozen=True, eq=False)
class _Level:
    """The states with one number of arrivals, and the transitions into them from fuller states."""

    states: np.ndarray
    stays: np.ndarray  # for each state, the index of its transition to itself
    moves: np.ndarray  # indices of the transitions
    sources: np.ndarray  # for each move, the state that it leaves
    targets: np.ndarray  # for each move, the position in `states` that it reaches


def _pair_counts(sizes: np.ndarray) -> list[int]:
    return [(size + 1) * (size + 2) // 2 for size in sizes.tolist()]


def check_size(searchers: Searchers) -> None:
    """Raise `TooLargeError` if the recursion has too many states."""
    if searchers.count > MAX_SEARCHERS or math.prod(_pair_counts(searchers.sizes)) > MAX_TRANSITIONS:
        raise TooLargeError(
            "distances_um",
            f"{searchers.count:,} searchers at {len(searchers.sizes):,} distance(s) are too many for exact "
            f"global resetting, which takes any 14, and up to {MAX_SEARCHERS} where distances repeat",
            SIMULATE_INSTEAD,
        )


@lru_cache(maxsize=2)
def _chain(sizes: tuple[int, ...]) -> tuple[np.ndarray, list[_Level]]:
    """Return the waiting counts of every state, shape (S, G), and the levels from none arrived to N - 1."""
    waiting = np.indices([size + 1 for size in sizes]).reshape(len(sizes), -1).T
    source = target = np.zeros(1, np.int32)
    for size in sizes:
        before, after = np.array(np.tril_indices(size + 1), np.int32)
        source = np.add.outer(source * (size + 1), before).ravel()
        target = np.add.outer(target * (size + 1), after).ravel()
    stays = np.flatnonzero(source == target)
    total = waiting.sum(axis=1, dtype=np.int16)
    target_total = np.where(source == target, -1, total[target])
    levels = []
    for left in range(sum(sizes), 0, -1):
        states, moves = np.flatnonzero(total == left), np.flatnonzero(target_total == left)
        levels.append(
            _Level(states, stays[states], moves, source[moves], np.searchsorted(states, target[moves]))
        )
    return waiting.astype(float), levels


def _epoch_rule(searchers: Searchers, rate_per_s: float) -> quadrature.Rule:
    """Integrate exp(-r t) dt. A far searcher's rare crossings peak at r t = a / 2, with width a^(-1/2)."""
    a = min(math.sqrt(rate_per_s * searchers.diffusion_time_s[-1]), _LARGEST_EXPONENT)
    step = min(quadrature.log_step(searchers.count), 0.7 / math.sqrt(a + 7))
    first = min(rate_per_s * quadrature.earliest_s(searchers) / 2, 1.0)
    nodes, weights = quadrature.exponential(first, a + NEGLIGIBLE, step)
    return quadrature.Rule(nodes / rate_per_s, weights / rate_per_s)


def _dwell_times_s(sizes: np.ndarray, log_survival: np.ndarray, weights_s: np.ndarray) -> np.ndarray:
    """Return W for every transition. Splitting the groups in two makes the integral a matrix product."""
    factors = []
    for size, logs in zip(sizes, log_survival, strict=True):
        before, after = np.tril_indices(size + 1)
        factors.append(binomial(before, before - after, logs))

    def joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left[:, None] * right).reshape(-1, len(weights_s))

    rows = np.cumprod([1, *_pair_counts(sizes)])
    split = int(np.argmin(rows + rows[-1] // rows))
    head = reduce(joined, factors[:split], weights_s[None])
    return (head @ reduce(joined, factors[split:]).T).ravel()


def means(searchers: Searchers, rate_per_s: float) -> np.ndarray:
    """Return the mean of every rank at a positive rate, shape (N,); inf where a double cannot hold it."""
    waiting, levels = _chain(tuple(searchers.sizes.tolist()))
    time_s, weights_s = _epoch_rule(searchers, rate_per_s)
    log_survival = free_log_survival(searchers.diffusion_time_s, time_s)
    dwell_s = _dwell_times_s(searchers.sizes, log_survival, weights_s)
    leave = rate_per_s * -np.expm1(waiting @ log_survival) @ weights_s
    leave[leave < math.exp(-_LARGEST_EXPONENT)] = 0.0

    epochs, spent_s = np.zeros(len(waiting)), np.empty(len(levels))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for arrived, level in enumerate(levels):
            entering_s = np.bincount(
                level.targets, epochs[level.sources] * dwell_s[level.moves], len(level.states)
            )
            epochs[level.states] = ((arrived == 0) + rate_per_s * entering_s) / leave[level.states]
            spent_s[arrived] = entering_s.sum() + epochs[level.states] @ dwell_s[level.stays]
        return np.cumsum(np.where(np.isnan(spent_s), np.inf, spent_s))

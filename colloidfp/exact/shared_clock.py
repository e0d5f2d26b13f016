r"""Mean ranks under global resetting, where one clock resets all the searchers.

**A few searchers: inclusion and exclusion.** The first arrival within a set S has the mean m_S: the time that an
epoch spends with none of S across, over the chance that it ends with one across. The ranks follow as

.. math:: \langle T_{(k)} \rangle = \sum_{j=N-k+1}^{N} (-1)^{j-N+k-1} \binom{j-1}{N-k} \sum_{|S|=j} m_S .

That costs 2^N and loses digits as N grows. For 12 different distances it is 25 times faster than what follows.

**Many searchers at a few distances: a recursion in which every term is positive.**
At a reset, all that matters is the state n: how many of each group have yet to arrive. An epoch that starts
in n spends, on average, the time

.. math:: W_{nm} = \int_0^\infty e^{-rt} \prod_g \binom{n_g}{m_g} Q_g^{m_g} (1 - Q_g)^{n_g - m_g}\,dt

in the state m, where Q is the free survival, and it ends there with the chance r W_nm. The mean number of
epochs that start in m follows from those of the fuller states,

.. math:: v_m = \frac{\delta_{m,\mathrm{start}} + r \sum_{n > m} v_n W_{nm}}{1 - r W_{mm}},

and the mean of T_(k) is the time spent in states with fewer than k arrived. The denominator is summed
over the ways of leaving m, so nothing is ever subtracted. A camera, or a fixed period, changes only the
weights of the integral and of the epoch's end.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from ..errors import counted
from . import quadrature
from .counting import binomial
from .passage import PHASES, Passage, phase_rule
from .searchers import SIMULATE_INSTEAD, Searchers, TooLargeError
from .single import NEGLIGIBLE

LARGEST_EXPONENT = 620.0  # of d sqrt(r / D); beyond it the chance of an arrival nears underflow
_ROUNDING = 4.0  # in ln n: rates within this of each other share the nodes, and the laws' values there

MAX_SEARCHERS = 200  # a group of n has n^2 / 2 transitions, each integrated over time
MAX_TRANSITIONS = 5_000_000
"""Of the recursion: as many as 14 different distances would have."""

_MOST_IN_SUBSETS = 14  # the alternating sum then still keeps 11 digits
_NODES = 512  # integrated at a time, which keeps the largest array under 100 MB


class Epoch(NamedTuple):
    """One epoch of searchers that are released together, as a quadrature over its age.

    It holds ln Q of each group at T nodes, shape (G, T), the time spent at each, and the chance of a reset there.
    Given the phase of a camera, the searchers are independent. So the nodes are pairs of a frame and a phase, and
    what is seen in a frame lasts until the next frame or the reset. Under a Poisson clock, whose rate is then given,
    the time and the chance are proportional.
    """

    log_survival: np.ndarray
    dwell_s: np.ndarray
    ending: np.ndarray
    poisson_rate_per_s: float = 0.0


def poisson_epoch(searchers: Searchers, rate_per_s: float) -> Epoch:
    """Integrate exp(-r t) dt; with a camera, r may be zero.

    A far searcher's rare crossings peak at r t = a / 2, with width a^(-1/2).
    """
    a = min(math.sqrt(rate_per_s * searchers.diffusion_time_s[-1]), LARGEST_EXPONENT)
    step, finest = searchers.log_time_step, 0.7 / math.sqrt(a + 7)
    if not (frame_s := searchers.frame_s):
        first = min(rate_per_s * searchers.earliest_s / 2, 1.0)
        nodes, weights = quadrature.exponential(first, a + NEGLIGIBLE, min(step, finest))
        return Epoch(
            searchers.free_log_survival(nodes / rate_per_s), weights / rate_per_s, weights, rate_per_s
        )
    last_s = (a + NEGLIGIBLE) / rate_per_s if rate_per_s else searchers.latest_s
    count = round(math.exp(_ROUNDING * max(math.ceil(math.log(last_s / frame_s) / _ROUNDING), 1)), 0)
    step /= 2 ** max(math.ceil(math.log2(step / finest)), 0)
    frames, weights, logs = _tabulated(searchers.passages, count, step)
    kept = 1 + np.count_nonzero(frames[1:] * frame_s < 2 * last_s + 2 * frame_s)
    phase, chance = phase_rule()
    start_s = np.maximum(frames[:kept, None] + phase, 0) * frame_s
    span_s = np.where(frames[:kept, None] < 0, phase, 1) * frame_s
    if rate_per_s:
        span_s = np.exp(-np.minimum(rate_per_s * start_s, 700)) * -np.expm1(-rate_per_s * span_s) / rate_per_s
    dwell_s = (weights[:kept, None] * chance * span_s).ravel()
    return Epoch(logs[:, : kept * PHASES], dwell_s, rate_per_s * dwell_s, rate_per_s)


def _tabulated(passages: tuple[Passage, ...], count: float, step: float) -> tuple[np.ndarray, ...]:
    """The release and `count` frames: their numbers, their weights, and ln Q at each phase of each."""
    return *_frames(count, step), np.array([_log_survival(each, count, step) for each in passages])


@lru_cache(maxsize=8)
def _frames(count: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = quadrature.frames(count, step)
    return np.append(-1.0, nodes), np.append(1.0, weights)


@lru_cache(maxsize=256)
def _log_survival(passage: Passage, count: float, step: float) -> np.ndarray:
    return passage.log_survival_at(_frames(count, step)[0]).ravel()


def periodic_epoch(searchers: Searchers, rate_per_s: float) -> Epoch:
    """Integrate over one period. The last node is its end, or the last frames before that."""
    period_s, step = 1 / rate_per_s, searchers.log_time_step
    if not (frame_s := searchers.frame_s):
        nodes, weights = quadrature.unit_interval(searchers.earliest_s / period_s, step)
        ending = np.append(np.zeros_like(nodes[1:]), 1.0)
        return Epoch(searchers.free_log_survival(nodes * period_s), weights * period_s, ending)
    whole, part = divmod(period_s / frame_s, 1)
    frames, weights, logs = _tabulated(searchers.passages, whole, step)
    phase, chance = phase_rule()
    dwell = weights[:, None] * chance * np.where(frames[:, None] < 0, phase, 1)
    # An early phase fits one more frame into the period, and a late one cuts the last frame's stay short.
    last_phase, ending = phase_rule(np.array([part, 0]), np.array([1, part]))
    last = [
        each.log_survival_at(np.array([whole - 1, whole]), last_phase).ravel() for each in searchers.passages
    ]
    return Epoch(
        np.hstack([logs, last]),
        np.append(dwell, ending * (part - last_phase)) * frame_s,
        np.append(np.zeros_like(dwell), ending),
    )


@dataclass(frozen=True, eq=False)
class _Level:
    """The states with one number of arrivals, and the transitions into them from fuller states."""

    states: np.ndarray
    stays: np.ndarray  # for each state, the index of its transition to itself
    moves: np.ndarray  # indices of the transitions
    sources: np.ndarray  # for each move, the state that it leaves
    targets: np.ndarray  # for each move, the position in `states` that it reaches


@lru_cache(maxsize=16)
def _pairs(size: int) -> np.ndarray:
    """How many of a group wait before and after each of its transitions."""
    return np.array(np.tril_indices(size + 1))


def _pair_counts(sizes: np.ndarray) -> list[int]:
    return [(size + 1) * (size + 2) // 2 for size in sizes.tolist()]


def _transitions(searchers: Searchers) -> int:
    return math.prod(_pair_counts(searchers.sizes))


def _by_subsets(searchers: Searchers) -> bool:
    """Alike subsets share their rounding errors, which then add up. So larger groups take the recursion."""
    return searchers.count <= _MOST_IN_SUBSETS and searchers.sizes.max() <= 2


def is_cheap(searchers: Searchers) -> bool:
    """Return whether a rate takes milliseconds, so that a clock for each particle would be no cheaper."""
    return _by_subsets(searchers) or _transitions(searchers) <= 20_000


def fits(searchers: Searchers) -> bool:
    """Return whether the recursion has few enough states."""
    return searchers.count <= MAX_SEARCHERS and _transitions(searchers) <= MAX_TRANSITIONS


def check_size(searchers: Searchers) -> None:
    """Raise `TooLargeError` if the recursion has too many states."""
    if not fits(searchers):
        raise TooLargeError(
            "distances_um",
            f"{searchers.count:,} searchers at {counted(len(searchers.sizes), 'distance', 'is')} too many for exact "
            f"global resetting, which takes any 14, and up to {MAX_SEARCHERS} where distances repeat",
            SIMULATE_INSTEAD,
        )


@lru_cache(maxsize=2)
def _chain(sizes: tuple[int, ...]) -> tuple[int, list[_Level]]:
    """Return the number of states, and the levels from none arrived to all."""
    waiting = np.indices([size + 1 for size in sizes]).reshape(len(sizes), -1).T
    source = target = np.zeros(1, np.int32)
    for size in sizes:
        before, after = _pairs(size).astype(np.int32)
        source = np.add.outer(source * (size + 1), before).ravel()
        target = np.add.outer(target * (size + 1), after).ravel()
    stays = np.flatnonzero(source == target)
    total = waiting.sum(axis=1, dtype=np.int16)
    target_total = np.where(source == target, -1, total[target])
    levels = []
    for left in range(sum(sizes), -1, -1):
        states, moves = np.flatnonzero(total == left), np.flatnonzero(target_total == left)
        levels.append(
            _Level(states, stays[states], moves, source[moves], np.searchsorted(states, target[moves]))
        )
    return len(waiting), levels


def _parts(weights: np.ndarray) -> list[slice]:
    return [slice(start, start + _NODES) for start in range(0, len(weights), _NODES)]


def _integrals(sizes: np.ndarray, log_survival: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return W for every transition, or its like for other weights."""
    return reduce(np.add, (_part(sizes, log_survival[:, part], weights[part]) for part in _parts(weights)))


def _outcomes(size: int, log_survival: np.ndarray) -> np.ndarray:
    """The chance of each of a group's transitions."""
    before, after = _pairs(size)
    return binomial(before, before - after, log_survival)


def _part(sizes: np.ndarray, log_survival: np.ndarray, weights_s: np.ndarray) -> np.ndarray:
    """Splitting the groups in two makes the integral a matrix product."""
    factors = [_outcomes(size, logs) for size, logs in zip(sizes, log_survival, strict=True)]

    def joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left[:, None] * right).reshape(-1, len(weights_s))

    rows = np.cumprod([1, *_pair_counts(sizes)])
    split = int(np.argmin(rows + rows[-1] // rows))
    head = reduce(joined, factors[:split], weights_s[None])
    return (head @ reduce(joined, factors[split:]).T).ravel()


def means(searchers: Searchers, epoch: Epoch) -> np.ndarray:
    """Return the mean of every rank at a positive rate, shape (N,); inf where a double cannot hold it."""
    return (_subset_means if _by_subsets(searchers) else _recursive_means)(searchers, epoch)


def _subset_means(searchers: Searchers, epoch: Epoch) -> np.ndarray:
    """A set is a pair of subsets, one of each half of the searchers, which makes the integrals matrix products."""
    (left, crossed, sizes), (others_left, others_crossed, other_sizes) = (
        _subsets(half) for half in np.array_split(epoch.log_survival[searchers.group], 2)
    )
    time_s = (left * epoch.dwell_s) @ others_left.T
    success = (crossed @ epoch.ending)[:, None] + (left * epoch.ending) @ others_crossed.T
    with np.errstate(divide="ignore", over="ignore"):
        first_s = time_s / np.where(success < math.exp(-LARGEST_EXPONENT), 0.0, success)
    size = np.add.outer(sizes, other_sizes)
    return ranks_from_sizes(np.array([first_s[size == j].sum() for j in range(1, searchers.count + 1)]))


def _subsets(log_survival: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each subset of some searchers: the chances that none and that any has crossed, and its size."""
    count, nodes = log_survival.shape
    left, crossed, sizes = np.ones((2**count, nodes)), np.zeros((2**count, nodes)), np.zeros(2**count, int)
    for index, logs in enumerate(log_survival):
        without, with_it = slice(2**index), slice(2**index, 2 ** (index + 1))
        left[with_it] = left[without] * np.exp(logs)
        crossed[with_it] = crossed[without] - left[without] * np.expm1(logs)
        sizes[with_it] = sizes[without] + 1
    return left, crossed, sizes


def ranks_from_sizes(by_size: np.ndarray) -> np.ndarray:
    """Combine the sums of m_S over the sets of size 1..N into the means of ranks 1..N, along the first axis."""
    count = len(by_size)
    k, j = np.ogrid[1 : count + 1, 1 : count + 1]
    signs = (-1.0) ** (j - count + k - 1) * comb(j - 1, count - k).round()
    endless = np.isinf(by_size)
    means_s = np.tensordot(signs, np.where(endless, 0.0, by_size), axes=1)
    return np.where(endless[::-1] | (means_s <= 0), np.inf, means_s)


def _recursive_means(searchers: Searchers, epoch: Epoch) -> np.ndarray:
    states, levels = _chain(tuple(searchers.sizes.tolist()))
    dwell_s = _integrals(searchers.sizes, epoch.log_survival, epoch.dwell_s)
    if rate_per_s := epoch.poisson_rate_per_s:
        ending = rate_per_s * dwell_s
    else:
        last = epoch.ending > 0
        ending = _integrals(searchers.sizes, epoch.log_survival[:, last], epoch.ending[last])
    leave = reduce(np.add, (np.bincount(each.sources, ending[each.moves], states) for each in levels[1:]))
    leave[leave < math.exp(-LARGEST_EXPONENT)] = 0.0

    epochs, spent_s = np.zeros(states), np.empty(len(levels) - 1)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for arrived, level in enumerate(levels[:-1]):
            sources = epochs[level.sources]
            entering = np.bincount(level.targets, sources * ending[level.moves], len(level.states))
            epochs[level.states] = ((arrived == 0) + entering) / leave[level.states]
            spent_s[arrived] = sources @ dwell_s[level.moves] + epochs[level.states] @ dwell_s[level.stays]
        return np.cumsum(np.where(np.isnan(spent_s), np.inf, spent_s))

"""One epoch of searchers that are released together, as a quadrature over its age.

Given the phase of a camera, the searchers are independent. So the nodes are pairs of a frame and a phase, and
what is seen in a frame lasts until the next frame or the reset.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from . import quadrature
from .passage import PHASES, Passage, phase_rule
from .searchers import Searchers
from .single import NEGLIGIBLE

LARGEST_EXPONENT = 620.0  # of d sqrt(r / D); beyond it the chance of an arrival nears underflow
_ROUNDING = 4.0  # in ln n: rates within this of each other share the nodes, and the laws' values there


class Epoch(NamedTuple):
    """ln Q of each group at T nodes, shape (G, T), the time spent at each, and the chance of a reset there.

    Under a Poisson clock, whose rate is then given, the last two are proportional.
    """

    log_survival: np.ndarray
    dwell_s: np.ndarray
    ending: np.ndarray
    poisson_rate_per_s: float = 0.0


def poisson(searchers: Searchers, rate_per_s: float) -> Epoch:
    """Integrate exp(-r t) dt; with a camera, r may be zero.

    A far searcher's rare crossings peak at r t = a / 2, with width a^(-1/2).
    """
    a = min(math.sqrt(rate_per_s * searchers.diffusion_time_s[-1]), LARGEST_EXPONENT)
    step, finest = quadrature.time_step(searchers), 0.7 / math.sqrt(a + 7)
    if not (frame_s := searchers.frame_s):
        first = min(rate_per_s * quadrature.earliest_s(searchers) / 2, 1.0)
        nodes, weights = quadrature.exponential(first, a + NEGLIGIBLE, min(step, finest))
        return Epoch(
            searchers.free_log_survival(nodes / rate_per_s), weights / rate_per_s, weights, rate_per_s
        )
    last_s = (a + NEGLIGIBLE) / rate_per_s if rate_per_s else quadrature.latest_s(searchers)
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


def periodic(searchers: Searchers, rate_per_s: float) -> Epoch:
    """Integrate over one period. The last node is its end, or the last frames before that."""
    period_s, step = 1 / rate_per_s, quadrature.time_step(searchers)
    if not (frame_s := searchers.frame_s):
        nodes, weights = quadrature.unit_interval(quadrature.earliest_s(searchers) / period_s, step)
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

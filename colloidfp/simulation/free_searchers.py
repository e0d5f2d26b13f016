"""Random epochs and runs of non-interacting Brownian searchers, drawn from their exact law without time steps.

The law is the theory's, so it holds a measured camera's noise and the spread of the releases.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import numpy as np

from ..exact.passage import PHASES, Passage, phase_rule
from ..renewal.pool import Pool
from ..system.waits import WaitLaw

_BLOCK = 60_000  # epochs drawn at a time: enough to hide the loop, and few enough for the cache
_KNOT_RATIO = 1.02  # between tabulated ages; a straight line then follows the law to 1e-4 of itself
_AGES = 1e-5, 1e13  # in d^2 / D; without resets under 1e-6 of the passages come later

State = TypeVar("State")


@dataclass(frozen=True, eq=False)
class FreeSearchers:
    """Searchers with a law of passage each, and one camera.

    Attributes
    ----------
    laws
        The law of the searcher from each trap.
    early_share
        The share of a frame by which interpolation moves an arrival back.
    lag_s
        What the clock adds to every arrival.
    """

    laws: tuple[Passage, ...]
    early_share: float = 0.0
    lag_s: float = 0.0

    def timed_s(self, seen_s: np.ndarray) -> np.ndarray:
        """Move times of first frames past the line, or their means, as interpolation and the clock do on average."""
        return np.maximum(
            seen_s - self.early_share * np.minimum(seen_s, self.laws[0].frame_s) + self.lag_s, 0
        )

    def passages(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Times from a common release to the first frame past the line, of shape (*shape, N)."""
        phase, cell = _phases(shape, rng)
        return np.stack([_passages_s(law, phase, cell, rng) for law in self.laws], axis=-1)

    def epochs(self, duration_s: np.ndarray, rng: np.random.Generator) -> Pool:
        """Draw free epochs of these durations."""
        seen_s = self.passages(duration_s.shape, rng)
        seen_s[seen_s > duration_s[:, None]] = np.inf
        return Pool.of_line(duration_s, self.timed_s(seen_s))

    def runs(
        self,
        rate_per_s: float,
        waits: WaitLaw,
        scope: str,
        runs: int,
        limit_s: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw runs that stop at `limit_s`: each particle's time and whether it arrived, shape (runs, N)."""
        if scope == "global" or waits.periodic:
            time_s = self._shared_clock(rate_per_s, waits, runs, limit_s, rng)
        else:
            alone = (FreeSearchers((law,)) for law in self.laws)
            time_s = np.hstack([one._shared_clock(rate_per_s, waits, runs, limit_s, rng) for one in alone])
        time_s = self.timed_s(time_s)
        return np.minimum(time_s, limit_s), time_s <= limit_s

    def _shared_clock(
        self, rate_per_s: float, waits: WaitLaw, runs: int, limit_s: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Add epochs to the unfinished runs, more at a time as fewer remain."""
        if rate_per_s == 0:
            return self.passages((runs,), rng)
        time_s = np.full((runs, len(self.laws)), np.inf)
        clock_s, going, epochs = np.zeros(runs), np.arange(runs), 1.0
        while len(going):
            epochs = np.clip(_BLOCK / len(going), 1, 1.4 * epochs)
            wait_s = waits.draw(rate_per_s, (len(going), int(epochs)), rng)
            end_s = clock_s[going, None] + np.cumsum(wait_s, axis=1)
            phase, cell = _phases(wait_s.shape, rng)
            for law, arrival_s in zip(self.laws, time_s.T, strict=True):
                rows = np.flatnonzero(np.isinf(arrival_s[going]))
                spare_s = wait_s[rows] - _passages_s(law, phase[rows], cell[rows], rng)
                arrival_s[going[rows]] = np.where(spare_s > 0, end_s[rows] - spare_s, np.inf).min(axis=1)
            clock_s[going] = end_s[:, -1]
            going = going[np.isinf(time_s[going]).any(axis=1) & (end_s[:, -1] < limit_s)]
        return time_s


@dataclass(frozen=True, eq=False, kw_only=True)
class SwingingSearchers(FreeSearchers):
    """Searchers in one of several equally likely `states`, which outlast a run. The `laws` only time arrivals."""

    states: tuple[FreeSearchers, ...]

    def passages(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Times from a common release to the first frame past the line, each release in a state of its own."""
        chosen, seen_s = rng.integers(len(self.states), size=shape), np.empty((*shape, len(self.laws)))
        for index, state in enumerate(self.states):
            seen_s[chosen == index] = state.passages((int(np.sum(chosen == index)),), rng)
        return seen_s

    def runs(
        self,
        rate_per_s: float,
        waits: WaitLaw,
        scope: str,
        runs: int,
        limit_s: float,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw runs, each in one state."""
        return in_states(
            self.states,
            lambda state, size: state.runs(rate_per_s, waits, scope, size, limit_s, rng),
            runs,
            rng,
        )


def in_states(
    states: Sequence[State],
    draw: Callable[[State, int], tuple[np.ndarray, np.ndarray]],
    runs: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Share runs at random among equally likely states, and `draw` each state's number of them."""
    sizes = rng.multinomial(runs, np.full(len(states), 1 / len(states))).tolist()
    time_s, arrived = zip(
        *(draw(state, size) for state, size in zip(states, sizes, strict=True) if size), strict=True
    )
    order = rng.permutation(runs)
    return np.vstack(time_s)[order], np.vstack(arrived)[order]


def _phases(shape: tuple[int, ...], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw the camera's phase in each epoch, and find the tabulated phase that stands for it."""
    phase = rng.random(shape)
    return phase, np.searchsorted(np.cumsum(phase_rule()[1])[:-1], phase)


def _passages_s(law: Passage, phase: np.ndarray, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw passages by inverting the tabulated law; without one they are d^2 / (2 D Z^2) for normal Z."""
    if law.is_plain:
        return law.diffusion_time_s / (2 * np.maximum(rng.standard_normal(phase.shape) ** 2, 1e-200))
    if not law.frame_s:
        return np.interp(rng.random(phase.shape), *_quantiles(law))
    return (np.ceil(np.interp(rng.random(phase.shape) + 2 * cell, *_quantiles(law))) + phase) * law.frame_s


@lru_cache(maxsize=256)
def _quantiles(law: Passage) -> tuple[np.ndarray, np.ndarray]:
    """Rising chances, and the time or frame by which each is reached. Phase j's chances are raised by 2 j."""
    ages = law.diffusion_time_s * np.geomspace(*_AGES, int(math.log(_AGES[1] / _AGES[0], _KNOT_RATIO)))
    if law.frame_s:
        ages = np.union1d(np.arange(-1, 1 / (_KNOT_RATIO - 1)), np.floor(ages / law.frame_s))
        crossed = -np.expm1(law.log_survival_at(ages).T)
    else:
        crossed = -np.expm1(law.log_survival(ages))[None]
    crossed = np.maximum.accumulate(crossed, axis=1)
    never = np.broadcast_to(crossed[:, -1:] + 1e-14, (len(crossed), 1)), np.full((len(crossed), 1), 1.5)
    chances = np.hstack([crossed, *never]) + 2 * np.arange(PHASES)[: len(crossed), None]
    return chances.ravel(), np.tile(np.append(ages, [1e200, 1e200]), len(crossed))

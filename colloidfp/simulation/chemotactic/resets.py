"""When each searcher is reset, and the heading that it then takes."""

import math
from typing import NamedTuple

import numpy as np

from ...system.reset import Reset

_BATCH = 256  # Poisson resets are made this many at a time: a block's worth at the paper's rates


class Resets(NamedTuple):
    """Resets in order of step."""

    step: np.ndarray
    searcher: np.ndarray
    angle: np.ndarray


def stream(seed: np.random.SeedSequence, *key: int) -> np.random.Generator:
    """Derive a generator without `spawn`, which would change the caller's seed."""
    child = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key))
    return np.random.Generator(np.random.SFC64(child))


class ResetClocks:
    """A clock for each searcher, or one for all. Neither a wall nor the target disturbs it.

    With one seed, the Poisson resets at a higher rate include all those at a lower one, headings and all. So
    runs that share their random numbers differ only by the added resets.
    """

    def __init__(self, reset: Reset, count: int, rate_per_s: float, seed: np.random.SeedSequence) -> None:
        self._clocks, self._each = (count, 1) if reset.scope == "local" else (1, count)
        self._poisson, self._rate_per_s, self._seed = reset.waits == "poisson", rate_per_s, seed
        self._clock, self._rng = reset.law.clock(rate_per_s), stream(seed)
        self._next_s = self._clock.draw(self._rng, self._clocks)
        self._steps_done = 0

    def until(self, last_step: int, time_step_s: float) -> Resets:
        """Run the clocks on, and return the resets since the last call."""
        step, clock, share = (self._nested if self._poisson else self._renewed)(last_step, time_step_s)
        self._steps_done, order = last_step, np.argsort(step, kind="stable")
        searcher = clock[order, None].astype(np.int64) + np.arange(self._each)
        steps = np.repeat(step[order].astype(np.int64), self._each)
        return Resets(steps, searcher.ravel(), 2 * math.pi * share[order].ravel())

    def _nested(self, last_step: int, time_step_s: float) -> tuple[np.ndarray, ...]:
        """Each reset has a least rate at which it happens, and they are made in order of that rate."""
        rng, steps = stream(self._seed, self._steps_done), last_step - self._steps_done
        expected, level, batches = self._rate_per_s * self._clocks * steps * time_step_s, 0.0, []
        while level <= expected:
            marks = rng.random((_BATCH, 3 + self._each))
            levels = level - np.cumsum(np.log1p(-marks[:, 0]))
            batches.append(marks[levels < expected, 1:])
            level = levels[-1]
        marks = np.vstack(batches)
        return self._steps_done + 1 + np.floor(steps * marks[:, 0]), self._clocks * marks[:, 1], marks[:, 2:]

    def _renewed(self, last_step: int, time_step_s: float) -> tuple[np.ndarray, ...]:
        rows = [np.empty((2, 0))]
        while len(due := np.flatnonzero(self._next_s / time_step_s <= last_step)):
            rows.append(np.array([np.ceil(self._next_s[due] / time_step_s), due]))
            self._next_s[due] += self._clock.draw(self._rng, len(due))
        step, clock = np.hstack(rows)
        return step, clock, self._rng.random((len(step), self._each))

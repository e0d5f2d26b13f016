"""One run of the search: when its searchers are reset, its course, and its place in a sweep."""

import math
import warnings

import numpy as np

from ...errors import DataWarning
from ...protocol import Protocol
from ...system.reset import Reset
from ...tables import Trajectories
from .field import Field, cleared, new_field
from .motion import Resets, advance, new_swarm
from .parameters import resolve
from .repulsion import new_neighbours

_BATCH = 256  # Poisson resets are made this many at a time: a block's worth at the paper's rates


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


MAX_FILM_POSITIONS = 10_000_000  # 160 MB for each example run
_BLOCK_SEARCHER_STEPS = 1 << 21  # a call from Python and its resets cost as much as 30,000 of them
_LONGEST_BLOCK = 1 << 15  # in steps: a small swarm may need no more, and its resets are made in advance
_KICK_STEPS = 4  # the fewest whose kicks use up whole random numbers, whatever N
_CHUNK_SEARCHERS = 256  # a run's cost is linear in N, so chunks of this many searchers cost alike


class Search:
    """A run in progress. Its course depends on the seed alone, not on how often it is stopped and looked at.

    The field is left out where nothing senses it, unless `keep_field` asks for it. A finished run's field
    may be handed on as `spare`.
    """

    def __init__(
        self,
        protocol: Protocol,
        rate_per_s: float,
        seed: np.random.SeedSequence,
        control: bool = False,
        *,
        run: int = 0,
        keep_field: bool = False,
        spare: Field | None = None,
    ) -> None:
        self.parameters = resolve(protocol, control)
        self._noise, self._headings = stream(seed, run, 0), stream(seed, run, 1)
        with_cells = keep_field or self.parameters.senses
        self.field = cleared(spare) if spare else new_field(protocol, with_cells=with_cells)
        self.swarm = new_swarm(2 * math.pi * self._headings.random(protocol.count), self.field)
        self._near = new_neighbours(protocol.count)
        waits = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, run, 2))
        self._clocks = ResetClocks(protocol.reset, protocol.count, rate_per_s, waits)
        self._block = min(_BLOCK_SEARCHER_STEPS // protocol.count, _LONGEST_BLOCK)
        self._last_step = math.floor(self.parameters.max_time_s / self.parameters.time_step_s + 1e-9)
        self._kicks = np.empty((_KICK_STEPS, protocol.count), np.float32)
        self.steps = 0
        self._to_lab = protocol.target.axes

    @property
    def time_s(self) -> float:
        """The time searched so far."""
        return self.steps * self.parameters.time_step_s

    @property
    def arrived(self) -> np.ndarray:
        """Which searchers have touched the target."""
        return np.isfinite(self.swarm.arrival_s)

    @property
    def finished(self) -> bool:
        """Whether all have arrived, or the time is up."""
        return self.steps >= self._last_step or bool(self.arrived.all())

    @property
    def xy_um(self) -> np.ndarray:
        """Positions in the protocol's frame, shape (N, 2)."""
        return np.column_stack([self.swarm.x_um, self.swarm.y_um]) @ self._to_lab

    def run_until(self, time_s: float = math.inf) -> None:
        """Go on to the step nearest `time_s`, or to the end of the run if that comes first."""
        p = self.parameters
        until = round(min(time_s / p.time_step_s, self._last_step))
        while self.steps < until and not self.finished:
            row = self.steps % self._block
            if row == 0:
                self._resets = self._clocks.until(self.steps + self._block, p.time_step_s)
            stop = min(until, self.steps - row + self._block)
            self.steps = advance(
                self.swarm,
                self.field,
                self._near,
                p,
                self.steps,
                stop,
                self._noise,
                self._kicks,
                self._resets,
                self._headings,
            )


def chunk_runs(protocol: Protocol, control: bool) -> int:
    """Return the runs in a chunk of a sweep: four for the paper's 64 searchers."""
    return min(max(_CHUNK_SEARCHERS // protocol.count, 1), 16)


def run_chunk(
    protocol: Protocol, rate_per_s: float, runs: int, seed: np.random.SeedSequence, control: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each searcher's time and whether it arrived, shape (runs, N). `control` uncouples them."""
    time_s = np.empty((runs, protocol.count))
    arrived = np.empty((runs, protocol.count), bool)
    spare = None
    for run in range(runs):
        search = Search(protocol, rate_per_s, seed, control, run=run, spare=spare)
        search.run_until()
        time_s[run], arrived[run] = np.minimum(search.swarm.arrival_s, search.time_s), search.arrived
        spare = search.field
    return time_s, arrived


def trajectories(
    protocol: Protocol, rate_per_s: float, seed: np.random.SeedSequence, control: bool, fps: float
) -> Trajectories:
    """Return the first run of `run_chunk` with this seed, sampled at the steps nearest to `fps` frames."""
    search = Search(protocol, rate_per_s, seed, control)
    interval_s = max(1 / fps, search.parameters.time_step_s)
    time_s, xy_um = [0.0], [search.xy_um]
    while not search.finished and len(time_s) * protocol.count < MAX_FILM_POSITIONS:
        search.run_until(len(time_s) * interval_s)
        time_s.append(search.time_s)
        xy_um.append(search.xy_um)
    if not search.finished:
        warnings.warn(
            f"The example run at r = {rate_per_s:g} /s is cut at {search.time_s:,.0f} s, where it holds "
            f"{MAX_FILM_POSITIONS:,} positions. A lower camera.fps follows it further.",
            DataWarning,
            stacklevel=2,
        )
    return Trajectories(np.arange(len(time_s)), np.array(time_s), np.array(xy_um), np.arange(protocol.count))

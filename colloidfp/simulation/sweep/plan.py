"""A sweep, cut into chunks whose random numbers depend on nothing but the seed, the rate and their place."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...arguments import ArgumentError, checked_rates, checked_seed, whole_number
from ...errors import InputError
from ...protocol import Protocol, load_protocol
from ...sources import PACKAGE_CHECKSUM
from ...tables import Trajectories
from ..epoch_pool import check_pool, epoch_chunk, epoch_chunks
from ..examples import example_run
from ..models import Outcome, model_of
from .settings import settings_of

MAX_ROWS = 400_000_000
"""Rates x runs x particles: twice the paper's statistics for 64 particles on a grid of 30 rates."""

_ROW_BYTES = 80  # the measured peak of memory, for each arrival
_FEWER = "Ask for fewer runs, or share the rates among several folders."

DYNAMICS_VERSION = 1
"""Raise it when the runs come to have other statistics. Until then, a later release resumes an earlier one's sweep."""

_ARRIVALS_STREAM, _EXAMPLE_STREAM, _POOL_STREAM = range(3)

GROW_EVERY, MOST_GROWTH = 16, 8
"""Chunks grow with their number, so that a small sweep wastes little and a large one has few files."""


def other_code() -> ArgumentError:
    """Return the refusal of a cluster whose colloidfp differs from this one in any line."""
    cause = "a worker or the scheduler has another colloidfp, or none"
    return ArgumentError("scheduler", cause, "Install this very one wherever they run, and restart them.")


class Chunk(NamedTuple):
    """One block of runs at one rate, counted from 0. A block of a pool has no rate."""

    rate_per_s: float | None
    number: int

    @property
    def size(self) -> int:
        """Its work, in multiples of the model's smallest chunk."""
        return 1 if self.rate_per_s is None else min(1 + self.number // GROW_EVERY, MOST_GROWTH)


@dataclass(frozen=True)
class Sweep:
    """The runs that a protocol asks for, of its model or of that model's control.

    Every chunk is computed whole and the last is cut to size, so a small sweep is the start of a larger one.
    """

    protocol: Protocol
    control: bool
    rates_per_s: tuple[float, ...]
    chunk_runs: int
    pool_chunks: int
    version: str

    @classmethod
    def plan(cls, protocol: Protocol, control: bool) -> "Sweep":
        """Check the protocol's rates, size and model, and cut the work into chunks."""
        if not protocol.reset.rates_per_s:
            raise ArgumentError(
                "rates_per_s",
                f"no reset rates are given, here or in {protocol.source}",
                "Give some, or add rates_per_s to [reset].",
            )
        rates = tuple(sorted({abs(rate) for rate in protocol.reset.rates_per_s}))  # abs: -0.0 is 0.0
        rows = len(rates) * protocol.simulation.runs * protocol.count
        if rows > MAX_ROWS:
            raise InputError(
                protocol.source,
                f"this sweep would give {rows:,} arrivals, and the limit is {MAX_ROWS:,}",
                _FEWER,
            )
        try:
            np.empty(rows * _ROW_BYTES, np.uint8)  # only asked for, never filled
        except MemoryError:
            cause = f"this sweep's {rows:,} arrivals need about {rows * _ROW_BYTES / 1e9:.1f} GB, which is not free"
            raise InputError(protocol.source, cause, _FEWER) from None
        model = model_of(protocol)
        if model.check:
            model.check(protocol, rates, control)
        if protocol.simulation.camera_sampling and not model.camera_sampling:
            cause = f"the {model.name} model has no camera sampling"
            raise InputError(protocol.source, cause, "Remove simulation.camera_sampling.")
        if protocol.simulation.share_random_numbers and not model.pairs_runs:
            raise InputError(
                protocol.source,
                f"the {model.name} model cannot pair the runs of different rates",
                "Remove simulation.share_random_numbers. Globally reset colloids can share one pool of epochs "
                "instead: simulation.pool_epochs.",
            )
        pool = model.pool if control else None
        chunk_runs = model.chunk_runs(protocol, control)
        sweep = cls(
            protocol, control, rates, chunk_runs, pool.pool_chunks(protocol) if pool else 0, PACKAGE_CHECKSUM
        )
        if not sweep.pools_epochs:
            return sweep
        check_pool(protocol, rates)
        return replace(sweep, pool_chunks=epoch_chunks(protocol))

    @property
    def pools_epochs(self) -> bool:
        """Whether one pool of free epochs gives every rate. A control needs none, since its runs are cheap."""
        return bool(self.protocol.simulation.pool_epochs) and not self.control

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides a chunk's content, but its rate and number, as flat ``table.key`` entries."""
        dynamics = {"version of the dynamics": DYNAMICS_VERSION, "control": self.control}
        if self.pools_epochs:
            dynamics["pool of epochs"] = True
        return dynamics | settings_of(self.protocol) | {"runs per chunk": self.chunk_runs}

    @property
    def chunks(self) -> list[Chunk]:
        """The chunks, taking the rates in turn so that progress is even though their costs differ."""
        if self.pool_chunks:
            return [Chunk(None, number) for number in range(self.pool_chunks)]
        chunks: list[Chunk] = []
        number, runs = 0, 0
        while runs < self.protocol.simulation.runs:
            chunks += [Chunk(rate, number) for rate in self.rates_per_s]
            number, runs = number + 1, runs + self.chunk_runs * chunks[-1].size
        return chunks

    def _seed(self, stream: int, rate_per_s: float, number: int) -> np.random.SeedSequence:
        """Return a seed independent of every other stream's, rate's and number's, and of the control's."""
        rate_words = np.array([rate_per_s], "<f8").view("<u4").tolist()
        return np.random.SeedSequence(
            self.protocol.simulation.seed, spawn_key=(stream, int(self.control), *rate_words, number)
        )

    def example_seed(self, rate_per_s: float, number: int) -> np.random.SeedSequence:
        """Return the seed of an example run, which is not one of the runs in the arrivals."""
        return self._seed(_EXAMPLE_STREAM, rate_per_s, number)

    def compute(self, chunk: Chunk) -> Outcome:
        """Run one chunk. This is what a worker does, here or on a cluster."""
        if self.version != PACKAGE_CHECKSUM:  # a worker that joined after the others were asked
            raise other_code()
        if self.pools_epochs:
            return epoch_chunk(self.protocol, self._seed(_POOL_STREAM, 0.0, chunk.number))
        if chunk.rate_per_s is None:
            pool = model_of(self.protocol).pool
            assert pool is not None
            return pool.pool_chunk(self.protocol, self._seed(_POOL_STREAM, 0.0, chunk.number))
        shared = self.protocol.simulation.share_random_numbers
        seed = self._seed(_ARRIVALS_STREAM, 0.0 if shared else chunk.rate_per_s, chunk.number)
        return model_of(self.protocol).run_chunk(
            self.protocol, chunk.rate_per_s, self.chunk_runs * chunk.size, seed, self.control
        )

    def film(self, rate_per_s: float, number: int, fps: float) -> Trajectories:
        """Return the positions of an example run."""
        seed = self.example_seed(rate_per_s, number)
        return example_run(self.protocol, rate_per_s, seed, self.control, fps)


def with_arguments(protocol: Protocol, rates_per_s: Any, runs: int | None, seed: int | None) -> Protocol:
    """Write the arguments into the protocol, so that the record of it is enough to repeat the sweep."""
    changes: dict[str, Any] = {}
    if rates_per_s is not None:
        changes["reset.rates_per_s"] = checked_rates(rates_per_s)
    if runs is not None:
        changes["simulation.runs"] = whole_number(runs, "runs", 1)
    if seed is not None:
        changes["simulation.seed"] = checked_seed(seed)
    return load_protocol(protocol, changes)

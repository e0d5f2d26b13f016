"""What every model offers, and the facts about each that a sweep needs."""

import typing
from collections.abc import Sequence
from importlib import import_module

import numpy as np

from ..protocol import Protocol
from ..tables import Trajectories


class Model(typing.Protocol):
    """The functions of a model's module. With `control` they give its matched non-interacting reference."""

    def chunk_runs(self, protocol: Protocol, control: bool) -> int:
        """Return the runs in the smallest chunk: about a second of work or less, whatever the machine."""

    def run_chunk(
        self, protocol: Protocol, rate_per_s: float, runs: int, seed: np.random.SeedSequence, control: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``time_s`` and ``arrived``, each of shape (runs, N), as a pure function of the arguments.

        Chunks run side by side in threads, so the kernel must release the interpreter lock.
        """

    def trajectories(
        self, protocol: Protocol, rate_per_s: float, seed: np.random.SeedSequence, control: bool, fps: float
    ) -> Trajectories:
        """Return the positions of one run."""


class PooledModel(typing.Protocol):
    """A model whose control draws the runs of every rate from one pool of single-particle excursions."""

    def pool_chunks(self, protocol: Protocol) -> int:
        """Return the number of chunks in the pool; 0 if this protocol's control must go run by run."""

    def pool_chunk(self, protocol: Protocol, seed: np.random.SeedSequence) -> tuple[np.ndarray, np.ndarray]:
        """Return the duration of each excursion in a chunk, and whether it reached the line."""

    def pooled_control(
        self,
        protocol: Protocol,
        chunks: list[tuple[np.ndarray, np.ndarray]],
        rates_per_s: Sequence[float],
        runs: int,
        seed: int,
    ) -> typing.Any:
        """Return an object with the ``arrivals``, ``ranks`` and ``excursions`` that the pool gives."""


def pool_of(protocol: Protocol) -> PooledModel | None:
    """Return the protocol's model, if its control has a pool."""
    model = model_of(protocol)
    return typing.cast(PooledModel, model) if hasattr(model, "pool_chunks") else None


def model_of(protocol: Protocol) -> Model:
    """Import the module of the protocol's model, and no other."""
    return typing.cast(Model, import_module(f".{protocol.particles.model}", __package__))


def check_model(protocol: Protocol, rates_per_s: Sequence[float], control: bool) -> None:
    """Let a model that has a function ``check`` refuse, or warn of, its settings before any work."""
    if check := getattr(model_of(protocol), "check", None):
        check(protocol, rates_per_s, control)


def optimum_rule(protocol: Protocol, control: bool) -> str:
    """Name the rule by which the paper extracts this model's optimal rates."""
    if protocol.particles.model == "chemotactic":
        return "grid" if control else "chemotactic"
    return "abp" if protocol.particles.model == "abp" else "colloid"


def is_confined(protocol: Protocol) -> bool:
    """Whether walls keep the particles near the line, so that every mean is finite without resetting."""
    return protocol.particles.model == "chemotactic"

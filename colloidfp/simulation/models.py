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
        """Return the runs in one chunk: a few seconds of work at most, and the same on every machine."""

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

"""What a model states about itself, and how one is registered and found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ..arguments import ArgumentError
from ..protocol import Protocol
from ..protocol.particles import BUNDLED_TABLES, TABLES, Abp, Particles
from ..system.reset import Reset
from ..tables import Trajectories

__all__ = ["ControlPool", "Model", "Particles", "model_of", "register_model"]

Outcome = tuple[np.ndarray, np.ndarray]
"""``time_s`` and ``arrived`` of one chunk, each of shape (runs, N); or the two arrays of a pool's chunk."""


class ControlPool(NamedTuple):
    """A control that draws the runs of every rate from one pool of single-particle excursions.

    Attributes
    ----------
    pool_chunks
        ``(protocol)`` gives the number of chunks in the pool; 0 if this control must go run by run.
    pool_chunk
        ``(protocol, seed)`` gives the duration of each excursion in a chunk, and whether it reached the line.
    pooled_control
        ``(protocol, chunks, rates_per_s, runs, seed)`` gives ``arrivals``, ``ranks`` and ``excursions``.
    """

    pool_chunks: Callable[[Protocol], int]
    pool_chunk: Callable[[Protocol, np.random.SeedSequence], Outcome]
    pooled_control: Callable[[Protocol, list[Outcome], Sequence[float], int, int], Any]


def _no_trajectories(protocol: Protocol, *_: Any) -> Trajectories:
    raise ArgumentError("trajectories", f"the {protocol.particles.model} model gives none", "Leave them out.")


@dataclass(frozen=True, kw_only=True)
class Model:
    """A simulation model. With ``control``, its functions give its matched non-interacting reference.

    Attributes
    ----------
    keys
        Its ``[particles]`` table, which states its name, its homes, its reset defaults and any Brownian D.
    title
        What a figure calls its particles.
    run_chunk
        ``(protocol, rate_per_s, runs, seed, control)`` gives ``time_s`` and ``arrived``, each of shape
        (runs, N), as a pure function of the arguments. Chunks run side by side in threads.
    chunk_runs
        ``(protocol, control)`` gives the runs in the smallest chunk: a second of work or less, on any machine.
    trajectories
        ``(protocol, rate_per_s, seed, control, fps)`` gives the positions of one run. By default it has none.
    check
        ``(protocol, rates_per_s, control)`` refuses, or warns of, its settings before any work.
    pool
        How its control is pooled, if it is.
    rule, control_rule
        The rules of docs/methods/optima.md behind its optima_direct.csv, and its control's if that is another.
    reference_runs
        Runs at each rate when a bundled protocol is an analysis's reference, so that it takes under a minute.
    confined
        Whether walls keep the particles near the line, so that every mean is finite without resetting.
    lays_field
        Whether its particles lay a chemical field that can be saved.
    pairs_runs
        Whether each run has random numbers of its own, so that one seed pairs the runs of different rates.
    camera_sampling
        Whether it can see crossings only at a camera's frames, as ``simulation.camera_sampling`` asks.
    filmed_in_lab
        Whether the virtual lab makes its example runs, in place of `trajectories`.
    """

    keys: type[Particles]
    title: str
    run_chunk: Callable[[Protocol, float, int, np.random.SeedSequence, bool], Outcome]
    chunk_runs: Callable[[Protocol, bool], int]
    trajectories: Callable[[Protocol, float, np.random.SeedSequence, bool, float], Trajectories] = (
        _no_trajectories
    )
    check: Callable[[Protocol, Sequence[float], bool], None] | None = None
    pool: ControlPool | None = None
    rule: str = "colloid"
    control_rule: str | None = None
    reference_runs: int = 200
    confined: bool = False
    lays_field: bool = False
    pairs_runs: bool = False
    camera_sampling: bool = False
    filmed_in_lab: bool = False

    @property
    def name(self) -> str:
        """What ``particles.model`` says to choose this model."""
        return self.keys.model_name()

    def optimum_rule(self, control: bool) -> str:
        """Name the rule that finds the optimal rates of this model, or of its control."""
        return self.control_rule if control and self.control_rule else self.rule


_REGISTERED: dict[str, Model] = {}


def register_model(model: Model) -> Model:
    """Let protocols name a model. Registering a name again replaces it, as when a notebook's cell is rerun.

    Returns
    -------
    Model
        The model that was given.

    Raises
    ------
    InputError
        If it has the name of a model that ships with the package.
    """
    if model.name in BUNDLED_TABLES:
        raise ArgumentError("model", f"'{model.name}' is a bundled model's name", "Choose another.")
    _REGISTERED[model.name] = model
    TABLES[model.name] = model.keys
    return model


_PAPER_KEYS = {
    "model", "radius_um", "speed_um_s", "diffusion_um2_s", "rotational_diffusion_per_s", "wca", "reset_clock",
}  # fmt: skip


def _as_in_the_paper(protocol: Protocol, particles: Abp) -> bool:
    """Whether the paper's engine for active Brownian particles has all that the protocol asks for."""
    reset, simulation = protocol.reset, protocol.simulation
    return (
        particles.model_dump(exclude_defaults=True).keys() <= _PAPER_KEYS
        and (reset.transport, reset.hold_s, reset.return_rule) == ("counted", 0, Reset().return_rule)
        and reset.return_time_s is not None
        and not (simulation.camera_sampling or simulation.pool_epochs)
    )


def model_of(protocol: Protocol) -> Model:
    """Return the protocol's model. A bundled model's kernels are imported only now, and no other's."""
    name = protocol.particles.model
    if isinstance(protocol.particles, Abp) and not _as_in_the_paper(protocol, protocol.particles):
        return import_module(".colloids", __package__).SWIMMERS
    return _REGISTERED.get(name) or import_module(f".{name}", __package__).MODEL

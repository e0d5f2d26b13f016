"""What a plan expects of the experiment, and the forecast of the non-interacting theory."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import exact
from ..arguments import ArgumentError
from ..errors import StatisticalWarning
from ..protocol import Protocol, load_protocol
from ..protocol.particles import swimming_keys
from ..reference import NonInteracting
from ..reference.theory import stated_conditions
from ..renewal.pool import Pool
from ..results import Conditions
from ..scheduling.generation import states_motion


@dataclass(frozen=True, eq=False)
class Forecast:
    """A rank's expected optimum, and the means of imagining recordings.

    Attributes
    ----------
    protocol
        The protocol, with the pilot's motion and a clock for each particle filled in where it left them open.
    basis
        What the forecast rests on, as the subject of a sentence.
    pool, lowest_per_s
        A pilot's epochs, and the lowest rate that they can stand in for.
    """

    protocol: Protocol
    basis: str
    optimum_per_s: float
    reference: NonInteracting
    pool: Pool | None = None
    lowest_per_s: float = 0.0
    inputs: tuple[Path, ...] = ()


def theory_forecast(protocol: Protocol, rank: int, conditions: Conditions | None = None) -> Forecast:
    """Forecast from the theory, under these conditions or else those that the protocol states."""
    reference = NonInteracting(conditions or stated_conditions(protocol, "a plan", protocol.camera.fps))
    return Forecast(protocol, "The non-interacting theory", _theory_optimum(reference, rank), reference)


def with_motion(protocol: Protocol, shown: Conditions) -> Protocol:
    """Fill in how a pilot's particles move, unless the protocol says so. The length of a return depends on it."""
    if states_motion(protocol) and (protocol.colloids.swimming or not shown.swimming):
        return protocol
    keys: dict[str, Any] = {"diffusion_um2_s": shown.diffusion_um2_s}
    if protocol.particles.model != "abp" and shown.swimming:  # the keys of colloids do not carry over
        keys |= swimming_keys(shown.swimming) | {"radius_um": protocol.colloids.radius_um}
        return load_protocol(protocol, {"particles": keys})
    if protocol.particles.model == "abp":
        keys |= swimming_keys(shown.swimming) if shown.swimming else {"speed_um_s": 0.0}
    return load_protocol(protocol, {f"particles.{key}": value for key, value in keys.items()})


def with_own_clocks(protocol: Protocol) -> Protocol:
    """Give local resets a clock for each particle, unless one is stated: on a system clock none feels the rate."""
    if protocol.reset.scope == "global" or protocol.schedule.local_clock is not None:
        return protocol
    return load_protocol(protocol, {"schedule.local_clock": "particle"})


def _theory_optimum(reference: NonInteracting, rank: int) -> float:
    """The exact optimum, or that of the nearest case that has a theory, with a warning."""
    assumed = reference.assumptions
    try:
        optima = reference.exact_optima().rate_per_s
    except exact.TooLargeError:
        optima = reference.with_reset(scope="local").exact_optima().rate_per_s
        assumed.append("a clock for each particle")
    if assumed:
        listed = " and ".join(assumed)
        message = f"The expected optimum is the theory's for {listed}, which may differ from this protocol's."
        warnings.warn(message, StatisticalWarning, stacklevel=4)
    if optima[rank - 1] == 0:
        cause = f"in theory resetting does not help rank {rank}, so it has no optimal rate to measure"
        later = f"Plan for rank {np.argmax(optima > 0) + 1} or a later one."
        raise ArgumentError("rank", cause, later if optima.any() else "It helps no other rank either.")
    if np.isinf(optima[rank - 1]):
        cause = f"in theory rank {rank} arrives ever sooner as the rate rises, so it has no optimal rate to measure"
        raise ArgumentError("rank", cause, "Move the line farther from the traps, or stiffen them.")
    return float(optima[rank - 1])

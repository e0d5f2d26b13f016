"""What a plan expects of the experiment: from the non-interacting theory, or from a pilot recording."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import exact
from ..analysis.summary import Summary, summarise
from ..arguments import ArgumentError
from ..checks import warn_of
from ..errors import DataWarning, InputError, StatisticalWarning
from ..protocol import Protocol, load_protocol
from ..recordings.loading import any_recorded
from ..recordings.measurement import combine
from ..reference import NonInteracting
from ..renewal.pool import Pool
from ..renewal.pooling import pool_recorded, require_renewal
from ..renewal.prediction import predict_pool
from ..results import Conditions
from ..scheduling import mean_transport_s

_TRANSPORT_TOLERANCE = 0.1  # of a cycle; less changes a precision, which goes as its root, by under 5%


@dataclass(frozen=True, eq=False)
class Forecast:
    """A rank's expected optimum, and the means of imagining recordings.

    Attributes
    ----------
    protocol
        The protocol, with D from the pilot and a clock for each particle filled in where it left them open.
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


def forecast(protocol: Protocol, rank: int, use_pilot: bool) -> Forecast:
    """Forecast from the protocol's recordings if they resolve the rank's optimum, and else from theory."""
    if protocol.reset.scope == "global":
        require_renewal(protocol)
    protocol = with_own_clocks(protocol)
    if use_pilot and not any_recorded(protocol):
        message = f"{protocol.source}: none of its recordings exists yet, so the plan rests on theory."
        warnings.warn(message, DataWarning, stacklevel=3)
        use_pilot = False
    pilot = summarise(protocol) if use_pilot else Summary()
    conditions = _conditions(protocol, pilot)
    diffusion = conditions.diffusion_um2_s or protocol.require("particles.diffusion_um2_s", "a plan")
    if protocol.particles.brownian_diffusion_um2_s is None:
        protocol = load_protocol(protocol, {"particles.diffusion_um2_s": diffusion})
    reference = NonInteracting(conditions)
    inputs = tuple(path for recording in pilot.recordings for path in recording.inputs)
    expected = Forecast(protocol, "The non-interacting theory", np.nan, reference, inputs=inputs)
    if use_pilot:
        _check_transport(pilot, protocol)
        try:
            return _from_pilot(expected, pilot, rank)
        except InputError as error:
            message = (
                f"The plan rests on theory with the pilot's D = {diffusion:.3g} µm²/s, since {error.cause}."
            )
            warnings.warn(message, StatisticalWarning, stacklevel=3)
    return replace(expected, optimum_per_s=_theory_optimum(reference, rank))


def with_own_clocks(protocol: Protocol) -> Protocol:
    """Give local resets a clock for each particle, unless one is stated: on a system clock none feels the rate."""
    if protocol.reset.scope == "global" or protocol.schedule.local_clock is not None:
        return protocol
    return load_protocol(protocol, {"schedule.local_clock": "particle"})


def _conditions(protocol: Protocol, pilot: Summary) -> Conditions:
    """What a pilot shows, or else what the protocol states. The resets and any camera are the planned ones."""
    stated = Conditions.filmed(protocol, protocol.particles.brownian_diffusion_um2_s, protocol.camera.fps)
    if not pilot.recordings:
        return stated
    shown = combine(pilot.recordings, protocol, needs_runs=False)
    warn_of(shown.checks)
    return replace(shown.conditions, reset=stated.reset, fps=stated.fps or shown.conditions.fps)


def _from_pilot(expected: Forecast, pilot: Summary, rank: int) -> Forecast:
    protocol = expected.protocol
    require_renewal(protocol)
    pool, checks, limits = pool_recorded(pilot.epochs, protocol)
    warn_of(checks)
    prediction = predict_pool(pool, protocol.reset.law, limits_per_s=limits, checks=checks)
    optimum = prediction.optima.iloc[rank - 1]
    if optimum["status"] != "resolved":
        raise InputError(protocol.source, f"the pilot does not resolve rank {rank}'s optimum")
    return replace(
        expected,
        basis=f"The pilot of {pool.size:,} epochs",
        optimum_per_s=float(optimum["rate_per_s"]),
        pool=pool,
        lowest_per_s=float(optimum["supported_low_per_s"]),
    )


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
        raise ArgumentError("rank", cause, f"Plan for rank {np.argmax(optima > 0) + 1} or a later one.")
    if np.isinf(optima[rank - 1]):
        cause = f"in theory rank {rank} arrives ever sooner as the rate rises, so it has no optimal rate to measure"
        raise ArgumentError("rank", cause, "Move the line farther from the traps, or stiffen them.")
    return float(optima[rank - 1])


def _check_transport(pilot: Summary, protocol: Protocol) -> None:
    """Warn if the pilot's transports would shift the budget by a tenth from what the protocol describes."""
    for recording in pilot.recordings:
        rate = recording.rate_per_s
        if recording.transports is not None and len(rows := recording.transports.iloc[1:]) and rate > 0:
            taken, stated = (
                (rows["end_s"] - rows["start_s"]).median(),
                mean_transport_s(protocol, rate),
            )
            if abs(taken - stated) > _TRANSPORT_TOLERANCE * (1 / rate + stated):
                warnings.warn(
                    f"{recording.name}: a transport takes {taken:.3g} s, but the budget counts the {stated:.3g} s "
                    "that [reset] gives. Set return_speed_um_s or return_time_s, and hold_s.",
                    DataWarning,
                    stacklevel=4,
                )
                return

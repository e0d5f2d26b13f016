"""What a plan expects of the experiment, from a pilot recording."""

import warnings
from dataclasses import replace

from ..analysis.summary import Summary, summarise
from ..checks import warn_of
from ..errors import DataWarning, InputError, StatisticalWarning
from ..protocol import Protocol
from ..recordings.measurement import combine
from ..reference import NonInteracting
from ..renewal.pool import require_renewal
from ..renewal.pooling import pool_recorded
from ..renewal.prediction import predict_pool
from ..results import Conditions
from ..scheduling import mean_transport_s
from .forecast import Forecast, theory_forecast, with_motion

_TRANSPORT_TOLERANCE = 0.1  # of a cycle; less changes a precision, which goes as its root, by under 5%


def pilot_forecast(protocol: Protocol, rank: int) -> Forecast:
    """Forecast from the protocol's recordings if they resolve the rank's optimum, and else from theory."""
    pilot = summarise(protocol)
    measurement = combine(pilot.recordings, protocol, needs_runs=False)
    warn_of(measurement.checks)
    planned = Conditions.filmed(protocol, None, protocol.camera.fps)  # its resets and any camera count
    shown = replace(
        measurement.conditions, reset=planned.reset, fps=planned.fps or measurement.conditions.fps
    )
    if shown.diffusion_um2_s is None:
        shown = replace(shown, diffusion_um2_s=protocol.require("particles.diffusion_um2_s", "a plan"))
    protocol, reference = with_motion(protocol, shown), NonInteracting(shown)
    _check_transport(pilot, protocol)
    try:
        expected = _from_epochs(protocol, reference, pilot, rank)
    except InputError as error:
        message = (
            f"The plan rests on theory with the pilot's {reference.motion_in_words()}, since {error.cause}."
        )
        warnings.warn(message, StatisticalWarning, stacklevel=3)
        expected = theory_forecast(protocol, rank, shown)
    return replace(expected, inputs=tuple(measurement.inputs))


def _from_epochs(protocol: Protocol, reference: NonInteracting, pilot: Summary, rank: int) -> Forecast:
    require_renewal(protocol)
    pool, checks, limits = pool_recorded(pilot.epochs, protocol)
    warn_of(checks)
    prediction = predict_pool(pool, protocol.reset.law, limits_per_s=limits, checks=checks)
    optimum = prediction.optima.iloc[rank - 1]
    if optimum["status"] != "resolved":
        raise InputError(protocol.source, f"the pilot does not resolve rank {rank}'s optimum")
    return Forecast(
        protocol,
        reference=reference,
        basis=f"The pilot of {pool.size:,} epochs",
        optimum_per_s=float(optimum["rate_per_s"]),
        pool=pool,
        lowest_per_s=float(optimum["supported_low_per_s"]),
    )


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

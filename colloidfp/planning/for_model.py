"""A plan for the fitted model's optimum, whose errors fall as the root of the free time whatever the rate."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arguments import ArgumentError
from ..errors import InputError, StatisticalWarning
from ..fitting.curves import SIMULATION
from ..fitting.result import Fit
from ..protocol import Protocol, load_protocol
from ..reference import NonInteracting
from ..reference.theory import stated_conditions
from ..scheduling import mean_transport_s
from .design import Design, rounded
from .forecast import Forecast, with_motion, with_own_clocks
from .plan import Plan, laid_out

if TYPE_CHECKING:
    from ..simulation.lab.recording import LabRecording

_PILOT_S = 7200  # imagined; from less, the noise of a fitted flow would move the optimum that is planned for
_FRACTIONS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1.0)  # of the optimum
_NEARLY_BEST = 1.1  # within this factor of the best error the highest rate is taken, for more epochs to check
_ROUGH = 0.3  # an optimum with a greater error is often only bounded
_SHORTEST_HOURS = 1 / 6  # from which interactions were shown to be found


class Pilot(NamedTuple):
    """The fit of a pilot recording, and whether that was only simulated."""

    fit: Fit
    imagined: bool


def imagined_pilot(protocol: Protocol, seed: int) -> "LabRecording":
    """Film the protocol's own particles in the virtual lab, near the optimal rate of the farthest."""
    from ..simulation.lab import record

    search_s = NonInteracting(stated_conditions(protocol, "a plan", None)).search_times_s.max()
    protocol.require("camera.fps", "a plan for the model")
    camera = {"camera.pixel_size_um": protocol.camera.pixel_size_um or protocol.colloids.radius_um / 7}
    rate_per_s = rounded(4 / search_s)
    return record(load_protocol(protocol, camera | {"recordings": []}), rate_per_s, _PILOT_S, seed=seed)


def model_plan(protocol: Protocol, pilot: Pilot, rank: int, hours: float, seed: int) -> Plan:
    """Scale the pilot's errors to the free time that each rate would leave, and lay out the best as a campaign."""
    fit, protocol = pilot.fit, with_own_clocks(protocol)
    assert fit.conditions is not None
    if fit.withheld:
        raise InputError(protocol.source, fit.verdict, "Plan without the model.")
    if hours < _SHORTEST_HOURS:
        raise ArgumentError("hours", f"{hours:g} h is too short for a fit", "Allow ten minutes or more.")
    optimum, errors = fit.optima.iloc[rank - 1], fit.errors.set_index("rank").loc[rank]
    if optimum["status"] != "resolved":
        cause = f"the pilot's model does not resolve rank {rank}'s optimum"
        raise ArgumentError("rank", cause, "Plan for a later rank, or record a longer pilot.")
    protocol = with_motion(protocol, fit.conditions)
    noise, fitted = (
        errors.get(SIMULATION, 0.0),
        np.linalg.norm(errors.drop(SIMULATION, errors="ignore").dropna()),
    )

    def design(rate_per_s: float) -> Design:
        free_s = 3600 * hours / (1 + rate_per_s * mean_transport_s(protocol, rate_per_s))
        precision = float(np.hypot(noise, fitted * np.sqrt(fit.record.settings["search_s"] / free_s)))
        return Design((rate_per_s,), (1.0,), precision, _chance_resolved(precision))

    weighed = [design(rounded(fraction * optimum["rate_per_s"])) for fraction in _FRACTIONS]
    best = [each for each in weighed if each.precision <= _NEARLY_BEST * weighed[0].precision][-1]
    if best.precision > _ROUGH:
        message = (
            f"In {hours:g} h the model may only bound rank {rank}'s optimum. "
            f"Its largest error comes from '{errors.idxmax()}'."
        )
        warnings.warn(message, StatisticalWarning, stacklevel=3)
    basis = f"The model fitted to {'a simulated' if pilot.imagined else 'the'} pilot"
    expected = Forecast(protocol, basis, float(optimum["rate_per_s"]), NonInteracting(fit.conditions))
    plan = laid_out(best, weighed, expected, rank, hours, seed)
    settings = {**plan.record.settings, "model": True}
    return replace(plan, record=replace(plan.record, settings=settings, inputs=fit.record.inputs))


def _chance_resolved(precision: float) -> float:
    """A flat optimum falls to zero in a straight line, so it is lost where the rate is within an error of that."""
    return float(ndtr(1 / max(precision, 1e-9) - 1))

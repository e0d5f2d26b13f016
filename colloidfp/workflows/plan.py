"""``colloidfp plan``."""

import warnings

from ..arguments import positive_number, whole_number
from ..cores import one_blas_thread
from ..errors import DataWarning, noted_warnings, unwarned
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..planning.campaigns import campaign_seed, refuse_begun
from ..planning.forecast import Forecast, theory_forecast, with_own_clocks
from ..planning.plan import DESIGN_SEED, Plan, make_plan
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..renewal.pool import require_renewal
from . import delivered

MAX_HOURS = 10_000  # over a year at the microscope


@one_blas_thread
def plan(
    protocol: ProtocolLike,
    rank: int,
    hours: float,
    *,
    pilot: bool = True,
    model: bool = False,
    seed: int | None = None,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> Plan:
    """Recommend the rates to record for one rank's optimum, and say how precise it will be.

    Parameters
    ----------
    protocol, overrides
        A protocol of colloids or swimmers, and changes to its keys.
    rank
        The arrival rank, from 1 to N.
    hours
        Microscope time, transport included.
    pilot
        Plan from the protocol's recordings, if it lists any; otherwise from the non-interacting theory.
    model
        Plan for the optimum that `fit` gives, from the steps. Without a pilot, one is filmed in the virtual lab
        with the protocol's particles. ``analysis.still_sample`` decides most of the precision.
    seed
        Seeds the schedules. By default a new one is drawn, and stored. A plan already in `output` keeps its own.
    output
        Folder for the plan and the campaign's schedules.

    Returns
    -------
    Plan
        The rates, the precision to expect, and a campaign of schedules that records them.

    Raises
    ------
    InputError
        If resetting does not help the rank, or the time is too short to say anything of it.

    Examples
    --------
    >>> plan = cfp.plan("colloids-L4", rank=3, hours=10)
    >>> float(plan.rates["hours"].sum())
    10.0
    """
    resolved = load_protocol(protocol, overrides)
    _ = resolved.colloids  # refuses any other model
    rank = whole_number(rank, "rank", 1, resolved.count)
    hours = positive_number(hours, "hours", most=MAX_HOURS)
    with claim_folder(output, "plan", [resolved]):
        refuse_begun(output)
        seed = campaign_seed(seed, output)
        with noted_warnings() as notes:
            if model:
                planned = _for_the_model(resolved, pilot, rank, hours, seed)
            else:
                planned = make_plan(_forecast(resolved, pilot, rank), rank, hours, seed)
        return delivered(planned, notes, output)


def _forecast(protocol: Protocol, use_pilot: bool, rank: int) -> Forecast:
    if protocol.reset.scope == "global":
        require_renewal(protocol)
    protocol = with_own_clocks(protocol)
    if use_pilot and protocol.any_recorded:
        from ..planning.pilot import pilot_forecast  # it loads all of the analysis

        return pilot_forecast(protocol, rank)
    if use_pilot and protocol.recordings:
        message = f"{protocol.source}: none of its recordings exists yet, so the plan rests on theory."
        warnings.warn(message, DataWarning, stacklevel=4)
    return theory_forecast(protocol, rank)


def _for_the_model(protocol: Protocol, use_pilot: bool, rank: int, hours: float, seed: int) -> Plan:
    from ..planning.for_model import Pilot, imagined_pilot, model_plan  # these load all of the fit
    from .fit import fit

    if use_pilot and protocol.any_recorded:
        return model_plan(protocol, Pilot(fit(protocol), imagined=False), rank, hours, seed)
    film = imagined_pilot(protocol, DESIGN_SEED)
    log = film.reset_log if protocol.reset.scope == "local" else film.reset_log.drop(columns="particle")
    with unwarned():
        found = fit(film.protocol, tracks=film.tracks, rate_per_s=film.rate_per_s, reset_log=log)
    return model_plan(protocol, Pilot(found, imagined=True), rank, hours, seed)

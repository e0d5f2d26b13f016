"""``colloidfp plan``."""

from ..arguments import positive_number, whole_number
from ..cores import one_blas_thread
from ..errors import noted_warnings, unwarned
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..planning.campaigns import campaign_seed, refuse_begun
from ..planning.for_model import Pilot, imagined_pilot, model_plan
from ..planning.forecast import forecast
from ..planning.plan import DESIGN_SEED, Plan, make_plan
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..recordings.loading import any_recorded
from . import delivered
from .fit import fit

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
        A protocol of colloids, and changes to its keys.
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
            use_pilot = pilot and bool(resolved.recordings)
            if model:
                planned = model_plan(
                    resolved, _pilot_fit(resolved, use_pilot, DESIGN_SEED), rank, hours, seed
                )
            else:
                planned = make_plan(forecast(resolved, rank, use_pilot=use_pilot), rank, hours, seed)
        return delivered(planned, notes, output)


def _pilot_fit(protocol: Protocol, use_pilot: bool, seed: int) -> Pilot:
    if use_pilot and any_recorded(protocol):
        return Pilot(fit(protocol), imagined=False)
    film = imagined_pilot(protocol, seed)
    log = film.reset_log if protocol.reset.scope == "local" else film.reset_log.drop(columns="particle")
    with unwarned():
        found = fit(film.protocol, tracks=film.tracks, rate_per_s=film.rate_per_s, reset_log=log)
    return Pilot(found, imagined=True)

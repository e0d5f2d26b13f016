"""``colloidfp schedule``: one recording's resets, or a campaign of recordings."""

from collections.abc import Sequence

from ..io.claims import claim_folder
from ..io.output import PathLike
from ..planning.campaigns import Campaign, campaign_seed, make_campaign
from ..protocol import Overrides, ProtocolLike, load_protocol
from ..scheduling import Schedule, make_schedule, write_schedule
from ..scheduling.files import schedule_suffix
from . import delivered


def schedule(
    protocol: ProtocolLike,
    rate_per_s: float,
    duration_s: float | None = None,
    *,
    events: int | None = None,
    seed: int | None = None,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> Schedule:
    """Make the random resets of one recording.

    Parameters
    ----------
    rate_per_s
        Reset rate per particle.
    duration_s, events
        One of the two: the search time to cover, or the number of resets.
    seed
        The same seed gives the same file. By default a new one is drawn, and stored in the schedule.
    output
        A .csv, .json or .mat file, or a .txt file for a bare column of waits.

    Returns
    -------
    Schedule
        The waits, as ``table``, with the traps, speed and hold that a controller needs.

    Raises
    ------
    InputError
        If the tweezers' limits in ``[schedule]`` cannot give this rate.

    Examples
    --------
    >>> len(cfp.schedule("colloids-L4", 0.02, events=100, seed=1).table)
    100
    """
    protocol = load_protocol(protocol, overrides)
    if output is not None:
        schedule_suffix(output)
    result = make_schedule(protocol, rate_per_s, duration_s=duration_s, events=events, seed=seed)
    if output is not None:
        write_schedule(result, output, [protocol])
    return result


def campaign(
    protocol: ProtocolLike,
    rates_per_s: Sequence[float] | None,
    hours: float,
    *,
    shares: Sequence[float] | None = None,
    blocks: int | None = None,
    seed: int | None = None,
    suffix: str = ".csv",
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> Campaign:
    """Plan recordings at several rates, in shuffled blocks, so that drift is not confused with rate.

    Parameters
    ----------
    rates_per_s
        Rates per particle; None for the protocol's.
    hours
        Wall time of all recordings, transport included.
    shares
        Each rate's part of that time. The default is equal parts.
    blocks
        Recordings at each rate. The default makes them about half an hour long, and at least two.
    seed
        By default a new one is drawn, and stored. A campaign that `output` already holds keeps its own.
    suffix
        The format of the schedules.
    output
        A folder for the schedules, the order of the blocks, and a protocol that lists the recordings.

    Returns
    -------
    Campaign
        The recordings in order, a schedule for each, and a protocol that lists them.

    Raises
    ------
    InputError
        If a block would end before its first release, or `output` holds another campaign's protocol.

    Examples
    --------
    >>> cfp.campaign("colloids-L4", [0.01, 0.03], hours=2)
    A campaign of 2 h: 4 recordings at 2 rates
    """
    protocol = load_protocol(protocol, overrides)
    rates = protocol.require("reset.rates_per_s", "a campaign") if rates_per_s is None else rates_per_s
    with claim_folder(output, "schedule", [protocol]):
        seed = campaign_seed(seed, output)
        result = make_campaign(protocol, rates, hours, shares, blocks, seed, "." + suffix.lstrip("."))
        return delivered(result, result.warnings, output)

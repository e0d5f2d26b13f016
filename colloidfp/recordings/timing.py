"""When a recording's transports began and ended, from its log and its tracks."""

from typing import NamedTuple

import pandas as pd

from ..checks import Check
from ..errors import InputError
from ..protocol import Protocol
from ..tables import Trajectories
from .logged_transports import logged_transports
from .reset_detection import check_log, find_transports

_FEWEST_RELEASES = 8  # fewer could all fail by mishap, which is no reason to refuse a log


class Timing(NamedTuple):
    """A recording's transports on the frames' clock, and how they were come by. See `Recording`."""

    transports: pd.DataFrame
    source: str
    checks: tuple[Check, ...] = ()
    release_sem_s: float = 0.0


def timed_transports(
    trajectories: Trajectories,
    log: pd.DataFrame | None,
    protocol: Protocol,
    name: str,
    log_name: str,
    log_offset_s: float = 0.0,
) -> Timing:
    """Return the transports of a recording: its log, laid on the tracks, or else those that the tracks show."""
    if log is None:
        return Timing(find_transports(trajectories, protocol), "found")
    log = log.assign(start_s=log["start_s"] + log_offset_s, end_s=log["end_s"] + log_offset_s)
    transports = logged_transports(log, trajectories, protocol, log_name)
    found = check_log(trajectories, transports, protocol)
    if not found.fits and found.found >= _FEWEST_RELEASES:
        raise InputError(log_name, f"the reset log does not fit {name}", " ".join(found.faults))
    return Timing(transports, "log", (Check("log", name, not found.faults, found.summary),))

"""The waits between the resets of a recording."""

from typing import NamedTuple

import numpy as np

from ..protocol import Protocol
from .recording import ALL, Recording


class Waits(NamedTuple):
    """The completed waits, the free time in which they could have ended, and the waits that a restart cut short."""

    wait_s: np.ndarray
    exposure_s: float
    cut_s: np.ndarray


def measure_waits(recording: Recording, protocol: Protocol) -> Waits:
    """Under local resetting the waits are each particle's own, and a global reset only pauses them."""
    local, transports = protocol.reset.scope == "local", recording.transports
    waits, cut, exposure = [], [], 0.0
    for particle in range(protocol.count) if local else [ALL]:
        (start, stop), cut_s = recording.free_intervals(particle), recording.cut_short_s(particle)
        free_s = np.fmin(np.minimum(stop, recording.trajectories.time_s[-1]), cut_s) - start
        drawn = recording.ends_in_reset(particle)
        drawn &= np.isin(stop, transports.loc[transports["particle"] == particle, "start_s"])
        cut.append(free_s[np.isfinite(cut_s)])
        if local or protocol.reset.waits == "poisson":
            waits.append(np.diff(np.cumsum(free_s)[drawn], prepend=0.0))
            exposure += free_s.sum()
        else:  # such a clock begins afresh at each release
            waits.append(free_s[drawn])
            exposure += free_s[drawn].sum() if drawn.any() else free_s.sum()
    return Waits(np.concatenate(waits), float(exposure), np.concatenate(cut))

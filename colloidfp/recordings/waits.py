"""The waits between the resets of a recording, and the resets that its runs set off."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ..protocol import Protocol
from .recording import ALL, Recording
from .runs import Runs

_DELAYS_S = (0.5, 2.0, 5.0, 15.0)  # after a run's end: from a program's next loop to an operator's hand
_BY_CHANCE = 1e-3  # a blind clock is then taken for a restart in under 1% of recordings


class Waits(NamedTuple):
    """The completed waits, all the free time in which a reset could have come, and the restarts.

    `restart_s` holds the start of each transport that the end of a run set off. Those end no wait.
    """

    wait_s: np.ndarray
    exposure_s: float
    restart_s: np.ndarray


def measure_waits(recording: Recording, runs: Runs, protocol: Protocol) -> Waits:
    """Under local resetting the waits are each particle's own, and a global reset only pauses them."""
    local, transports = protocol.reset.scope == "local", recording.transports
    restart_s = np.empty(0) if local else _restarts(recording, runs)
    waits, exposure = [], 0.0
    for particle in range(protocol.count) if local else [ALL]:
        start, stop = recording.free_intervals(particle)
        free_s = np.minimum(stop, recording.trajectories.time_s[-1]) - start
        drawn = recording.ends_in_reset(particle) & ~np.isin(stop, restart_s)
        drawn &= np.isin(stop, transports.loc[transports["particle"] == particle, "start_s"])
        if local or protocol.reset.waits == "poisson":
            waits.append(np.diff(np.cumsum(free_s)[drawn], prepend=0.0))
            exposure += free_s.sum()
        else:  # such a clock begins afresh at each release, so a wait that was cut short tells nothing
            waits.append(free_s[drawn])
            exposure += free_s[drawn].sum() if drawn.any() else free_s.sum()
    return Waits(np.concatenate(waits), float(exposure), restart_s)


def _restarts(recording: Recording, runs: Runs) -> np.ndarray:
    """The resets that follow a run's last arrival at once, if most runs have one and chance would not give it."""
    start_s = np.append(recording.transports["start_s"].to_numpy(float), np.inf)
    done_s = runs.moment_s[runs.arrived.all(axis=1)].max(axis=1, initial=-np.inf)
    next_s = start_s[np.searchsorted(start_s, done_s)]
    for delay_s in _DELAYS_S:
        prompt, chance = next_s - done_s <= delay_s, min(recording.rate_per_s * delay_s, 1.0)
        count = np.count_nonzero(prompt)
        if count > len(done_s) / 2 and bdtrc(count - 1, len(done_s), chance) < _BY_CHANCE:
            return next_s[next_s - done_s <= 2 * delay_s]
    return np.empty(0)

"""The free epochs of a globally reset recording, each taken as a trial of its own."""

import numpy as np

from ..errors import InputError
from ..protocol import Protocol
from ..system.assignment import assign_sites
from ..system.target import Target
from ..tables import Epochs
from .crossings import first_crossings
from .diffusion import measure_diffusion
from .recording import ALL, Recording


def free_epochs(
    recording: Recording,
    protocol: Protocol,
    *,
    target: Target | None = None,
    diffusion_um2_s: float | None = None,
) -> Epochs:
    """Return every epoch's first crossings of the protocol's line, or of another `target`."""
    if (recording.transports["particle"] != ALL).any():
        raise InputError(recording.name, "its particles are reset one at a time, so they share no epochs")
    diffusion = (
        diffusion_um2_s or protocol.colloids.diffusion_um2_s or measure_diffusion([recording]).value_um2_s
    )
    crossings = first_crossings(recording, protocol, diffusion, target)
    start, stop = crossings[0].start_s, np.fmin(crossings[0].stop_s, recording.cut_short_s())
    until = np.minimum(stop, np.min([particle.lost_s for particle in crossings], axis=0))
    crossed = np.column_stack([particle.crossed_s for particle in crossings])
    crossed[crossed > until[:, None]] = np.inf

    time_s = recording.trajectories.time_s
    first = np.searchsorted(time_s, start)
    release = recording.trajectories.xy_um[first]
    release[time_s[first] >= stop] = np.nan
    return Epochs(
        start, stop - start, until - start, crossed - start[:, None], _sites(release, protocol), release
    )


def _sites(release_um: np.ndarray, protocol: Protocol) -> np.ndarray:
    """The trap of each particle. An epoch that does not show them all keeps the traps of the one before."""
    site = assign_sites(release_um, protocol.homes_um)
    whole = np.flatnonzero((site >= 0).all(axis=1))
    if not len(whole):
        return np.tile(np.arange(protocol.count), (len(site), 1))
    return site[whole[np.maximum(np.searchsorted(whole, np.arange(len(site)), side="right") - 1, 0)]]

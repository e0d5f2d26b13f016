"""From crossings to runs: the search clock, first arrivals and censoring."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..protocol import Protocol
from ..tables import Arrivals
from .crossings import Crossings, first_crossings
from .recording import Recording


class Runs(NamedTuple):
    """Runs, with arrays of shape (runs, N). `moment_s` is each arrival or censoring on the recording's clock.

    `lost`, of shape (runs,), marks runs censored because a particle went out of view. `start_s` is the release
    with which each particle began the run.
    """

    time_s: np.ndarray
    arrived: np.ndarray
    moment_s: np.ndarray
    lost: np.ndarray
    start_s: np.ndarray

    def arrivals(self, recording: Recording) -> Arrivals:
        """Return these runs as an arrivals table, with the recording's name and clock beside each row."""
        particles = recording.trajectories.particles
        table = Arrivals.from_arrays(recording.rate_per_s, self.time_s, self.arrived, particles).table
        return Arrivals(
            table.assign(recording=recording.name, recording_time_s=self.moment_s.ravel().round(9))
        )


def find_runs(recording: Recording, protocol: Protocol, diffusion_um2_s: float) -> Runs:
    """Cut a recording into runs. Each starts at a release and ends when every particle has arrived."""
    crossings = first_crossings(recording, protocol, diffusion_um2_s)
    counted = protocol.reset.transport == "counted"
    if protocol.reset.scope == "global" or protocol.analysis.local_runs == "global-release":
        return chained_runs(crossings, recording.global_releases(), recording, counted)

    alone = own_runs(crossings, recording, counted)
    count = min(len(runs.lost) for runs in alone)
    time_s, arrived, moment_s, lost, start_s = (
        np.column_stack([column[:count] for column in columns]) for columns in zip(*alone, strict=True)
    )
    return Runs(time_s, arrived, moment_s, np.logical_or.reduce(lost, axis=1), start_s)


def own_runs(crossings: Sequence[Crossings], recording: Recording, counted: bool) -> list[Runs]:
    """Follow each particle alone: it starts again at its own next release."""
    return [
        chained_runs([own], np.arange(len(own.start_s))[:, None], recording, counted) for own in crossings
    ]


def chained_runs(
    crossings: Sequence[Crossings], epochs: np.ndarray, recording: Recording, counted: bool
) -> Runs:
    """Follow one run after another, from the releases that begin the `epochs` of shape (releases, N)."""
    if not len(epochs):
        empty = np.empty(epochs.shape)
        return Runs(empty, empty.astype(bool), empty, np.empty(0, bool), empty)
    outcomes = [_outcomes(own, epochs[:, i]) for i, own in enumerate(crossings)]
    release, crossed, lost = (np.column_stack(part) for part in zip(*outcomes, strict=True))
    lost = lost.min(axis=1)
    end_s = np.minimum(recording.next_excluded_s(release.min(axis=1)), recording.trajectories.time_s[-1])
    whole = np.minimum(crossed.max(axis=1), end_s)
    finish = np.minimum(whole, lost)

    following = np.searchsorted(release.min(axis=1), finish, side="right").tolist()
    starts, start = [], 0
    while start < len(epochs):
        starts.append(start)
        start = max(following[start], start + 1)

    release, crossed, finish = release[starts], crossed[starts], finish[starts, None]
    moment = np.maximum(np.minimum(crossed, finish), release)
    time_s = moment - release
    if not counted:
        for i, own in enumerate(crossings):
            time_s[:, i] = _search_clock(own, moment[:, i]) - _search_clock(own, release[:, i])
    return Runs(time_s.round(9), crossed <= finish, moment, (lost <= whole)[starts], release)


def _outcomes(own: Crossings, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a search begun at each of these epochs: its release, and the crossing or loss that ends it."""
    decisive = np.flatnonzero(np.isfinite(own.crossed_s) | np.isfinite(own.lost_s))
    ending = np.searchsorted(decisive, epochs)
    crossed, lost = (np.append(times[decisive], np.inf)[ending] for times in (own.crossed_s, own.lost_s))
    return own.start_s[epochs], crossed, lost


def _search_clock(own: Crossings, moment_s: np.ndarray) -> np.ndarray:
    """Free time that a particle has had by each moment."""
    duration = own.stop_s - own.start_s
    epoch = np.searchsorted(own.start_s, moment_s, side="right") - 1
    return (np.cumsum(duration) - duration)[epoch] + np.minimum(
        moment_s - own.start_s[epoch], duration[epoch]
    )

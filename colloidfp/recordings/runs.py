"""From positions to arrivals: each epoch's first crossings, and the runs, epochs and waits that they make.

An epoch lasts from a release to the next reset. A run chains epochs until every particle has crossed the line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import erfc, erfcinv

from ..errors import InputError
from ..protocol import Protocol
from ..system.assignment import assign_sites, nearest_traps
from ..system.bridge import touch_chance, touch_share
from ..system.target import Target
from ..tables import Arrivals, Epochs
from .recording import ALL, Recording

ON_LINE_UM = 1e-9
"""A centre this close is on the line, so that a change of units cannot move it off."""

PLAUSIBLE = 1e-3
"""A long gap in a track censors the search if the chance of a crossing inside it is above this."""
_FASTER = 1.2  # empirical: the speed of a `Gait` may be too low by as much


class Crossings(NamedTuple):
    """One particle's epochs, on the recording's clock. `crossed_s` and `lost_s` are inf where there is none."""

    start_s: np.ndarray
    stop_s: np.ndarray
    crossed_s: np.ndarray
    lost_s: np.ndarray


class _Steps(NamedTuple):
    """Steps from (t0, gap0) to (t1, gap1). The step that ends an epoch has no frame there: its gap1 is NaN."""

    epoch: np.ndarray
    t0: np.ndarray
    t1: np.ndarray
    gap0: np.ndarray
    gap1: np.ndarray


def first_crossings(
    recording: Recording, protocol: Protocol, diffusion_um2_s: float, target: Target | None = None
) -> list[Crossings]:
    """Find each particle's first crossing in each epoch, by the rule that ``analysis.crossing`` names."""
    trajectories, method = recording.trajectories, protocol.analysis.crossing
    target = target or protocol.target
    if method == "bridge" and not diffusion_um2_s > 0:
        raise InputError(
            recording.name,
            "the bridge correction needs D, which these tracks do not give",
            "Add particles.diffusion_um2_s.",
        )
    long_s = max(protocol.analysis.max_gap_s, 2.5 * trajectories.frame_interval_s)
    near = 20 * diffusion_um2_s if method == "bridge" else 0.0
    rng = np.random.default_rng([protocol.analysis.seed, len(trajectories.time_s), *recording.name.encode()])

    found = []
    for particle in range(len(trajectories.particles)):
        start, stop = recording.free_intervals(particle)
        gap = target.gap_um(trajectories.xy_um[:, particle]) - ON_LINE_UM
        home_gap = target.gap_um(_release_homes(recording, protocol, particle, start))
        steps = _telling_steps(trajectories.time_s, gap, start, stop, home_gap, long_s, near)
        chance = _crossing_chance(steps, diffusion_um2_s)
        at_most = _crossing_chance(_swum(steps, recording.gait.speed_um_s), diffusion_um2_s)
        blind = (steps.t1 - steps.t0 > long_s) & ~(at_most <= PLAUSIBLE)
        when = _bridge_times(steps, chance, diffusion_um2_s, rng) if near else _seen_times(steps, method)

        crossed, lost = np.full((2, len(start)), np.inf)
        np.minimum.at(crossed, steps.epoch[~blind], when[~blind])
        np.minimum.at(lost, steps.epoch[blind], steps.t0[blind])
        lost_first = lost < crossed
        crossed[lost_first], lost[~lost_first] = np.inf, np.inf
        found.append(Crossings(start, np.minimum(stop, trajectories.time_s[-1]), crossed, lost))
    return found


def _release_homes(
    recording: Recording, protocol: Protocol, particle: int, start_s: np.ndarray
) -> np.ndarray:
    """The trap nearest to the particle in each epoch's first frame; unseen, the one nearest to the line."""
    first = recording.trajectories.xy_um[np.searchsorted(recording.trajectories.time_s, start_s), particle]
    nearest = nearest_traps(first, protocol.homes_um)[1]
    return protocol.homes_um[np.where(np.isnan(first[:, 0]), protocol.distances_um.argmin(), nearest)]


def _telling_steps(
    time_s: np.ndarray,
    gap: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    home_gap: np.ndarray,
    long_s: float,
    near_um2_s: float,
) -> _Steps:
    """The few steps that can hold a first crossing: across or near the line, long, or at an epoch's ends."""
    end_s = np.minimum(stop, time_s[-1])
    seen = ~np.isnan(gap)
    if not seen.all():
        time_s, gap = time_s[seen], gap[seen]
    first, end = np.searchsorted(time_s, start), np.searchsorted(time_s, stop)
    if not near_um2_s:  # a frame at the very moment of the catch still shows where the particle got freely
        end = np.searchsorted(time_s, stop, side="right")

    span = np.diff(time_s)
    telling = (gap[1:] <= 0) | (span > long_s)
    if near_um2_s:
        telling |= gap[:-1] * gap[1:] < near_um2_s * span
    j = np.flatnonzero(telling & (gap[:-1] > 0))
    epoch = np.searchsorted(first, j, side="right") - 1
    inside = j + 1 < np.append(end, 0)[epoch]
    j, epoch = j[inside], epoch[inside]

    filmed, empty = np.flatnonzero(first < end), np.flatnonzero(first >= end)
    head, tail = first[filmed], end[filmed] - 1
    parts = [
        (epoch, time_s[j], time_s[j + 1], gap[j], gap[j + 1]),
        (filmed, start[filmed], time_s[head], home_gap[filmed], gap[head]),
        (filmed, time_s[tail], end_s[filmed], gap[tail], np.full(len(filmed), np.nan)),
        (empty, start[empty], end_s[empty], home_gap[empty], np.full(len(empty), np.nan)),
    ]
    steps = _Steps(*map(np.concatenate, zip(*parts, strict=True)))
    return _Steps(*(column[steps.gap0 > 0] for column in steps))


def _swum(steps: _Steps, speed_um_s: float) -> _Steps:
    """The steps with the line as much nearer as a swimmer gets by heading straight for it, and straight back."""
    way_um = _FASTER * speed_um_s * (steps.t1 - steps.t0) / np.where(np.isnan(steps.gap1), 1, 2)
    return steps._replace(gap0=np.maximum(steps.gap0 - way_um, ON_LINE_UM), gap1=steps.gap1 - way_um)


def _crossing_chance(steps: _Steps, diffusion_um2_s: float) -> np.ndarray:
    """The Brownian bridge's chance between two frames, and erfc(gap0 / sqrt(4 D dt)) after the last.

    A bridge does not depend on a steady velocity, so it holds for a swimmer too, with D_T.
    """
    spread = np.maximum(diffusion_um2_s * (steps.t1 - steps.t0), 1e-100)
    bridged = touch_chance(steps.gap0, steps.gap1, spread)
    return np.where(np.isnan(steps.gap1), erfc(steps.gap0 / np.sqrt(4 * spread)), bridged)


def _seen_times(steps: _Steps, method: str) -> np.ndarray:
    """The time of the frame that is past the line, or of the straight line's crossing on the way to it."""
    when = steps.t1
    if method == "interpolate":
        when = steps.t0 + (steps.t1 - steps.t0) * steps.gap0 / (steps.gap0 + np.abs(steps.gap1))
    return np.where(steps.gap1 <= 0, when, np.inf)


def _bridge_times(
    steps: _Steps, chance: np.ndarray, diffusion_um2_s: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw whether and when the unseen Brownian path of each step touched the line.

    Between two frames the path is a Brownian bridge. After the last frame the time is the free first-passage
    time, given that it is below dt.
    """
    draw = rng.random(len(chance))
    span = steps.t1 - steps.t0
    when = np.full(len(chance), np.inf)
    hit, unclosed = draw < chance, np.isnan(steps.gap1)

    rows = hit & unclosed
    when[rows] = (steps.gap0[rows] / erfcinv(draw[rows])) ** 2 / (4 * diffusion_um2_s)
    rows = hit & ~unclosed
    area = diffusion_um2_s * np.maximum(span[rows], 1e-9)  # a release may fall on a frame
    draws = rng.standard_normal(len(area)), rng.random(len(area))
    when[rows] = span[rows] * touch_share(steps.gap0[rows], steps.gap1[rows], area, *draws)
    return steps.t0 + when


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


def free_epochs(
    recording: Recording, protocol: Protocol, diffusion_um2_s: float, target: Target | None = None
) -> Epochs:
    """Return every epoch's first crossings of the protocol's line, or of another `target`."""
    if (recording.transports["particle"] != ALL).any():
        raise InputError(recording.name, "its particles are reset one at a time, so they share no epochs")
    crossings = first_crossings(recording, protocol, diffusion_um2_s, target)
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


class Waits(NamedTuple):
    """The completed waits, the free time in which they could have ended, and the waits that a restart cut short.

    `if_reset_at_ends` is the same, if an unseen reset ended each epoch with which a file ends.
    """

    wait_s: np.ndarray
    exposure_s: float
    cut_s: np.ndarray
    if_reset_at_ends: "Waits | None" = None


def measure_waits(recording: Recording, protocol: Protocol) -> Waits:
    """Under local resetting the waits are each particle's own, and a global reset only pauses them."""
    waits = _waits(recording, protocol, ends=False)
    if protocol.reset.scope == "local":
        return waits
    return waits._replace(if_reset_at_ends=_waits(recording, protocol, ends=True))


def _waits(recording: Recording, protocol: Protocol, *, ends: bool) -> Waits:
    local, transports = protocol.reset.scope == "local", recording.transports
    waits, cut, exposure = [], [], 0.0
    for particle in range(protocol.count) if local else [ALL]:
        (start, stop), cut_s = recording.free_intervals(particle), recording.cut_short_s(particle)
        free_s = np.fmin(np.minimum(stop, recording.trajectories.time_s[-1]), cut_s) - start
        drawn = recording.ends_in_reset(particle)
        drawn &= np.isin(stop, transports.loc[transports["particle"] == particle, "start_s"])
        drawn |= ends & np.isnan(cut_s)
        cut.append(free_s[np.isfinite(cut_s)])
        if local or protocol.reset.waits == "poisson":
            waits.append(np.diff(np.cumsum(free_s)[drawn], prepend=0.0))
            exposure += free_s.sum()
        else:  # such a clock begins afresh at each release
            waits.append(free_s[drawn])
            exposure += free_s[drawn].sum() if drawn.any() else free_s.sum()
    return Waits(np.concatenate(waits), float(exposure), np.concatenate(cut))

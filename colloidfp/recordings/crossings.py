"""The first crossing of one particle in each of its free epochs."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfc, erfcinv

from ..errors import InputError
from ..protocol import Protocol
from ..system.assignment import nearest_traps
from ..system.bridge import touch_chance, touch_odds
from ..system.target import Target
from .recording import Recording

ON_LINE_UM = 1e-9
"""A centre this close is on the line, so that a change of units cannot move it off."""

PLAUSIBLE = 1e-3
"""A long gap in a track censors the search if the chance of a crossing inside it is above this."""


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
        blind = (steps.t1 - steps.t0 > long_s) & ~(chance <= PLAUSIBLE)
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


def _crossing_chance(steps: _Steps, diffusion_um2_s: float) -> np.ndarray:
    """The Brownian bridge's chance between two frames, and erfc(gap0 / sqrt(4 D dt)) after the last."""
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
    u = touch_odds(steps.gap0[rows], steps.gap1[rows], area, 1e-6, rng)  # 1e-6 um is far below any noise
    when[rows] = span[rows] * u / (1 + u)
    return steps.t0 + when

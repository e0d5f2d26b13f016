"""Rigs that reset as soon as a run's last particle has arrived.

Such a reset is no blind cut: the last steps before it lead to the line. But the arrival is a stopping time, known
without a look ahead. So sums over all the steps, and all the waiting, up to exactly that frame have no bias (Wald's
identity), while sums that stop a little before the reset do.

The rig acts on its own tracking, whose noise is not that of the tracks. So now and then it resets a particle that
the tracks show just short of the line. That is taken for an arrival too, or the run would go on into the next.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.special import bdtrc, pdtrc

from ..checks import Check, some_times
from ..protocol import Protocol, load_protocol
from .recording import ALL, Recording
from .runs import ON_LINE_UM, Runs, chained_runs, first_crossings, own_runs
from .trajectories import typical_step_um, widest_step_um

_DELAYS_S = np.array([0.0, 0.1, 0.5, 2.0, 5.0, 15.0])  # from a program's same loop to an operator's hand
_BY_CHANCE = 1e-3  # a blind clock is then taken for a restart in under 1% of recordings
_EARLY_FRAMES = 3.5  # a start that was found from the tracks, or aligned to them, can be so early
_SELDOM = 0.25  # of the runs: what fewer do is not the rig's way
_MOST = 0.7  # of the restarts come within the rig's delay; the others waited for a crossing that it could see
_WIDEST_MISS_STEPS = 2.0  # two trackers that differ by more than this cannot both resolve a step
_MISSES_BY_CHANCE = 0.01  # lenient, since a false arrival so near the line costs little and a lost one much
_SAME_S = 1e-9  # times this near differ only by rounding


class _Approaches(NamedTuple):
    """How near the line the last particle of a run has lately been, when resets came and while they might have.

    Attributes
    ----------
    frame, particle, miss_um
        The closest approach within the rig's delay before each reset that came while only that particle was awaited.
    blind_um, blind_chance
        That distance in each frame of such waiting, and the chance that a blind reset would have come then.
    """

    frame: np.ndarray
    particle: np.ndarray
    miss_um: np.ndarray
    blind_um: np.ndarray
    blind_chance: np.ndarray


def with_restarts(recording: Recording, protocol: Protocol) -> Recording:
    """Note the arrivals that set off a reset, if the runs end so. No reset then starts before its arrival."""
    protocol = load_protocol(protocol, {"analysis.crossing": "frame"})  # a rig acts on frames
    early_s = _EARLY_FRAMES * recording.trajectories.frame_interval_s
    start_s, owner = (recording.transports[name].to_numpy() for name in ("start_s", "particle"))
    later = _starting_at(recording, start_s + early_s)
    ends_s = {who: _arrivals_s(runs).max(axis=1) for who, runs in _runs(later, protocol).items()}
    found_s = {who: _delay_s(later, who, end_s, early_s) for who, end_s in ends_s.items()}
    delays_s = {who: delay_s for who, delay_s in found_s.items() if delay_s is not None}
    if not delays_s:
        return recording

    ends_s = {who: ends_s[who] for who in delays_s}
    too_early = np.count_nonzero(_after(start_s, owner, ends_s, early_s) > start_s + _SAME_S)
    if recording.transport_source == "log" and too_early < _SELDOM * sum(map(len, ends_s.values())):
        early_s = _SAME_S  # the log stands: a weak trap let those few cross
        later = _starting_at(recording, start_s + early_s)
    later, runs = _with_near_misses(later, protocol, {who: own + early_s for who, own in delays_s.items()})
    arrivals_s = {who: _arrivals_s(runs[who]) for who in delays_s}
    return replace(
        _starting_at(
            replace(later, transports=recording.transports), _after(start_s, owner, arrivals_s, early_s)
        ),
        restarts_s={who: own.max(axis=1) for who, own in arrivals_s.items()},
    )


def _runs(recording: Recording, protocol: Protocol) -> dict[int, Runs]:
    """The runs of `ALL` the particles, or of each one if it has runs of its own."""
    crossings = first_crossings(recording, protocol, widest_step_um(protocol, 1.0) ** 2 / 2)
    apart = protocol.analysis.local_runs == "per-particle" or protocol.count == 1
    if protocol.reset.scope == "local" and apart:
        return dict(enumerate(own_runs(crossings, recording, counted=True)))
    return {ALL: chained_runs(crossings, recording.global_releases(), recording, counted=True)}


def _arrivals_s(runs: Runs) -> np.ndarray:
    return runs.moment_s[runs.arrived.all(axis=1)]


def _delay_s(recording: Recording, who: int, end_s: np.ndarray, early_s: float) -> float | None:
    """The time within which a reset follows the runs' ends, as it seldom does other epochs of their age."""
    start_s, stop_s = recording.free_intervals(who)
    if len(end_s) < 2 or not len(start_s):
        return None
    epoch, lengths_s = np.searchsorted(start_s, end_s, side="right") - 1, np.sort(stop_s - start_s)
    age_s, within_s = end_s - start_s[epoch], _DELAYS_S[:, None] + early_s + _SAME_S
    prompt = stop_s[epoch] - end_s <= within_s
    younger = np.searchsorted(lengths_s, age_s - _SAME_S)
    others = np.searchsorted(lengths_s, age_s + within_s, side="right") - younger - prompt
    stated = np.minimum(recording.rate_per_s * within_s, 1.0)  # stands in for the run's own epoch
    chance = np.mean((others + stated) / np.maximum(len(lengths_s) - younger, 1), axis=1).clip(0, 1)
    sure = (prompt.mean(axis=1) > _SELDOM) & (bdtrc(prompt.sum(axis=1) - 1, len(end_s), chance) < _BY_CHANCE)
    excess = (prompt.mean(axis=1) - chance) * sure
    return float(_DELAYS_S[np.argmax(excess >= _MOST * excess.max())]) if sure.any() else None


def _with_near_misses(
    recording: Recording, protocol: Protocol, delays_s: dict[int, float]
) -> tuple[Recording, dict[int, Runs]]:
    """Put on the line each position that the rig evidently took for a run's last arrival. Return the runs too."""
    widest_um = _WIDEST_MISS_STEPS * typical_step_um(recording.trajectories, recording.gait)

    def approaches(recording: Recording) -> tuple[dict[int, Runs], _Approaches]:
        runs = _runs(recording, protocol)
        each = [
            _approaches(recording, protocol, who, runs[who], delays_s[who], widest_um) for who in delays_s
        ]
        return runs, _Approaches(*map(np.concatenate, zip(*each, strict=True)))

    runs, near = approaches(recording)
    reach_um = _reach_um(near)
    if not reach_um:
        return recording, runs
    tracks = replace(recording.trajectories, xy_um=recording.trajectories.xy_um.astype(float))
    recording, moved = replace(recording, trajectories=tracks), np.zeros(len(tracks.time_s), bool)
    # Ending one run changes which particle the next awaits, so more may come to light.
    while (taken := (near.miss_um <= reach_um) & ~moved[near.frame]).any():
        frame = near.frame[taken]
        tracks.xy_um[frame, near.particle[taken]] += np.outer(near.miss_um[taken], protocol.target.normal)
        moved[frame] = True
        runs, near = approaches(recording)

    count, total = moved.sum(), sum(len(_arrivals_s(runs[who])) for who in delays_s)
    detail = (
        f"The rig resets at the last arrival. In {count} of {total} runs it did so with that particle up to "
        f"{reach_um:.3f} µm short of the line in these tracks, at {some_times(tracks.time_s[moved])}. Those count as "
        "arrivals, which leaves the last rank a little in doubt. Give the positions that the rig acted on."
    )
    check = Check("restarts", recording.name, bool(count <= _SELDOM * total), detail, mended=True)
    return replace(recording, checks=(*recording.checks, check)), runs


def _approaches(
    recording: Recording, protocol: Protocol, who: int, runs: Runs, delay_s: float, widest_um: float
) -> _Approaches:
    """Follow the last particle of each run, from the arrival before its own, wherever it is within `widest_um`."""
    tracks = recording.trajectories
    time_s, frame = tracks.time_s, np.arange(len(tracks.time_s))
    since_s, until_s = np.sort(np.column_stack([runs.start_s.min(axis=1), runs.moment_s]))[:, -2:].T
    run = np.searchsorted(since_s, time_s, side="right") - 1
    particle = runs.moment_s.argmax(axis=1)[run] if who == ALL else np.full(len(frame), who)
    free = np.array([recording.free_frames(i) for i in range(protocol.count)])[particle, frame]
    awaited = free & (run >= 0) & (time_s < until_s[run])
    gap_um = np.fmin(
        np.where(awaited, protocol.target.gap_um(tracks.xy_um[frame, particle]), np.inf), widest_um
    )

    # The least gap in a trailing window. Each epoch is set below the one before, so that no window sees past it.
    first, end = np.searchsorted(time_s, recording.free_intervals(who))
    epoch, window = (
        np.searchsorted(first, frame, side="right") - 1,
        int(delay_s / tracks.frame_interval_s) + 1,
    )
    lowered = gap_um - 2 * widest_um * epoch
    least = minimum_filter1d(lowered, window, mode="nearest", origin=(window - 1) // 2)
    near = np.flatnonzero(awaited & (least < widest_um - 2 * widest_um * epoch))
    near_um, age = least[near] + 2 * widest_um * epoch[near], near - first[epoch[near]]
    reset = (near == end[epoch[near]] - 1) & recording.ends_in_reset(who)[epoch[near]]

    # The hazard of a reset at that age is that of the other epochs (Nelson and Aalen), and at least the stated one.
    last_ages = np.sort(end - first - 1)
    younger, no_older = (np.searchsorted(last_ages, age, side) for side in ("left", "right"))
    hazard = (no_older - younger - reset) / np.maximum(len(last_ages) - younger - 1, 1)
    hazard = np.maximum(hazard, recording.rate_per_s * tracks.frame_interval_s)
    recent = (near[reset, None] - np.arange(window)).clip(0)
    closest = recent[np.arange(len(recent)), lowered[recent].argmin(axis=1)]
    return _Approaches(closest, particle[closest], gap_um[closest], near_um, hazard)


def _reach_um(near: _Approaches) -> float:
    """The distance from the line within which most resets are the rig's answer to an arrival; 0 if none are."""
    miss_um, order = np.sort(near.miss_um), np.argsort(near.blind_um)
    seen = np.arange(1, len(miss_um) + 1)
    nearer = np.searchsorted(near.blind_um[order], miss_um + ON_LINE_UM)
    blind = np.append(0.0, np.cumsum(near.blind_chance[order]))[nearer]
    gain = (seen - 2 * blind) * (pdtrc(seen - 1, blind) < _MISSES_BY_CHANCE)
    return float(miss_um[gain.argmax()]) if gain.max(initial=0) > 0 else 0.0


def _after(
    start_s: np.ndarray, owner: np.ndarray, arrivals_s: dict[int, np.ndarray], early_s: float
) -> np.ndarray:
    """Move each start that is up to `early_s` before an arrival to just after it."""
    moved_s = start_s
    for who, own in arrivals_s.items():
        moments_s = np.append(-np.inf, np.sort(own, axis=None))
        latest_s = moments_s[np.searchsorted(moments_s, start_s + early_s, side="right") - 1]
        concerned = (owner == who) | (owner == ALL)
        moved_s = np.where(concerned, np.maximum(moved_s, np.nextafter(latest_s, np.inf)), moved_s)
    return moved_s


def _starting_at(recording: Recording, start_s: np.ndarray) -> Recording:
    rows = recording.transports
    return replace(
        recording, transports=rows.assign(start_s=start_s, end_s=np.maximum(rows["end_s"], start_s))
    )

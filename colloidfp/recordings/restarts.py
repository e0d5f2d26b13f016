"""Rigs that reset as soon as a run's last particle has arrived.

Such a reset is no blind cut: the last steps before it lead to the line. But the arrival is a stopping time, known
without a look ahead. So sums over all the steps, and all the waiting, up to exactly that frame have no bias (Wald's
identity), while sums that stop a little before the reset do.
"""

from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from ..protocol import Protocol, load_protocol
from .placement import moved
from .recording import ALL, Recording
from .runs import chained_runs, first_crossings, own_runs
from .trajectories import widest_step_um
from .traps import measure_traps

_DELAYS_S = (0.0, 0.1, 0.5, 2.0, 5.0, 15.0)  # from a program's same loop to an operator's hand
_BY_CHANCE = 1e-3  # a blind clock is then taken for a restart in under 1% of recordings
_EARLY_FRAMES = 3.5  # a start that was found from the tracks, or aligned to them, can be so early
_SELDOM = 0.25  # of the runs: if fewer end just after a logged start, the log is not early
_ORIGIN_ERRORS = np.arange(0, 3.6, 0.5)
_SAME_S = 1e-9  # times this near differ only by rounding


def with_restarts(recording: Recording, protocol: Protocol, *, origin_found: bool = False) -> Recording:
    """Note the arrivals that set off a reset, if most runs end so. No reset then starts before its arrival."""
    seen = load_protocol(protocol, {"analysis.crossing": "frame"})  # a rig acts on frames
    early_s = _EARLY_FRAMES * recording.trajectories.frame_interval_s
    start_s = recording.transports["start_s"].to_numpy(float)
    later = _starting_at(recording, start_s + early_s)
    arrivals_s = _arrivals_s(later, seen)
    delays_s = {who: _delay_s(later, who, own.max(axis=1), early_s) for who, own in arrivals_s.items()}
    delays_s = {who: delay_s for who, delay_s in delays_s.items() if delay_s}
    if not delays_s:
        return recording
    if origin_found and (shift_um := _rigs_line_um(later, seen, delays_s)):
        recording = moved(recording, -shift_um * np.asarray(protocol.target.normal))
        arrivals_s = _arrivals_s(_starting_at(recording, start_s + early_s), seen)
    arrivals_s = {who: arrivals_s[who] for who in delays_s}
    owner = recording.transports["particle"].to_numpy()
    moved_s = _after(start_s, owner, {who: own.max(axis=1) for who, own in arrivals_s.items()}, early_s)
    too_early = np.count_nonzero(moved_s > start_s + _SAME_S) / sum(map(len, arrivals_s.values()))
    if (
        recording.transport_source == "log" and too_early < _SELDOM
    ):  # the log stands: a weak trap let those cross
        arrivals_s = {who: own for who, own in _arrivals_s(recording, seen).items() if who in arrivals_s}
        early_s = _SAME_S
    return replace(
        _starting_at(recording, _after(start_s, owner, arrivals_s, early_s)),
        restarts_s={who: own.max(axis=1) for who, own in arrivals_s.items()},
    )


def _rigs_line_um(recording: Recording, protocol: Protocol, delays_s: dict[int, float]) -> float:
    """How much nearer the rig's own line is, within the error of an origin that was found from the traps.

    Were ours even 5 nm farther out, a tenth of the rig's arrivals would be reset just short of it.
    """
    sem_um = np.linalg.norm(np.nan_to_num(measure_traps(recording, protocol).sem_um)) / protocol.count

    def agreement(shift_um: float) -> int:
        arrivals_s = _arrivals_s(recording, protocol, shift_um)
        left_s = {who: _epochs_of(recording, who, arrivals_s[who].max(axis=1))[1] for who in delays_s}
        return sum(int(np.where(left_s[who] <= delay_s, 1, -1).sum()) for who, delay_s in delays_s.items())

    return max((sem_um * _ORIGIN_ERRORS).tolist(), key=agreement)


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


def _arrivals_s(recording: Recording, protocol: Protocol, nearer_um: float = 0.0) -> dict[int, np.ndarray]:
    """The arrivals in the complete runs of `ALL` the particles, or of each one if it has runs of its own."""
    line = protocol.target.model_copy(update={"distance_um": protocol.target.distance_um - nearer_um})
    crossings = first_crossings(recording, protocol, widest_step_um(protocol, 1.0) ** 2 / 2, line)
    if protocol.reset.scope == "local" and (
        protocol.analysis.local_runs == "per-particle" or protocol.count == 1
    ):
        found = dict(enumerate(own_runs(crossings, recording, counted=True)))
    else:
        found = {ALL: chained_runs(crossings, recording.global_releases(), recording, counted=True)}
    return {who: runs.moment_s[runs.arrived.all(axis=1)] for who, runs in found.items()}


def _epochs_of(recording: Recording, who: int, moments_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The age of the epoch at each moment, and the time that it has left."""
    start_s, stop_s = recording.free_intervals(who)
    epoch = np.searchsorted(start_s, moments_s, side="right") - 1
    return moments_s - start_s[epoch], stop_s[epoch] - moments_s


def _delay_s(recording: Recording, who: int, end_s: np.ndarray, early_s: float) -> float:
    """The time within which a reset follows most runs' ends, as it seldom does other epochs of their age; or 0."""
    lengths_s = np.sort(np.diff(recording.free_intervals(who), axis=0)[0])
    if len(end_s) < 2 or not len(lengths_s):
        return 0.0
    age_s, left_s = _epochs_of(recording, who, end_s)
    younger = np.searchsorted(lengths_s, age_s - _SAME_S)
    for delay_s in np.add(_DELAYS_S, early_s + _SAME_S).tolist():
        prompt = left_s <= delay_s
        others = np.searchsorted(lengths_s, age_s + delay_s, side="right") - younger - prompt
        stated = min(recording.rate_per_s * delay_s, 1.0)  # stands in for the run's own epoch
        chance = np.mean((others + stated) / np.maximum(len(lengths_s) - younger, 1)).clip(0, 1)
        if prompt.mean() > 0.5 and bdtrc(prompt.sum() - 1, len(end_s), chance) < _BY_CHANCE:
            return delay_s
    return 0.0

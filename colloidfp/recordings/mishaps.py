"""Particles that escape, stick, are lost or miss a return, and the stretches that this spoils.

Each stretch starts at a reset or at the mishap itself, and never at an arrival, so that leaving it out censors
runs without regard to their outcome.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks import Check, some_times
from ..errors import counted
from ..protocol import Protocol
from ..tables import ADJACENT_FRAMES
from .recording import ALL, Recording, united
from .releases import TOUCHING_RADII, Releases

# Empirical: these hold on the planted mishaps of tests/validation/mishaps.py.
_LASTING = 3  # so many failed returns in a row are one mishap, and a single good one among them is chance
_MOST_SKIPPED = 0.2  # of the resets; if more leave most particles away, the log or the traps are at fault
_MOST_MISSED = 0.3  # of a particle's returns; if more fail one by one, likewise
_STEP_S = 0.4  # a free step is then many times the localisation noise
_STEP_WIDTHS = 1.5  # of a smoothing filter: such steps are nearly independent
_STILL_STEPS, _STILL_SHARE = 16, 0.1  # a free particle's mean square over 16 steps is so low once in 5e10
_STILL_S = 3.0  # of search; a trap that lingers holds a particle for less
_JAMMED = 0.8  # of a still spell; those that pass a stuck particle touch it for less
_SLOWEST = 0.4  # of the fastest particle's D: a particle that is slower is judged as if it had this


class Mishap(NamedTuple):
    """What befell one particle, or `ALL`, and the stretch that it spoils. `to_s` is inf if it is for good."""

    particle: int
    kind: str
    from_s: float
    to_s: float


def without_mishaps(recording: Recording, releases: Releases, protocol: Protocol) -> Recording:
    """Exclude the stretches that mishaps spoil, with a check that names them."""
    mishaps = _find_mishaps(recording, releases, protocol)
    if not mishaps:
        return recording
    spoiled_s = united([np.array([(mishap.from_s, mishap.to_s) for mishap in mishaps])])
    checks = (_check_mishaps(mishaps, spoiled_s, recording), *recording.checks)
    return replace(recording, excluded_s=united([recording.excluded_s, spoiled_s]), checks=checks)


def _find_mishaps(recording: Recording, releases: Releases, protocol: Protocol) -> list[Mishap]:
    """Return a recording's mishaps in order of time. A stuck particle's failed returns are part of its sticking."""
    stuck = _sticking(recording, protocol.colloids.radius_um)
    failed = [
        mishap
        for mishap in _failed_returns(recording, releases, protocol)
        if not any(
            one.particle == mishap.particle and one.from_s <= mishap.from_s < one.to_s >= mishap.to_s
            for one in stuck
        )
    ]
    return sorted(stuck + failed, key=lambda mishap: mishap.from_s)


def _failed_returns(recording: Recording, releases: Releases, protocol: Protocol) -> list[Mishap]:
    good, bad = releases.site >= 0, releases.away | releases.unseen
    judged = (good | bad).sum(axis=1)
    skipped = (judged >= 3) & (releases.away.sum(axis=1) > judged / 2)
    if skipped.sum() > _MOST_SKIPPED * (judged >= 3).sum():
        return []
    found = _spells(
        recording, ALL, good.any(axis=1) & ~skipped, skipped, np.asarray(releases.away.any(axis=1))
    )
    for particle in range(protocol.count):
        returned, failed = good[:, particle] & ~skipped, bad[:, particle] & ~skipped
        own = _spells(recording, particle, returned, failed, releases.away[:, particle])
        if len(own) > max(_MOST_MISSED * (good | bad)[:, particle].sum(), _LASTING):
            return []
        found += own if good[:, particle].any() else []
    return found


def _spells(
    recording: Recording, particle: int, good: np.ndarray, bad: np.ndarray, away: np.ndarray
) -> list[Mishap]:
    """Each run of failed returns spoils the time from the first of those resets to the next that succeeds."""
    rows = np.flatnonzero(good | bad)
    spells = _runs(bad[rows])
    long = np.diff(spells)[:, 0] >= _LASTING
    bridged = (spells[1:, 0] - spells[:-1, 1] == 1) & (long[:-1] | long[1:])
    if bridged.any():
        spells = np.column_stack([spells[np.append(True, ~bridged), 0], spells[np.append(~bridged, True), 1]])
    start_s = np.append(recording.transports["start_s"].to_numpy()[rows], np.inf)
    found = []
    for first, stop in spells.tolist():
        lasting, from_s, to_s = stop - first >= _LASTING, start_s[first], start_s[stop]
        kind = "escapes" if lasting and particle != ALL else "missed"
        if not away[rows[first]] and (lasting or to_s == np.inf):
            kind, from_s = "is lost", _last_seen_s(recording, particle, start_s[max(first - 1, 0)], from_s)
        found.append(Mishap(particle, kind, float(from_s), float(to_s)))
    return found


def _runs(marked: np.ndarray) -> np.ndarray:
    """The start and stop of each run of marked places."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _last_seen_s(recording: Recording, particle: int, since_s: float, until_s: float) -> float:
    """Just after the last frame that shows a particle, so that this frame still counts."""
    tracks = recording.trajectories
    first, stop = np.searchsorted(tracks.time_s, [since_s, until_s])
    seen = np.flatnonzero(~np.isnan(tracks.xy_um[first:stop, particle, 0]))
    return (
        min(tracks.time_s[first + seen[-1]] + 0.5 * tracks.frame_interval_s, until_s)
        if len(seen)
        else until_s
    )


def _sticking(recording: Recording, radius_um: float) -> list[Mishap]:
    """Look for spells in which a particle that otherwise moves stands still in the search."""
    tracks, (start_s, stop_s) = recording.trajectories, recording.free_intervals(0)
    if not len(start_s):
        return []
    step_s = max(_STEP_S, _STEP_WIDTHS * recording.smoothing_s)
    step_s = min(step_s, float(np.median(np.minimum(stop_s, tracks.time_s[-1]) - start_s)) / 2)
    every = max(1, round(step_s / tracks.frame_interval_s))
    time_s, xy = tracks.time_s[::every], tracks.xy_um[::every]
    regular = np.diff(time_s) < ADJACENT_FRAMES * every * tracks.frame_interval_s
    shared = (recording.transports["particle"] == ALL).all()
    steps, free = [], regular
    for particle in range(xy.shape[1]):
        if particle == 0 or not shared:
            free = regular & (time_s[1:] < recording.free_until(particle, time_s[:-1]))
        dx, dy = np.diff(xy[:, particle, 0]), np.diff(xy[:, particle, 1])
        usable = free & ~np.isnan(dx)
        usual_um2 = _free_um2(dx[usable], dy[usable], recording.gait.swims)
        steps.append((usable, (dx * dx + dy * dy)[usable].astype(np.float32), usual_um2))

    fastest_um2, found = max(usual for _, _, usual in steps), []
    if sum(usual > 0 for _, _, usual in steps) < len(steps) / 2:
        return []
    for particle, (usable, square, usual_um2) in enumerate(steps):
        spells = _still_spells(square / max(usual_um2, _SLOWEST * fastest_um2))
        spells = spells[np.diff(spells)[:, 0] * every * tracks.frame_interval_s >= _STILL_S]
        if len(spells) and np.diff(spells).sum() < len(square):  # one that never moves has no time before
            at = np.flatnonzero(usable)
            for first, stop in spells.tolist():
                if recording.gait.swims and _jammed(xy[at[first:stop]], particle, radius_um):
                    continue
                to_s = time_s[at[stop] + 1] if stop < len(at) else np.inf
                found.append(Mishap(particle, "sticks", float(time_s[at[max(first - 1, 0)]]), float(to_s)))
    return found


def _jammed(xy_um: np.ndarray, particle: int, radius_um: float) -> bool:
    """Whether a particle touches another in nearly all these frames: swimmers that meet head on stand still."""
    apart_um = np.linalg.norm(xy_um - xy_um[:, particle, None], axis=-1)
    return bool(np.mean((apart_um < TOUCHING_RADII * radius_um).sum(axis=1) > 1) > _JAMMED)


def _free_um2(dx: np.ndarray, dy: np.ndarray, swims: bool) -> float:
    """The mean square of a particle's free steps; 0 if they are noise about one place, or a driven colloid's."""
    pairs = np.arange(0, len(dx) - 1, len(dx) // 5000 + 1)
    if len(pairs) < 4 * _STILL_STEPS:
        return 0.0
    square = dx[pairs] ** 2 + dy[pairs] ** 2
    # The squares are exponential, so a high quantile gives their mean even if it is stuck for most of the time.
    usual_um2 = float(np.quantile(square, 0.9) / np.log(10))
    moving = pairs[square > 0.2 * usual_um2]
    turn = np.sign(dx[moving] * dx[moving + 1] + dy[moving] * dy[moving + 1])
    return usual_um2 if len(moving) and -0.3 < turn.mean() < 0.3 + swims and np.mean(turn != 0) > 0.9 else 0.0


def _still_spells(square: np.ndarray) -> np.ndarray:
    """The start and stop of each spell of steps whose running mean square, in units of the usual, is low."""
    total = np.cumsum(np.append(0.0, square))
    spells = _runs(total[_STILL_STEPS:] - total[:-_STILL_STEPS] < _STILL_SHARE * _STILL_STEPS)
    return united([spells + np.array([0.0, _STILL_STEPS - 1])]).astype(int)


def _check_mishaps(mishaps: list[Mishap], spoiled_s: np.ndarray, recording: Recording) -> Check:
    """Name the mishaps in one finding: those that last first, then the failed returns."""
    names = [*(f"Particle {name}" for name in recording.trajectories.particles), "Most particles"]
    lasting, sentences = [mishap for mishap in mishaps if mishap.kind != "missed"], []
    for mishap in sorted(lasting, key=lambda mishap: mishap.from_s - mishap.to_s)[:3]:
        until = "for good" if mishap.to_s == np.inf else f"until {mishap.to_s:.1f} s"
        sentences.append(f"{names[mishap.particle]} {mishap.kind} at {mishap.from_s:.1f} s, {until}.")
    if len(lasting) > 3:
        sentences.append(f"{counted(len(lasting) - 3, 'shorter spell', 'is')} not listed.")
    if missed := [mishap for mishap in mishaps if mishap.kind == "missed"]:
        who = sorted({mishap.particle for mishap in missed})
        subject = names[who[0]].lower() if len(who) == 1 else "a particle"
        times_s = np.unique([mishap.from_s for mishap in missed])
        sentences.append(
            f"Failed return: {counted(len(times_s), 'reset')} did not bring {subject} back, at {some_times(times_s)}."
        )
    span_s = recording.trajectories.time_s[[0, -1]]
    share = np.diff(spoiled_s.clip(*span_s)).sum() / np.ptp(span_s)
    sentences.append(
        f"That time, {share:.0%} of the recording, is left out, and the run that it cuts is censored."
    )
    return Check("mishap", recording.name, False, " ".join(sentences), mended=True)

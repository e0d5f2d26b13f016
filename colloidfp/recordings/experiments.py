"""Joining tables into experiments: the parts of one entry, and consecutive entries that continue one another.

At a join the search either goes on, or begins anew from the traps (each table is then a *trial*: one epoch or
one run), or went on unseen for an unknown time, which censors a run.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..checks import Check, some_times
from ..errors import InputError
from ..progress import progress
from ..protocol import Protocol
from ..system.origin import origin_when_filled
from ..tables import ADJACENT_FRAMES, Trajectories
from .recording import ALL, Recording, Segment, united
from .sources import EntryFiles, EntryTables, read_entry, read_log, short_name, written
from .timing import timed_transports
from .trajectories import RawTracks, expected_speed_um_s, refuse_one_frame, refuse_size, widest_step_um

_JOINED_POSITIONS = 100_000_000  # 1.6 GB; the next entry begins a new recording, at the cost of one run
_LONGEST_WAITS = 15.0  # mean waits; one Poisson wait in three million is longer

# Empirical: these hold on the synthetic experiments of tests/recordings/test_experiments.py.
_FEWEST_TRIALS = 5  # fewer short recordings in a row may well be independent
_MOST = 0.8  # of the tables; the rest may lack a particle in the first frame, or hold a skipped reset
_MANY_PARTS = 20  # so many do not all start near the traps by chance
_SAME_LENGTH = 0.1  # lengths that vary by less were set by a timer, and not by random resets


class Joins(NamedTuple):
    """The joins between parts, each from the last frame of one to the first of the next, on the joined clock.

    Attributes
    ----------
    shifts
        What is added to each part's frame numbers and times.
    restarted
        Whether the clock began anew there, so that the time between the parts is unknown.
    broken
        Whether the positions do not run on.
    released
        Whether the next part begins a trial of its own, an epoch or a run, with the particles in their traps.
    """

    shifts: list[tuple[int, float]]
    before_s: np.ndarray
    after_s: np.ndarray
    restarted: np.ndarray
    broken: np.ndarray
    released: np.ndarray
    frame_s: float


@dataclass(frozen=True, eq=False)
class Experiment:
    """Tracks and a log on one clock, without the frames of the stretches in `excluded_s`.

    With `unused_log`, there was a log, but the time between the tables is unknown, so it cannot be laid on them.
    """

    name: str
    sources: list[EntryFiles]
    tracks: RawTracks
    joins: Joins
    log: pd.DataFrame | None
    unused_log: bool
    excluded_s: np.ndarray
    segments: tuple[Segment, ...]
    checks: list[Check]

    def timed(self, tracks: Trajectories, log: pd.DataFrame | None, protocol: Protocol) -> Recording:
        """Return the recording of these particles, with the transports of a log, or else those that they show."""
        first, joins, excluded_s = self.sources[0], self.joins, self.excluded_s
        rate_per_s = first.entry.rate_per_s or 0.0
        timing = timed_transports(tracks, log, protocol, self.name, first.log_name, first.entry.log_offset_s)
        transports, checks = timing.transports, timing.checks
        if timing.source == "found":
            transports = _without_false_resets(transports, excluded_s, tracks.time_s)
            transports = _with_releases(transports, joins, tracks.time_s[0])
        if len(joins.before_s):
            cuts = _censoring_joins(joins, transports, tracks.time_s, rate_per_s, protocol)
            cuts &= _outside(excluded_s, joins.before_s)
            # A run is censored by excluding an instant just after the last frame of a table.
            excluded_s = united(
                [excluded_s, joins.before_s[cuts, None] + np.array([0.01, 0.02]) * joins.frame_s]
            )
            checks = (_check_joins(joins, cuts, self.unused_log, self.name, protocol), *checks)
        return Recording(
            self.name,
            rate_per_s,
            tracks,
            transports,
            timing.source,
            tuple(dict.fromkeys(path for source in self.sources for path in source.inputs)),
            log_name=first.log_name,
            checks=checks,
            release_lag_s=timing.release_lag_s,
            release_sem_s=timing.release_sem_s,
            smoothing_s=timing.smoothing_s,
            gait=timing.gait,
            tables=len(joins.shifts),
            entry=first.entry,
            excluded_s=excluded_s,
            segments=self.segments,
        )


# Which entries belong together


def read_experiments(sources: Sequence[EntryFiles], protocol: Protocol) -> Iterator[Experiment]:
    """Yield the experiments that the entries hold. An entry is read ahead only if it may continue the one before."""
    group: list[EntryTables] = []
    continuous, positions = False, 0
    seen: dict[bytes, str] = {}
    said: set[str] = set()

    def flush() -> Iterator[Experiment]:
        """Empty the group as it is yielded, so that nothing here keeps the positions alive."""
        size = len(group) if continuous or len(group) >= _FEWEST_TRIALS else 1
        while group:
            yield _joined([group.pop(0) for _ in range(size)], seen, protocol)

    with progress("Reading recordings", len(sources)) as advance:
        for source in sources:
            if group and (positions > _JOINED_POSITIONS or not _alike(group[-1].source, source)):
                yield from flush()
            with _warning_once(said):
                entry = read_entry(source, protocol)
            if group and _runs_on(group[-1], entry, continuous, protocol):
                continuous = True
            elif group and (continuous or not _are_trials(group[-1], entry, protocol)):
                yield from flush()
            if not group:
                continuous, positions = False, 0
            positions += protocol.count * sum(len(part.frame) for part in entry.parts)
            group.append(entry)
            del entry
            advance(1)
    yield from flush()


@contextmanager
def _warning_once(said: set[str]) -> Iterator[None]:
    """Give a warning that many tables share for the first alone. Each begins with its table's name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if (kind := str(warning.message).split(": ", 1)[-1]) not in said:
            said.add(kind)
            warnings.warn(warning.message, stacklevel=2)


def _alike(last: EntryFiles, source: EntryFiles) -> bool:
    keys = ("rate_per_s", "origin_px", "schedule")
    same = all(getattr(last.entry, key) == getattr(source.entry, key) for key in keys)
    return same and bool(last.logs) == bool(source.logs)


def _runs_on(last: EntryTables, entry: EntryTables, continuous: bool, protocol: Protocol) -> bool:
    """A start in the traps proves nothing, since any recording has one, unless the tables before it ran on."""
    if _shares_a_log(last) != _shares_a_log(entry) or (_shares_a_log(last) and not _one_log([last, entry])):
        return False
    before, after = last.parts[-1], _without_overlap(last.parts[-1], entry.parts[0])
    frame_s = _frame_interval_s([before, after], protocol)
    if 0 < after.time_s[0] - before.time_s[-1] < ADJACENT_FRAMES * frame_s and len(before.frame) > 2:
        return True  # the clock runs on
    if not _positions_run_on(before, after, frame_s, protocol):
        return False
    return continuous or _starting_origin(after, frame_s, protocol) is None


def _are_trials(last: EntryTables, entry: EntryTables, protocol: Protocol) -> bool:
    """Whether two entries are single tables that begin in the same traps, and each can be one epoch or one run."""
    parts, rate_per_s = [*last.parts, *entry.parts], entry.source.entry.rate_per_s
    if len(parts) > 2 or not rate_per_s:
        return False
    frame_s = _frame_interval_s(parts, protocol)
    first, second = (_starting_origin(part, frame_s, protocol) for part in parts)
    if (
        first is None
        or second is None
        or np.hypot(*(first - second)) > 2 * _near_um(parts[0], frame_s, protocol)
    ):
        return False
    logs = [None] * 2 if _one_log([last, entry]) else [*last.logs, *entry.logs]
    return all(
        _is_trial(part, log, first, rate_per_s, protocol) for part, log in zip(parts, logs, strict=True)
    )


def _is_trial(
    part: RawTracks, log: pd.DataFrame | None, origin_um: np.ndarray, rate_per_s: float, protocol: Protocol
) -> bool:
    """Whether a table ends in its first epoch, or in that of the last arrival."""

    def ends_in_the_epoch_of(time_s: float) -> bool:
        brief = bool((part.time_s[-1] - time_s) * rate_per_s < _LONGEST_WAITS)
        if log is None or "start_s" not in log or protocol.reset.scope != "global":
            return brief
        return brief and bool(log["start_s"].between(time_s, part.time_s[-1], "right").sum() <= 1)

    if ends_in_the_epoch_of(part.time_s[0]):
        return True
    if part.whole is None:
        return False
    crossed = []
    for xy in part.whole.xy_um.transpose(1, 0, 2):
        past = protocol.target.gap_um(xy - origin_um) <= 0
        crossed.append(part.time_s[past.argmax()] if past.any() else np.inf)
    return max(crossed) < np.inf and ends_in_the_epoch_of(max(crossed))


def _shares_a_log(entry: EntryTables) -> bool:
    return len(entry.source.logs) == 1 < len(entry.parts)


def _one_log(group: Sequence[EntryTables]) -> bool:
    """Whether one log, on one clock, stands for all the tables."""
    named = {
        (tuple(log if isinstance(log, Path) else id(log) for log in source.logs), source.entry.log_offset_s)
        for source, *_ in group
    }
    return len(named) == 1 and len(group[0].source.logs) == 1


# Putting tables on one clock


def _joined(group: list[EntryTables], seen: dict[bytes, str], protocol: Protocol) -> Experiment:
    sources = [entry.source for entry in group]
    name = short_name([path for source in sources for path in written(source.entry.path)])
    parts = [part for entry in group for part in entry.parts]
    parts[1:] = [_without_overlap(last, part) for last, part in pairwise(parts)]
    joins = _joins_of(parts, protocol)
    tracks = _concatenated(parts, joins.shifts, sources[0].name, protocol.count)
    log, unused_log = _joined_log(group, parts, tracks, joins, protocol)

    firsts = np.cumsum([0, *(len(entry.parts) for entry in group)])
    starts_s = [tracks.time_s[0], *joins.after_s]
    segments = tuple(
        Segment(source.entry, tuple(source.files) * source.is_movie, float(starts_s[i]), *joins.shifts[i])
        for source, i in zip(sources, firsts, strict=False)
    )
    excluded_s = united([np.reshape(each.entry.exclude_s, (-1, 2)) + each.shift_s for each in segments])
    checks = [check for entry in group for check in _check_repeats(entry, seen)]
    tracks = _without_excluded(tracks, excluded_s)
    return Experiment(name, sources, tracks, joins, log, unused_log, excluded_s, segments, checks)


def _check_repeats(entry: EntryTables, seen: dict[bytes, str]) -> Iterator[Check]:
    """Tell a table that was `seen` before by a sample of its positions, since a copy has another name."""
    for part in entry.parts:
        name = part.name if len(entry.parts) > 1 else short_name(written(entry.source.entry.path))
        sample = b"".join(p.xy_um[:: len(p.xy_um) // 200 + 1].tobytes() for p in part.pieces[:10])
        if sample in seen and len(part.frame) >= 3:
            same = "is listed twice" if seen[sample] == name else f"has the tracks of {seen[sample]}"
            detail = f"{name} {same}. Its runs count twice, so the errors are too small; remove one."
            yield Check("repeats", name, False, detail)
        seen.setdefault(sample, name)


def _without_overlap(last: RawTracks, part: RawTracks) -> RawTracks:
    """Drop the frames that open a part if the one before, on the same clock, already holds them."""
    if not last.time_s[0] < part.time_s[0] <= last.time_s[-1] < part.time_s[-1]:
        return part
    shared, own = last.seen_um(int(np.searchsorted(last.time_s, part.time_s[0]))), part.seen_um(0)
    same = shared.shape == own.shape and np.allclose(np.sort(shared, axis=0), np.sort(own, axis=0), 0, 1e-3)
    return part.keeping(part.time_s > last.time_s[-1]) if same and part.frame[0] > 1 else part


def _joins_of(parts: Sequence[RawTracks], protocol: Protocol) -> Joins:
    """Put parts on one clock, and tell what lies at each join."""
    frame_s, pairs = _frame_interval_s(parts, protocol), list(pairwise(parts))
    restarted = np.array([b.time_s[0] <= a.time_s[-1] for a, b in pairs], bool)
    restarted |= restarted.sum() > len(pairs) / 2
    zero = min(part.frame[0] for part in parts)
    shifts = [(0, 0.0)]
    for (last, part), anew in zip(pairs, restarted, strict=True):
        frames, shift_s = shifts[-1]
        if anew:
            frame_step = round(frame_s * protocol.camera.fps) if protocol.camera.fps else 1
            unfilmed = (part.frame[0] - zero) * (zero <= 1)
            frames += last.frame[-1] + max(frame_step, 1) + unfilmed - part.frame[0]
            shift_s += last.time_s[-1] + frame_s * (1 + unfilmed / max(frame_step, 1)) - part.time_s[0]
        elif part.frame[0] <= last.frame[-1]:
            frames += (
                last.frame[-1] + max(round((part.time_s[0] - last.time_s[-1]) / frame_s), 1) - part.frame[0]
            )
        shifts.append((int(frames), float(shift_s)))
    broken = np.array([not _positions_run_on(a, b, frame_s, protocol) for a, b in pairs], bool)
    released = _released(parts, broken, frame_s, protocol) if pairs else broken
    before_s = np.array([part.time_s[-1] + shift[1] for part, shift in zip(parts, shifts, strict=True)])[:-1]
    after_s = np.array([part.time_s[0] + shift[1] for part, shift in zip(parts, shifts, strict=True)])[1:]
    return Joins(shifts, before_s, after_s, restarted, broken | released, released, frame_s)


def _frame_interval_s(parts: Sequence[RawTracks], protocol: Protocol) -> float:
    """Return the usual time between frames, from the longest part."""
    longest = max(parts, key=lambda part: len(part.frame))
    return longest.clock.frame_interval_s if len(longest.frame) > 1 else 1 / (protocol.camera.fps or 1.0)


def _positions_run_on(last: RawTracks, following: RawTracks, frame_s: float, protocol: Protocol) -> bool:
    """Whether the particles begin one part a step or a drag away from where they ended the one before."""
    gap_s = following.time_s[0] - last.time_s[-1]
    if gap_s > max(protocol.analysis.max_gap_s, ADJACENT_FRAMES * frame_s):
        return False
    gap_s = max(gap_s, frame_s)
    distance = cdist(last.seen_um(-1), following.seen_um(0))
    moved = distance[linear_sum_assignment(distance**2)]
    step_um = widest_step_um(protocol, gap_s, expected_speed_um_s(last, protocol) * gap_s)
    drag_um = protocol.reset.return_speed_um_s * gap_s
    return (
        len(moved) > 0 and np.median(moved) < 2.5 * step_um + drag_um and moved.max() < 8 * step_um + drag_um
    )


def _starting_origin(part: RawTracks, frame_s: float, protocol: Protocol) -> np.ndarray | None:
    """Return the origin if a part begins with the particles in the pattern of the traps, and otherwise None."""
    points, homes, within = part.seen_um(0), protocol.homes_um, _near_um(part, frame_s, protocol)
    if len(homes) >= 3:
        return origin_when_filled(np.zeros(len(points), int), points, homes, within)
    if len(points) != len(homes):
        return None
    origin = points.mean(axis=0) - homes.mean(axis=0)
    return origin if cdist(points - origin, homes).min(axis=1).max() < within else None


def _near_um(part: RawTracks, frame_s: float, protocol: Protocol) -> float:
    """The rms distance from the traps that six particles pass once in 100,000, one frame after a release."""
    swum_um = expected_speed_um_s(part, protocol) * frame_s
    return 2.2 * widest_step_um(protocol, frame_s, swum_um) + 0.1 * protocol.colloids.radius_um


def _released(
    parts: Sequence[RawTracks], broken: np.ndarray, frame_s: float, protocol: Protocol
) -> np.ndarray:
    """If the parts are trials, even one that ends near the traps is followed by a release."""
    origins = [_starting_origin(part, frame_s, protocol) for part in parts[1:]]
    fresh = np.array([origin is not None for origin in origins])
    if protocol.count < 3 and fresh.any():  # so few form no pattern, so they must also start at one place
        places = np.array([origin for origin in origins if origin is not None])
        fresh[fresh] = np.hypot(*(places - np.median(places, axis=0)).T) < 2 * _near_um(
            parts[0], frame_s, protocol
        )
    many = len(parts) >= _MANY_PARTS and _lengths_vary(np.array([part.duration_s for part in parts]))
    return (fresh | broken) & (fresh.mean() >= _MOST and (broken.mean() >= 0.5 or many))


def _lengths_vary(lengths_s: np.ndarray) -> bool:
    return bool(np.ptp(lengths_s[:-1]) > _SAME_LENGTH * lengths_s.mean()) if len(lengths_s) > 2 else True


def _concatenated(
    parts: Sequence[RawTracks], shifts: Sequence[tuple[int, float]], name: str, count: int
) -> RawTracks:
    """Put parts one after another, with the `shifts` added to their frame numbers and times."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(len(part.frame) for part in parts)]).tolist()
    refuse_size(starts[-1], count, name)
    moved = list(zip(parts, shifts, strict=True))
    return RawTracks(
        name,
        np.concatenate([part.frame + frames for part, (frames, _) in moved]),
        np.concatenate([part.time_s + shift_s for part, (_, shift_s) in moved]),
        [
            piece._replace(first=piece.first + starts[index], table=index)
            for index, part in enumerate(parts)
            for piece in part.pieces
        ],
        whole=None,
        doubtful_s=np.concatenate([part.doubtful_s + shift_s for part, (_, shift_s) in moved]),
        guessed_s=np.concatenate([part.guessed_s + shift_s for part, (_, shift_s) in moved]),
    )


def _outside(stretches_s: np.ndarray, time_s: np.ndarray) -> np.ndarray:
    return np.searchsorted(stretches_s.ravel(), time_s, side="right") % 2 == 0


def _without_excluded(tracks: RawTracks, excluded_s: np.ndarray) -> RawTracks:
    refuse_one_frame(tracks.frame, tracks.name)
    if not len(excluded_s):
        return tracks
    kept = _outside(excluded_s, tracks.time_s)
    if kept.sum() < 2 or kept.all():
        cause = "leaves out none of it" if kept.all() else "leaves out all of it"
        span = f"{tracks.time_s[0]:.10g} to {tracks.time_s[-1]:.10g} s"
        raise InputError(tracks.name, f"exclude_s {cause}", f"Give times on the recording's clock, {span}.")
    return tracks.keeping(kept)


# Logs and transports across the joins


def _joined_log(
    group: list[EntryTables], parts: list[RawTracks], tracks: RawTracks, joins: Joins, protocol: Protocol
) -> tuple[pd.DataFrame | None, bool]:
    """Return one log, to which the first entry's ``log_offset_s`` applies, and whether one had to go unused."""
    if len(parts) == 1:
        return group[0].logs[0], False
    offset_s = group[0].source.entry.log_offset_s
    if _one_log(group):
        log = read_log(group[0].source, 0, tracks, protocol)
    else:
        logs = [
            _later(log, entry.source.entry.log_offset_s - offset_s)
            for entry in group
            for log in entry.logs
            if log is not None
        ]
        if len(logs) < len(parts):
            return None, False
        if any("start_s" not in log for log in logs):
            log = pd.concat(logs, ignore_index=True)
        elif _share_a_clock(logs, parts, joins, offset_s):
            log = _merged(logs)
        else:
            log = _merged([_laid(log, index, joins, offset_s) for index, log in enumerate(logs)])
            return _later(_with_releases(_later(log, offset_s), joins, tracks.time_s[0]), -offset_s), False
    # One clock for all tables is of no use if the time between many of them is unknown.
    return (None, True) if (joins.broken & joins.restarted).mean() > 0.25 else (log, False)


def _share_a_clock(logs: list[pd.DataFrame], parts: list[RawTracks], joins: Joins, offset_s: float) -> bool:
    """Whether more rows fall within their tables on the joined clock than on each table's own."""
    on_own = on_joined = 0
    for log, part, (_, shift_s) in list(zip(logs, parts, joins.shifts, strict=True))[1:]:
        first_s, last_s = part.time_s[0] - offset_s - 1, part.time_s[-1] - offset_s + 1
        on_own += log["start_s"].between(first_s, last_s).sum()
        on_joined += log["start_s"].between(first_s + shift_s, last_s + shift_s).sum()
    return on_own < on_joined or (on_own == 0 and any(len(log) for log in logs[1:]))


def _later(log: pd.DataFrame, by_s: float) -> pd.DataFrame:
    return log.assign(**{edge: log[edge] + by_s for edge in ("start_s", "end_s") if edge in log})


def _laid(log: pd.DataFrame, index: int, joins: Joins, offset_s: float) -> pd.DataFrame:
    """Move a part's log to the joined clock, and end it at any join beyond which its clock means nothing."""
    log = _later(log, joins.shifts[index][1])
    if "end_s" not in log:
        return log
    ends = joins.broken & joins.restarted
    if index > 0 and ends[index - 1]:
        first_s = joins.after_s[index - 1] - offset_s - 0.5 * joins.frame_s
        log = log[log["end_s"] >= first_s - 0.5 * joins.frame_s]
        log = log.assign(start_s=log["start_s"].clip(lower=first_s), end_s=log["end_s"].clip(lower=first_s))
    if index < len(ends):
        last_s, next_s = joins.before_s[index] - offset_s, joins.after_s[index] - offset_s
        log = log[log["start_s"] < next_s] if ends[index] else log
        cut = np.isinf(log["end_s"]) | np.isclose(log["end_s"], last_s, 0, 1e-3)
        log = log.assign(end_s=log["end_s"].mask(cut | (ends[index] & (log["end_s"] > last_s)), next_s))
    return log


def _merged(logs: list[pd.DataFrame]) -> pd.DataFrame:
    """Put logs in one, with one row for a transport that spans a join, and so is in two of them."""
    log = pd.concat([log for log in logs if len(log)] or logs[:1], ignore_index=True)
    log = log.sort_values("start_s", kind="stable", ignore_index=True)
    who = (
        log["particle"].astype(str).where(log["particle"].notna(), "") if "particle" in log else 0 * log.index
    )
    if "end_s" not in log:
        return log[~(log["start_s"].groupby(who).diff() < 1e-6)].reset_index(drop=True)
    end_s = log["end_s"].where(np.isfinite(log["end_s"]), log["start_s"])
    repeated = log["start_s"] <= end_s.groupby(who).cummax().groupby(who).shift() + 1e-6
    transport = [who, (~repeated).groupby(who).cumsum()]
    log = log.assign(end_s=log["end_s"].groupby(transport).transform("last"))
    return log[~repeated].reset_index(drop=True)


def _with_releases(table: pd.DataFrame, joins: Joins, first_s: float) -> pd.DataFrame:
    """Add a reset wherever a trial begins and the log or the transports have none, as after a brief epoch."""
    if not joins.released.any() or "end_s" not in table:
        return table
    before_s = np.append(first_s - joins.frame_s, joins.before_s[joins.released])
    after_s = np.append(first_s, joins.after_s[joins.released])
    shared = table["particle"].isna() | (table["particle"] == ALL) if "particle" in table else slice(None)
    start_s, end_s = (table.loc[shared, name].to_numpy(float) for name in ("start_s", "end_s"))
    row = np.searchsorted(end_s, before_s + 0.01 * joins.frame_s)
    covered = np.append(start_s, np.inf)[row] < after_s + 0.99 * joins.frame_s
    lead_s = (after_s[1:] - np.append(end_s, np.inf)[row[1:]])[covered[1:]]
    lead_s = lead_s[lead_s >= 0]  # the search that goes before the first frame, where a jump home was found
    release_s = after_s - (min(np.median(lead_s), 0.5 * joins.frame_s) if len(lead_s) else 0.0)
    added = pd.DataFrame({"start_s": before_s + 0.5 * joins.frame_s, "end_s": release_s})[~covered]
    if added.empty:
        return table
    if "particle" in table:
        added["particle"] = ALL if table["particle"].dtype.kind == "i" else None
    return pd.concat([table, added] if len(table) else [added]).sort_values("start_s", ignore_index=True)


def _without_false_resets(found: pd.DataFrame, excluded_s: np.ndarray, time_s: np.ndarray) -> pd.DataFrame:
    """Mend transports found from the tracks, to which the frames left out look like an unfilmed return."""
    if not len(excluded_s):
        return found
    resumed = np.searchsorted(time_s, excluded_s[:, 1])
    inside = (resumed > 0) & (resumed < len(time_s))
    for index, from_s in zip(resumed[inside], excluded_s[inside, 0], strict=True):
        spanning = (found["start_s"] < time_s[index]) & (found["end_s"] > time_s[index - 1])
        begun_in_gap = spanning & (found["start_s"] >= time_s[max(index - 2, 0)])
        released_in_gap = found["end_s"] <= time_s[min(index + 1, len(time_s) - 1)]
        found = found.assign(
            start_s=found["start_s"].mask(begun_in_gap, np.nextafter(from_s, np.inf)),
            end_s=found["end_s"].mask(spanning & released_in_gap, np.nextafter(from_s, np.inf)),
        )[~(begun_in_gap & released_in_gap)]
    return found.reset_index(drop=True)


def _censoring_joins(
    joins: Joins, transports: pd.DataFrame, time_s: np.ndarray, rate_per_s: float, protocol: Protocol
) -> np.ndarray:
    """Mark the joins at which a run must be censored, since the search went on unseen or was abandoned.

    A join inside a transport is none, and nor is one between files that each hold one epoch.
    """
    shared = transports[transports["particle"] == ALL]
    start_s, end_s = (shared[name].to_numpy(float) for name in ("start_s", "end_s"))
    row = np.searchsorted(end_s, joins.before_s)
    in_transport = np.append(start_s, np.inf)[row] < joins.before_s - joins.frame_s
    edges_s = np.concatenate([time_s[:1], joins.after_s, time_s[-1:]]) - joins.frame_s
    single = np.diff(np.searchsorted(end_s, edges_s)) <= 1
    by_resets = _lengths_vary(np.diff(edges_s)) or protocol.reset.waits == "periodic"
    epochs = rate_per_s > 0 and protocol.reset.scope == "global" and single.mean() >= _MOST and by_resets
    unknown = joins.broken & (joins.restarted | joins.released)
    return unknown & ~in_transport & ~(joins.released & epochs)


def _check_joins(joins: Joins, cuts: np.ndarray, unused_log: bool, name: str, protocol: Protocol) -> Check:
    """Say how the parts were joined."""
    kind = "one experiment"
    if joins.released.any():
        kind = "runs that each start anew" if cuts.mean() > 0.5 else "one epoch after another"
    faults = []
    if (torn := cuts & ~joins.released).any():
        faults.append(
            f"The positions do not run on at {some_times(joins.after_s[torn])}, so a run is censored there. "
            "Check the order of the tables, and that none is missing."
        )
    if unused_log:
        faults.append(
            "The time between the tables is unknown, so the log was not used, and the transports were found "
            "from the tracks. Give each table a log on its own clock, or a time column on the log's."
        )
    if protocol.reset.transport == "counted" and (joins.released & joins.restarted & ~cuts).any():
        faults.append("The time of the transports between them is unknown, and is not counted.")
    return Check(
        "parts", name, not faults, " ".join([f"{len(joins.shifts)} tables were joined as {kind}.", *faults])
    )

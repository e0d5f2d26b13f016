"""Gathering tables into experiments: the parts of one entry, and consecutive entries that continue one another."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Check
from ..errors import InputError
from ..io.laser import log_from_laser
from ..io.reset_log import read_reset_log
from ..progress import progress
from ..protocol import Protocol
from . import seams as joins
from .exclusion import united
from .parts import Part, in_a_row, read_part
from .recording import Segment
from .seams import Seams
from .sources import Reader, Source, short_name, written
from .trajectories import refuse_one_frame

_FEWEST_TRIALS = 5  # fewer short recordings in a row may well be independent
JOINED_POSITIONS = 100_000_000
"""Entries are joined up to so many positions, 1.6 GB; the next begins a new recording, at the cost of one run."""


class _Entry(NamedTuple):
    """An entry's tables in order, and the log of each. A log of all of them is read once they are joined."""

    source: Source
    parts: list[Part]
    logs: list[pd.DataFrame | None]
    checks: list[Check]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Tracks and a log on one clock, without the frames of the stretches in `excluded_s`."""

    name: str
    sources: list[Source]
    tracks: Part
    seams: Seams
    log: pd.DataFrame | None
    log_offset_s: float
    unused_log: bool
    excluded_s: np.ndarray
    checks: list[Check]
    segments: tuple[Segment, ...]


def experiments(sources: Sequence[Source], protocol: Protocol) -> Iterator[Experiment]:
    """Yield the experiments that the sources hold. An entry is read ahead only if it may continue the one before."""
    entries = _EntryReader(sources, protocol)
    group: list[_Entry] = []
    continuous, positions = False, 0
    with progress("Reading recordings", len(sources)) as advance:
        for source in sources:
            if group and (positions > JOINED_POSITIONS or not _alike(group[-1].source, source)):
                yield from _emptied(group, continuous, protocol)
            ahead = [entries.read(source)]
            runs_on = bool(group) and _runs_on(group[-1], ahead[0], continuous, protocol)
            if group and not runs_on and (continuous or not _are_trials(group[-1], ahead[0], protocol)):
                yield from _emptied(group, continuous, protocol)
            continuous, positions = (continuous or runs_on, positions) if group else (False, 0)
            positions += protocol.count * sum(len(part.frame) for part in ahead[0].parts)
            group.append(ahead.pop())
            advance(1)
    yield from _emptied(group, continuous, protocol)


def _emptied(group: list[_Entry], continuous: bool, protocol: Protocol) -> Iterator[Experiment]:
    """Empty the group as it is yielded, so that nothing here keeps the positions alive."""
    size = len(group) if continuous or len(group) >= _FEWEST_TRIALS else 1
    while group:
        yield _joined([group.pop(0) for _ in range(size)], protocol)


def _alike(last: Source, source: Source) -> bool:
    keys = ("rate_per_s", "origin_px", "schedule")
    same = all(getattr(last.entry, key) == getattr(source.entry, key) for key in keys)
    return same and bool(last.logs) == bool(source.logs)


def _runs_on(last: _Entry, entry: _Entry, continuous: bool, protocol: Protocol) -> bool:
    """A start in the traps proves nothing, since any recording has one, unless the tables before it ran on."""
    if _shares_a_log(last) != _shares_a_log(entry) or (_shares_a_log(last) and not _one_log([last, entry])):
        return False
    before, after = last.parts[-1], joins.without_overlap(last.parts[-1], entry.parts[0])
    frame_s = joins.frame_interval_s([before, after], protocol)
    if joins.clock_runs_on(before, after, frame_s):
        return True
    if not joins.positions_run_on(before, after, frame_s, protocol):
        return False
    return continuous or joins.starting_origin(after, frame_s, protocol) is None


def _are_trials(last: _Entry, entry: _Entry, protocol: Protocol) -> bool:
    if len(last.parts) > 1 or len(entry.parts) > 1:
        return False
    logs = [None] * 2 if _one_log([last, entry]) else [*last.logs, *entry.logs]
    return joins.are_trials(
        (last.parts[0], entry.parts[0]), logs, entry.source.entry.rate_per_s or 0.0, protocol
    )


def _shares_a_log(entry: _Entry) -> bool:
    return len(entry.source.logs) == 1 < len(entry.parts)


def _one_log(group: Sequence[_Entry]) -> bool:
    """Whether one log, on one clock, stands for all the tables."""
    named = {
        (tuple(log if isinstance(log, Path) else id(log) for log in source.logs), source.entry.log_offset_s)
        for source, *_ in group
    }
    return len(named) == 1 and len(group[0].source.logs) == 1


class _EntryReader:
    """Reads entries, names tables that were read before, and gives a warning that many tables share once."""

    def __init__(self, sources: Sequence[Source], protocol: Protocol) -> None:
        self._reader, self._protocol = Reader(sources, protocol), protocol
        self._seen: dict[bytes, str] = {}
        self._said: set[str] = set()

    def read(self, source: Source) -> _Entry:
        parts, logs = [], []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for index, (tracks, name) in enumerate(self._reader.tables(source)):
                parts.append(read_part(tracks, self._protocol, name))
                logs.append(self._log(source, index, tracks, parts[-1]))
                del tracks
        for warning in caught:
            if (kind := str(warning.message).split(": ", 1)[-1]) not in self._said:
                self._said.add(kind)
                warnings.warn(warning.message, stacklevel=2)
        order = joins.in_order(parts)
        checks = [check for part in parts for check in self._repeats(part, source, len(parts) > 1)]
        return _Entry(source, [parts[index] for index in order], [logs[index] for index in order], checks)

    def _log(self, source: Source, index: int, tracks: pd.DataFrame, part: Part) -> pd.DataFrame | None:
        if not source.logs:
            return log_from_laser(tracks, part.time_s) if "laser" in tracks else None
        if len(source.logs) == 1 < len(source.files) and not source.is_movie:
            return None
        return _read_log(source, index, part, self._protocol)

    def _repeats(self, part: Part, source: Source, several: bool) -> list[Check]:
        """Tell a repeat by its positions before an origin is subtracted, since a copy has another name."""
        name = part.name if several else short_name(written(source.entry.path))
        sample = b"".join(p.xy_um[:: len(p.xy_um) // 200 + 1].tobytes() for p in part.pieces[:10])
        if sample not in self._seen or len(part.frame) < 3:
            self._seen[sample] = name
            return []
        same = "is listed twice" if self._seen[sample] == name else f"has the tracks of {self._seen[sample]}"
        detail = f"{name} {same}. Its runs count twice, so the errors are too small; remove one."
        return [Check("repeats", name, False, detail)]


def _read_log(source: Source, index: int, part: Part, protocol: Protocol) -> pd.DataFrame:
    clock = part.clock.time_of if len(part.frame) > 1 else protocol.camera.fps
    return read_reset_log(source.logs[index], clock, name=source.log_name, partial=True)


def _joined(group: list[_Entry], protocol: Protocol) -> Experiment:
    sources = [entry.source for entry in group]
    name = short_name([path for source in sources for path in written(source.entry.path)])
    parts = [part for entry in group for part in entry.parts]
    parts[1:] = [joins.without_overlap(last, part) for last, part in pairwise(parts)]
    seams = joins.seams_of(parts, protocol)
    tracks = in_a_row(parts, seams.shifts, sources[0].name, protocol.count)

    offsets_s = [entry.source.entry.log_offset_s for entry in group for _ in entry.parts]
    logs = [log for entry in group for log in entry.logs]
    log, offset_s, common = logs[0], offsets_s[0], False
    if len(parts) > 1 and _one_log(group):
        log, common = _read_log(sources[0], 0, tracks, protocol), True
    elif len(parts) > 1:
        moved = [
            None if log is None else _later(log, by_s - offset_s)
            for log, by_s in zip(logs, offsets_s, strict=True)
        ]
        log, common = _joined_logs(moved, parts, seams, offset_s)
    unused = common and log is not None and bool((seams.broken & seams.restarted).mean() > 0.25)
    if unused:
        log = None
    elif log is not None and not common:
        log = _later(joins.with_releases(_later(log, offset_s), seams, tracks.time_s[0]), -offset_s)

    firsts = np.cumsum([0, *(len(entry.parts) for entry in group)])
    starts_s = [tracks.time_s[0], *seams.after_s]
    segments = tuple(
        Segment(source.entry, tuple(source.files) * source.is_movie, float(starts_s[i]), *seams.shifts[i])
        for source, i in zip(sources, firsts, strict=False)
    )
    excluded_s = united([np.reshape(each.entry.exclude_s, (-1, 2)) + each.shift_s for each in segments])
    checks = [check for entry in group for check in entry.checks]
    return Experiment(
        name,
        sources,
        _without(tracks, excluded_s),
        seams,
        log,
        offset_s,
        unused,
        excluded_s,
        checks,
        segments,
    )


def _without(tracks: Part, excluded_s: np.ndarray) -> Part:
    refuse_one_frame(tracks.frame, tracks.name)
    if not len(excluded_s):
        return tracks
    kept = np.searchsorted(excluded_s.ravel(), tracks.time_s, side="right") % 2 == 0
    if kept.sum() < 2 or kept.all():
        cause = "leaves out none of it" if kept.all() else "leaves out all of it"
        span = f"{tracks.time_s[0]:.10g} to {tracks.time_s[-1]:.10g} s"
        raise InputError(tracks.name, f"exclude_s {cause}", f"Give times on the recording's clock, {span}.")
    return tracks.keeping(kept)


def _later(log: pd.DataFrame, by_s: float) -> pd.DataFrame:
    return log.assign(**{edge: log[edge] + by_s for edge in ("start_s", "end_s") if edge in log})


def _joined_logs(
    logs: list[pd.DataFrame | None], parts: list[Part], seams: Seams, offset_s: float
) -> tuple[pd.DataFrame | None, bool]:
    """Join the logs of the parts, and say whether they share a clock, or else each is on its part's own."""
    given = [log for log in logs if log is not None]
    if len(given) < len(logs):
        return None, False
    if any("start_s" not in log for log in given):
        return pd.concat(given, ignore_index=True), True
    on_own = on_joined = 0
    for log, part, (_, shift_s) in list(zip(given, parts, seams.shifts, strict=True))[1:]:
        first_s, last_s = part.time_s[0] - offset_s - 1, part.time_s[-1] - offset_s + 1
        on_own += log["start_s"].between(first_s, last_s).sum()
        on_joined += log["start_s"].between(first_s + shift_s, last_s + shift_s).sum()
    common = on_own < on_joined or (on_own == 0 and any(len(log) for log in given[1:]))
    if not common:
        given = [_laid(log, index, seams, offset_s) for index, log in enumerate(given)]
    return _without_repeats(
        pd.concat([log for log in given if len(log)] or given[:1], ignore_index=True)
    ), common


def _laid(log: pd.DataFrame, index: int, seams: Seams, offset_s: float) -> pd.DataFrame:
    """Move a part's log to the joined clock, and end it at any join beyond which its clock means nothing."""
    log = _later(log, seams.shifts[index][1])
    if "end_s" not in log:
        return log
    ends = seams.broken & seams.restarted
    if index > 0 and ends[index - 1]:
        first_s = seams.after_s[index - 1] - offset_s - 0.5 * seams.frame_s
        log = log[log["end_s"] >= first_s - 0.5 * seams.frame_s]
        log = log.assign(start_s=log["start_s"].clip(lower=first_s), end_s=log["end_s"].clip(lower=first_s))
    if index < len(ends):
        last_s, next_s = seams.before_s[index] - offset_s, seams.after_s[index] - offset_s
        log = log[log["start_s"] < next_s] if ends[index] else log
        cut = np.isinf(log["end_s"]) | np.isclose(log["end_s"], last_s, 0, 1e-3)
        log = log.assign(end_s=log["end_s"].mask(cut | (ends[index] & (log["end_s"] > last_s)), next_s))
    return log


def _without_repeats(log: pd.DataFrame) -> pd.DataFrame:
    """Make one row of a transport that spans a join, and so is in two logs."""
    log = log.sort_values("start_s", kind="stable", ignore_index=True)
    who = (
        log["particle"].astype(str).where(log["particle"].notna(), "") if "particle" in log else 0 * log.index
    )
    if "end_s" not in log:
        return log[~(log["start_s"].groupby(who).diff() < 1e-6)].reset_index(drop=True)
    end_s = log["end_s"].where(np.isfinite(log["end_s"]), log["start_s"])
    repeated = log["start_s"] <= end_s.groupby(who).cummax().groupby(who).shift() + 1e-6
    transport = [who, (~repeated).groupby(who).cumsum()]
    return log.assign(end_s=log["end_s"].groupby(transport).transform("last"))[~repeated].reset_index(
        drop=True
    )

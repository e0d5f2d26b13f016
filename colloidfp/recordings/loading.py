"""Loading the recordings that a protocol lists: track, calibrate, find the transports and the origin."""

import glob
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import ArgumentError, checked_rates
from ..errors import DataWarning, InputError
from ..io.movies import is_movie, movie_files
from ..io.reset_log import log_from_laser, read_reset_log
from ..io.sheets import table_or_path
from ..progress import progress
from ..protocol import Protocol, RecordingEntry, load_protocol
from ..tables import Trajectories
from ..text import require_file
from ..tracking.linking import linked_tracks
from .identity import join_broken_tracks, trapped_only
from .logged_transports import logged_transports
from .placement import placed
from .recording import Recording
from .trajectories import to_trajectories

InMemory = tuple[pd.DataFrame, pd.DataFrame | Path | None]
"""A recording's tracks, and its reset log if it has one."""


def load_recordings(protocol: Protocol, tables: Sequence[InMemory | None] | None = None) -> list[Recording]:
    """Return all of `iter_recordings` at once."""
    return list(iter_recordings(protocol, tables))


def iter_recordings(
    protocol: Protocol, tables: Sequence[InMemory | None] | None = None
) -> Iterator[Recording]:
    """Yield the protocol's recordings, and keep none. A movie is tracked unless the cache holds its tracks.

    `tables` has, for each entry, None or the tables that stand in for its files; its ``path`` is then only a
    name. Tracks that come without a log still take the entry's ``reset_log``, if it has one.
    """
    entries = protocol.recordings
    if not entries:
        raise InputError(
            protocol.source, "it lists no recordings", "Add a [[recordings]] entry with path and rate_per_s."
        )
    _ = protocol.colloids  # refuses any other model before the files are read
    given = [None] * len(entries) if tables is None else tables
    sources = [_sources(entry, own, protocol) for entry, own in zip(entries, given, strict=True)]
    seen: dict[bytes, str] = {}
    tracks = _tracks(sources, protocol)
    with progress("Reading recordings", len(entries)) as advance:
        for source in sources:
            entry, recording = source.entry, _assemble(source, next(tracks), protocol)
            _warn_of_repeat(recording, seen, protocol)
            ready = [placed(recording, protocol, entry.origin_px or protocol.camera.origin_px)]
            del recording
            advance(1)
            yield ready.pop()


def listing_tables(
    protocol: Protocol, tracks: Any, rate_per_s: Any, reset_log: Any
) -> tuple[Protocol, list[InMemory | None] | None]:
    """Return the arguments of `load_recordings` for a caller's tracks: one table or a list, or None for files.

    With rates, the tables are the only recordings. Without, each stands in for a recording that is listed.
    """
    if tracks is None:
        for name, value in (("rate_per_s", rate_per_s), ("reset_log", reset_log)):
            if value is not None:
                raise ArgumentError(
                    name, "it describes tracks in memory", "Give tracks too, or leave it out."
                )
        return protocol, None
    tables = list(tracks) if isinstance(tracks, list | tuple) else [tracks]
    if not tables or not all(isinstance(table, pd.DataFrame) for table in tables):
        mend = "Give a DataFrame or a list of them; list files in the protocol's [[recordings]]."
        raise ArgumentError("tracks", "this is no table of tracks", mend)
    logs = list(reset_log) if isinstance(reset_log, list | tuple) else [reset_log]
    logs = [None] * len(tables) if reset_log is None else logs
    if len(logs) != len(tables):
        raise ArgumentError(
            "reset_log", f"there are {len(logs)} for {len(tables)} tables", "Give one for each."
        )
    if rate_per_s is not None:
        rates = checked_rates(rate_per_s, "rate_per_s")
        if len(rates) not in (1, len(tables)):
            mend = "Give one rate, or one for each."
            raise ArgumentError("rate_per_s", f"there are {len(rates)} for {len(tables)} tables", mend)
        names = [f"tracks[{index}]" for index in range(len(tables))] if len(tables) > 1 else ["tracks"]
        entries = [{"path": name, "rate_per_s": rate} for name, rate in zip(names, cycle(rates))]
        protocol = load_protocol(protocol, {"recordings": entries})
    elif len(protocol.recordings) != len(tables):
        cause = f"it is needed, since the protocol lists {len(protocol.recordings)} recording(s), not {len(tables)}"
        raise ArgumentError("rate_per_s", cause, "Give the reset rate of each table, per particle, in 1/s.")
    given = [None if log is None else table_or_path(log, "reset_log") for log in logs]
    return protocol, list(zip(tables, given, strict=True))


def any_recorded(protocol: Protocol) -> bool:
    """Whether any recording that the protocol lists is on disk yet."""
    paths = (protocol.locate(path) for entry in protocol.recordings for path in _written_paths(entry))
    return any(path.exists() or glob.glob(str(path)) for path in paths)  # noqa: PTH207


def movie_entry(protocol: Protocol, wanted: int | None) -> tuple[RecordingEntry, list[Path]]:
    """Return the entry with the index `wanted`, or else the first that is a movie, and the movie's files."""
    for index, entry in enumerate(protocol.recordings):
        parts = [protocol.locate(path) for path in _written_paths(entry)]
        if wanted in (None, index) and is_movie(parts[0]):
            return entry, movie_files(parts)
    cause = (
        "none of its recordings is a movie" if wanted is None else f"it has no movie as recording {wanted}"
    )
    raise InputError(protocol.source, cause, "A preview needs a [[recordings]] entry, from 0, with a movie.")


def _written_paths(entry: RecordingEntry) -> tuple[str, ...]:
    return (entry.path,) if isinstance(entry.path, str) else entry.path


@dataclass(frozen=True, eq=False)
class _Sources:
    """Where an entry's tracks and log come from: `table` is in memory, or else the first of the `files`."""

    entry: RecordingEntry
    files: list[Path]
    table: pd.DataFrame | Path
    log: pd.DataFrame | Path | None

    @property
    def name(self) -> str:
        return str(self.files[0]) if self.files else " + ".join(_written_paths(self.entry))

    @property
    def log_name(self) -> str:
        if isinstance(self.log, pd.DataFrame):
            return f"the log of {self.name}"
        return str(self.log or self.name)

    @property
    def inputs(self) -> tuple[Path, ...]:
        return tuple(dict.fromkeys([*self.files, self.log] if isinstance(self.log, Path) else self.files))


def _sources(entry: RecordingEntry, given: InMemory | None, protocol: Protocol) -> _Sources:
    if entry.rate_per_s is None:
        mend = "Add rate_per_s, the reset rate per particle in 1/s, to its [[recordings]] entry."
        raise InputError(protocol.source, f"the rate of {' + '.join(_written_paths(entry))} is missing", mend)
    log_file = protocol.locate(entry.reset_log) if entry.reset_log else None
    if given is None:
        files = _files(entry, protocol)
        return _Sources(entry, files, files[0], log_file)
    tracks, log = given
    return _Sources(entry, [], tracks, log_file if log is None else log)


def _files(entry: RecordingEntry, protocol: Protocol) -> list[Path]:
    parts = [protocol.locate(path) for path in _written_paths(entry)]
    if len(parts) == 1 and parts[0].exists():
        return parts
    if len(parts) == 1 and not any(sign in _written_paths(entry)[0] for sign in "*?["):
        require_file(parts[0], "recording")
    files = movie_files(parts)
    if len(files) > 1 and not is_movie(files[0]):
        raise InputError(
            files[0], "only a movie can come in parts", "Give each table its own [[recordings]]."
        )
    return files


def _warn_of_repeat(recording: Recording, seen: dict[bytes, str], protocol: Protocol) -> None:
    """Tell a repeat by its positions before an origin is subtracted, since a copy of a file has another name."""
    xy = recording.trajectories.xy_um
    sample = xy[:: len(xy) // 1000 + 1].tobytes()
    if sample in seen:
        same = "is listed twice" if seen[sample] == recording.name else f"has the tracks of {seen[sample]}"
        warnings.warn(
            f"{protocol.source}: {recording.name} {same}. Its runs count twice, so the errors are "
            "too small; remove one entry.",
            DataWarning,
            stacklevel=2,
        )
    seen.setdefault(sample, recording.name)


def _read_log(source: _Sources, tracks: pd.DataFrame, trajectories: Trajectories) -> pd.DataFrame | None:
    if source.log is None:
        return log_from_laser(tracks, trajectories.time_s) if "laser" in tracks else None
    log, offset_s = (
        read_reset_log(source.log, trajectories.time_of, name=source.log_name),
        source.entry.log_offset_s,
    )
    return log.assign(start_s=log["start_s"] + offset_s, end_s=log["end_s"] + offset_s)


def _tracks(sources: list[_Sources], protocol: Protocol) -> Iterator[pd.DataFrame]:
    """Read each table only when it is wanted. Movies are tracked as many at a time as there are cores."""
    movies = [source for source in sources if source.files and is_movie(source.files[0])]
    for source in sources if movies else ():
        if source.log is not None:  # refuse it before hours of tracking
            read_reset_log(source.log, protocol.camera.fps or 1.0, name=source.log_name)
    tracked: dict[_Sources, pd.DataFrame] = {}
    for source in sources:
        if source in movies and source not in tracked:
            from ..tracking.movies import track_recordings
            from ..tracking.store import cache_folder

            batch = movies[movies.index(source) :][: os.cpu_count() or 1]
            files = [movie.files for movie in batch]
            tracked = dict(zip(batch, track_recordings(files, protocol, cache_folder()), strict=True))
        if source in movies:
            yield tracked.pop(source)
        else:
            yield linked_tracks(source.table, source.entry.columns, source.name)


def _assemble(source: _Sources, tracks: pd.DataFrame, protocol: Protocol) -> Recording:
    tracks = join_broken_tracks(tracks, protocol, source.name)
    trajectories = to_trajectories(tracks, protocol.camera, source.name)
    log = _read_log(source, tracks, trajectories)
    releases_s = np.empty(0) if log is None else log["end_s"].to_numpy(float)
    trajectories = trapped_only(trajectories, releases_s, protocol, source.name)

    if log is None:
        from .reset_detection import find_transports

        transports = find_transports(trajectories, protocol)
    else:
        transports = logged_transports(log, trajectories, protocol, source.log_name)
    recording = Recording(
        name=" + ".join(_written_paths(source.entry)),
        rate_per_s=source.entry.rate_per_s or 0.0,
        trajectories=trajectories,
        transports=transports,
        transport_source="found" if log is None else "log",
        inputs=source.inputs,
        log_name=source.log_name,
        entry=source.entry,
    )
    if "doubtful" in tracks:
        doubted = np.isin(trajectories.frame, tracks.loc[tracks["doubtful"], "frame"])
        recording = replace(recording, doubtful_s=trajectories.time_s[doubted])
    return recording

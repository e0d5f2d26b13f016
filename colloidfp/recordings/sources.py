"""Finding and reading the files of one entry in a protocol's ``[[recordings]]``. It needs no other entry."""

import glob
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..errors import InputError, counted
from ..io.laser import log_from_laser
from ..io.movies import is_movie, movie_files
from ..io.movies.names import natural_key
from ..io.reset_log import read_reset_log
from ..protocol import Protocol, RecordingEntry
from ..text import require_file
from ..tracking.linking import linked_tracks
from .trajectories import RawTracks, calibrated

InMemory = tuple[pd.DataFrame, pd.DataFrame | Path | None]
"""A recording's tracks, and its reset log if it has one."""


@dataclass(frozen=True, eq=False)
class EntryFiles:
    """One entry: its files or its `table` in memory, and its `logs`: none, one, or one for each file."""

    entry: RecordingEntry
    files: list[Path]
    table: pd.DataFrame | None
    logs: Sequence[pd.DataFrame | Path]

    @property
    def is_movie(self) -> bool:
        return bool(self.files) and is_movie(self.files[0])

    @property
    def name(self) -> str:
        """What errors call it: its first file, in full."""
        return str(self.files[0]) if self.files else short_name(written(self.entry.path))

    @property
    def log_name(self) -> str:
        if self.logs and isinstance(self.logs[0], pd.DataFrame):
            return f"the log of {self.name}"
        return str(self.logs[0] if self.logs else self.name)

    @property
    def inputs(self) -> list[Path]:
        return [*self.files, *(log for log in self.logs if isinstance(log, Path))]


class EntryTables(NamedTuple):
    """An entry's tables in order, and the log of each. A log of all of them is read once they are joined."""

    source: EntryFiles
    parts: list[RawTracks]
    logs: list[pd.DataFrame | None]


def written(paths: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """Return the paths of a key that takes one or a list."""
    return (paths,) if isinstance(paths, str) and paths else tuple(paths or ())


def short_name(names: Sequence[str]) -> str:
    """Name some files together."""
    return " + ".join(names) if len(names) <= 3 else f"{names[0]} to {names[-1]}"


def entry_files(entry: RecordingEntry, given: InMemory | None, protocol: Protocol) -> EntryFiles:
    """Find an entry's files. Tables in memory stand in for them."""
    name = short_name(written(entry.path))
    if entry.rate_per_s is None:
        mend = "Add rate_per_s, the reset rate per particle in 1/s, to its [[recordings]] entry."
        raise InputError(protocol.source, f"the rate of {name} is missing", mend)
    table, own_log = given or (None, None)
    logs = _tables(written(entry.reset_log), protocol, "reset log") if own_log is None else []
    files = [] if given else _files(entry, logs, protocol)
    source = EntryFiles(entry, files, table, logs if own_log is None else [own_log])
    parts = 1 if source.is_movie else max(len(files), 1)
    if len(logs) > 1 and len(logs) != parts:
        mend = "Give one log for the whole recording, or one for each table."
        raise InputError(protocol.source, f"{name} has {counted(parts, 'part')}, but {len(logs)} logs", mend)
    return source


def _files(entry: RecordingEntry, logs: list[Path], protocol: Protocol) -> list[Path]:
    paths = written(entry.path)
    first = protocol.locate(paths[0] if paths else "")
    if len(paths) == 1 and (first.exists() or not _is_pattern(paths[0])):
        if not first.exists():
            require_file(first, "recording")
        return [first]
    if is_movie(first):
        return movie_files([protocol.locate(path) for path in paths])
    files = _tables(paths, protocol, "recording")
    return [file for file in files if file not in logs] or files


def _is_pattern(path: str) -> bool:
    return any(sign in path for sign in "*?[")


def _tables(paths: tuple[str, ...], protocol: Protocol, what: str) -> list[Path]:
    """Globs give their files in natural order, 2 before 10, and so does a list in alphabetical order."""
    files: list[Path] = []
    folder = protocol.locate(".")
    for path in paths:
        place = protocol.locate(path)
        if place.exists() or not _is_pattern(path):
            require_file(place, what)
            files.append(place)
            continue
        pattern = os.path.expanduser(path.replace("\\", "/"))  # noqa: PTH111
        found = [folder / name for name in glob.glob(pattern, root_dir=folder)]  # noqa: PTH207
        found = [file for file in found if file.is_file() and not file.name.startswith("~$")]  # Excel's locks
        if not found:
            raise InputError(place, f"the {what} does not exist: no file matches", "Check the pattern.")
        files += sorted(found, key=lambda file: (natural_key(file), file))
    if len(set(files)) < len(files):
        twice = next(file for index, file in enumerate(files) if file in files[:index])
        raise InputError(twice, f"this part of the {what} is named twice", "Name each part once.")
    return sorted(files, key=natural_key) if list(paths) == sorted(paths) else files


def read_entry(source: EntryFiles, protocol: Protocol) -> EntryTables:
    """Read an entry's tables, or track its movie. Tables that share a clock are put in its order."""
    parts, logs = list[RawTracks](), []
    shared_log = len(source.logs) == 1 < len(source.files) and not source.is_movie
    for table, name in _track_tables(source, protocol):
        part, log = calibrated(table, protocol, name), None
        if source.logs and not shared_log:
            log = read_log(source, len(parts), part, protocol)
        elif not source.logs and "laser" in table:
            log = log_from_laser(table, part.time_s)
        parts.append(part)
        logs.append(log)
        del table  # or two tables would be in memory at once
    order = sorted(range(len(parts)), key=lambda index: parts[index].time_s[0])
    if all(parts[a].time_s[-1] < parts[b].time_s[0] for a, b in pairwise(order)):
        parts, logs = [parts[index] for index in order], [logs[index] for index in order]
    return EntryTables(source, parts, logs)


def _track_tables(source: EntryFiles, protocol: Protocol) -> Iterator[tuple[pd.DataFrame, str]]:
    """Yield each of an entry's tables, and its name. All parts of a movie give one."""
    if source.is_movie:
        from ..tracking.movies import cache_folder, track_recording  # tables are spared numba's import

        yield track_recording(source.files, protocol, cache_folder()), source.name
    elif source.table is not None:
        yield linked_tracks(source.table, source.entry.columns, source.name), source.name
    else:
        for file in source.files:
            yield linked_tracks(file, source.entry.columns, str(file)), str(file)


def read_log(source: EntryFiles, index: int, tracks: RawTracks, protocol: Protocol) -> pd.DataFrame:
    """Read one of an entry's logs. If it counts frames, they are those of the `tracks`."""
    clock = tracks.clock.time_of if len(tracks.frame) > 1 else protocol.camera.fps
    return read_reset_log(source.logs[index], clock, name=source.log_name, partial=True)


def refuse_unreadable_logs(sources: Sequence[EntryFiles], protocol: Protocol) -> None:
    """Read all logs once if there are movies, so that a bad one is refused before hours of tracking."""
    if any(source.is_movie for source in sources):
        for source in sources:
            for log in source.logs:
                read_reset_log(log, protocol.camera.fps or 1.0, name=source.log_name, partial=True)

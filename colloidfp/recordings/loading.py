"""Loading the recordings that a protocol lists: track, calibrate, find the transports and the origin."""

import glob
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError
from ..io.movies import is_movie, movie_files
from ..io.reset_log import log_from_laser, read_reset_log
from ..io.tracks import read_tracks
from ..progress import progress
from ..protocol import Protocol, RecordingEntry
from ..tables import Trajectories
from ..text import require_file
from .identity import join_broken_tracks, trapped_only
from .logged_transports import logged_transports
from .placement import placed
from .recording import Recording
from .trajectories import to_trajectories


def load_recordings(protocol: Protocol) -> list[Recording]:
    """Return the protocol's recordings. A movie is tracked unless the cache holds its tracks."""
    entries = protocol.recordings
    if not entries:
        raise InputError(
            protocol.source, "it lists no recordings", "Add a [[recordings]] entry with path and rate_per_s."
        )
    _ = protocol.colloids  # refuses any other model before the files are read
    files = [_files(entry, protocol) for entry in entries]
    recordings = []
    seen: dict[bytes, str] = {}
    tables = _tables(files, protocol)
    with progress("Reading recordings", len(entries)) as advance:
        for entry, parts in zip(entries, files, strict=True):
            recording = _assemble(entry, parts, next(tables), protocol)
            _warn_of_repeat(recording, seen, protocol)
            recording = placed(recording, protocol, entry.origin_px or protocol.camera.origin_px)
            recordings.append(recording)
            advance(1)
    return recordings


def any_recorded(protocol: Protocol) -> bool:
    """Whether any recording that the protocol lists is on disk yet."""
    paths = (protocol.locate(path) for entry in protocol.recordings for path in _written_paths(entry))
    return any(path.exists() or glob.glob(str(path)) for path in paths)  # noqa: PTH207


def _written_paths(entry: RecordingEntry) -> tuple[str, ...]:
    return (entry.path,) if isinstance(entry.path, str) else entry.path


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


def _read_log(
    entry: RecordingEntry, tracks: pd.DataFrame, trajectories: Trajectories, protocol: Protocol
) -> pd.DataFrame | None:
    if not entry.reset_log:
        return log_from_laser(tracks, trajectories.time_s) if "laser" in tracks else None
    log = read_reset_log(protocol.locate(entry.reset_log), trajectories.time_of)
    return log.assign(start_s=log["start_s"] + entry.log_offset_s, end_s=log["end_s"] + entry.log_offset_s)


def _tables(files: list[list[Path]], protocol: Protocol) -> Iterator[pd.DataFrame]:
    """Track all movies together, so that they share the cores; read each table only when it is wanted."""
    movies = {index: parts for index, parts in enumerate(files) if is_movie(parts[0])}
    tracked = {}
    if movies:
        from ..tracking.store import cache_folder
        from ..workflows.track import track_recordings

        for log in filter(None, (entry.reset_log for entry in protocol.recordings)):
            read_reset_log(
                protocol.locate(log), protocol.camera.fps or 1.0
            )  # refuse it before hours of tracking
        tracked = dict(
            zip(movies, track_recordings(list(movies.values()), protocol, cache_folder()), strict=True)
        )

    def tables() -> Iterator[pd.DataFrame]:
        for index, (entry, parts) in enumerate(zip(protocol.recordings, files, strict=True)):
            yield tracked.pop(index) if index in tracked else _read_linked(parts[0], entry.columns)

    return tables()


def _read_linked(path: Path, columns: str | None) -> pd.DataFrame:
    features = read_tracks(path, columns)
    if "particle" in features:
        return features
    from ..tracking import link_features

    return link_features(features, source=path)


def _assemble(
    entry: RecordingEntry,
    parts: list[Path],
    tracks: pd.DataFrame,
    protocol: Protocol,
) -> Recording:
    source = parts[0]
    tracks = join_broken_tracks(tracks, protocol, source)
    trajectories = to_trajectories(tracks, protocol.camera, source)
    log_source = protocol.locate(entry.reset_log) if entry.reset_log else source
    log = _read_log(entry, tracks, trajectories, protocol)
    releases_s = np.empty(0) if log is None else log["end_s"].to_numpy(float)
    trajectories = trapped_only(trajectories, releases_s, protocol, source)

    if log is None:
        from .reset_detection import find_transports

        transports = find_transports(trajectories, protocol)
    else:
        transports = logged_transports(log, trajectories, protocol, log_source)
    recording = Recording(
        name=" + ".join(_written_paths(entry)),
        rate_per_s=entry.rate_per_s,
        trajectories=trajectories,
        transports=transports,
        transport_source="found" if log is None else "log",
        inputs=tuple(dict.fromkeys([*parts, log_source])),
    )
    if "doubtful" in tracks:
        doubted = np.isin(trajectories.frame, tracks.loc[tracks["doubtful"], "frame"])
        recording = replace(recording, doubtful_s=trajectories.time_s[doubted])
    return recording

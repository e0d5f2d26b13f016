"""Loading the recordings that a protocol lists: read, join, time, identify, leave out mishaps, and place."""

import glob
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import ArgumentError, checked_rates
from ..errors import InputError
from ..io.movies import is_movie, movie_files
from ..io.sheets import table_or_path
from ..protocol import Protocol, RecordingEntry, load_protocol
from .columns import Columns, columns_by_motion, columns_by_traps, log_by_column
from .exclusion import united, without_false_resets
from .experiments import Experiment, experiments
from .identity import Identities, check_identities, restore_identities, uncross
from .mishaps import check_mishaps, find_mishaps, spoiled_s
from .placement import placed
from .recording import Recording
from .releases import Releases, releases_of
from .restarts import with_restarts
from .seams import check_seams, seam_cuts, with_releases
from .sources import InMemory, source_of, written
from .timing import timed_transports

_SWAP_SIGN = 4  # two swapped tracks fail so many logged returns of their own within a few resets


def load_recordings(protocol: Protocol, tables: Sequence[InMemory | None] | None = None) -> list[Recording]:
    """Return all of `iter_recordings` at once."""
    return list(iter_recordings(protocol, tables))


def iter_recordings(
    protocol: Protocol, tables: Sequence[InMemory | None] | None = None
) -> Iterator[Recording]:
    """Give the protocol's recordings, and keep none. A movie is tracked unless the cache holds its tracks.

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
    sources = [source_of(entry, own, protocol) for entry, own in zip(entries, given, strict=True)]
    # Unlike a loop, map keeps no item alive: the pieces go before the positions are moved to the origin.
    recordings = map(lambda one: _recording(one, protocol), experiments(sources, protocol))  # noqa: C417
    return map(lambda one: _placed(one, protocol), recordings)  # noqa: C417


def _placed(recording: Recording, protocol: Protocol) -> Recording:
    origin_px = (recording.entry.origin_px if recording.entry else None) or protocol.camera.origin_px
    return with_restarts(placed(recording, protocol, origin_px), protocol, origin_found=origin_px is None)


def _recording(experiment: Experiment, protocol: Protocol) -> Recording:
    """Turn an experiment into a recording, still in its source's coordinates."""
    recording, releases, columns, identities = _identified(experiment, protocol)
    mishaps = find_mishaps(recording, releases, protocol)
    checks = [
        *experiment.checks,
        *check_mishaps(mishaps, recording),
        *check_identities(identities, columns, recording.name, protocol),
        *recording.checks,
    ]
    excluded_s = united([recording.excluded_s, spoiled_s(mishaps)])
    recording = replace(recording, excluded_s=excluded_s, checks=tuple(checks))
    doubtful_s = experiment.tracks.doubtful_s
    return replace(recording, doubtful_s=doubtful_s[doubtful_s < recording.next_excluded_s(doubtful_s)])


def _identified(
    experiment: Experiment, protocol: Protocol
) -> tuple[Recording, Releases, Columns, Identities]:
    """Find the transports and who is who, each of which needs the other.

    A log of local resets names particles, so it fits only columns that are right. Where they may not be, they are
    first put right by the transports that the tracks show.
    """
    columns, log = columns_by_motion(experiment.tracks, protocol), experiment.log
    local = protocol.reset.scope == "local"
    in_doubt = local and log is not None and bool(columns.guessed.any() or (columns.took < 0).any())
    recording, releases = _timed(experiment, columns, None if in_doubt else log, protocol)
    if local and log is not None and not in_doubt and releases.away.sum() >= _SWAP_SIGN:
        in_doubt, (recording, releases) = True, _timed(experiment, columns, None, protocol)
    if columns.pieces:
        rough, columns = columns, columns_by_traps(experiment.tracks, columns, recording, releases, protocol)
        if columns.trajectories is not rough.trajectories:
            if local or not columns.keeps_the_same(rough):
                recording, releases = _timed(experiment, columns, None if in_doubt else log, protocol)
            else:
                recording = replace(recording, trajectories=columns.trajectories)
                releases = releases_of(recording, protocol)
        del rough
    swaps_s = uncross(recording) if columns.pieces or protocol.reset.return_to == "nearest" else []
    releases = releases_of(recording, protocol) if swaps_s else releases
    identities = restore_identities(recording, releases, columns, protocol)
    identities.mended_s += swaps_s
    if in_doubt or identities.mended_s or (local and identities.exchanges):
        recording, releases = _timed(experiment, columns, log, protocol)
    elif identities.exchanges:
        releases = releases_of(recording, protocol)
    return recording, releases, columns, identities


def _timed(
    experiment: Experiment, columns: Columns, log: pd.DataFrame | None, protocol: Protocol
) -> tuple[Recording, Releases]:
    first, tracks, seams = experiment.sources[0], columns.trajectories, experiment.seams
    rate_per_s = first.entry.rate_per_s or 0.0
    log = None if log is None else log_by_column(log, columns)
    timing = timed_transports(tracks, log, protocol, experiment.name, first.log_name, experiment.log_offset_s)
    transports, excluded_s, checks = timing.transports, experiment.excluded_s, timing.checks
    if timing.source == "found":
        transports = without_false_resets(transports, excluded_s, tracks.time_s)
        transports = with_releases(transports, seams, tracks.time_s[0])
    if len(seams.shifts) > 1:
        cuts = seam_cuts(seams, transports, tracks.time_s, rate_per_s, protocol)
        cuts &= np.searchsorted(excluded_s.ravel(), seams.before_s, side="right") % 2 == 0
        excluded_s = united([excluded_s, seams.before_s[cuts, None] + np.array([0.01, 0.02]) * seams.frame_s])
        checks = (check_seams(seams, cuts, experiment.unused_log, experiment.name, protocol), *checks)
    recording = Recording(
        experiment.name,
        rate_per_s,
        tracks,
        transports,
        timing.source,
        tuple(dict.fromkeys(path for source in experiment.sources for path in source.inputs)),
        log_name=first.log_name,
        checks=checks,
        release_lag_s=timing.release_lag_s,
        release_sem_s=timing.release_sem_s,
        entry=first.entry,
        excluded_s=excluded_s,
        segments=experiment.segments,
    )
    return recording, releases_of(recording, protocol)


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
    paths = (protocol.locate(path) for entry in protocol.recordings for path in written(entry.path))
    return any(path.exists() or glob.glob(str(path)) for path in paths)  # noqa: PTH207


def movie_entry(protocol: Protocol, wanted: int | None) -> tuple[RecordingEntry, list[Path]]:
    """Return the entry with the index `wanted`, or else the first that is a movie, and the movie's files."""
    for index, entry in enumerate(protocol.recordings):
        parts = [protocol.locate(path) for path in written(entry.path)]
        if wanted in (None, index) and is_movie(parts[0]):
            return entry, movie_files(parts)
    cause = (
        "none of its recordings is a movie" if wanted is None else f"it has no movie as recording {wanted}"
    )
    raise InputError(protocol.source, cause, "A preview needs a [[recordings]] entry, from 0, with a movie.")

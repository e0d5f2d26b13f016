"""Loading the recordings that a protocol lists: read and join, identify and time, leave out mishaps, and place."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arguments import ArgumentError, checked_rates
from ..errors import InputError, counted
from ..io.movies import is_movie, movie_files
from ..io.sheets import table_or_path
from ..protocol import Protocol, RecordingEntry, load_protocol
from .experiments import Experiment, read_experiments
from .identity import (
    Columns,
    Draft,
    Identities,
    check_identities,
    columns_by_motion,
    columns_by_traps,
    restore_identities,
)
from .mishaps import without_mishaps
from .placement import placed
from .recording import Recording
from .restarts import with_restarts
from .sources import InMemory, entry_files, refuse_unreadable_logs, written

_SWAP_SIGN = 4  # two swapped tracks fail so many logged returns of their own within a few resets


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
    sources = [entry_files(entry, own, protocol) for entry, own in zip(entries, given, strict=True)]
    refuse_unreadable_logs(sources, protocol)
    # Unlike a loop, map keeps no item alive: an experiment's pieces go before its positions are copied.
    recordings = map(partial(_recording, protocol=protocol), read_experiments(sources, protocol))
    return map(partial(_placed, protocol=protocol), recordings)


def _recording(experiment: Experiment, protocol: Protocol) -> Recording:
    """Turn an experiment into a recording, still in its source's coordinates.

    The transports tell who is who, and are found from tracks that must already be nearly right. So a draft
    comes first, and is then corrected.
    """
    draft = _first_draft(experiment, columns_by_motion(experiment.tracks, protocol), protocol)
    draft = _with_columns(experiment, draft, columns_by_traps(experiment.tracks, draft))
    identities = restore_identities(draft, experiment.tracks.guessed_s)
    draft = _last_draft(experiment, draft, identities)

    checks = (
        *check_identities(identities, draft.columns, experiment.name, protocol),
        *draft.recording.checks,
    )
    recording = without_mishaps(replace(draft.recording, checks=checks), draft.releases, protocol)
    doubtful_s = experiment.tracks.doubtful_s
    doubtful_s = doubtful_s[doubtful_s < recording.next_excluded_s(doubtful_s)]
    return replace(recording, doubtful_s=doubtful_s, checks=(*experiment.checks, *recording.checks))


def _draft(experiment: Experiment, columns: Columns, log: pd.DataFrame | None, protocol: Protocol) -> Draft:
    return Draft(
        columns, experiment.timed(columns.trajectories, columns.renaming(log), protocol), log, protocol
    )


def _first_draft(experiment: Experiment, columns: Columns, protocol: Protocol) -> Draft:
    """A log of local resets names particles, so it fits only right columns. It is set aside if they may not be.

    To set it aside always would be simpler, but a sound recording then takes several times as long to load.
    """
    if protocol.reset.scope == "global" or experiment.log is None:
        return _draft(experiment, columns, experiment.log, protocol)
    if not columns.in_doubt:
        draft = _draft(experiment, columns, experiment.log, protocol)
        if draft.releases.away.sum() < _SWAP_SIGN:
            return draft
    return _draft(experiment, columns, None, protocol)


def _with_columns(experiment: Experiment, draft: Draft, columns: Columns) -> Draft:
    """Global transports still hold if the same pieces only changed columns. Others are timed again."""
    if columns is draft.columns:
        return draft
    if columns.trajectories is draft.columns.trajectories:  # only the guesses differ
        return replace(draft, columns=columns)
    if draft.protocol.reset.scope == "global" and np.array_equal(columns.took >= 0, draft.columns.took >= 0):
        return replace(
            draft, columns=columns, recording=replace(draft.recording, trajectories=columns.trajectories)
        )
    return _draft(experiment, columns, draft.log, draft.protocol)


def _last_draft(experiment: Experiment, draft: Draft, identities: Identities) -> Draft:
    """Time the transports again if the log was set aside, or if they may rest on tracks that were exchanged."""
    renamed = identities.exchanges and draft.protocol.reset.scope == "local"
    if draft.log is not experiment.log or identities.mended_s or renamed:
        return _draft(experiment, draft.columns, experiment.log, draft.protocol)
    return replace(draft) if identities.exchanges else draft  # a copy finds its releases anew


def _placed(recording: Recording, protocol: Protocol) -> Recording:
    origin_px = (recording.entry.origin_px if recording.entry else None) or protocol.camera.origin_px
    return with_restarts(placed(recording, protocol, origin_px), protocol)


def listing_tables(
    protocol: Protocol, tracks: Any, rate_per_s: Any, reset_log: Any
) -> tuple[Protocol, list[InMemory | None] | None]:
    """Return the arguments of `iter_recordings` for a caller's tracks: one table or a list, or None for files.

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
        cause = (
            "it is needed, since the protocol lists "
            f"{counted(len(protocol.recordings), 'recording')}, not {len(tables)}"
        )
        raise ArgumentError("rate_per_s", cause, "Give the reset rate of each table, per particle, in 1/s.")
    given = [None if log is None else table_or_path(log, "reset_log") for log in logs]
    return protocol, list(zip(tables, given, strict=True))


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

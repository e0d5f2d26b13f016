"""One pass over a protocol's recordings, which holds only one of them in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, overload

import numpy as np
import pandas as pd

from ..arguments import same_rates
from ..errors import InputError, unwarned
from ..io.arrivals import is_arrival_table, read_arrival_table
from ..protocol import Protocol, RecordingEntry, load_protocol
from ..recordings.loading import InMemory, iter_recordings
from ..recordings.measurement import Measured, Measurement, combine, measure_recording, measured_arrivals
from ..recordings.recording import Recording
from ..renewal.pooling import Watched, renewal_obstacle, watch
from ..tables import Trajectories
from .footage import Footage

Tables = Sequence[InMemory | None] | None
Reducer = Callable[[Recording, Measured], Any]

_KEPT_POSITIONS = (
    2_000_000  # 32 MB of tracks stay with a result; the rest are read again if they are asked for
)
_OPENINGS, _OPENING_FRAMES = 3, 50_000  # a report pictures this many recordings, and no more of each


class Recordings(Sequence[Recording]):
    """The recordings of an analysis. Long ones are not kept, but read again each time that they are asked for."""

    def __init__(self, kept: Sequence[Recording | None], protocol: Protocol, tables: Tables) -> None:
        self._kept, self._protocol, self._tables = kept, protocol, tables

    def __len__(self) -> int:
        return len(self._kept)

    def __iter__(self) -> Iterator[Recording]:
        if all(self._kept):
            yield from filter(None, self._kept)
            return
        fresh = iter_recordings(self._protocol, self._tables)
        for _ in self._kept:
            with unwarned():
                ready = [next(fresh)]
            yield ready.pop()

    @overload
    def __getitem__(self, index: int) -> Recording: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Recording, ...]: ...
    def __getitem__(self, index: int | slice) -> Recording | tuple[Recording, ...]:
        if isinstance(index, slice):
            return tuple(self[place] for place in range(len(self))[index])
        return self._kept[index] or next(islice(self, range(len(self))[index], None))


@dataclass(frozen=True, eq=False)
class Survey:
    """All that is kept of the recordings.

    Attributes
    ----------
    epochs
        The free epochs of each recording that is not excluded, where resets begin the search afresh.
    openings
        The beginning of the first recording, and of the first few that failed a check.
    reduced
        What the caller's own reducer made of each recording.
    """

    measurement: Measurement
    recordings: Recordings
    epochs: tuple[Watched, ...]
    openings: tuple[Recording, ...]
    reduced: tuple[Any, ...]


def survey(
    protocol: Protocol,
    tables: Tables = None,
    reducer: Reducer | None = None,
    *,
    needs_runs: bool = True,
    footage: Footage | None = None,
) -> Survey:
    """Read and measure every recording. Nothing is warned of yet: see `checks.warn_of`."""
    measured, filmed, tables = _arrival_tables(protocol, tables)
    kept: list[Recording | None] = []
    epochs, openings, reduced, positions = [], list[Recording](), [], 0
    for recording in iter_recordings(filmed, tables) if filmed.recordings or not measured else ():
        measured.append(own := measure_recording(recording, protocol))
        if not same_rates(own.rate_per_s, protocol.analysis.exclude_rates_per_s).any():
            if renewal_obstacle(protocol) is None:
                epochs.append(watch(recording, own, protocol))
            if reducer:
                reduced.append(reducer(recording, own))
        if footage:
            footage.add(recording, own)
        if not openings or (len(openings) < _OPENINGS and not all(check.passed for check in own.checks)):
            openings.append(_opening(recording))
        positions += recording.trajectories.xy_um[..., 0].size
        kept.append(recording if positions <= _KEPT_POSITIONS else None)
        del recording  # before the next is read
    measurement = combine(measured, protocol, needs_runs=needs_runs)
    if footage:
        footage.number_runs(measurement)
    return Survey(
        measurement, Recordings(kept, filmed, tables), tuple(epochs), tuple(openings), tuple(reduced)
    )


def _opening(recording: Recording) -> Recording:
    whole = recording.trajectories
    frame, time_s, xy_um = (
        values[:_OPENING_FRAMES].copy() for values in (whole.frame, whole.time_s, whole.xy_um)
    )
    return replace(recording, trajectories=Trajectories(frame, time_s, xy_um, whole.particles))


def _arrival_tables(protocol: Protocol, tables: Tables) -> tuple[list[Measured], Protocol, Tables]:
    """Read the entries that hold only arrival times, and return the protocol and the tables of the others."""
    _ = protocol.colloids  # refuses any other model before the files are read
    measured, others = [], []
    for entry, given in zip(protocol.recordings, tables or [None] * len(protocol.recordings), strict=True):
        if (found := _arrivals_of(entry, None if given is None else given[0], protocol)) is None:
            others.append((entry, given))
        else:
            measured += found
    if not measured:
        return [], protocol, tables
    entries = [entry.model_dump(mode="json", exclude_unset=True) for entry, _ in others]
    return measured, load_protocol(protocol, {"recordings": entries}), [given for _, given in others]


def _arrivals_of(
    entry: RecordingEntry, table: pd.DataFrame | None, protocol: Protocol
) -> list[Measured] | None:
    written = [entry.path] if isinstance(entry.path, str) else list(entry.path)
    files = list(map(protocol.locate, written)) if table is None else []
    if not all(file.is_file() for file in files) or not is_arrival_table(
        files[0] if table is None else table
    ):
        return None
    if entry.exclude_s:
        cause = "it holds only arrival times, so exclude_s has no clock to act on"
        raise InputError(written[0], cause, "Remove those runs from the table instead.")
    measured = []
    sources: Sequence[Any] = files or [table]
    for name, source in zip(written, sources, strict=False):
        arrivals = read_arrival_table(source, entry.rate_per_s, name=name)
        if (counts := {time_s.shape[1] for _, time_s, _ in arrivals.by_rate()}) != {protocol.count}:
            cause = (
                f"its runs have {np.max(list(counts))} arrivals, but the protocol has {protocol.count} traps"
            )
            raise InputError(name, cause, "Give a time for every particle, or correct [traps].")
        measured += measured_arrivals(name, arrivals, protocol, files)
    return measured

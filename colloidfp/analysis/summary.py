"""The one loader: it reads each recording once, and keeps only a summary of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self, overload

import numpy as np
import pandas as pd

from ..arguments import same_rates
from ..errors import InputError, unwarned
from ..fitting.evidence import Evidence
from ..io.arrivals import is_arrival_table, read_arrival_table
from ..protocol import Protocol, RecordingEntry, load_protocol
from ..recordings.loading import InMemory, iter_recordings
from ..recordings.measurement import Measured, measure_recording, measured_arrivals
from ..recordings.recording import Recording
from ..renewal.pool import renewal_obstacle
from ..renewal.pooling import RecordedEpochs, recorded_epochs
from .excerpts import Excerpts

Tables = Sequence[InMemory | None] | None
"""For each entry of a protocol, the tables in memory that stand in for its files."""


@dataclass(frozen=True, eq=False)
class Summary:
    """All that the later steps need of some recordings. That of several is the sum of each one's, in order.

    Attributes
    ----------
    recordings
        The conditions, runs and checks of each. `measurement.combine` pools them.
    epochs
        The free epochs of each, for a prediction; none unless a reset begins the whole search afresh.
    evidence
        Sums over the steps, for a fit.
    excerpts
        What a report shows of the tracks.
    """

    recordings: tuple[Measured, ...] = ()
    epochs: tuple[RecordedEpochs, ...] = ()
    evidence: Evidence = field(default_factory=Evidence)
    excerpts: Excerpts = field(default_factory=Excerpts)

    @classmethod
    def of(
        cls, recording: Recording, protocol: Protocol, *, steps: bool = False, excerpts: bool = False
    ) -> Self:
        """Summarise one recording. Its `steps` and `excerpts` cost time, and are taken only if they are asked for."""
        measured = measure_recording(recording, protocol)
        used = not same_rates(measured.rate_per_s, protocol.analysis.exclude_rates_per_s).any()
        return cls(
            (measured,),
            (recorded_epochs(recording, measured, protocol),)
            if used and not renewal_obstacle(protocol)
            else (),
            Evidence.of(recording, measured, protocol) if used and steps else Evidence(),
            Excerpts.of(recording, measured, protocol) if excerpts else Excerpts(),
        )

    def __add__(self, later: Self) -> Self:
        return type(self)(
            self.recordings + later.recordings,
            self.epochs + later.epochs,
            self.evidence + later.evidence,
            self.excerpts + later.excerpts,
        )


def summarise(
    protocol: Protocol, tables: Tables = None, *, steps: bool = False, excerpts: bool = False
) -> Summary:
    """Summarise all of a protocol's recordings, with only one in memory at a time. Checks are not yet warned of."""
    timed, filmed, tables = _arrival_tables(protocol, tables)
    summary = Summary(tuple(timed))
    for recording in iter_recordings(filmed, tables) if filmed.recordings or not timed else ():
        summary += Summary.of(recording, protocol, steps=steps, excerpts=excerpts)
        del recording  # before the next is read
    return summary


class Reread(Sequence[Recording]):
    """Recordings that were too long to keep. They are read again each time that they are asked for."""

    def __init__(self, count: int, protocol: Protocol, tables: Tables) -> None:
        self._count, self._protocol, self._tables = count, protocol, tables

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Recording]:
        with unwarned():
            fresh = iter_recordings(*_arrival_tables(self._protocol, self._tables)[1:])
        for _ in range(self._count):
            with unwarned():
                ready = [next(fresh)]
            yield ready.pop()  # so that this generator does not keep it in memory

    @overload
    def __getitem__(self, index: int) -> Recording: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Recording, ...]: ...
    def __getitem__(self, index: int | slice) -> Recording | tuple[Recording, ...]:
        if isinstance(index, slice):
            places = range(len(self))[index]
            read = enumerate(islice(self, max(places, default=-1) + 1))
            kept = {place: recording for place, recording in read if place in places}
            return tuple(kept[place] for place in places)
        return next(islice(self, range(len(self))[index], None))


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

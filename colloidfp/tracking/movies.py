"""Tracking whole movies: one that a caller gives, or all of a protocol's, with progress and stored positions."""

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..cores import available_cores
from ..io.movies import movie_files
from ..io.movies.source import Source, Warn, data_warning
from ..io.output import checksum
from ..progress import progress
from ..protocol import Protocol
from ..system.camera import Camera
from .layout import Layout
from .settings import Settings, protocol_settings
from .store import Store, cache_folder

Parts = list[Path] | list[Source]
"""A recording's files, or the sources of frames in memory."""


@dataclass(frozen=True)
class _Work:
    """What all recordings of a job share. `pool` tracks their stretches."""

    settings: Settings
    layout: Layout | None
    fps: float | None
    store: Store
    fingerprint: Callable[[Path], str]
    advance: Callable[[float], None]
    pool: Executor | None


@contextmanager
def kept_stretches(output: Path | None, files: Sequence[Path], settings: Settings) -> Iterator[Store]:
    """Yield the store from which a killed `track` resumes. It keeps nothing without an output, or without files.

    It lies beside the output until that is written. A recording in parts may grow, and so uses the cache.
    """
    if output and len(files) > 1:
        yield Store(cache_folder(), settings)
        return
    store = Store(output.with_name(f".{output.name}.checkpoints") if output and files else None, settings)
    yield store
    store.remove()


def track_movie(
    parts: Parts, settings: Settings, fps: float | None, store: Store, workers: int | None = None
) -> pd.DataFrame:
    """Track one movie, of whose traps nothing is known, and give its positions in pixels and in um."""
    notes: list[str] = []
    with _working(1, workers) as (advance, pool, _):
        on_disk = all(
            isinstance(part, Path) for part in parts
        )  # a caller's reader may not be safe for threads
        work = _Work(settings, None, fps, store, _file_state, advance, pool if on_disk else None)
        table = _track(parts, work, notes.append)
    xy_um = Camera(pixel_size_um=settings.pixel_size_um).to_um(table[["x", "y"]].to_numpy())
    table.insert(4, "x_um", xy_um[:, 0])
    table.insert(5, "y_um", xy_um[:, 1])
    for note in notes:
        data_warning(note)
    return table


def track_recordings(
    movies: Sequence[Sequence[Path]], protocol: Protocol, cache: Path | None, workers: int | None = None
) -> list[pd.DataFrame]:
    """Track the movies of a protocol, each a list of parts, on all cores.

    Positions are kept under `cache`, keyed by each part's content and by the settings that decide them. So an
    interrupted job resumes, only a part that was added is tracked, and a change of frame rate, traps or analysis
    does not track again. Returns one table for each movie: ``frame, particle, x, y``, ``time_s`` if known,
    ``doubtful`` and the look, where a particle's id is the index of its trap.
    """
    settings, recordings = protocol_settings(protocol), [tuple(movie_files(parts)) for parts in movies]
    with _working(len(set(recordings)), workers) as (advance, pool, leaders):
        layout, store = Layout.of(protocol), Store(cache, settings)
        work = _Work(settings, layout, protocol.camera.fps, store, checksum, advance, pool)

        def run(files: tuple[Path, ...]) -> tuple[pd.DataFrame, list[str]]:
            advance(0)
            notes: list[str] = []
            return _track(list(files), work, notes.append), notes

        jobs = {files: leaders.submit(run, files) for files in dict.fromkeys(recordings)}
        for job in as_completed(jobs.values()):
            job.result()
    for job in jobs.values():
        for note in job.result()[1]:
            data_warning(note)
    return [jobs[files].result()[0] for files in recordings]


@contextmanager
def _working(
    movies: int, workers: int | None
) -> Iterator[tuple[Callable[[float], None], Executor | None, Executor]]:
    """Yield a progress bar, threads for stretches and threads for recordings. All stop when the block is left.

    Threads suffice, as decoding and fitting release the interpreter, and they need no ``__main__`` guard.
    """
    workers, stop = workers or available_cores(), threading.Event()
    with (
        tracking_progress(movies) as advance,
        ThreadPoolExecutor(workers) as pool,
        ThreadPoolExecutor(workers) as leaders,
    ):

        def advance_or_stop(share: float) -> None:
            if stop.is_set():
                raise CancelledError
            advance(share)

        try:
            yield advance_or_stop, pool if workers > 1 else None, leaders
        finally:
            stop.set()


@contextmanager
def tracking_progress(movies: float) -> Iterator[Callable[[float], None]]:
    """Yield a progress bar, with BLAS held to one thread and trackpy's remarks on single frames silenced.

    Warning filters are shared by all threads, so they are set here, in the caller's, and not by a worker.
    """
    with progress("Tracking", movies) as advance, threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(trackpy|pims)\.")
        yield advance


def _file_state(path: Path) -> str:
    """Tells whether a file changed between an interrupted job and its resumption, without reading it."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return " ".join(f"{file.absolute()} {file.stat().st_size} {file.stat().st_mtime_ns}" for file in files)


def _track(parts: Parts, work: _Work, warn: Warn) -> pd.DataFrame:
    """Find all particles, choose the wanted tracks, and time them."""
    from ..io.movies.reader import MovieReader
    from .fragments import find_fragments
    from .selection import cause_of_loss, select_tracks

    settings, name = work.settings, _name(parts)
    with MovieReader(parts, **settings.options.selection, warn=warn) as movie:
        marks = _fingerprints(parts, movie.sources, work.fingerprint)
        fragments = find_fragments(movie, marks, settings, work.store, warn, work.advance, work.pool)
    table, clock = select_tracks(fragments, settings.count, work.layout, name, warn), movie.clock
    if empty := len(clock.frame) - table["frame"].nunique():
        warn(
            f"{name}: {empty} of {len(clock.frame)} frames show no particle, or are damaged{cause_of_loss(table)}"
        )
    time_s = clock.times(work.fps, name, warn)
    if time_s is not None:
        table.insert(4, "time_s", time_s[np.searchsorted(clock.frame, table["frame"])])
    return table


def _fingerprints(parts: Parts, sources: list[Source], fingerprint: Callable[[Path], str]) -> list[str]:
    """A text for each source that changes with its pixels. A change of its clock shows in the frames' numbers."""
    marks = {part: fingerprint(part) for part in parts if isinstance(part, Path)}
    if set(marks) == {source.path for source in sources}:
        return [marks[source.path] for source in sources]
    return ["".join(marks.values())] * len(
        sources
    )  # such as single images, or channels in files of their own


def _name(parts: Parts) -> str:
    files = [part if isinstance(part, Path) else part.path for part in parts]
    return str(files[0]) + (f" to {files[-1].name}" if len(files) > 1 else "")

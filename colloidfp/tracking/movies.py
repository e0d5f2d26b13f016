"""Tracking whole movies: one that a caller gives, or all of a protocol's, with progress and stored positions."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ..io.movies import movie_files
from ..io.movies.clock import Clock
from ..io.movies.source import Source, data_warning
from ..io.output import checksum
from ..progress import progress
from ..protocol import Protocol
from ..system.camera import Camera
from .layout import Layout
from .selection import select_tracks
from .settings import Settings, protocol_settings
from .store import Arrays, Store

_COLUMNS = ["frame", "particle", "x", "y", "doubt"]

Parts = list[Path] | list[Source]
"""A recording's files, or the sources of frames in memory."""


def checkpoints_beside(output: Path | None, files: Sequence[Path], settings: Settings) -> Store:
    """Return the store from which a killed job resumes. It keeps nothing without an output, or without files."""
    root = output.with_name(f".{output.name}.checkpoints") if output and files else None
    return Store(root, map(_file_state, files), settings)


def track_movie(parts: Parts, settings: Settings, fps: float | None, store: Store) -> pd.DataFrame:
    """Track one movie, of whose traps nothing is known, and give its positions in pixels and in um."""
    notes: list[str] = []
    with tracking_progress(1) as advance:
        table = _finish(_fragments(parts, settings, store, advance), settings, None, fps, notes)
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

    Positions are kept under `cache`, keyed by the movie's content and by the settings that decide them, so
    an interrupted job resumes, and a change of frame rate, traps or analysis does not track again. Returns
    one table for each movie: ``frame, particle, x, y``, ``time_s`` if known, and ``doubtful``, where a
    particle's id is the index of its trap.
    """
    settings = protocol_settings(protocol)
    layout = Layout.of(protocol)
    recordings = [tuple(movie_files(parts)) for parts in movies]
    distinct = list(dict.fromkeys(recordings))
    stop = threading.Event()

    with tracking_progress(len(distinct)) as advance:

        def advance_or_stop(share: float) -> None:
            if stop.is_set():
                raise CancelledError
            advance(share)

        def run(files: tuple[Path, ...]) -> tuple[pd.DataFrame, list[str]]:
            advance_or_stop(0)
            notes: list[str] = []
            found = _fragments(
                list(files), settings, Store(cache, map(checksum, files), settings), advance_or_stop
            )
            return _finish(found, settings, layout, protocol.camera.fps, notes), notes

        # Threads suffice, as decoding and fitting release the interpreter, and they need no __main__ guard.
        with ThreadPoolExecutor(workers or os.cpu_count()) as pool:
            jobs = {files: pool.submit(run, files) for files in distinct}
            try:
                for job in as_completed(jobs.values()):
                    job.result()
            finally:
                stop.set()
    for job in jobs.values():
        for note in job.result()[1]:
            data_warning(note)
    return [jobs[files].result()[0] for files in recordings]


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
    status = path.stat()
    return f"{path.absolute()} {status.st_size} {status.st_mtime_ns}"


def _fragments(parts: Parts, settings: Settings, store: Store, advance: Callable[[float], None]) -> Arrays:
    """Return all particles' positions, the movie's clock and the notes made on the way: stored, or tracked."""
    found = store.load("fragments")
    if found is not None:
        advance(1)
        return found | {"name": np.array(_name(parts))}
    from ..io.movies.movie import Movie
    from .fragments import find_fragments

    notes: list[str] = []
    options = settings.options
    with Movie(parts, **options.selection, warn=notes.append) as movie:
        table = find_fragments(movie, settings, store, notes.append, advance)
    found = {column: table[column].to_numpy() for column in _COLUMNS}
    found |= {"notes": np.array(notes, str), "clock_frame": movie.clock.frame}
    if movie.clock.time_s is not None:
        found["clock_time_s"] = movie.clock.time_s
    store.save("fragments", found)
    store.forget("checkpoint")
    return found | {"name": np.array(_name(parts))}


def _name(parts: Parts) -> str:
    files = [part if isinstance(part, Path) else part.path for part in parts]
    return str(files[0]) + (f" to {files[-1].name}" if len(files) > 1 else "")


def _finish(
    found: Arrays, settings: Settings, layout: Layout | None, fps: float | None, notes: list[str]
) -> pd.DataFrame:
    """Choose the wanted tracks, and time them."""
    name = str(found["name"])
    notes.extend(found["notes"].tolist())
    fragments = pd.DataFrame({column: found[column] for column in _COLUMNS}, copy=False)
    table = select_tracks(fragments, settings, layout, name, notes.append)
    clock = Clock(found["clock_frame"], found.get("clock_time_s"))
    empty = len(clock.frame) - table["frame"].nunique()
    if empty:
        notes.append(f"{name}: {empty} of {len(clock.frame)} frames show no particle, or are damaged")
    time_s = clock.times(fps, name, notes.append)
    if time_s is not None:
        table.insert(4, "time_s", time_s[np.searchsorted(clock.frame, table["frame"])])
    return table

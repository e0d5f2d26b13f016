"""Tracking a whole movie: one that a caller gives, or a protocol's, with progress and stored positions."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from platformdirs import user_cache_path
from threadpoolctl import ThreadpoolController

from ..cores import available_cores
from ..io.checksums import checksum
from ..io.movies import movie_files
from ..io.movies.reader import MovieReader
from ..io.movies.source import Source, data_warning
from ..progress import progress
from ..protocol import Protocol
from ..system.camera import Camera
from .selection import TrapPattern, cause_of_loss, select_tracks
from .settings import Settings, protocol_settings
from .stretches import Advance, Store, find_pieces

Parts = list[Path] | list[Source]
"""A recording's files, or the sources of frames in memory."""


_thread_pools = cache(ThreadpoolController)  # listing the libraries takes as long as several frames


def cache_folder() -> Path:
    """Return the folder in which all commands keep the tracks of movies."""
    return Path(os.environ.get("COLLOIDFP_CACHE") or user_cache_path("colloidfp", appauthor=False))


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
    on_disk = all(isinstance(part, Path) for part in parts)  # a caller's reader may not be safe for threads
    table = _track(parts, settings, None, fps, store, _file_state, workers if on_disk else 1)
    xy_um = Camera(pixel_size_um=settings.pixel_size_um).to_um(table[["x", "y"]].to_numpy())
    table.insert(4, "x_um", xy_um[:, 0])
    table.insert(5, "y_um", xy_um[:, 1])
    return table


def track_recording(files: Sequence[Path], protocol: Protocol, cache: Path | None) -> pd.DataFrame:
    """Track the parts of a protocol's movie on all cores. Returns the table of `select_tracks`, with any times.

    Positions are kept under `cache`, keyed by each part's content and by the settings that decide them. So an
    interrupted job resumes, only a part that was added is tracked, and a change of frame rate, traps or analysis
    does not track again.
    """
    settings, traps = protocol_settings(protocol), TrapPattern.of(protocol)
    return _track(
        movie_files(files), settings, traps, protocol.camera.fps, Store(cache, settings), checksum, None
    )


def _track(
    parts: Parts,
    settings: Settings,
    traps: TrapPattern | None,
    fps: float | None,
    store: Store,
    fingerprint: Callable[[Path], str],
    workers: int | None,
) -> pd.DataFrame:
    """Find all particles, choose the wanted tracks, and time them. Warnings wait for the progress bar to go."""
    name, notes = _name(parts), list[str]()
    with (
        MovieReader(parts, **settings.options.selection, warn=notes.append) as movie,
        _threads(workers or available_cores()) as (advance, pool),
    ):
        marks = _fingerprints(parts, movie.sources, fingerprint)
        found = find_pieces(movie, marks, settings, store, notes.append, advance, pool)
    table, clock = select_tracks(found, settings.count, traps, name, notes.append), movie.clock
    if empty := len(clock.frame) - found.repeats - table["frame"].nunique():
        notes.append(
            f"{name}: {empty} of {len(clock.frame)} frames show no particle, or are damaged{cause_of_loss(table)}"
        )
    time_s = clock.times(fps, name, notes.append)
    if time_s is not None:
        table.insert(4, "time_s", time_s[np.searchsorted(clock.frame, table["frame"])])
    for note in notes:
        data_warning(note)
    return table


@contextmanager
def _threads(workers: int) -> Iterator[tuple[Advance, Executor | None]]:
    """Yield a progress bar, and threads for the stretches, which stop at their next frame when the block is left.

    Threads suffice, as decoding and fitting release the interpreter, and they need no ``__main__`` guard.
    """
    stop = threading.Event()
    with tracking_progress(1) as advance, ThreadPoolExecutor(workers) as pool:

        def advance_or_stop(share: float) -> None:
            if stop.is_set():
                raise CancelledError
            advance(share)

        try:
            yield advance_or_stop, pool if workers > 1 else None
        finally:
            stop.set()


@contextmanager
def tracking_progress(share: float) -> Iterator[Advance]:
    """Yield a progress bar for a share of a movie, with BLAS on one thread and libraries' remarks silenced.

    Warning filters are shared by all threads, so they are set here, in the caller's, and not by a worker.
    """
    with progress("Tracking", share) as advance, _thread_pools().limit(limits=1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"(trackpy|pims)\.")
        # A trial fit to what is no particle may overflow. The kernels then reject it, and missing rows are told.
        warnings.filterwarnings(
            "ignore", category=RuntimeWarning, module=r"colloidfp\.tracking\.|(numpy|scipy)\."
        )
        yield advance


def _file_state(path: Path) -> str:
    """Tells whether a file changed between an interrupted job and its resumption, without reading it."""
    files = sorted(path.rglob("*")) if path.is_dir() else [path]
    return " ".join(f"{file.absolute()} {file.stat().st_size} {file.stat().st_mtime_ns}" for file in files)


def _fingerprints(parts: Parts, sources: list[Source], fingerprint: Callable[[Path], str]) -> list[str]:
    """A text for each source that changes with its pixels. A change of its clock shows in the frames' numbers."""
    marks = {part: fingerprint(part) for part in parts if isinstance(part, Path)}
    if set(marks) == {source.path for source in sources}:
        return [marks[source.path] for source in sources]
    # Files and sources differ for single images, and for channels in files of their own.
    return ["".join(marks.values())] * len(sources)


def _name(parts: Parts) -> str:
    files = [part if isinstance(part, Path) else part.path for part in parts]
    return str(files[0]) + (f" to {files[-1].name}" if len(files) > 1 else "")

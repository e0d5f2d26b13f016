"""``colloidfp track``, and the tracking of a protocol's movies."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..io.movies import movie_files
from ..io.movies.clock import Clock
from ..io.movies.files import MovieLike
from ..io.movies.source import data_warning
from ..io.output import PathLike, checksum, refuse_overwrite, table_suffix, write_table
from ..progress import progress
from ..protocol import Protocol
from ..protocol.tracking import Tracking
from ..system.section import Positive
from ..system.traps import MAX_TRAPS
from ..tracking.layout import Layout
from ..tracking.selection import select_tracks
from ..tracking.settings import Settings
from ..tracking.store import Arrays, Store

_COLUMNS = ["frame", "particle", "x", "y", "doubt"]


class _Arguments(Tracking):
    """The arguments of `track`, held to the same rules as a protocol's keys."""

    pixel_size_um: Positive
    diameter_um: Positive
    particles: int | None = Field(ge=1, le=MAX_TRAPS)
    fps: Positive | None


def track(
    movie: MovieLike,
    pixel_size_um: float,
    diameter_um: float,
    *,
    particles: int | None = None,
    fps: float | None = None,
    output: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Track the particles in one recording.

    Parameters
    ----------
    movie
        A video, TIFF stack, camera file or folder of images; a glob or a list for a recording in parts.
    pixel_size_um, diameter_um
        The scale of the image, and the particles' diameter.
    particles
        How many particles are trapped. Others are then left out, and each keeps one id throughout.
    fps
        The frame rate, if the movie lacks it or has it wrong.
    output
        A table to write. Checkpoints are kept beside it meanwhile, so that a killed job resumes.
    **options
        Any key of a protocol's ``[tracking]`` table, such as ``polarity="dark"`` or ``channel=1``.

    Returns
    -------
    pandas.DataFrame
        Columns ``frame, particle, x, y`` in pixels, ``x_um, y_um``, ``time_s`` if known, and ``doubtful``.
    """
    given = _validated(
        pixel_size_um=pixel_size_um, diameter_um=diameter_um, particles=particles, fps=fps, **options
    )
    tracking = Tracking(**given.model_dump(include=set(Tracking.model_fields) - {"diameter_um"}))
    settings = Settings(given.pixel_size_um, given.diameter_um, given.particles, tracking)
    files, root = movie_files(movie), None
    if output is not None:
        table_suffix(output)
        refuse_overwrite(Path(output), files)
        root = Path(output).with_name(f".{Path(output).name}.checkpoints")
    store = Store(root, map(_file_state, files), settings)
    notes: list[str] = []
    with tracking_progress(1) as advance:
        table = _finish(_fragments(files, settings, store, advance), settings, None, given.fps, notes)
    for axis in "yx":
        table.insert(4, f"{axis}_um", table[axis] * given.pixel_size_um)
    for note in notes:
        data_warning(note)
    if output is not None:
        write_table(table, output, files)
        store.remove()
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
    layout = Layout.of(protocol, settings.pixel_size_um)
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
            found = _fragments(files, settings, Store(cache, map(checksum, files), settings), advance_or_stop)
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


def protocol_settings(protocol: Protocol) -> Settings:
    """Gather what tracking needs from a protocol."""
    pixel_size_um = protocol.require("camera.pixel_size_um", "tracking a movie")
    radius_um = getattr(protocol.particles, "radius_um", None)
    diameter_um = protocol.tracking.diameter_um or (radius_um and 2 * radius_um)
    diameter_um = diameter_um or protocol.require("tracking.diameter_um", "tracking a movie")
    return Settings(pixel_size_um, diameter_um, protocol.count, protocol.tracking)


def _validated(**arguments: Any) -> _Arguments:
    try:
        return _Arguments(**arguments)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        if not fault["loc"]:
            raise InputError("track", cause) from None
        option = "--" + str(fault["loc"][0]).replace("_", "-")
        raise InputError(option, f"{cause} (it is {fault['input']!r})", "Correct the value.") from None


def _file_state(path: Path) -> str:
    """Tells whether a file changed between an interrupted job and its resumption, without reading it."""
    status = path.stat()
    return f"{path.absolute()} {status.st_size} {status.st_mtime_ns}"


def _fragments(
    files: Sequence[Path], settings: Settings, store: Store, advance: Callable[[float], None]
) -> Arrays:
    """Return all particles' positions, the movie's clock and the notes made on the way: stored, or tracked."""
    found = store.load("fragments")
    if found is not None:
        advance(1)
        return found | {"name": np.array(_name(files))}
    from ..io.movies.movie import Movie
    from ..tracking.job import find_fragments

    notes: list[str] = []
    options = settings.options
    with Movie(files, channel=options.channel, z_plane=options.z_plane, warn=notes.append) as movie:
        table = find_fragments(movie, settings, store, notes.append, advance)
    found = {column: table[column].to_numpy() for column in _COLUMNS}
    found |= {"notes": np.array(notes, str), "clock_frame": movie.clock.frame}
    if movie.clock.time_s is not None:
        found["clock_time_s"] = movie.clock.time_s
    store.save("fragments", found)
    store.forget("checkpoint")
    return found | {"name": np.array(_name(files))}


def _name(files: Sequence[Path]) -> str:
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

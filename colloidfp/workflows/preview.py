"""``colloidfp preview``."""

import math
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies import is_movie, movie_files
from ..io.movies.movie import Movie
from ..io.movies.source import data_warning
from ..io.movies.writing import MOVIE_SUFFIXES, write_movie
from ..io.output import PathLike, atomic_file, refuse_overwrite
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..report.preview import Overlay, clip_frames, preview_figure
from ..tracking.job import find_fragments
from ..tracking.layout import Layout, find_origin
from ..tracking.selection import select_tracks
from ..tracking.settings import Settings
from ..tracking.store import Store
from .track import protocol_settings, tracking_progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
MAX_PANELS = 24
_ASSUMED_FPS = 30.0


@dataclass(frozen=True, eq=False)
class Preview:
    """The start of a recording as tracking sees it.

    Attributes
    ----------
    figure
        A few frames with the detections, the traps and the line.
    tracks
        The tracks of the previewed part.
    origin_px
        The origin that was drawn, given or found; None if it is unknown.
    """

    figure: "Figure" = field(repr=False)
    tracks: pd.DataFrame = field(repr=False)
    origin_px: tuple[float, float] | None

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        self.figure.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


def preview(
    protocol: ProtocolLike,
    *,
    recording: int | None = None,
    duration_s: float = 20.0,
    frames: int = 4,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> Preview:
    """Track the start of one movie, and draw the detections, traps and line, to check the settings.

    Parameters
    ----------
    recording
        Index of the ``[[recordings]]`` entry, from 0; by default the first that is a movie.
    duration_s
        How much of the movie to track.
    frames
        How many frames the figure shows.
    output
        A picture (``.png``, ``.pdf``, ``.svg``, ``.jpg``), or a clip of all the tracked frames (``.mp4``, ...).
    """
    protocol = load_protocol(protocol, overrides)
    _check(duration_s, frames, output)
    index, files = _movie_entry(protocol, recording)
    inputs = [*files, *filter(None, [protocol.file])]
    if output is not None:
        refuse_overwrite(Path(output), inputs)
    settings = protocol_settings(protocol)
    layout = Layout.of(protocol, settings.pixel_size_um)
    with Movie(files, channel=settings.options.channel, z_plane=settings.options.z_plane) as movie:
        movie.clock.times(protocol.camera.fps, movie.name, data_warning)
        fps = protocol.camera.fps or movie.frame_rate or _ASSUMED_FPS
        stop = max(1, math.ceil(min(len(movie), duration_s * fps)))
        tracks, detections = _detect(movie, stop, settings, layout)
        given = protocol.recordings[index].origin_px or protocol.camera.origin_px
        origin = _origin(given, detections, layout, settings, movie.name)
        overlay = _overlay(detections, origin, protocol, settings)
        shown = (
            (k, movie.image(k)) for k in np.unique(np.linspace(0, stop - 1, frames).astype(int)).tolist()
        )
        panels = [(movie.clock.frame[k], image) for k, image in shown if image is not None]
        figure = preview_figure(panels, overlay, Path(movie.name).name)
        if output is not None and Path(output).suffix.lower() in PICTURE_SUFFIXES:
            with atomic_file(output, inputs) as staged:
                figure.savefig(staged, dpi=150)
        elif output is not None:
            start = takewhile(lambda pair: pair[0] < stop, movie.stream())
            numbered = ((movie.clock.frame[k], image) for k, image in start)
            write_movie(clip_frames(numbered, overlay), output, fps, inputs)
    return Preview(figure, tracks, origin)


def _check(duration_s: float, frames: int, output: PathLike | None) -> None:
    if not 0 < duration_s < math.inf:
        raise InputError("--duration-s", f"it must be a positive number, not {duration_s}")
    if frames not in range(1, MAX_PANELS + 1):
        raise InputError("--frames", f"it must be from 1 to {MAX_PANELS}, not {frames}")
    suffixes = (*PICTURE_SUFFIXES, *MOVIE_SUFFIXES)
    if output is not None and Path(output).suffix.lower() not in suffixes:
        raise InputError(output, "the suffix names no picture or clip", f"Use one of {', '.join(suffixes)}.")


def _movie_entry(protocol: Protocol, wanted: int | None) -> tuple[int, list[Path]]:
    for index, entry in enumerate(protocol.recordings):
        parts = [
            protocol.locate(path) for path in ([entry.path] if isinstance(entry.path, str) else entry.path)
        ]
        if wanted in (None, index) and is_movie(parts[0]):
            return index, movie_files(parts)
    cause = (
        "none of its recordings is a movie" if wanted is None else f"it has no movie as recording {wanted}"
    )
    raise InputError(protocol.source, cause, "A preview needs a [[recordings]] entry, from 0, with a movie.")


def _detect(movie: Movie, stop: int, settings: Settings, layout: Layout) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the N tracks, and all detections with their status. Too few particles are shown, not refused."""

    def run(settings: Settings, layout: Layout | None) -> tuple[pd.DataFrame, pd.DataFrame]:
        with tracking_progress(stop / len(movie)) as advance:
            found = find_fragments(movie, settings, Store(None, (), settings), data_warning, advance, stop)
        return found, select_tracks(found, settings, layout, movie.name, data_warning)

    try:
        found, tracks = run(settings, layout)
    except InputError as error:
        data_warning(f"analyze would refuse this movie. {error} All that was found is drawn")
        try:
            found, tracks = run(
                Settings(settings.pixel_size_um, settings.diameter_um, None, settings.options), None
            )
        except InputError:
            found = tracks = pd.DataFrame(columns=["frame", "particle", "x", "y", "doubtful"], dtype=float)
    detections = found[["frame", "x", "y"]].merge(tracks, how="left")
    status = detections["doubtful"].map({False: "tracked", True: "doubtful"}).fillna("left out")
    return tracks, detections.assign(particle=detections["particle"].astype("Int64"), status=status)


def _origin(
    given: tuple[float, float] | None, detections: pd.DataFrame, layout: Layout, settings: Settings, name: str
) -> tuple[float, float] | None:
    found = find_origin(detections, layout.offsets_px, settings.diameter_px)
    if given is not None:
        if found is not None and math.dist(given, found) > 0.25 * settings.diameter_px:
            data_warning(
                f"{name}: the particles are held around ({found[0]:.1f}, {found[1]:.1f}), not origin_px"
            )
        return given
    if found is not None:
        return float(found[0]), float(found[1])
    first = detections[
        (detections["frame"] == detections["frame"].min()) & (detections["status"] != "left out")
    ]
    drawn = len(first) == len(layout.offsets_px)
    data_warning(
        f"{name}: no frame of the preview shows the traps filled, so traps and line are "
        f"{'centred on the first frame' if drawn else 'not drawn'}. Check the pixel size and the traps, "
        "preview for longer, or give camera.origin_px"
    )
    return tuple(first[["x", "y"]].mean() - layout.offsets_px.mean(axis=0)) if drawn else None


def _overlay(
    detections: pd.DataFrame, origin: tuple[float, float] | None, protocol: Protocol, settings: Settings
) -> Overlay:
    if origin is None:
        return Overlay(detections, settings.diameter_px, None, None)
    scale = protocol.camera.axis_signs / settings.pixel_size_um
    normal = protocol.target.normal
    line_um = protocol.target.distance_um * normal + np.array([(0, 0), (-normal[1], normal[0])])
    return Overlay(
        detections, settings.diameter_px, origin + protocol.homes_um * scale, origin + line_um * scale
    )

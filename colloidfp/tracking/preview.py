"""Tracking the start of a movie, to show what the settings find and where the traps and the line lie."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies.movie import Movie
from ..io.movies.source import data_warning
from ..protocol import Protocol, RecordingEntry
from .fragments import find_fragments
from .layout import Layout, find_origin
from .movies import tracking_progress
from .selection import select_tracks
from .settings import Settings, protocol_settings
from .store import Store

_ASSUMED_FPS = 30.0  # the usual video rate; it sets only how much is previewed, and the speed of a clip
_MISPLACED = 0.25  # diameters: more than a held particle strays from its trap


@dataclass(frozen=True, eq=False)
class Sighting:
    """What tracking finds in the first `stop` frames of a movie. Lengths are in pixels.

    Attributes
    ----------
    detections
        Columns ``frame, particle, x, y`` and ``status``: "tracked", "doubtful" or "left out".
    origin_px, traps_px, line_px
        The origin, the traps, shape (N, 2), and two points on the line; None where the origin is unknown.
    """

    movie: Movie
    stop: int
    fps: float
    diameter_px: float
    tracks: pd.DataFrame
    detections: pd.DataFrame
    origin_px: tuple[float, float] | None
    traps_px: np.ndarray | None
    line_px: np.ndarray | None

    def some_frames(self, count: int) -> list[tuple[int, np.ndarray]]:
        """Return the numbers and images of up to `count` evenly spread frames."""
        with self.movie as movie:
            chosen = np.unique(np.linspace(0, self.stop - 1, count).astype(int)).tolist()
            return [(movie.clock.frame[k], image) for k in chosen if (image := movie.image(k)) is not None]

    def all_frames(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number and image of each frame that was tracked."""
        for index, image in takewhile(lambda pair: pair[0] < self.stop, self.movie.stream()):
            yield self.movie.clock.frame[index], image


def track_start(files: list[Path], entry: RecordingEntry, protocol: Protocol, duration_s: float) -> Sighting:
    """Track the first `duration_s` of an entry's movie, and lay the protocol's traps and line on it."""
    settings, camera = protocol_settings(protocol), protocol.camera
    layout = Layout.of(protocol)
    with Movie(files, **settings.options.selection) as movie:
        movie.clock.times(camera.fps, movie.name, data_warning)
        fps = camera.fps or movie.frame_rate or _ASSUMED_FPS
        stop = max(1, math.ceil(min(len(movie), duration_s * fps)))
        tracks, detections = _detect(movie, stop, settings, layout)
    origin = _origin(entry.origin_px or camera.origin_px, detections, layout, settings, movie.name)
    traps_px = None if origin is None else camera.to_px(protocol.homes_um, origin)
    line_px = None if origin is None else camera.to_px(protocol.target.points_um(), origin)
    return Sighting(movie, stop, fps, settings.diameter_px, tracks, detections, origin, traps_px, line_px)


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
            found, tracks = run(replace(settings, count=None), None)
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
        if found is not None and math.dist(given, found) > _MISPLACED * settings.diameter_px:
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

"""Tracking an excerpt of a movie, to show what the settings find and where the traps and the line lie."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from ..arguments import ArgumentError
from ..errors import InputError
from ..io.movies.reader import MovieReader
from ..io.movies.source import Warn, data_warning
from ..protocol import Protocol, RecordingEntry
from .movies import Parts, tracking_progress
from .selection import TrackPieces, TrapPattern, select_tracks
from .settings import Settings, protocol_settings
from .stretches import preview_pieces

_ASSUMED_FPS = 30.0  # the usual video rate; it sets only how much is previewed, and the speed of a clip
_ANY_PX = 12.0  # the hint for a size that is not stated: learning goes from it to 3 or 100 px
_MISPLACED = 0.25  # diameters: more than a held particle strays from its trap


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What tracking finds in frames `start` to `stop` of a movie. Lengths are in pixels.

    Attributes
    ----------
    detections
        Columns ``frame, particle, x, y`` and ``status``: "tracked", "doubtful" or "left out".
    origin_px, traps_px, line_px
        The origin, the traps, shape (N, 2), and two points on the line; None where the origin is unknown.
    """

    movie: MovieReader
    start: int
    stop: int
    fps: float
    diameter_px: float
    tracks: pd.DataFrame
    detections: pd.DataFrame
    crop_px: tuple[int, int, int, int] | None
    origin_px: tuple[float, float] | None = None
    traps_px: np.ndarray | None = None
    line_px: np.ndarray | None = None

    def some_frames(self, count: int) -> list[tuple[int, np.ndarray]]:
        """Return the numbers and images of up to `count` evenly spread frames."""
        with self.movie as movie:
            chosen = np.unique(np.linspace(self.start, self.stop - 1, count).astype(int)).tolist()
            return [(movie.clock.frame[k], image) for k in chosen if (image := movie.image(k)) is not None]

    def all_frames(self) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number and image of each frame that was tracked."""
        for index, image in takewhile(lambda pair: pair[0] < self.stop, self.movie.stream(self.start)):
            yield self.movie.clock.frame[index], image


def _track_excerpt(
    parts: Parts,
    settings: Settings,
    traps: TrapPattern | None,
    fps: float | None,
    span_s: tuple[float, float],
    warn: Warn,
) -> Excerpt:
    """Track a movie from one time on its clock, for a duration. Nothing is laid on it."""
    with MovieReader(parts, **settings.options.selection) as movie:
        time_s = movie.clock.times(fps, movie.name, data_warning)
        fps = fps or movie.frame_rate or _ASSUMED_FPS
        time_s = movie.clock.frame / fps if time_s is None else time_s
        first_s = max(span_s[0], time_s[0]) - 0.01 / fps  # so that rounding adds or drops no frame
        start, stop = np.searchsorted(time_s, [first_s, first_s + span_s[1]]).tolist()
        if start == len(movie):
            raise ArgumentError(
                "start_s", f"{movie.name} ends at {time_s[-1]:.6g} s (it is {span_s[0]:g})", "Start earlier."
            )
        stop = max(stop, start + 1)
        tracks, detections, diameter_px = _detect(movie, start, stop, settings, traps, warn)
    return Excerpt(movie, start, stop, fps, diameter_px, tracks, detections, settings.options.crop_px)


def preview_entry(
    files: list[Path], entry: RecordingEntry, protocol: Protocol, span_s: tuple[float, float]
) -> Excerpt:
    """Track an excerpt of an entry's movie, and lay the protocol's traps and line on it."""
    settings, camera, traps = protocol_settings(protocol), protocol.camera, TrapPattern.of(protocol)
    seen = _track_excerpt(files, settings, traps, camera.fps, span_s, data_warning)
    origin = _origin(entry.origin_px or camera.origin_px, seen.detections, traps, settings, seen.movie.name)
    if origin is None:
        return seen
    traps_px, line_px = (camera.to_px(xy, origin) for xy in (protocol.homes_um, protocol.target.points_um()))
    return replace(seen, origin_px=origin, traps_px=traps_px, line_px=line_px)


def preview_movie(
    parts: Parts, protocol: Protocol, count: int | None, span_s: tuple[float, float]
) -> Excerpt:
    """Track an excerpt of a bare movie, with a protocol's camera and tracking keys. No size need be stated."""
    pixel_um, diameter_um = protocol.camera.pixel_size_um, protocol.tracking.diameter_um
    stated = pixel_um is not None and diameter_um is not None
    settings = Settings(
        pixel_um or 1.0,
        (diameter_um if stated else None) or _ANY_PX * (pixel_um or 1.0),
        count,
        protocol.tracking,
    )

    def warn(text: str) -> None:
        if stated or "than stated" not in text:
            data_warning(text)

    return _track_excerpt(parts, settings, None, protocol.camera.fps, span_s, warn)


def _detect(
    movie: MovieReader, start: int, stop: int, settings: Settings, traps: TrapPattern | None, warn: Warn
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Return the N tracks, all detections with their status, and their size. Too few are shown, not refused."""

    def run(settings: Settings, traps: TrapPattern | None) -> tuple[TrackPieces, pd.DataFrame]:
        with tracking_progress((stop - start) / len(movie)) as advance:
            found = preview_pieces(movie, start, stop, settings, warn, advance)
        return found, select_tracks(found, settings.count, traps, movie.name, warn).drop(
            columns="guessed", errors="ignore"
        )

    tracks = pd.DataFrame(columns=["frame", "particle", "x", "y", "doubtful"], dtype=float)
    found = TrackPieces(tracks, settings.diameter_px)
    try:
        found, tracks = run(settings, traps)
    except InputError as error:
        warn(f"tracking would refuse this movie. {error} All that was found is drawn")
        with suppress(InputError):
            found, tracks = run(replace(settings, count=None), None) if settings.count else (found, tracks)
    detections = found.table[["frame", "x", "y"]].merge(tracks, how="left")
    status = detections["doubtful"].map({False: "tracked", True: "doubtful"}).fillna("left out")
    return (
        tracks,
        detections.assign(particle=detections["particle"].astype("Int64"), status=status),
        found.diameter_px,
    )


def _origin(
    given: tuple[float, float] | None,
    detections: pd.DataFrame,
    traps: TrapPattern,
    settings: Settings,
    name: str,
) -> tuple[float, float] | None:
    found = traps.find_origin(detections, settings.diameter_px)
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
    drawn = len(first) == len(traps.offsets_px)
    data_warning(
        f"{name}: no frame of the preview shows the traps filled, so traps and line are "
        f"{'centred on the first frame' if drawn else 'not drawn'}. Check the pixel size and the traps, "
        "preview for longer, or give camera.origin_px"
    )
    return tuple(first[["x", "y"]].mean() - traps.offsets_px.mean(axis=0)) if drawn else None

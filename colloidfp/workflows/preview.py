"""``colloidfp preview``."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from ..arguments import ArgumentError, positive_number, whole_number
from ..errors import InputError, counted, noted_warnings
from ..io.claims import Used, claim_file
from ..io.movies.files import MovieLike, names_frames
from ..io.movies.reader import FrameSequence, files_or_frames
from ..io.movies.writing import MOVIE_SUFFIXES, write_movie
from ..io.output import PathLike, atomic_file
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..recordings.loading import movie_entry
from ..report.preview import clip_frames, preview_figure
from ..system.traps import MAX_TRAPS
from ..tracking.preview import Excerpt, preview_entry, preview_movie

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
MAX_PANELS = 24  # eight rows of three; a clip shows more
_BLANK = Protocol.model_validate(
    {
        "particles": {"model": "colloids", "radius_um": 1},
        "traps": {"positions_um": [[0, 0]]},
        "target": {"distance_um": 9},
    }
)
"""Takes the overrides for a bare movie, of which only ``[camera]`` and ``[tracking]`` matter."""


@dataclass(frozen=True, eq=False, repr=False)
class Preview:
    """An excerpt of a recording as tracking sees it.

    Attributes
    ----------
    figure
        A few frames with the detections, the traps and the line.
    tracks
        The tracks of the previewed part.
    origin_px
        The origin that is shown, whether given or found; None if it is unknown.
    warnings
        The text of each warning that was given.
    """

    figure: "Figure"
    tracks: pd.DataFrame
    origin_px: tuple[float, float] | None
    warnings: tuple[str, ...] = ()
    _excerpt: Excerpt | None = None
    _inputs: Used = ()

    def plot(self) -> "Figure":
        """Return the figure."""
        return self.figure

    def save(self, path: PathLike) -> Path:
        """Write the figure, or a clip of all the tracked frames, as the suffix says; return the path."""
        seen = self._excerpt
        with claim_file(path, self._inputs):
            if _is_picture(path) or seen is None:
                with atomic_file(path) as staged:
                    self.figure.savefig(staged, dpi=150)
            else:
                write_movie(clip_frames(seen.all_frames(), seen), path, seen.fps)
        return Path(path)

    def __str__(self) -> str:
        origin = "" if self.origin_px is None else "; origin at ({:.1f}, {:.1f}) px".format(*self.origin_px)
        count, seen = self.tracks["particle"].nunique(), self._excerpt
        size = f" of particles about {seen.diameter_px:.0f} px wide" if seen and count and not origin else ""
        return f"{count} tracks{origin}{size}"

    def __repr__(self) -> str:
        return f"<Preview: {self}; {counted(len(self.warnings), 'warning')}>"

    def _repr_png_(self) -> bytes:
        self.figure.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


def preview(
    protocol: ProtocolLike | MovieLike | FrameSequence | Iterable[np.ndarray],
    *,
    recording: int | None = None,
    start_s: float = 0.0,
    duration_s: float = 20.0,
    frames: int = 4,
    output: PathLike | None = None,
    overrides: Overrides = (),
    pixel_size_um: float | None = None,
    diameter_um: float | None = None,
    particles: int | None = None,
    fps: float | None = None,
) -> Preview:
    """Track an excerpt of one movie, and draw the detections, traps and line, to check the settings.

    Parameters
    ----------
    protocol
        A protocol that lists a movie, or its file. Or a bare movie, as `track` takes it, on disk or in memory.
    recording
        Index of the ``[[recordings]]`` entry, from 0; by default the first that is a movie.
    start_s, duration_s
        From when on the movie's clock to track, and for how long.
    frames
        How many frames the figure shows.
    output
        A picture (``.png``, ``.pdf``, ``.svg``, ``.jpg``), or a clip of all the tracked frames (``.mp4``, ...).
    overrides
        Keys of the protocol to change, such as ``{"tracking.polarity": "dark"}``.
    pixel_size_um, diameter_um, particles, fps
        As for `track`. A bare movie needs none of them: the particles' size is then measured.

    Returns
    -------
    Preview
        A notebook shows it as its figure. If it finds too few particles, it shows them and warns.

    Raises
    ------
    InputError
        If an argument is impossible, the protocol lacks a movie or a pixel size, or the movie cannot be read.

    Examples
    --------
    >>> seen = cfp.preview(sample_data / "protocol.toml", duration_s=2, frames=1)
    >>> seen.tracks["particle"].nunique()
    6
    >>> seen.save("start.png").name
    'start.png'
    """
    span_s = positive_number(start_s, "start_s", zero=True), positive_number(duration_s, "duration_s")
    frames = whole_number(frames, "frames", 1, MAX_PANELS)
    if output is not None:
        _is_picture(output)
    given = {"camera.pixel_size_um": pixel_size_um, "tracking.diameter_um": diameter_um, "camera.fps": fps}
    keys = {
        key: positive_number(value, key.split(".")[1]) for key, value in given.items() if value is not None
    }
    count = None if particles is None else whole_number(particles, "particles", 1, MAX_TRAPS)
    bare, entry = _is_bare_movie(protocol), None
    settings = load_protocol(load_protocol(_BLANK if bare else cast(ProtocolLike, protocol), overrides), keys)
    if bare:
        parts = files_or_frames(protocol, **settings.tracking.selection)
        files = [part for part in parts if isinstance(part, Path)]
        if settings.tracking.diameter_um and not settings.camera.pixel_size_um:
            raise ArgumentError("pixel_size_um", "a diameter in um needs it", "Give both, or neither.")
    else:
        entry, files = movie_entry(
            settings, None if recording is None else whole_number(recording, "recording")
        )
        if count not in (None, settings.count):
            raise ArgumentError(
                "particles", f"the protocol has {settings.count} traps (it is {count})", "Leave it out."
            )
    inputs = [*files, settings]
    with claim_file(output, inputs):
        with noted_warnings() as notes:
            seen = (
                preview_entry(files, entry, settings, span_s)
                if entry
                else preview_movie(parts, settings, count, span_s)
            )
        figure = preview_figure(seen.some_frames(frames), seen, Path(seen.movie.name).name)
        result = Preview(figure, seen.tracks, seen.origin_px, tuple(notes), seen, inputs)
        if output is not None:
            result.save(output)
    return result


def _is_bare_movie(given: object) -> bool:
    if isinstance(given, str | os.PathLike):
        return Path(given).suffix.lower() != ".toml" and names_frames(Path(given))
    return not isinstance(given, Protocol | Mapping)


def _is_picture(path: PathLike) -> bool:
    """Tell a picture's name from a clip's, and refuse one that is neither."""
    suffix, known = Path(path).suffix.lower(), (*PICTURE_SUFFIXES, *MOVIE_SUFFIXES)
    if suffix not in known:
        raise InputError(path, "the suffix names no picture or clip", f"Use one of {', '.join(known)}.")
    return suffix in PICTURE_SUFFIXES

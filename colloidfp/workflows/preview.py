"""``colloidfp preview``."""

from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..arguments import positive_number, whole_number
from ..errors import InputError, noted_warnings
from ..io.movies.writing import MOVIE_SUFFIXES, write_movie
from ..io.output import PathLike, atomic_file, refuse_overwrite
from ..protocol import Overrides, ProtocolLike, load_protocol
from ..recordings.loading import movie_entry
from ..report.preview import clip_frames, preview_figure
from ..tracking.preview import Sighting, track_start

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
MAX_PANELS = 24  # eight rows of three; a clip shows more


@dataclass(frozen=True, eq=False, repr=False)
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
    warnings
        The text of each warning that was given.
    """

    figure: "Figure"
    tracks: pd.DataFrame
    origin_px: tuple[float, float] | None
    warnings: tuple[str, ...] = ()
    _sighting: Sighting | None = None
    _inputs: Sequence[Path] = ()

    def plot(self) -> "Figure":
        """Return the figure."""
        return self.figure

    def save(self, path: PathLike) -> Path:
        """Write the figure, or a clip of all the tracked frames, as the suffix says; return the path."""
        seen = self._sighting
        if _is_picture(path) or seen is None:
            with atomic_file(path, self._inputs) as staged:
                self.figure.savefig(staged, dpi=150)
        else:
            write_movie(clip_frames(seen.all_frames(), seen), path, seen.fps, self._inputs)
        return Path(path)

    def __str__(self) -> str:
        origin = "" if self.origin_px is None else "; origin at ({:.1f}, {:.1f}) px".format(*self.origin_px)
        return f"{self.tracks['particle'].nunique()} tracks{origin}"

    def __repr__(self) -> str:
        return f"<Preview: {self}; {len(self.warnings)} warning(s)>"

    def _repr_png_(self) -> bytes:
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
    protocol
        A protocol that lists a movie, or its file.
    recording
        Index of the ``[[recordings]]`` entry, from 0; by default the first that is a movie.
    duration_s
        How much of the movie to track.
    frames
        How many frames the figure shows.
    output
        A picture (``.png``, ``.pdf``, ``.svg``, ``.jpg``), or a clip of all the tracked frames (``.mp4``, ...).
    overrides
        Keys of the protocol to change, such as ``{"tracking.polarity": "dark"}``.

    Returns
    -------
    Preview
        A notebook shows it as its figure. Too few particles are drawn and warned of, not refused.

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
    protocol = load_protocol(protocol, overrides)
    duration_s = positive_number(duration_s, "duration_s")
    frames = whole_number(frames, "frames", 1, MAX_PANELS)
    if output is not None:
        _is_picture(output)
    entry, files = movie_entry(protocol, None if recording is None else whole_number(recording, "recording"))
    inputs = [*files, *filter(None, [protocol.file])]
    if output is not None:
        refuse_overwrite(Path(output), inputs)
    with noted_warnings() as notes:
        seen = track_start(files, entry, protocol, duration_s)
    figure = preview_figure(seen.some_frames(frames), seen, Path(seen.movie.name).name)
    result = Preview(figure, seen.tracks, seen.origin_px, tuple(notes), seen, inputs)
    if output is not None:
        result.save(output)
    return result


def _is_picture(path: PathLike) -> bool:
    """Tell a picture's name from a clip's, and refuse one that is neither."""
    suffix, known = Path(path).suffix.lower(), (*PICTURE_SUFFIXES, *MOVIE_SUFFIXES)
    if suffix not in known:
        raise InputError(path, "the suffix names no picture or clip", f"Use one of {', '.join(known)}.")
    return suffix in PICTURE_SUFFIXES

"""One recording, in any format and any number of parts, as a pims sequence of grey frames."""

from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import cast

import numpy as np
import pims

from ...errors import InputError
from .cameras import Nd2, PimsMovie
from .clock import recording_clock
from .files import MovieLike, file_kind, movie_files
from .source import Selection, Source, Warn, data_warning
from .stills import Stills
from .tiff import Tiff

Stream = Generator[tuple[int, np.ndarray], None, None]

_READ_THROUGH = 16
"""To reach a frame this near, reading on is cheaper than opening the file again."""


class Movie(pims.FramesSequence):
    """A streamed movie, which trackpy accepts as it does any pims reader.

    Parameters
    ----------
    parts
        A video, TIFF stack or camera file; a folder of images; a glob; or a list of these. Or open sources.
    channel, z_plane
        Which to read, counted from 0, if the file has several.
    warn
        Receives each assumption or loss as a sentence.

    Attributes
    ----------
    clock
        The number and time of each stored frame. ``movie[i].frame_no`` is ``clock.frame[i]``.
    """

    def __init__(
        self,
        parts: MovieLike | list[Source],
        *,
        channel: int | None = None,
        z_plane: int | None = None,
        position: int | None = None,
        dataset: str | None = None,
        axes: str | None = None,
        warn: Warn = data_warning,
    ) -> None:
        if isinstance(parts, list) and parts and isinstance(parts[0], Source):
            self.sources = cast(list[Source], parts)
        else:
            self.sources = _open_sources(
                movie_files(cast(MovieLike, parts)),
                Selection(channel, z_plane, position, dataset, axes),
                warn,
            )
        self._starts = np.cumsum([0, *(source.count for source in self.sources)])
        self._warn, self.name = warn, str(self.sources[0].path)
        self._cursor: tuple[int, Stream] | None = None
        self._last: np.ndarray | None = None
        self.clock = recording_clock(self.sources, warn)
        self._shape: tuple[int, ...] = ()
        with closing(self._read(0)) as frames:
            _, first = next(frames, (0, None))
        if first is None:
            raise InputError(
                self.name, "no frame of it can be decoded", "Use another copy, or export it again."
            )
        self._shape, self._dtype = first.shape, first.dtype

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __iter__(self) -> Iterator[pims.Frame]:
        return (self._as_frame(index, image) for index, image in self.stream())

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def pixel_type(self) -> np.dtype:
        return self._dtype

    @property
    def frame_rate(self) -> float | None:
        """Frames per second by the file's own clock, if it has one."""
        return self.clock.fps

    def get_frame(self, index: int) -> pims.Frame:
        image = self.image(index)
        if image is None:
            raise InputError(self.name, f"frame {self.clock.frame[index]} cannot be decoded")
        return self._as_frame(index, image)

    def close(self) -> None:
        if self._cursor:
            self._cursor[1].close()
        self._cursor = None

    def image(self, index: int) -> np.ndarray | None:
        """Return the stored frame `index`, or None if it is damaged."""
        if self._cursor and self._cursor[0] == index:  # trackpy asks for each frame twice
            return self._last
        if not (self._cursor and 0 < index - self._cursor[0] <= _READ_THROUGH):
            self.close()
        frames = self._cursor[1] if self._cursor else self._read(index)
        found, image = next((pair for pair in frames if pair[0] >= index), (len(self), None))
        self._cursor, self._last = (found, frames), image
        return image if found == index else None

    def stream(self, start: int = 0) -> Stream:
        """Yield ``(index, image)`` for each stored frame from `start`; report those that cannot be decoded."""
        expected = start
        damaged: list[int] = []
        for index, image in self._read(start):
            damaged.extend(range(expected, index))
            expected = index + 1
            yield index, image
        damaged.extend(range(expected, len(self)))
        if damaged:
            self._warn(
                f"{self.name} is cut short or damaged: {len(damaged)} frame(s) cannot be decoded and are left "
                f"out, the first being frame {self.clock.frame[damaged[0]]}"
            )

    def sample(self, count: int) -> list[np.ndarray]:
        """Return up to `count` frames spread over the recording, choosing ones that are quick to reach."""
        marks = np.concatenate(
            [s.landmarks() + at for s, at in zip(self.sources, self._starts, strict=False)]
        )
        chosen = marks[np.unique(np.linspace(0, len(marks) - 1, count).round().astype(int))]
        images = [self.image(int(index)) for index in chosen]
        self.close()
        return [image for image in images if image is not None]

    def _read(self, start: int) -> Stream:
        for source, first in zip(self.sources, self._starts.tolist(), strict=False):
            if start >= first + source.count:
                continue
            for index, image in source.read(max(0, start - first)):
                if self._shape and image.shape != self._shape:
                    raise InputError(
                        source.path,
                        f"frame {first + index} has shape {image.shape}, but the first has {self._shape}",
                        "Name only the parts of one recording.",
                    )
                yield first + index, image

    def _as_frame(self, index: int, image: np.ndarray) -> pims.Frame:
        timing = {} if self.clock.time_s is None else {"time_s": float(self.clock.time_s[index])}
        return pims.Frame(image, frame_no=int(self.clock.frame[index]), metadata=timing)


def _open_sources(files: list[Path], selection: Selection, warn: Warn) -> list[Source]:
    moving = [file for file in _probes(files) if not _is_still(file, selection)]
    if not moving and any(map(file_kind, files)):
        return [Stills(files, selection, warn)]
    pictures = {file for file in files if file_kind(file) == "image"}
    if pictures:
        raise InputError(
            moving[0], f"it lies among single images, such as {min(pictures).name}", "Name one or the other."
        )
    sources = []
    for file in files:
        try:
            sources.append(_open_source(file, selection, warn))
        except InputError as error:
            if not sources or file != files[-1]:
                raise
            warn(f"{file}, the last part, is cut short or damaged and is left out: {error.cause}")
    return sources


def _probes(files: list[Path]) -> list[Path]:
    """The files that show whether these are stills or parts: all of a few, or the first of many."""
    return files if len(files) <= 8 else files[:2]


def _is_still(path: Path, selection: Selection) -> bool:
    kind = file_kind(path)
    if kind != "tiff":
        return kind in ("image", None)
    damage: list[str] = []
    try:
        tiff = Tiff(path, selection, damage.append)
    except InputError:
        return False
    return tiff.count == 1 and not tiff.lost and not damage


def _open_source(path: Path, selection: Selection, warn: Warn) -> Source:
    source: Source
    match file_kind(path):
        case "tiff":
            source = Tiff(path, selection, warn)
        case "video":
            from .video import Video

            source = Video(path, selection)
        case "nd2":
            source = Nd2(path, selection)
        case "cine" | "seq" | "spe" as kind:
            source = PimsMovie(path, kind, selection)
        case _:
            raise InputError(
                path,
                "this is not a movie in a known format" if path.stat().st_size else "the file is empty",
                "Use a video, a TIFF stack, a folder of images, or a cine, seq, SPE or ND2 file.",
            )
    if not source.count:
        raise InputError(path, "it holds no whole frame", "Use another copy.")
    if source.lost:
        warn(
            f"{path} is cut short: it holds {source.count} of the {source.count + source.lost} frames that its "
            "header promises, and these are used"
        )
    return source

"""One recording as grey frames: files of any format and any number of parts, or frames that a caller holds."""

import math
import os
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, NoReturn, Protocol, Self, cast

import numpy as np
import pandas as pd

from ...arguments import ArgumentError
from ...errors import InputError, counted
from .clock import is_placeholder, recording_clock
from .files import MovieLike, movie_files
from .opening import open_sources
from .source import MAX_CHANNELS, Frames, Selection, Source, Warn, data_warning, to_grey
from .stacks import Slicer, axis_letters

Stream = Generator[tuple[int, np.ndarray], None, None]

_HELD_BYTES = 128_000_000  # a third of what tracking takes anyway
_READ_THROUGH = 16
"""To reach a frame this near, reading on is cheaper than opening the file again."""


class MovieReader:
    """A streamed movie. `Movie` has its arguments, and adds pims, which is slow to import."""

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
        selection = Selection(channel, z_plane, position, dataset, axes)
        opened = isinstance(parts, list) and bool(parts) and isinstance(parts[0], Source)
        self.sources = (
            cast(list[Source], parts)
            if opened
            else open_sources(movie_files(cast(MovieLike, parts)), selection, warn)
        )
        self._starts = np.cumsum([0, *(source.count for source in self.sources)])
        self._warn, self.name = warn, str(self.sources[0].path)
        self._cursor: tuple[int, Stream] | None = None
        self._last: np.ndarray | None = None
        self._held: list[tuple[int, np.ndarray]] | None = None
        self.clock = recording_clock(self.sources, warn)
        self._shape: tuple[int, ...] = ()
        with closing(self._read(0)) as frames:
            _, first = next(frames, (0, None))
        if first is None:
            raise InputError(
                self.name, "no frame of it can be decoded", "Use another copy, or export it again."
            )
        self._shape, self._dtype = first.shape, first.dtype
        for remark in dict.fromkeys(
            remark for source in self.sources for remark in source.geometry.remarks()
        ):
            warn(f"{self.name}: {remark}")
        for key in ("channel", "z_plane", "position", "dataset"):
            if not opened and getattr(selection, key) and key not in selection.used:
                warn(f"{self.name} has no choice of {key.replace('_', ' ')}, so `{key}` has no effect")

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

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

    def close(self) -> None:
        if self._cursor:
            self._cursor[1].close()
        self._cursor = None

    def hold(self) -> None:
        """Decode a short movie once, and keep its frames for all later reading."""
        if self._held is None and len(self) * math.prod(self._shape) * self._dtype.itemsize <= _HELD_BYTES:
            self._held = [(index, image.copy()) for index, image in self._read(0)]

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
                f"{self.name} is cut short or damaged: {counted(len(damaged), 'frame')} cannot be "
                "decoded and had to be left "
                f"out, the first being frame {self.clock.frame[damaged[0]]}"
            )

    def sample(self, count: int) -> list[np.ndarray]:
        """Return up to `count` frames spread over the recording, choosing ones that are quick to reach."""
        marks = np.concatenate(
            [s.landmarks() + at for s, at in zip(self.sources, self._starts, strict=False)]
        )
        marks = marks if self._held is None else np.arange(len(self))
        chosen = marks[np.unique(np.linspace(0, len(marks) - 1, count).round().astype(int))]
        images = [self.image(int(index)) for index in chosen]
        self.close()
        return [image for image in images if image is not None]

    def _read(self, start: int) -> Stream:
        if self._held is not None:
            yield from (pair for pair in self._held if pair[0] >= start)
            return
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
                yield first + index, image.astype(image.dtype.newbyteorder("="), copy=False)


class FrameSequence(Protocol):
    """Anything that has a length, and gives an image for each index."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Any: ...


class HeldFrames(Source):
    """Frames numbered from 0, and read one at a time. Those of a pims reader keep its times."""

    def __init__(self, frames: FrameSequence, channel: int | None) -> None:
        self.path, self.count = Path("movie"), len(frames)
        self._frames, self._channel = frames, channel
        self.stamps_s = _reader_times_s(frames)

    def read(self, start: int) -> Frames:
        for index in range(start, self.count):
            try:
                image = np.asarray(self._frames[index])
            except ValueError:  # rows of unequal length
                _refuse(f"frame {index} is not an image")
            if image.dtype.kind not in "buif":
                _refuse(f"frame {index} does not hold real numbers")
            grey = image.ndim == 2 and image.shape[1] > MAX_CHANNELS  # or else a row of a colour picture
            if not image.size or not (grey or (image.ndim == 3 and image.shape[2] <= MAX_CHANNELS)):
                _refuse(f"frame {index} has the shape {image.shape}")
            yield index, to_grey(image, self._channel, self.path)


def _reader_times_s(frames: Any) -> np.ndarray | None:
    """Follow pims's slices and pipelines back to their reader: ``frames[::2]`` has half its rate."""
    if isinstance(frames, MovieReader):
        return frames.clock.time_s
    own = getattr(frames, "__dict__", {})  # a slice would pass on its reader's attributes as its own
    if (parent := own.get("_ancestors", [own.get("_ancestor")])[0]) is not None:
        times_s = _reader_times_s(parent)
        return times_s[list(frames.indices)] if times_s is not None and "_ancestor" in own else times_s
    try:
        fps = float(frames.frame_rate)
    except (AttributeError, KeyError, NotImplementedError, TypeError):
        return None
    return np.arange(len(frames)) / fps if 0 < fps < np.inf and not is_placeholder(1 / fps) else None


class HeldArray(Source):
    """An array whose axes the caller has named, that has more than a colour movie, or that lies in chunks."""

    def __init__(self, array: Any, selection: Selection) -> None:
        self.path, self._array, shape = Path("movie"), array, tuple(array.shape)
        if np.dtype(array.dtype).kind not in "buif":
            _refuse("it does not hold real numbers")
        self._slicer = Slicer(shape, axis_letters(shape, None, selection, self.path), selection, self.path)
        self.count = self._slicer.count

    def read(self, start: int) -> Frames:
        for first, stop in self._slicer.blocks(self._array, start):
            yield from enumerate(self._slicer.read(self._array, first, stop), first)


def files_or_frames(movie: Any, channel: int | None = None, **choices: Any) -> list[Path] | list[Source]:
    """Return the files that a `movie` argument names, or the sources of the frames that it holds."""
    if isinstance(movie, str | os.PathLike):
        return movie_files(movie)
    if isinstance(movie, MovieReader):
        return movie.sources
    if getattr(movie, "chunks", None) and len(getattr(movie, "shape", ())) > 2 and all(movie.shape):
        chunked: list[Source] = [HeldArray(movie, Selection(channel, **choices))]
        return chunked
    indexed = hasattr(movie, "__len__") and hasattr(movie, "__getitem__")
    if isinstance(movie, bytes | Mapping | pd.DataFrame) or not (indexed or isinstance(movie, Iterable)):
        _refuse(f"a {type(movie).__name__} is not a movie")
    if getattr(movie, "ndim", None) == 0:
        _refuse("a single value is not a movie")
    items = movie if indexed and not isinstance(movie, pd.Series) else list(movie)
    if not len(items):
        _refuse("it is empty")
    shape = getattr(items, "shape", ()) if hasattr(items, "dtype") else ()
    if len(shape) > 2 and (
        choices.get("axes") or len(shape) > 4 or shape[3:] > (MAX_CHANNELS,) or shape[3:] == (2,)
    ):
        held: list[Source] = [HeldArray(items, Selection(channel, **choices))]
        return held
    if not isinstance(items[0], str | os.PathLike):
        sources: list[Source] = [HeldFrames(items, channel)]
        return sources
    if not all(isinstance(item, str | os.PathLike) for item in items):
        _refuse("it mixes paths with other things")
    return movie_files(items)


def _refuse(cause: str) -> NoReturn:
    raise ArgumentError(
        "movie",
        cause,
        "Give the movie's path, or its frames: an array of shape (frames, y, x) or (frames, y, x, colour), "
        "a list of images, or a pims sequence.",
    )

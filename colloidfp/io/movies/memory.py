"""Frames that a caller holds: an array, a list of images, or a pims sequence."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NoReturn, Protocol

import numpy as np
import pandas as pd

from ...arguments import ArgumentError
from .files import movie_files
from .source import MAX_CHANNELS, Frames, Selection, Source, to_grey
from .stamps import is_placeholder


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
    from .reader import MovieReader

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
        from .stacks import Layout, axis_letters

        self.path, self._array, shape = Path("movie"), array, tuple(array.shape)
        if np.dtype(array.dtype).kind not in "buif":
            _refuse("it does not hold real numbers")
        self._layout = Layout(shape, axis_letters(shape, None, selection, self.path), selection, self.path)
        self.count = self._layout.count

    def read(self, start: int) -> Frames:
        block = self._layout.block(self._array)
        while start < self.count:
            stop = min(self.count, (start // block + 1) * block)
            yield from enumerate(self._layout.read(self._array, start, stop), start)
            start = stop


def files_or_frames(movie: Any, channel: int | None = None, **choices: Any) -> list[Path] | list[Source]:
    """Return the files that a `movie` argument names, or the sources of the frames that it holds."""
    from .reader import MovieReader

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

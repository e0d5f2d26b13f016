"""One recording, in any format and any number of parts, as grey frames."""

from collections.abc import Generator
from contextlib import closing
from typing import Self, cast

import numpy as np

from ...errors import InputError
from .clock import recording_clock
from .files import MovieLike, movie_files
from .opening import open_sources
from .source import Selection, Source, Warn, data_warning

Stream = Generator[tuple[int, np.ndarray], None, None]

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
                yield first + index, image.astype(image.dtype.newbyteorder("="), copy=False)

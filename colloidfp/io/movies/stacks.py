"""A movie kept as one array, in a NumPy, HDF5, MATLAB or Zarr file."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...text import refusing
from ..arrays import Stored, array_format, npy_header, open_arrays
from .clock import set_times
from .source import (
    AXES_MEND,
    MAX_CHANNELS,
    Frames,
    Selection,
    Source,
    Warn,
    on_grid,
    settled,
    time_series,
    to_grey,
)
from .stack_metadata import (
    Numbered,
    chosen_stack,
    find_stacks,
    matlab_axes,
    stated_axes,
    stated_fps,
    stated_geometry,
    stated_numbers,
    stated_times,
)
from .stills import named_clock

_BLOCK_BYTES = 256_000_000  # of frames read at once, where a file's chunks span several
_STRIDED_FRAMES = 64  # read at once where time is not the slowest axis, since each read then sweeps the file


class Slicer:
    """How to take the frames of one time series out of an array whose axes have these letters."""

    def __init__(self, shape: tuple[int, ...], letters: str, selection: Selection, path: Path) -> None:
        self._letters, self._shape, self._path = letters, shape, path
        self._outer = [at for at, letter in enumerate(letters) if letter not in "YXS"]
        sizes = settled([(letters[at], shape[at]) for at in self._outer], selection, path)
        self._lengths = [shape[at] for at in self._outer]
        asked = Selection(selection.channel, selection.z_plane, selection.position)
        (planes,) = time_series([on_grid(sizes, np.arange(math.prod(self._lengths)))], asked, path)
        self._places, self.count = planes.place, len(planes.place)
        self._channel = None if "channel" in asked.used else selection.channel
        selection.used.update(asked.used | ({"channel"} if "S" in letters else set()))
        first, last = (self._index(at) for at in (0, -1))
        varying = [at for at in self._outer if first[at] != last[at]]
        self.time_axis = varying[0] if len(varying) == 1 else None

    def _index(self, frame: int) -> list[Any]:
        index: list[Any] = [slice(None)] * len(self._letters)
        for axis, value in zip(
            self._outer, np.unravel_index(self._places[frame], self._lengths), strict=True
        ):
            index[axis] = int(value)
        return index

    def block(self, data: Any) -> int:
        """How many frames to read at once."""
        if self.time_axis is None:
            return 1
        chunks = getattr(data, "chunks", None)
        strided = self.time_axis > self._letters.index("Y") or (
            isinstance(data, np.ndarray) and np.isfortran(data)
        )
        frames = np.max(chunks[self.time_axis]) if chunks else _STRIDED_FRAMES if strided else 1
        frame_bytes = np.dtype(data.dtype).itemsize * math.prod(self._shape) // math.prod(self._lengths)
        return int(max(1, min(frames, _BLOCK_BYTES // frame_bytes)))

    def blocks(self, data: Any, start: int) -> Iterator[tuple[int, int]]:
        """The stretches of frames to read at once, from `start` on."""
        size = self.block(data)
        for first in range(start - start % size, self.count, size):
            yield max(first, start), min(first + size, self.count)

    def read(self, data: Any, start: int, stop: int) -> list[np.ndarray]:
        """The grey frames from `start` to `stop`, which lie in one block."""
        index = self._index(start)
        if self.time_axis is not None:
            index[self.time_axis] = slice(start, stop)
        kept = [
            letter if letter in "YXS" else "T"
            for letter, at in zip(self._letters, index, strict=True)
            if isinstance(at, slice)
        ]
        block = np.asarray(data[tuple(index)]).transpose([kept.index(one) for one in "TYXS" if one in kept])
        block = block if self.time_axis is not None else block[np.newaxis]
        plain = {"b1": "u1", "f2": "f4"}.get(block.dtype.str[1:], block.dtype.str[1:])  # what kernels take
        return [to_grey(np.array(image, plain, order="C"), self._channel, self._path) for image in block]


def axis_letters(shape: tuple[int, ...], stated: str | None, selection: Selection, path: Path) -> str:
    """The user's letters, or the file's; or else the custom of Python, in which y, x and any colour come last."""
    letters = (selection.axes or stated or "").upper()
    if selection.axes and not (len(letters) == len(shape) and letters.count("X") == letters.count("Y") == 1):
        raise InputError(path, f"axes '{selection.axes}' do not fit an array of shape {shape}", AXES_MEND)
    image = "YXS" if shape[-1] in (3, 4) else "YXC" if shape[-1] <= MAX_CHANNELS else "YX"
    return letters or image.rjust(len(shape), "Q")


class Stack(Source):
    """One array of a file, or a run of numbered arrays that hold a frame each."""

    def __init__(self, path: Path, selection: Selection, warn: Warn) -> None:
        self.path, self._held = path, None
        with (
            refusing(path, "it cannot be read", "Check that it was saved completely."),
            open_arrays(path) as arrays,
        ):
            stacks = find_stacks(arrays)
            self._name = name = chosen_stack(stacks, selection, path)
            stored, kind = stacks[name], array_format(path)
            data = stored.data()
            stated = stated_axes(name, stored) or matlab_axes(stored, reverse=kind == "hdf5")
            if data.dtype.kind not in "biuf":
                raise InputError(
                    path, "it does not hold real numbers", "Save the frames as integers or floats."
                )
            if not (stated or selection.axes):
                _refuse_time_last(data, path)
            self._slicer = Slicer(
                stored.shape, axis_letters(stored.shape, stated, selection, path), selection, path
            )
            self.count, self._block = self._slicer.count, self._slicer.block(data)
            self.geometry = stated_geometry(name, stored)
            self._find_clock({**arrays, name: stored}, data, warn)
            if kind in ("mat", "npz"):  # which can only be read whole
                self._held = data
        if kind == "npy" and self._slicer.time_axis == 0:
            with path.open("rb") as stream:
                self.lost = npy_header(stream, path)[0][0] - self.count

    def _find_clock(self, arrays: Mapping[str, Stored], data: Any, warn: Warn) -> None:
        self.header_fps = stated_fps(self._name, arrays)
        self.numbers = stated_numbers(self._name, arrays, self.count)
        if isinstance(data, Numbered):
            self.numbers, self.stamps_s = named_clock([Path(f"{name}.npy") for name in data.names])
        if times := stated_times(self._name, arrays, self.count):
            set_times(self, *times, str(self.path), warn)

    def landmarks(self) -> np.ndarray:
        starts = np.arange(0, self.count, self._block)
        return starts if len(starts) >= _STRIDED_FRAMES else np.arange(self.count)

    @contextmanager
    def _data(self) -> Iterator[Any]:
        if self._held is not None:
            yield self._held
            return
        with open_arrays(self.path) as arrays:
            yield find_stacks(arrays)[self._name].data()

    def read(self, start: int) -> Frames:
        with self._data() as data:
            for first, stop in self._slicer.blocks(data, start):
                try:
                    images = self._slicer.read(data, first, stop)
                except InputError:
                    raise
                except Exception as error:  # each codec has an error of its own
                    if "plugin" in str(error) or "required filter" in str(error):
                        cause = "its compression needs an HDF5 plugin"
                        raise InputError(self.path, cause, "Save it with gzip or lzf.") from error
                    images = []
                yield from enumerate(images, first)


def _refuse_time_last(data: Any, path: Path) -> None:
    """A shape such as (512, 512, 900) may end with time, along which a pixel varies least."""
    if (
        len(data.shape) != 3
        or not data.shape[0] == data.shape[1] != data.shape[2]
        or isinstance(data, Numbered)
    ):
        return
    steps = [max(1, length // 32) for length in data.shape]
    sample = np.asarray(data[:: steps[0], :: steps[1], :: steps[2]], float)
    if sample.var(axis=2).mean() < sample.var(axis=0).mean():
        raise InputError(
            path,
            f"its shape is {data.shape}, and time seems to be the last axis, not the first",
            'Say which with `axes`: "YXT" or "TYX".',
        )

"""What the readers of all formats have in common.

A `Source` gives the frames of one time series, which a `Selection` picks out of planes that may also differ in
channel, depth or stage position.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataWarning, InputError

_SQUARE = 0.002  # calibrations of the two axes differ by this much through rounding alone
_ORIENTATIONS = {
    2: "mirrored left to right",
    3: "rotated by 180 degrees",
    4: "mirrored top to bottom",
    5: "mirrored and rotated by 90 degrees",
    6: "rotated by 90 degrees clockwise",
    7: "mirrored and rotated by 90 degrees",
    8: "rotated by 90 degrees anticlockwise",
}

Warn = Callable[[str], None]
Frames = Iterator[tuple[int, np.ndarray]]

MAX_CHANNELS = 4
"""A stack whose only axis is longer than this is a time series, whatever the axis is called."""
_LISTED = 6  # names of channels or positions in one message

Sizes = list[tuple[str, int]]
"""The letter and the length of each axis outside the image plane, slowest first."""

KEYS = {"Z": "z_plane", "C": "channel", "P": "position"}
_WORDS = {
    "T": "t time times timepoint frame frames",
    "C": "c ch channel channels wavelength",
    "Z": "z slice slices plane depth",
    "P": "p pos position positions series scene tile fov well",
    "Y": "y row rows height",
    "X": "x col cols column columns width",
    "S": "s rgb rgba color colour sample samples",
}
LETTERS = {word: letter for letter, words in _WORDS.items() for word in words.split()}
"""The axis that a name stands for. Q is an axis of unknown meaning."""
_Z_MEND = 'If its z is really time, give "TYX" as `axes`.'
AXES_MEND = (
    'Name them with `axes`, slowest first, as in "TCYX": T time, C channel, Z depth, P position, S colour.'
)


@dataclass(frozen=True)
class Geometry:
    """How a viewer turns the stored image, in words ("" for not at all), and a pixel's width over its height."""

    turn: str = ""
    aspect: float = 1.0

    @classmethod
    def of(cls, orientation: object = 1, width: float | None = 1, height: float | None = 1) -> "Geometry":
        """From the Orientation tag of TIFF and Exif, and the sides of a pixel in any one unit."""
        turn = _ORIENTATIONS.get(orientation, "") if isinstance(orientation, int) else ""
        return cls(turn, width / height if width and height else 1.0)

    def remarks(self) -> list[str]:
        """What the user must know before trusting a direction or a length."""
        remarks = []
        if self.turn:
            remarks.append(
                f"its header has viewers show it {self.turn}. That rotation or mirroring is not applied: "
                "positions are in the stored pixels. Check with `preview` that the target lies on the right side"
            )
        if abs(self.aspect - 1) > _SQUARE:
            remarks.append(
                f"its pixels are not square: by its header each is {self.aspect:.4g} times as wide as it is high "
                "(the pixel aspect ratio). Positions are in the stored pixels, and one pixel size serves both "
                "axes, so lengths along one are wrong by that factor. If the header is right, resample the movie"
            )
        return remarks


def turn_in_words(clockwise_deg: float, mirrored: bool) -> str:
    """Describe a rotation and a mirroring as `Geometry.turn` does."""
    angle = round(clockwise_deg) % 360
    return " and ".join(["mirrored"] * mirrored + [f"rotated by {angle} degrees clockwise"] * bool(angle))


def data_warning(text: str) -> None:
    """Give `text` as a `DataWarning`: the `Warn` for code that runs in the user's own thread."""
    warnings.warn(f"{text}.", DataWarning, stacklevel=2)


@dataclass(frozen=True)
class Selection:
    """What to read of a file that holds more than one time series; None where the user named nothing.

    Attributes
    ----------
    channel, z_plane, position
        Each counted from 0.
    dataset
        The name of an array, in a file that holds several.
    axes
        A letter for each axis of a stack, slowest first, in place of what the file says.
    used
        The keys that a reader has acted on.
    """

    channel: int | None = None
    z_plane: int | None = None
    position: int | None = None
    dataset: str | None = None
    axes: str | None = None
    used: set[str] = field(default_factory=set, compare=False)

    def require(self, held: Mapping[str, Sequence[object]], path: Path, otherwise: str = "") -> None:
        """Refuse unless one of the values that the file holds is chosen for each key."""
        self.used.update(held)
        keys = [key for key, values in held.items() if getattr(self, key) not in range(len(values))]
        if not keys:
            return
        choice = getattr(self, keys[0])
        asked = "it is not clear which to track" if choice is None else f"there is no number {choice}"
        options = " and ".join(f"`{key}`" for key in keys)
        raise InputError(
            path,
            f"it holds {' and '.join(_described(key, held[key]) for key in keys)}, and {asked}",
            f"Choose, counting from 0, with {options} (under [tracking] in a protocol). {otherwise}",
        )

    def without(self, keys: set[str]) -> "Selection":
        """The choices that are left once these have been made."""
        made: dict[str, Any] = dict.fromkeys(keys)
        return replace(self, **made)

    def grey(self, image: np.ndarray, path: Path) -> np.ndarray:
        """`to_grey`, for a file whose only channels are its colours."""
        if image.ndim == 3:
            self.used.add("channel")
        return to_grey(image, self.channel, path)


def _described(key: str, values: Sequence[object]) -> str:
    kind = "stage positions or series" if key == "position" else f"{key.replace('_', ' ')}s"
    names = [f"{at} is {value[:30]}" for at, value in enumerate(values[:_LISTED]) if isinstance(value, str)]
    return f"{len(values)} {kind}" + (f" ({', '.join(names)})" if names else "")


class Source(ABC):
    """One file, or one run of still images. It holds no file open between reads, so threads may share it.

    Attributes
    ----------
    count
        Number of frames stored.
    stamps_s
        Time of each frame, from any origin, if the file has it.
    numbers
        Number of each frame, from any origin, if the file counts them.
    header_fps
        The frame rate that the header states, if any.
    lost
        Frames that the header promises and the end of the file lacks.
    geometry
        How the header says that the stored pixels are to be shown.
    """

    path: Path
    count: int
    stamps_s: np.ndarray | None = None
    numbers: np.ndarray | None = None
    header_fps: float | None = None
    lost: int = 0
    geometry: Geometry = Geometry()

    @abstractmethod
    def read(self, start: int) -> Frames:
        """Yield ``(index, grey image)`` from `start` on, leaving out frames that cannot be decoded."""

    def landmarks(self) -> np.ndarray:
        """Indices of the frames that are cheap to jump to."""
        return np.arange(self.count)


def to_grey(image: np.ndarray, channel: int | None, path: Path) -> np.ndarray:
    """Reduce (height, width, samples) to the chosen sample, or to the mean of the colours without alpha."""
    if image.ndim == 2:
        return image
    if channel is not None:
        Selection(channel).require({"channel": range(image.shape[-1])}, path)
        return image[..., channel]
    if image.shape[-1] < 3:
        return image[..., 0]
    total = np.add(image[..., 0], image[..., 1], dtype=np.uint16 if image.dtype == np.uint8 else np.float32)
    total += image[..., 2]
    return np.divide(total, 3, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Planes:
    """The images of one file: the place of each in it, its value on each axis, and its time if that is known."""

    place: np.ndarray
    axes: Mapping[str, np.ndarray]
    stamps_s: np.ndarray | None = None

    def take(self, which: np.ndarray) -> "Planes":
        axes = {letter: values[which] for letter, values in self.axes.items()}
        return Planes(self.place[which], axes, None if self.stamps_s is None else self.stamps_s[which])


def settled(sizes: Sizes, selection: Selection, path: Path, *, one_time: bool = False) -> Sizes:
    """Give each axis one of the letters T, C, Z and P, by the user's word or else by the file's.

    Without a T, time is the one long axis that has no name, or else Z, or else a C too long for channels:
    programs often store it so. With `one_time` the file is known to hold a single moment, and Z stays Z.
    """
    letters, lengths = [letter for letter, _ in sizes], [length for _, length in sizes]
    spread = [at for at, length in enumerate(lengths) if length > 1]
    if selection.axes and spread:
        told = [letter for letter in selection.axes.upper() if letter not in "YXS"]
        if len(told) not in (len(sizes), len(spread)) or not set(told) <= {"T", *KEYS}:
            held = " x ".join(str(lengths[at]) for at in spread)
            raise InputError(path, f"axes '{selection.axes}' do not fit its {held} images", AXES_MEND)
        return list(
            zip(told, lengths if len(told) == len(sizes) else [lengths[at] for at in spread], strict=True)
        )
    if not one_time and not any(letters[at] == "T" for at in spread):
        long = [at for at in spread if lengths[at] > MAX_CHANNELS]
        ranked = [("Q", long), ("Z", spread), ("C", long), ("Q", spread)]
        rivals = next(filter(None, ([at for at in among if letters[at] == one] for one, among in ranked)), [])
        if len(rivals) > 1 and selection.channel is None:
            held = " x ".join(str(lengths[at]) for at in spread)
            raise InputError(path, f"it does not say which axis of its {held} images is time", AXES_MEND)
        if rivals:
            letters[rivals[0]] = "T"
    for at in spread:
        if letters[at] == "Q":
            letters[at] = next((one for one in "CZ" if all(letters[other] != one for other in spread)), "P")
    return [(letter, length) for letter, length in zip(letters, lengths, strict=True)]


def on_grid(sizes: Sizes, place: np.ndarray) -> Planes:
    """Lay numbered planes along regular axes. Those past the end continue in time, as in a file appended to."""
    block = math.prod(length for _, length in sizes)
    axes = {"T": place // block}
    for letter, length in sizes:
        block //= length
        if length > 1:
            axes[letter] = axes.get(letter, 0) * length + place // block % length
    return Planes(place, axes)


def wanted(
    axes: Mapping[str, np.ndarray],
    selection: Selection,
    path: Path,
    otherwise: str = "",
    *,
    z_as_time: bool = True,
) -> tuple[np.ndarray, str]:
    """Return which planes the selection names, and the letter of the axis along which they follow in time.

    Numbers on an axis are counted in rising order, and names in the order in which they first come.
    """
    coded = {letter: pd.factorize(values, sort=values.dtype.kind in "iuf") for letter, values in axes.items()}
    coded = {letter: found for letter, found in coded.items() if len(found[1]) > 1}
    count = len(next(iter(axes.values())))
    each_once = math.prod(len(values) for _, values in coded.values()) >= count
    time = "Z" if z_as_time and "T" not in coded and "Z" in coded and each_once else "T"
    letters = [letter for letter in KEYS if letter in coded and letter != time]
    selection.require({KEYS[letter]: coded[letter][1].tolist() for letter in letters}, path, otherwise)
    keep = np.ones(count, bool)
    for letter in letters:
        keep &= coded[letter][0] == getattr(selection, KEYS[letter])
    if not keep.any():
        raise InputError(
            path, "it holds no image of the chosen channel, plane and position", "Choose another."
        )
    return keep, time


def time_series(
    parts: Sequence[Planes], selection: Selection, path: Path, *, z_as_time: bool = True
) -> list[Planes]:
    """Return the chosen planes of each part of a recording, in order. Their T, if any, numbers the frames."""
    letters = {"T"}.union(*(part.axes for part in parts))
    axes = {
        letter: np.concatenate([part.axes.get(letter, np.zeros_like(part.place)) for part in parts])
        for letter in letters
    }
    keep, time = wanted(axes, selection, path, "" if z_as_time else _Z_MEND, z_as_time=z_as_time)
    edges = np.cumsum([len(part.place) for part in parts])[:-1]
    return [
        _in_order(replace(part, axes={"T": numbers}).take(own), path)
        for part, own, numbers in zip(parts, np.split(keep, edges), np.split(axes[time], edges), strict=True)
    ]


def _in_order(planes: Planes, path: Path) -> Planes:
    numbers = planes.axes["T"]
    distinct = len(np.unique(numbers))
    if distinct == len(numbers):
        return planes.take(np.argsort(numbers))
    if distinct > 1 and (np.diff(numbers) == 0).any():
        raise InputError(
            path,
            "it holds several images of one time point, and does not say how they differ",
            "Export one camera's or one channel's frames.",
        )
    return replace(planes, axes={})  # a counter that stands still or starts again says nothing of the order

"""What the readers of all formats have in common."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import DataWarning, InputError

Warn = Callable[[str], None]
Frames = Iterator[tuple[int, np.ndarray]]

FORMATS_EXTRA = 'Install it with: pip install "colloidfp[formats]"'
MAX_CHANNELS = 4
"""A stack whose only axis is longer than this is a time series, whatever the axis is called."""


def data_warning(text: str) -> None:
    """Give `text` as a `DataWarning`: the `Warn` for code that runs in the user's own thread."""
    warnings.warn(f"{text}.", DataWarning, stacklevel=2)


@dataclass(frozen=True)
class Selection:
    """The channel and the z plane to read, each counted from 0; None where the user named none."""

    channel: int | None = None
    z_plane: int | None = None
    position: int | None = None
    dataset: str | None = None
    axes: str | None = None


class Source(ABC):
    """One file, or one run of still images. It holds no file open between reads.

    Attributes
    ----------
    count
        Number of frames stored.
    stamps_s
        Time of each frame, from any origin, if the file has it.
    numbers
        Number of each frame, from 0, if the source counts frames without timing them.
    header_fps
        The frame rate that the header states, if any.
    lost
        Frames that the header promises and the end of the file lacks.
    """

    path: Path
    count: int
    stamps_s: np.ndarray | None = None
    numbers: np.ndarray | None = None
    header_fps: float | None = None
    lost: int = 0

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
        _require_choices({"channel": image.shape[-1]}, Selection(channel), path)
        return image[..., channel]
    if image.shape[-1] < 3:
        return image[..., 0]
    grey = image[..., 0].astype(np.float32)
    grey += image[..., 1]
    grey += image[..., 2]
    return np.divide(grey, 3, out=grey)


def time_series(sizes: list[tuple[str, int]], planes: int, selection: Selection, path: Path) -> np.ndarray:
    """Return the indices of the planes that form one time series.

    Parameters
    ----------
    sizes
        Letter and length of each axis of the stack, slowest first. Without a T axis, time is the slowest
        axis that is not a channel: programs often store it as Z.
    planes
        How many planes the file holds: fewer than `sizes` says if it was cut short, more if appended to.
    """
    axes = [(letter, length) for letter, length in sizes if length > 1]
    letters = [letter for letter, _ in axes]
    timelike = [i for i, (letter, length) in enumerate(axes) if letter != "C" or length > MAX_CHANNELS]
    timelike.sort(key=lambda i: letters[i] == "C")
    time_axis = letters.index("T") if "T" in letters else next(iter(timelike), None)
    keys = {
        axis: "channel" if letter == "C" or (letter != "Z" and "C" not in letters) else "z_plane"
        for axis, letter in enumerate(letters)
        if axis != time_axis
    }
    _require_choices({key: axes[axis][1] for axis, key in keys.items()}, selection, path)
    index = [getattr(selection, keys[axis]) if axis in keys else slice(None) for axis in range(len(axes))]
    shape = [length for _, length in axes]
    blocks = -(-planes // math.prod(shape))
    chosen = np.arange(blocks * math.prod(shape)).reshape(blocks, *shape)[:, *index].ravel()
    return chosen[chosen < planes]


def _require_choices(lengths: dict[str, int], selection: Selection, path: Path) -> None:
    """Refuse unless the selection names one of each: channels, z planes, or both."""
    keys = [key for key, length in lengths.items() if getattr(selection, key) not in range(length)]
    if not keys:
        return
    choice = getattr(selection, keys[0])
    held = " and ".join(f"{lengths[key]} {key.replace('_', ' ')}s" for key in keys)
    asked = "it is not clear which to track" if choice is None else f"there is no number {choice}"
    options = " and ".join(f"`{key}`" for key in keys)
    raise InputError(
        path,
        f"it holds {held}, and {asked}",
        f"Choose, counting from 0, with {options} (under [tracking] in a protocol).",
    )

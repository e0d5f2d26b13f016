"""What the readers of all formats have in common."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataWarning, InputError
from .geometry import Geometry

Warn = Callable[[str], None]
Frames = Iterator[tuple[int, np.ndarray]]

MAX_CHANNELS = 4
"""A stack whose only axis is longer than this is a time series, whatever the axis is called."""
_LISTED = 6  # names of channels or positions in one message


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
    grey = image[..., 0].astype(np.float32)
    grey += image[..., 1]
    grey += image[..., 2]
    return np.divide(grey, 3, out=grey)

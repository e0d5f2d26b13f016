"""Movies that Pillow reads: one file for each frame, or an animated GIF."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageSequence

from ...errors import InputError, counted
from ..arrays import npy_array
from .clock import date_s, epoch_s, frame_numbers, seconds_per
from .files import file_kind
from .names import NameField, fields, own_names, wording
from .source import KEYS, MAX_CHANNELS, Frames, Geometry, Selection, Source, Warn
from .tiff import tiff_still

_PICTURE_DAMAGE = (OSError, SyntaxError, ValueError, Image.DecompressionBombError)
_EXIF, _ORIENTATION, _TAKEN, _TAKEN_FRACTION = 0x8769, 0x0112, 0x9003, 0x9291
_CONSECUTIVE = ("clock", "part", "chunk", "block", "batch", "seg", "segment", "file", "t", "time")


class Stills(Source):
    """Images in order, each read from its file by `image`."""

    def __init__(self, files: Sequence[Path], image: Callable[[Path], np.ndarray | None]) -> None:
        self.files, self._image = list(files), image
        self.path = files[0].parent if len(files) > 1 else files[0]
        self.count = len(files)

    def read(self, start: int) -> Frames:
        for index in range(start, self.count):
            image = self._image(self.files[index])
            if image is not None:
                yield index, image

    def sort_by(self, key: np.ndarray) -> None:
        """Put the files, with their numbers and times, in the order of `key`."""
        order = np.argsort(key, kind="stable")
        self.files = [self.files[at] for at in order]
        self.numbers = None if self.numbers is None else self.numbers[order]
        self.stamps_s = None if self.stamps_s is None else self.stamps_s[order]


class Gif(Source):
    """An animated GIF. FFmpeg would take frames that state no delay for one, or give them 10 fps."""

    def __init__(self, path: Path, selection: Selection) -> None:
        self.path, self._selection, delays_ms = path, selection, []
        with suppress(*_PICTURE_DAMAGE, IndexError), Image.open(path) as image:
            for frame in ImageSequence.Iterator(image):
                delays_ms.append(frame.info.get("duration", 0))
        self.count = len(delays_ms)
        if self.count > 1 and all(delays_ms[:-1]):
            self.stamps_s = np.cumsum([0, *delays_ms[:-1]]) / 1000

    def read(self, start: int) -> Frames:
        with suppress(OSError), Image.open(self.path) as image:
            for index in range(start, self.count):
                image.seek(index)
                yield index, self._selection.grey(np.asarray(image.convert("RGB")), self.path)

    def landmarks(self) -> np.ndarray:
        return np.arange(min(self.count, 100))  # each frame is drawn over the ones before


def still_image(path: Path, selection: Selection) -> np.ndarray | None:
    """Read the one image of a file; None if it is damaged."""
    kind = file_kind(path)
    if kind == "tiff":
        return tiff_still(path, selection)
    try:
        if kind == "npy":
            pixels = np.array(npy_array(path))
        else:
            with Image.open(path) as image:
                plain = image.mode in ("L", "LA", "RGB", "RGBA", "F") or image.mode.startswith("I")
                quick = _png_pixels(path) if image.format == "PNG" and image.mode in ("RGB", "RGBA") else None
                pixels = np.asarray(image if plain else image.convert("RGB")) if quick is None else quick
    except _PICTURE_DAMAGE:
        return None
    return selection.grey(pixels, path)


def _png_pixels(path: Path) -> np.ndarray | None:
    """An 8-bit colour PNG, which FFmpeg decodes in half of Pillow's time; None if it has anything unusual."""
    decoder = av.CodecContext.create("png", "r")
    decoder.thread_count, decoder.options = 1, {"err_detect": "crccheck+explode"}
    with suppress(av.FFmpegError):
        for frame in decoder.decode(av.Packet(path.read_bytes())):
            return frame.to_ndarray() if frame.format.name in ("rgb24", "rgba") else None
    return None


def picture_header(path: Path) -> tuple[Geometry, float]:
    """A picture's geometry, and when it was taken: NaN unless its Exif gives fractions of a second."""
    with suppress(*_PICTURE_DAMAGE), Image.open(path) as image:
        exif = image.getexif()
        taken = exif.get_ifd(_EXIF)
        across, down = (
            image.info.get("dpi") or image.info.get("aspect") or image.info.get("jfif_density", (1, 1))
        )
        geometry = Geometry.of(exif.get(_ORIENTATION), float(down), float(across))
        return geometry, date_s(f"{taken.get(_TAKEN)}.{taken.get(_TAKEN_FRACTION)}")
    return Geometry(), np.nan


def without_strays(files: list[Path], warn: Warn) -> list[Path]:
    """Leave out the odd snapshot or background image."""
    series = _series(files, [name.rpartition("/")[2] for name in own_names(files)])
    main = series[0]
    odd = {file for other in series[1:] if len(other) <= len(main) / 2 for file in other}
    if len(main) == 1 or not odd:
        return files
    warn(
        f"{files[0].parent}: {counted(len(odd), 'image', 'is')} left out as not named like "
        f"{main[0].name}, such as {min(odd).name}"
    )
    return [file for file in files if file not in odd]


def one_series(files: list[Path], selection: Selection, warn: Warn) -> tuple[list[Path], Selection]:
    """Refuse to interleave two movies whose names differ by a word, or by a number of unknown meaning.

    Returns the files, and the choices that are left to be made inside them.
    """
    names = own_names(files)
    main, *others = _series(files, [name.rpartition("/")[2] for name in names])
    if others and len(main) > 1:
        raise InputError(
            files[0].parent,
            f"it holds more than one series of images, such as {main[0].name} and {others[0][0].name}",
            "Name one series with a glob.",
        )
    if len(set(names)) < len(names):
        first = next(at for at, name in enumerate(names) if names.count(name) > 1)
        twin = files[names.index(names[first], first + 1)]
        raise InputError(
            files[first], f"it has the same number as {twin.name}", "Name one series with a glob."
        )
    if len(_series(files, names)) > 1 and len({file.name for file in files}) < len(files):
        warn(f"{files[0].parent} and {files[-1].parent} were taken to follow each other. {_IF_NOT}")
    return _off_grid(files, fields(names), selection, warn)


_IF_NOT = "If they are channels or positions, name one with a glob"


def _series(files: list[Path], names: list[str]) -> list[list[Path]]:
    """The files grouped by their wording, the largest group first."""
    series = defaultdict(list)
    for file, name in zip(files, names, strict=True):
        series[re.sub("0+", "0", wording(name))].append(file)
    return sorted(series.values(), key=len, reverse=True)


def _off_grid(
    files: list[Path], found: list[NameField], selection: Selection, warn: Warn
) -> tuple[list[Path], Selection]:
    """Where every pair of two numbers occurs, one of them may count channels and not time."""
    kinds = [np.unique(field.values) for field in found]
    if len(found) != 2 or len(kinds[0]) * len(kinds[1]) != len(files) or selection.axes:
        return files, selection
    if found[0].label == "clock" or (found[0].label in _CONSECUTIVE and len(kinds[0]) <= len(kinds[1])):
        return files, selection
    short = int(len(kinds[1]) < len(kinds[0]))
    key = next((key for key in KEYS.values() if getattr(selection, key) is not None), "channel")
    if getattr(selection, key) is None and not (short and len(kinds[1]) <= MAX_CHANNELS):
        warn(
            f"{files[0].parent}: two numbers vary in the names, from {files[0].name} to {files[-1].name}, and "
            f"both were taken to count time. {_IF_NOT}"
        )
        return files, selection
    selection.require({key: range(len(kinds[short]))}, files[0].parent, "Or name one series with a glob.")
    chosen = found[short].values == kinds[short][getattr(selection, key)]
    return [file for file, keep in zip(files, chosen, strict=True) if keep], selection.without({key})


def named_clock(files: Sequence[Path]) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The frames' numbers and times, as far as their names give them."""
    found = fields(own_names(files)) if len(files) > 1 else []
    rising = [field for field in found if (np.diff(field.values) > 0).all()]
    timed = [times for times in map(_times_s, found) if times is not None]
    stamps_s = timed[0] if timed else None
    for field in reversed(found):
        steps = np.diff(field.values)
        restarts = field is found[-1] and len(found) > 1
        if np.mean(steps == 1) >= 0.6 and not (steps % 1).any() and (field in rising or restarts):
            return np.cumsum(np.append(0, np.maximum(steps, 1))).astype(int), stamps_s
    beat = stamps_s is None and len(found) == 1 and rising
    return frame_numbers(rising[0].values) if beat else None, stamps_s


def _times_s(field: NameField) -> np.ndarray | None:
    """A field's values in seconds, if it states its unit or counts from 1970, and is finer than the frames."""
    steps = np.diff(field.values)
    if (steps < 0).any() or np.mean(steps == 0) > 0.5:
        return None
    scale = seconds_per(field.unit)
    return epoch_s(field.values) if scale is None else field.values * scale

"""A movie kept as one image file for each frame."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
from PIL import Image

from ...errors import InputError
from .files import bare_name, file_kind
from .source import Frames, Selection, Source, Warn, to_grey
from .tiff import Tiff


class Stills(Source):
    """Images in order. Where their names count up, a missing number is a dropped frame."""

    def __init__(self, files: list[Path], selection: Selection, warn: Warn) -> None:
        self._files, self._selection = _one_series(files, warn), selection
        self.path = files[0].parent if len(files) > 1 else files[0]
        self.count = len(self._files)
        self.numbers = _frame_numbers(self._files)

    def read(self, start: int) -> Frames:
        for index in range(start, self.count):
            image = self._image(self._files[index])
            if image is not None:
                yield index, image

    def _image(self, path: Path) -> np.ndarray | None:
        if file_kind(path) == "tiff":
            return self._tiff_image(path)
        try:
            with Image.open(path) as image:
                plain = image.mode in ("L", "LA", "RGB", "RGBA", "F") or image.mode.startswith("I")
                pixels = np.asarray(image if plain else image.convert("RGB"))
        except (OSError, SyntaxError, ValueError, Image.DecompressionBombError):
            return None
        return to_grey(pixels, self._selection.channel, path)

    def _tiff_image(self, path: Path) -> np.ndarray | None:
        try:
            tiff = Tiff(path, self._selection, warn=lambda text: None)
        except InputError as error:
            if "channel" in error.cause:
                raise
            return None
        if tiff.count > 1:
            raise InputError(path, "this stack lies among single images", "Move it, or name files by a glob.")
        return next((image for _, image in tiff.read(0)), None)


def _series_name(path: Path) -> str:
    """What the names of one series share: their letters, and the number of a channel."""
    name = bare_name(path)
    channel = re.search(r"(?<![a-z])(?:c|ch|channel)[ _-]?(\d+)(?=.*\d)|(?<=\d)[ _-]?ch?(\d+)$", name)
    return re.sub(r"[\W\d_]", "", name) + (channel[0] if channel else "") + "#" * bool(re.search(r"\d", name))


def _one_series(files: list[Path], warn: Warn) -> list[Path]:
    """Leave out the odd snapshot or background image, and refuse to interleave two movies."""
    series = defaultdict(list)
    for file in files:
        series[_series_name(file)].append(file)
    main, *others = sorted(series.values(), key=len, reverse=True)
    if not others or len(main) == 1:
        return files
    if len(others[0]) > len(main) / 2:
        raise InputError(
            files[0].parent,
            f"it holds more than one series of images, such as {main[0].name} and {others[0][0].name}",
            "Name one series with a glob.",
        )
    warn(
        f"{files[0].parent}: {len(files) - len(main)} image(s) not named like {main[0].name} are left out, "
        f"such as {others[0][0].name}"
    )
    return main


def _frame_numbers(files: list[Path]) -> np.ndarray | None:
    """Frame numbers from the names, if just one number in them varies and it mostly counts up by one."""
    fields = [re.findall(r"\d{1,18}", bare_name(file)) for file in files]
    if len({len(found) for found in fields}) > 1 or len({file.parent for file in files}) > 1:
        return None
    table = np.array(fields, np.int64).reshape(len(files), -1)
    varying = table[:, (table != table[0]).any(axis=0)]
    if varying.shape[1] != 1:
        return None
    steps = np.diff(varying[:, 0])
    if (steps == 0).any():
        twin = int(np.argmin(steps))
        raise InputError(
            files[twin], f"it has the same number as {files[twin + 1].name}", "Name one series with a glob."
        )
    return varying[:, 0] - varying[0, 0] if steps.min() > 0 and np.mean(steps == 1) >= 0.6 else None

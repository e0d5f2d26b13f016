"""Which arrays of a file are movies, and what their attributes and neighbours say of axes, rate and pixels."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...text import refusing
from ..arrays import LEAST_SIDE_PX, Stored, open_arrays
from ..sheets.cells import MICRONS_PER, parse_heading, plain, unit_named
from .clock import is_placeholder, seconds_per
from .names import in_order, wording
from .source import LETTERS, MAX_CHANNELS, Geometry, Selection

Arrays = Mapping[str, Stored]

_AXES_KEYS = ("dimensionnames", "arraydimensions", "axes", "axistags", "dims", "dimensions", "dimensionorder")
_RATES = ("fps", "framerate", "framespersecond", "acquisitionframerate")
_INTERVALS = ("dt", "frameinterval", "frametime", "timeincrement", "timestep", "interval")
_TIMES = ("timestamps", "timestamp", "frametimes", "times", "time", "t", "elapsedtime")
_COUNTERS = ("framenumbers", "framenumber", "frameids", "frameid", "frameindex")


class Numbered:
    """Arrays of one shape, sliced as if they were stacked."""

    def __init__(self, names: list[str], arrays: Mapping[str, Stored]) -> None:
        self.names, self._arrays = names, arrays
        self.dtype, self.shape = arrays[names[0]].data().dtype, (len(names), *arrays[names[0]].shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        if isinstance(index[0], slice):
            return np.stack([self[at, *index[1:]] for at in range(len(self.names))[index[0]]])
        return self._arrays[self.names[index[0]]].data()[index[1:]]


def holds_stack(path: Path) -> bool:
    """Whether a file of arrays has frames among them; for a .npy file, even one frame."""
    try:
        with refusing(path, "it cannot be read", ""), open_arrays(path) as arrays:
            return bool(find_stacks(arrays)) or ("" in arrays and is_picture(arrays[""].shape))
    except InputError:
        return False


def is_picture(shape: tuple[int, ...]) -> bool:
    """Whether an array could be one frame, grey or in colour."""
    return (len(shape) == 2 or shape[2:] in ((3,), (4,))) and min(shape[:2]) >= LEAST_SIDE_PX


def find_stacks(arrays: Mapping[str, Stored]) -> dict[str, Stored]:
    """The arrays that could be movies. A matrix, one colour picture and (frames, particles, xy) could not."""
    stacks, runs = {}, defaultdict(list)
    for name, stored in arrays.items():
        spread = [length for length in stored.shape if length > 1]
        if is_picture(stored.shape):
            runs[name.rpartition("/")[0], wording(name), stored.shape].append(Path(f"{name}.npy"))
        elif len(spread) - (spread[-1:] <= [MAX_CHANNELS]) >= 3 and sorted(spread)[-2] > MAX_CHANNELS:
            stacks[name] = stored
    for (group, _, _), run in runs.items():
        if len(run) > MAX_CHANNELS:
            frames = Numbered([name.as_posix().removesuffix(".npy") for name in in_order(run)], arrays)
            first = arrays[frames.names[0]]
            name = frames.names[0] if group in stacks or not group else group
            stacks[name] = Stored(frames.shape, lambda frames=frames: frames, first.attributes)  # type: ignore[misc]
    return stacks


def chosen_stack(stacks: Mapping[str, Stored], selection: Selection, path: Path) -> str:
    if not stacks:
        raise InputError(
            path,
            "it holds no stack of frames",
            "A movie is an array of shape (frames, y, x). For a table, use `convert`.",
        )
    lesser = _lesser_copies(stacks)
    names = [name for name in stacks if name not in lesser] or list(stacks)
    listing = ", ".join(f"'{name}' {stacks[name].shape}" for name in names[:8])
    if selection.dataset is not None and "" not in stacks:
        selection.used.add("dataset")
        asked = selection.dataset.strip("/")
        names = (
            [asked]
            if asked in stacks
            else [name for name in names if f"/{asked}/".lower() in f"/{name}/".lower()]
        )
    if len(names) != 1:
        cause = "it is not clear which to track" if names else f"none is named '{selection.dataset}'"
        mend = "Choose with `dataset` (under [tracking] in a protocol)."
        raise InputError(path, f"it holds the stacks {listing}, and {cause}", mend)
    return names[0]


def matlab_axes(stored: Stored, reverse: bool) -> str | None:
    """MATLAB keeps a movie as (y, x, frames) or (y, x, colour, frames)."""
    if not stored.from_matlab:
        return None
    shape = stored.shape[::-1] if reverse else stored.shape
    letters = "YXSQ" if len(shape) == 4 and shape[2] == 3 else "YX".ljust(len(shape), "Q")
    return letters[::-1] if reverse else letters


def _lesser_copies(arrays: Arrays) -> set[str]:
    """The arrays that OME-Zarr lists as a coarser level of another, or keeps as labels."""
    lesser = set()
    for name, stored in arrays.items():
        found = _multiscale(name, stored)
        if found and (found[1] is not found[0]["datasets"][0] or "labels" in name.split("/")):
            lesser.add(name)
    return lesser


def _multiscale(name: str, stored: Stored) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """The OME-Zarr image that an array is a level of, and the entry of that level."""
    for depth, level in enumerate(stored.attributes()):
        with suppress(AttributeError, KeyError, TypeError):
            for image in level.get("ome", level)["multiscales"]:
                for entry in image["datasets"]:
                    if entry["path"] == "/".join(name.split("/")[-depth:]):
                        return image, entry
    return None


def stated_axes(name: str, stored: Stored) -> str | None:
    """A letter for each axis, with Q for a name of unknown meaning; None if the file names no Y and X."""
    levels = stored.attributes()
    stated = [value for level in levels[:2] for key, value in level.items() if plain(key) in _AXES_KEYS]
    if found := _multiscale(name, stored):
        stated.insert(0, found[0].get("axes", "tczyx"))  # before version 0.3 the order was fixed
    for value in stated:
        letters = "".join(LETTERS.get(plain(word), "Q") for word in _words(value))
        if len(letters) == len(stored.shape) and letters.strip("Q"):
            if "X" not in letters and "Y" not in letters and letters.count("Q") >= 2:
                letters = letters[::-1].replace("Q", "X", 1).replace("Q", "Y", 1)[::-1]
            if letters.count("X") == letters.count("Y") == 1:
                return letters
    return None


def _words(value: Any) -> list[str]:
    if isinstance(value, str | bytes):
        text = _text(value)
        with suppress(ValueError, KeyError, TypeError):
            return [axis["key"] for axis in json.loads(text)["axes"]]  # as ilastik writes them
        words = re.findall(r"\w+", text)
        return list(words[0]) if len(words) == 1 else words
    with suppress(TypeError, KeyError):
        return [_text(item["name"] if isinstance(item, Mapping) else item) for item in value]
    return []


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _scales(name: str, stored: Stored) -> dict[str, tuple[float, str]]:
    """OME-Zarr's step along each axis, with its unit."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        image, entry = _multiscale(name, stored) or ({}, {})
        steps = [*entry["coordinateTransformations"], *image.get("coordinateTransformations", ())]
        scale = np.prod([step["scale"] for step in steps if step["type"] == "scale"], axis=0)
        pairs = zip(image["axes"], scale, strict=True)
        return {
            LETTERS.get(plain(axis["name"]), "Q"): (float(step), axis.get("unit", "")) for axis, step in pairs
        }
    return {}


def stated_geometry(name: str, stored: Stored) -> Geometry:
    """The shape of a pixel, from OME-Zarr's scales or from the attribute that Fiji and ilastik write."""
    scales = _scales(name, stored)
    if "X" in scales and "Y" in scales:
        width, height = (
            step * MICRONS_PER.get(unit_named(unit), 1) for step, unit in (scales["X"], scales["Y"])
        )
        return Geometry.of(1, width, height)
    sizes = np.ravel(next(iter(stored.attributes()), {}).get("element_size_um", ()))
    return (
        Geometry.of(1, sizes[-1], sizes[-2]) if len(sizes) >= 2 and sizes.dtype.kind in "iuf" else Geometry()
    )


def stated_fps(name: str, arrays: Arrays) -> float | None:
    """The rate, from OME-Zarr's scale, or from an attribute or a variable such as ``fps`` or ``dt_ms``."""
    step, unit = _scales(name, arrays[name]).get("T", (0, ""))
    stated = [(f"dt ({unit})", 0 if is_placeholder(step) else step)] + [
        pair for level in arrays[name].attributes() for pair in level.items()
    ]
    stated += [(key, one.data()[...]) for key, one in _beside(name, arrays).items() if set(one.shape) <= {1}]
    for key, value in stated:
        heading = parse_heading(key)
        if (heading.key in _RATES or heading.key in _INTERVALS) and np.size(value) == 1:
            number = np.ravel(value)
            if number.dtype.kind in "iuf" and 0 < number[0] < np.inf:
                if heading.key in _RATES and heading.unit in ("", "/s"):
                    return float(number[0])
                if heading.key in _INTERVALS and (scale := seconds_per(heading.unit)):
                    return 1 / (float(number[0]) * scale)
    return None


def stated_times(name: str, arrays: Arrays, count: int) -> tuple[np.ndarray, bool] | None:
    """The values of a neighbour such as ``timestamps``, and whether they are known to be in seconds."""
    for key, stored in _vectors(name, arrays, count, _TIMES):
        own = next(iter(stored.attributes()), {})
        unit = _text(own.get("units", own.get("unit", ""))).partition(" since ")[0] or parse_heading(key).unit
        values, scale = np.ravel(stored.data()[...]).astype(float), seconds_per(unit)
        if scale or not np.all(np.diff(values) == 1):  # or else it only counts
            return values * (scale or 1), scale is not None
    return None


def stated_numbers(name: str, arrays: Arrays, count: int) -> np.ndarray | None:
    """The values of a neighbour such as ``frame_number``, if they rise."""
    found = [
        np.ravel(stored.data()[...]).astype(np.int64)
        for _, stored in _vectors(name, arrays, count, _COUNTERS)
    ]
    return next((numbers for numbers in found if (np.diff(numbers) > 0).all()), None)


def _vectors(name: str, arrays: Arrays, count: int, keys: tuple[str, ...]) -> list[tuple[str, Stored]]:
    fitting = [
        (key, one) for key, one in _beside(name, arrays).items() if sorted(one.shape) in ([count], [1, count])
    ]
    return [(key, one) for wanted in keys for key, one in fitting if parse_heading(key).key == wanted]


def _beside(name: str, arrays: Arrays) -> dict[str, Stored]:
    """The arrays in the same group, or in one above it, by their last name. The nearest counts."""
    found: dict[str, Stored] = {}
    for other in sorted(arrays, key=lambda other: -other.count("/")):
        group, _, last = other.rpartition("/")
        if not group or name.startswith(f"{group}/"):
            found.setdefault(last, arrays[other])
    return found

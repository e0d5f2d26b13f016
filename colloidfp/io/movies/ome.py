"""OME-XML: which plane each page of one file is, and when it was taken.

tifffile's own series opens every file of a set for each one, and gives neither the times nor what is left of a
set that was cut short. This follows the OME-TIFF specification's TiffData and Plane elements instead.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from defusedxml import ElementTree

from ...errors import InputError
from ..sheets.cells import MICRONS_PER, unit_named
from .clock import is_placeholder, seconds_per
from .source import Geometry, Planes, Selection, Sizes, Warn, on_grid, settled


@dataclass(frozen=True, eq=False)
class Ome:
    """What the XML says of one file. `others` names the other files of its set, and `images` is by position."""

    planes: Planes
    images: list[Any]
    others: set[str]

    def header(self, position: int, path: Path, warn: Warn) -> tuple[float | None, Geometry]:
        """The frame rate and the geometry of one of the images."""
        pixels = self.images[position]
        interval = float(pixels.get("TimeIncrement", 0))
        known = interval and not is_placeholder(interval)
        interval_s = interval * _scale(pixels.get("TimeIncrementUnit", "s"), path, warn) if known else 0
        width, height = (
            float(pixels.get(side, 0)) * MICRONS_PER.get(unit_named(pixels.get(f"{side}Unit", "um")), 1)
            for side in ("PhysicalSizeX", "PhysicalSizeY")
        )
        return 1 / interval_s if interval_s > 0 else None, Geometry.of(1, width, height)


@dataclass(frozen=True)
class Pages:
    """One file's pages: how many, whether the last is like the first, and whether they show a single moment."""

    path: Path
    count: int
    alike: bool
    one_time: bool


def read_ome(xml: str, pages: Pages, selection: Selection, warn: Warn) -> Ome | None:
    """Place the pages of a file; None if the XML is damaged, or does not speak of them."""
    path = pages.path
    try:
        root = ElementTree.fromstring(xml)
        own = {root.get("UUID"), path.name.lower()}
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            master = path.with_name(Path(pointer.get("MetadataFile", "")).name)
            root = _master(master, master.stat().st_mtime_ns)
        elif len(named := {_names(uuid)[0] for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}) == 1:
            own |= named  # a file that stands alone, and was renamed
        images = root.findall("{*}Image/{*}Pixels")
        placed = [_placed(pixels, own, pages, len(images) == 1, selection, warn) for pixels in images]
        if not any(len(part.place) for part in placed):
            raise ValueError("it does not name this file")
    except InputError:
        raise
    except (SyntaxError, ValueError, KeyError, OSError) as error:
        warn(
            f"{path}: its OME metadata cannot be used ({error}), so its pages were taken as consecutive frames"
        )
        return None
    axes = {
        letter: np.concatenate([part.axes.get(letter, 0 * part.place) for part in placed]) for letter in "TCZ"
    }
    axes["P"] = np.repeat(np.arange(len(placed)), [len(part.place) for part in placed])
    place = np.concatenate([part.place for part in placed])
    stamps_s = np.concatenate([part.stamps_s for part in placed if part.stamps_s is not None])
    here = [pixels for pixels, part in zip(images, placed, strict=True) if len(part.place)]
    files = (uuid for pixels in here for uuid in pixels.iterfind("{*}TiffData/{*}UUID"))
    others = {uuid.get("FileName", "") for uuid in files if own.isdisjoint(_names(uuid))}
    return Ome(Planes(place, axes, stamps_s), images, others - {""})


@lru_cache(maxsize=1)
def _master(path: Path, modified_ns: int) -> Any:
    """The XML that the files of a set share: a companion file, or the description of one of them."""
    if path.suffix.lower() in (".ome", ".xml"):
        return ElementTree.parse(path).getroot()
    return ElementTree.fromstring(tifffile.tiffcomment(path))


def _placed(
    pixels: Any, own: set[str], pages: Pages, alone: bool, selection: Selection, warn: Warn
) -> Planes:
    path = pages.path
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    sizes: Sizes = [
        (letter, int(pixels.attrib[f"Size{letter}"])) for letter in pixels.attrib["DimensionOrder"][:1:-1]
    ]
    sizes = [(letter, max(1, length // samples) if letter == "C" else length) for letter, length in sizes]
    total = math.prod(length for _, length in sizes)
    listed = list(_runs(pixels, sizes, own, pages.count))
    if alone and pixels.find("{*}TiffData") is None:
        listed = [(0, 0, total)]
    runs = [
        (first, page, max(0, min(count, pages.count - page, total - first))) for first, page, count in listed
    ]
    if alone and pages.alike and sum(run[2] for run in runs) == total < pages.count:
        runs.append((total, total, pages.count - total))  # appended after the XML was written
    rank, place = (
        np.concatenate([np.arange(0), *(run[at] + np.arange(run[2]) for run in runs)]) for at in (0, 1)
    )
    stamps_s = {
        _rank(plane, "The", sizes): (float(plane.get("DeltaT")), plane.get("DeltaTUnit", "s"))
        for plane in pixels.iterfind("{*}Plane[@DeltaT]")
    }
    scales = {unit: _scale(unit, path, warn) for unit in {unit for _, unit in stamps_s.values()}}
    timed = {at: value * scales[unit] for at, (value, unit) in stamps_s.items()}
    one_time = pages.one_time and dict(sizes)["Z"] > 1
    axes = on_grid(settled(sizes, selection, path, one_time=one_time), rank).axes
    return Planes(place, axes, np.array([timed.get(at, np.nan) for at in rank.tolist()]))


def _runs(pixels: Any, sizes: Sizes, own: set[str], pages: int) -> Iterator[tuple[int, int, int]]:
    """The first plane, the first page and the length of each run of planes that lies in this file."""
    for data in pixels.iterfind("{*}TiffData"):
        uuid = data.find("{*}UUID")
        if uuid is None or not own.isdisjoint(_names(uuid)):
            count = data.get("PlaneCount") or data.get("NumPlanes") or (1 if "IFD" in data.attrib else pages)
            yield _rank(data, "First", sizes), int(data.get("IFD", 0)), int(count) or pages


def _names(uuid: Any) -> tuple[str, str]:
    """A file is known by its UUID, which it keeps when it is renamed, or by its name."""
    return (uuid.text or "").strip(), uuid.get("FileName", "").lower()


def _rank(element: Any, prefix: str, sizes: Sizes) -> int:
    rank = 0
    for letter, length in sizes:
        rank = rank * length + int(element.get(prefix + letter, 0))
    return rank


def _scale(unit: str, path: Path, warn: Warn) -> float:
    scale = seconds_per(unit) if unit != "Ms" else 1e6
    if scale is None:
        warn(f"{path}: its times are in '{unit[:20]}', which is no known unit, and are not used")
    return scale or np.nan

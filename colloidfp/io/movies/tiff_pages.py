"""A TIFF's pages: reaching any at once, also in a file that was cut short, and what programs write on each."""

import json
import logging
import re
import struct
import threading
from array import array
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...errors import InputError
from ..arrays import FORMATS_EXTRA
from ..sheets.cells import parse_heading
from .clock import date_s, epoch_s, seconds_per
from .source import LETTERS, Planes, Sizes

DAMAGE = (ValueError, RuntimeError, IndexError, struct.error)

Facts = dict[str, Any]
"""A page's value on the axes T, C, Z and P, and its ``time_s``, as far as it gives them."""

_INDICES = {"T": "FrameIndex", "C": "ChannelIndex", "Z": "SliceIndex", "P": "PositionIndex"}
_STAMP_KEYS = ("time", "t", "timestamp", "elapsedtime", "elapsed")
_BLUELAKE = re.compile(r"(\d{16,19}):\d+")  # the start and the end, in ns since 1970
_METASERIES = re.compile(r'id="acquisition-time-local"[^>]*value="([^"]*)"')
_SCANIMAGE = re.compile(r'frameTimestamps_sec"?\s*[=:]\s*(-?\d+\.?\d*)')
_HCIMAGE = re.compile(r"Time_From_Start\s*=\s*(\d+):(\d\d):(\d\d[.,]?\d*)")

_SCANIMAGE_MARK = re.compile(r'^SI\.|^state\.|scanimage\.SI|"TIFF_FORMAT_VERSION"', re.MULTILINE)


@contextmanager
def open_tiff(path: Path) -> Iterator[Any]:
    """Open one file, without the others of its set."""
    try:
        with quietly():
            tiff = tifffile.TiffFile(
                path, _multifile=False, is_mmstack=False, is_ndtiff=False, is_scanimage=False
            )
    except DAMAGE as error:
        raise InputError(path, f"the TIFF cannot be opened ({error})", "Use another copy.") from error
    with tiff:
        if not tiff.pages or not tiff.pages.first.dataoffsets or not tiff.pages.first.nbytes:
            raise InputError(path, "the TIFF holds no whole image", "Use another copy.")
        yield tiff


@contextmanager
def quietly() -> Iterator[None]:
    """Drop what tifffile logs in this thread: the reader reports damage itself."""
    thread = threading.get_ident()

    def from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(from_elsewhere)
    try:
        yield
    finally:
        logger.removeFilter(from_elsewhere)


def page_offsets(tiff: Any) -> tuple[np.ndarray, int]:
    """Where each page begins, and where the next should have if the chain breaks off (else 0).

    Kept from one opening to the next, these spare every seek a walk along all the pages before it.
    """
    layout, file = tiff.tiff, tiff.filehandle
    offsets, seen, offset = array("q"), set(), tiff.pages.first.offset
    while offset and offset not in seen and offset < file.size:
        try:
            file.seek(offset)
            (tags,) = struct.unpack(layout.tagnoformat, file.read(layout.tagnosize))
            file.seek(min(offset + layout.tagnosize + tags * layout.tagsize, file.size))
            (following,) = struct.unpack(layout.offsetformat, file.read(layout.offsetsize))
        except struct.error:
            break
        if not tags:
            return np.array(offsets), 0
        offsets.append(offset)
        seen.add(offset)
        offset = following
    return np.array(offsets), offset


def page_at(tiff: Any, offset: int) -> Any:
    """The page that begins at `offset`, with all its tags."""
    tiff.filehandle.seek(offset)
    return tifffile.TiffPage(tiff, index=1)


def raw_image(tiff: Any, key: Any, offset: int) -> np.ndarray:
    """Read uncompressed pixels that are laid out as those of the page `key`."""
    image = np.empty(key.shape, key.dtype.newbyteorder(tiff.byteorder))
    tiff.filehandle.seek(offset)
    if tiff.filehandle.readinto(image) != image.nbytes:
        raise EOFError
    return image


def page_image(tiff: Any, key: Any, offset: int, path: Path) -> np.ndarray:
    """Read the page at `offset`, which is quickest if it is stored like the page `key`."""
    page: Any
    try:
        page = key if offset == key.offset else tifffile.TiffFrame(tiff, 1, offset=offset, keyframe=key)
    except RuntimeError:
        page = page_at(tiff, offset)
    if key.is_final and page.databytecounts == (key.nbytes,) and page.keyframe is key:
        return raw_image(tiff, key, page.dataoffsets[0])
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > tiff.filehandle.size:
        raise EOFError  # tifffile may fill what is missing with zeros
    try:
        with quietly():
            return page.asarray(maxworkers=1)
    except (ValueError, ImportError) as error:
        if isinstance(error, ImportError) or "imagecodecs" in str(error):
            cause = f"its {key.compression.name} compression needs the extra `formats`"
            raise InputError(path, cause, FORMATS_EXTRA) from error
        raise


def page_facts(page: Any) -> Facts:
    """Read the tags of a ``tifffile.TiffPage``."""
    tags = page.tags
    if isinstance(written := tags.valueof("MicroManagerMetadata"), dict):
        return micro_manager_facts(written)
    facts = _described(page.description)
    stamp, exif = str(tags.valueof("DateTime", "")), tags.valueof("ExifTag")
    if found := _BLUELAKE.fullmatch(stamp):
        time_s = int(found[1]) / 1e9
    elif found := _METASERIES.search(page.description):
        time_s = date_s(found[1])
    elif found := _SCANIMAGE.search(page.description):
        time_s = float(found[1])
    elif found := _HCIMAGE.search(page.description):
        time_s = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3].replace(",", "."))
    elif isinstance(exif, dict) and "SubsecTimeOriginal" in exif:
        time_s = date_s(f"{exif.get('DateTimeOriginal')}.{exif['SubsecTimeOriginal']}")
    else:
        time_s = date_s(stamp)
    return facts | {"time_s": time_s} if np.isfinite(time_s) else facts


def micro_manager_facts(tags: Mapping[str, Any]) -> Facts:
    """NDTiff keeps the axes in ``Axes``, under any names, and leaves the older indices at 0."""
    facts: Facts = {}
    for letter, key in _INDICES.items():
        with suppress(KeyError, TypeError, ValueError):
            facts[letter] = int(tags[key])
    with suppress(KeyError, TypeError, ValueError):
        facts["time_s"] = float(tags["ElapsedTime-ms"]) / 1000
    if isinstance(axes := tags.get("Axes"), dict):
        letters = {name: LETTERS.get(name.lower(), "P") for name in axes}
        facts |= {letter: axes[name] for name, letter in letters.items() if letter in _INDICES}
        others = sorted(name for name, letter in letters.items() if letter not in "TCZ")
        if len(others) > 1 or any(letters[name] != "P" or LETTERS.get(name) != "P" for name in others):
            facts["P"] = " ".join(f"{name}={axes[name]}" for name in others)
    return facts


def _described(description: str) -> Facts:
    """A script that saves frame by frame can leave JSON, such as {"channel": 1, "time_ms": 40}, on each page."""
    try:
        written = json.loads(description) if description.startswith("{") else {}
    except ValueError:
        return {}
    facts: Facts = {}
    for name, value in written.items():
        heading = parse_heading(name)
        number = isinstance(value, int | float) and not isinstance(value, bool)
        letter = LETTERS.get(heading.key.removesuffix("index").removesuffix("number"), "")
        if heading.key in _STAMP_KEYS:
            if number and (scale := seconds_per(heading.unit)):
                facts["time_s"] = value * scale
            elif number:
                facts["ticks"] = value
            elif np.isfinite(time_s := date_s(value)):
                facts["time_s"] = time_s
        elif (
            letter in _INDICES
            and not heading.unit
            and not name.endswith("s")
            and isinstance(value, int | str)
        ):
            facts[letter] = value
    return facts


def tagged_planes(pages: Sequence[Facts]) -> Planes:
    """Gather the facts of a file's pages. An axis or a time counts only if every page has it."""
    shared = set.intersection(*map(set, pages))
    columns = {key: np.array([page[key] for page in pages]) for key in shared}
    columns = {
        key: values.astype(object) if values.dtype.kind == "U" else values for key, values in columns.items()
    }
    if "T" in columns and columns["T"].dtype.kind != "i":
        del columns["T"]
    stamps_s, ticks = columns.pop("time_s", None), columns.pop("ticks", None)
    if stamps_s is None and ticks is not None and len(ticks) > 1:
        stamps_s = epoch_s(ticks)
    return Planes(np.arange(len(pages)), columns, stamps_s)


@dataclass(frozen=True)
class Scan:
    """How ScanImage stored an acquisition: by volume, plane, frame and channel, the last changing fastest.

    tifffile's series takes a fast z scan for time, and releases before 2016 for one channel, so the settings are
    read here.

    Attributes
    ----------
    planes, frames
        Planes in a volume, ending with any that were taken while the focus flew back; and frames at each.
    pages_before
        Pages of the acquisition in earlier files, since a file may begin within a volume.
    fps
        The rate at which one plane is stored, for the releases that stamp no page.
    """

    channels: int
    planes: int
    frames: int
    pages_before: int
    fps: float | None

    def sizes(self, pages: int) -> Sizes:
        volumes = max(pages // (self.planes * self.frames * self.channels), 1)
        return [("T", volumes), ("Z", self.planes), ("T", self.frames), ("C", self.channels)]


def scan_of(page: Any) -> Scan | None:
    """Read the settings on a file's first ``tifffile.TiffPage``; None if ScanImage did not write it."""
    text = f"{page.software}\n{page.description}"
    if not _SCANIMAGE_MARK.search(text):
        return None

    def number(*keys: str) -> float:
        return next(iter(_values(text, keys)), 0.0)

    def count(*keys: str) -> int:
        return max(int(number(*keys)), 1)

    channels = len(_values(text, ("channelSave", "channelsSave"))) or count("numberOfChannelsSave")
    averaged = count("logAverageFactor", "acqNumAveragedFrames", "numAvgFramesSave")
    planes = count("actualNumSlices", "numSlices", "stackNumSlices", "numberOfZSlices")
    frames = count("framesPerSlice", "acqNumFrames", "numberOfFrames")
    if number("acq.averaging") and averaged == 1:  # the oldest releases average all frames of a plane
        averaged = frames
    fast = bool(number("hFastZ.enable", "fastZEnable")) or "stackMode = 'fast'" in text
    if _values(text, ("hStackManager.enable",)) == [0]:  # the settings of the last stack are still listed
        planes, fast = 1, False
    if fast:
        flyback = int(number("fastZDiscardFlybackFrames") * number("fastZNumDiscardFrames"))
        planes = int(number("numFramesPerVolumeWithFlyback", "numFramesPerVolume")) or planes + flyback
    before = (count("frameNumberAcquisition") - 1) // averaged * channels if planes > 1 else 0
    fps = number("scanFrameRate", "acq.frameRate") / averaged / (planes if fast else 1)
    return Scan(
        channels,
        planes,
        1 if fast or planes == 1 else max(frames // averaged, 1),
        before,
        fps if fps and "frameTimestamps_sec" not in text else None,
    )


def _values(text: str, keys: tuple[str, ...]) -> list[float]:
    """The finite numbers of the first of these settings that has any, written as MATLAB or as JSON."""
    for key in keys:
        name = key.replace(".", r'(?:\.|"\s*:\s*\{[^{}]{0,4000}?")')
        found = re.search(rf'\b{name}"?[ \t]*[=:][ \t]*(\[[^\]]*\]|[\w.]+)', text)
        words = re.findall(r"true|false|\d{1,9}(?:\.\d+)?", found[1]) if found else []
        if words:
            return [float(word == "true") if word.isalpha() else float(word) for word in words]
    return []

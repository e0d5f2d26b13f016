"""TIFF stacks: plain, written frame by frame, ImageJ's, OME and Micro-Manager's."""

import json
import logging
import math
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...errors import InputError
from .source import FORMATS_EXTRA, Frames, Selection, Source, Warn, time_series, to_grey

MAX_PLANES = 100_000_000  # over a month of video: a header that claims more is damaged
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "us": 1e-6, "µs": 1e-6, "usec": 1e-6, "min": 60.0, "h": 3600.0}
_DAMAGE = (ValueError, RuntimeError, IndexError, struct.error)


class Tiff(Source):
    """One TIFF file. Its pages are counted directly, since the header often knows of the first alone."""

    def __init__(self, path: Path, selection: Selection, warn: Warn) -> None:
        self.path = path
        with _open(path) as tiff, _complaints() as complaints:
            first, pages = tiff.pages.first, len(tiff.pages)
            sizes = _declared_axes(tiff)
            declared = math.prod(length for _, length in sizes)
            if declared > MAX_PLANES:
                raise InputError(path, f"its header claims {declared:,} images", "Export it again.")
            self._block = declared > 1 and pages <= declared and _is_one_block(tiff)
            room = (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
            planes = min(declared, room) if self._block else pages
            self._planes = time_series(sizes, planes, selection, path)
            self._channel = selection.channel
            if any(letter == "C" and length > 1 for letter, length in sizes):
                self._channel = None
            if not tiff.is_ome:  # whose header counts the frames of all parts
                self.lost = max(0, len(time_series(sizes, declared, selection, path)) - len(self._planes))
            self.header_fps = _header_fps(tiff)
            if tiff.is_micromanager and not self._block:
                self._planes, self.stamps_s = _micromanager_series(tiff, selection, path)
                self.lost = 0
            elif tiff.is_ome:
                self.stamps_s = _ome_stamps(tiff.ome_metadata, self._planes, planes)
        self.count = len(self._planes)
        if not self.lost and not self._block and any("page" in text for text in complaints):
            warn(f"{path} is cut short or damaged: the {self.count} frames before the damage are used")

    def read(self, start: int) -> Frames:
        with _open(self.path) as tiff:
            first = tiff.pages.first
            tiff.pages.cache, tiff.pages.useframes = False, True
            for index in range(start, self.count):
                plane = int(self._planes[index])
                try:
                    if self._block:
                        image = _raw(tiff, first.dataoffsets[0] + plane * first.nbytes)
                    else:
                        image = _page(tiff, plane, self.path)
                except InputError:
                    raise
                except Exception:  # each codec has an error of its own
                    continue
                if first.axes[0] == "S":
                    image = np.moveaxis(image, 0, -1)
                yield index, to_grey(image, self._channel, self.path)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        with _complaints():
            tiff = tifffile.TiffFile(path, _multifile=False, is_mmstack=False, is_ndtiff=False)
    except _DAMAGE as error:
        raise InputError(path, f"the TIFF cannot be opened ({error})", "Use another copy.") from error
    with tiff:
        if not tiff.pages or not tiff.pages.first.dataoffsets or not tiff.pages.first.nbytes:
            raise InputError(path, "the TIFF holds no whole image", "Use another copy.")
        yield tiff


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """Collect what tifffile logs in this thread, instead of printing it."""
    texts: list[str] = []
    thread = threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            texts.append(record.getMessage())
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield texts
    finally:
        logger.removeFilter(collect)


def _raw(tiff: Any, offset: int) -> np.ndarray:
    first = tiff.pages.first
    image = np.empty(first.shape, first.dtype.newbyteorder(tiff.byteorder))
    tiff.filehandle.seek(offset)
    if tiff.filehandle.readinto(image) != image.nbytes:
        raise EOFError
    return image


def _page(tiff: Any, plane: int, path: Path) -> np.ndarray:
    first = tiff.pages.first
    try:
        page = tiff.pages[plane]
    except RuntimeError:  # stored in another way than the first page
        page = tiff.pages.get(plane, aspage=True)
    if page.keyframe is first and first.is_final and len(page.dataoffsets) == 1:
        return _raw(tiff, page.dataoffsets[0])
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))) > tiff.filehandle.size:
        raise EOFError  # tifffile may fill what is missing with zeros
    try:
        with _complaints():
            return page.asarray(maxworkers=1)
    except (ValueError, ImportError) as error:
        if isinstance(error, ImportError) or "imagecodecs" in str(error):
            cause = f"its {first.compression.name} compression needs the extra `formats`"
            raise InputError(path, cause, FORMATS_EXTRA) from error
        raise


def _declared_axes(tiff: Any) -> list[tuple[str, int]]:
    """The axes outside the image plane, slowest first, as the header gives them."""
    first = tiff.pages.first
    if tiff.is_ome or tiff.is_stk or tiff.is_fluoview:
        shape, axes = tiff.series[0].shape, tiff.series[0].axes
    elif tiff.is_imagej:
        header = tiff.imagej_metadata or {}
        names = {"T": "frames", "Z": "slices", "C": "channels"}
        sizes = [(letter, int(header.get(name, 1))) for letter, name in names.items()]
        if first.axes[0] == "S":
            sizes.pop()
        return sizes if any(length > 1 for _, length in sizes) else [("T", int(header.get("images", 1)))]
    elif first.shaped_description and first.shaped_description.startswith("{"):
        header = json.loads(first.shaped_description)
        shape, axes = header["shape"], header.get("axes", "Q" * len(header["shape"]))
    else:
        return [] if first.description else [("T", _planes_before_lost_pages(tiff))]
    sizes = [(letter.upper(), length) for letter, length in zip(axes, shape, strict=False) if length > 1]
    return sizes[: -sum(length > 1 for length in first.shape) or None]


def _planes_before_lost_pages(tiff: Any) -> int:
    """Some programs write all pixels, then the pages. If those are cut off, their place gives the count."""
    first, file = tiff.pages.first, tiff.filehandle
    file.seek(first.offset + tiff.tiff.tagnosize + len(first.tags) * tiff.tiff.tagsize)
    second = int.from_bytes(file.read(tiff.tiff.offsetsize), "little" if tiff.byteorder == "<" else "big")
    planes, spare = divmod(second - first.dataoffsets[0], first.nbytes)
    return planes if second >= file.size and spare < 16 and 1 < planes <= MAX_PLANES else 1


def _is_one_block(tiff: Any) -> bool:
    """Whether the planes lie end to end, so that they can be read without the pages that describe them."""
    first = tiff.pages.first
    if not first.is_final:
        return False
    try:
        return tiff.pages[1].dataoffsets[0] == first.dataoffsets[0] + first.nbytes
    except _DAMAGE:
        return tiff.pages.next_page_offset is None or first.offset < first.dataoffsets[0]


def _header_fps(tiff: Any) -> float | None:
    if tiff.is_ome:
        interval = re.search(r'\bTimeIncrement="([\d.eE+-]+)"', tiff.ome_metadata)
        seconds = float(interval[1]) * _ome_unit_s(tiff.ome_metadata, "TimeIncrement") if interval else 0
        return 1 / seconds if seconds > 0 else None
    header = tiff.imagej_metadata or {}
    interval, fps = (header.get(key) for key in ("finterval", "fps"))
    if isinstance(interval, int | float) and interval > 0:
        return 1 / (interval * _SECONDS.get(header.get("tunit", "s"), 1.0))
    return float(fps) if isinstance(fps, int | float) and fps > 0 else None


def _ome_unit_s(xml: str, attribute: str) -> float:
    unit = re.search(rf'\b{attribute}Unit="([^"]*)"', xml)
    return _SECONDS.get(unit[1], 1.0) if unit else 1.0


def _ome_stamps(xml: str, chosen: np.ndarray, planes: int) -> np.ndarray | None:
    stamps = np.array(re.findall(r'\bDeltaT="([\d.eE+-]+)"', xml), float)
    return stamps[chosen] * _ome_unit_s(xml, "DeltaT") if len(stamps) == planes else None


def _micromanager_series(tiff: Any, selection: Selection, path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Micro-Manager stores planes as they arrive, each with its own channel, slice and time."""
    rows = []
    tiff.pages.cache = False
    for plane in range(len(tiff.pages)):
        try:
            tags = tiff.pages.get(plane, aspage=True).tags["MicroManagerMetadata"].value
        except (KeyError, *_DAMAGE):
            break
        keys = ("ChannelIndex", "SliceIndex", "PositionIndex", "FrameIndex")
        rows.append([*(float(tags.get(key, 0)) for key in keys), float(tags.get("ElapsedTime-ms", "nan"))])
    table = np.array(rows).reshape(-1, 5)
    if len(np.unique(table[:, 2])) > 1:
        raise InputError(path, "it holds several stage positions", "Save each position as its own stack.")
    keep = np.ones(len(table), bool)
    for column, letter in enumerate("CZ" if len(np.unique(table[:, 3])) > 1 else "C"):
        values = np.unique(table[:, column])
        chosen = time_series([("T", 2), (letter, len(values))], len(values), selection, path)
        keep &= np.isin(table[:, column], values[chosen])
    stamps_s = table[keep, 4] / 1000
    return np.flatnonzero(keep), stamps_s if np.isfinite(stamps_s).all() else None

"""Opening a TIFF, and reaching the pixels of any page at once, also in a file that was cut short."""

import logging
import struct
import threading
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ...errors import InputError
from ..arrays import FORMATS_EXTRA

DAMAGE = (ValueError, RuntimeError, IndexError, struct.error)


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

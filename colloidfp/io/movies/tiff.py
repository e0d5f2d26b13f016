"""TIFF files: plain, written frame by frame, ImageJ's, OME, Micro-Manager's, NDTiff, and other microscopes'."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from . import tiff_layout as layout
from .axes import Planes, on_grid, settled, time_series
from .ome import Ome, Pages, read_ome
from .scanimage import scan_of
from .source import Frames, Selection, Source, Warn, to_grey
from .tiff_pages import DAMAGE, open_tiff, page_at, page_image, page_offsets, quietly, raw_image

_COLOUR = (2, 6)  # the photometric interpretations RGB and YCbCr
_ALPHA = (1, 2)  # among the kinds of extra sample


class Tiff(Source):
    """One TIFF file. It knows all its planes at first, and `choose_planes` leaves it those of one time series.

    Attributes
    ----------
    planes
        Its images, with their axes and times.
    others
        The names of the other files of its OME set.
    """

    def __init__(self, path: Path, selection: Selection, warn: Warn, *, one_time: bool = False) -> None:
        self.path, self._selection = path, selection
        self._ome: Ome | None = None
        self._channel: int | None = None
        with open_tiff(path) as tiff, quietly():
            try:
                self.planes = self._survey(tiff, warn, one_time)
            except InputError:
                raise
            except (*DAMAGE, KeyError, TypeError) as error:
                raise InputError(path, f"its header cannot be read ({error})", "Export it again.") from error
            first = tiff.pages.first
            self.geometry = layout.header_geometry(tiff)
            self.header_fps = layout.header_fps(tiff, path, warn)
            self._samples = first.samplesperpixel
            opaque = self._samples - sum(extra in _ALPHA for extra in first.extrasamples)
            self._in_channels = opaque > 1 and (tiff.is_lsm or first.photometric not in _COLOUR)
        self.others: set[str] = self._ome.others if self._ome else set()
        self.count = len(self.planes.place)

    def _survey(self, tiff: Any, warn: Warn, one_time: bool) -> Planes:
        path, selection, first = self.path, self._selection, tiff.pages.first
        self._offsets, broken_at = page_offsets(tiff)
        overruled = tiff.is_imagej or (selection.axes or "").upper() == "TYX"  # as after channels were split
        scan = None if overruled else scan_of(first)
        sizes = scan.sizes(len(self._offsets)) if scan else layout.declared_sizes(tiff, broken_at, path)
        declared, pages = math.prod(length for _, length in sizes), len(self._offsets)
        self._block, self._promised = False, 0
        if layout.has_several_series(tiff, self._offsets, declared):
            planes = layout.series_planes(tiff, self._offsets, selection, path, warn)
        elif tiff.is_ome and (ome := self._read_ome(tiff, warn, one_time)):
            self._ome, planes = ome, ome.planes
        else:
            self._block = declared > 1 and pages <= declared and layout.is_one_block(tiff, self._offsets)
            room = (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
            one_time &= any(letter == "Z" and length > 1 for letter, length in sizes)
            sizes = settled(sizes, selection, path, one_time=one_time)
            place = np.arange(min(declared, room) if self._block else pages)
            planes = replace(on_grid(sizes, place + (scan.pages_before if scan else 0)), place=place)
            self._promised = math.prod(length for letter, length in sizes if letter == "T")
        if not len(planes.place):
            raise InputError(path, "it holds no whole frame", "Use another copy.")
        self._broken = bool(broken_at) and not self._block
        tagged = layout.with_page_tags(tiff, self._offsets, planes, declared, selection)
        self._broken |= len(tagged.place) < len(planes.place)
        self._tagged = tagged is not planes
        if self._tagged and tiff.is_micromanager:  # whose header counts the frames of all parts
            self._promised = 0
        return layout.with_header_stamps(tiff, tagged)

    def _read_ome(self, tiff: Any, warn: Warn, one_time: bool) -> Ome | None:
        try:
            alike = page_at(tiff, int(self._offsets[-1])).shape == tiff.pages.first.shape
        except DAMAGE:
            alike = False
        pages = Pages(self.path, len(self._offsets), alike, one_time)
        warn = _ignore if tiff.is_micromanager else warn  # whose tags say it all again
        return read_ome(tiff.ome_metadata, pages, self._selection, warn)

    @property
    def is_still(self) -> bool:
        """Whether the file is whole, and holds one image."""
        return self.count == 1 and not self._broken and self._promised <= 1

    @property
    def is_tagged(self) -> bool:
        """Whether its tags say where it belongs in a movie."""
        timed = self.planes.stamps_s is not None and bool(np.isfinite(self.planes.stamps_s).any())
        return timed or self._tagged or bool(self.others)

    @property
    def is_whole(self) -> bool:
        return not (self._broken or self.lost)

    def keep(self, planes: Planes, position: int, channel: int | None, warn: Warn) -> None:
        """Keep these planes, and this sample of each pixel."""
        self.planes, self.count = planes, len(planes.place)
        self.numbers = planes.axes.get("T")
        timed = planes.stamps_s is not None and np.isfinite(planes.stamps_s).all()
        self.stamps_s = planes.stamps_s if timed else None
        self.lost = max(0, self._promised - self.count)
        if self._in_channels:
            replace(self._selection, channel=channel).require({"channel": range(self._samples)}, self.path)
        if self._samples > 1:
            self._selection.used.add("channel")
        self._channel = channel
        if self._ome and self.count:
            fps, geometry = self._ome.header(position, self.path, warn)
            self.header_fps = fps or self.header_fps
            self.geometry = (
                replace(self.geometry, aspect=geometry.aspect) if geometry.aspect != 1 else self.geometry
            )
        self._ome = None  # its XML is large
        if self._broken and not self.lost:
            warn(f"{self.path} is cut short or damaged: the {self.count} frames before the damage are used")

    def position_of(self, planes: Planes) -> int:
        """Which of its OME images some of its planes belong to."""
        if self._ome is None or not len(planes.place):
            return 0
        return int(self._ome.planes.axes["P"][self._ome.planes.place == planes.place[0]][0])

    def read(self, start: int) -> Frames:
        with open_tiff(self.path) as tiff:
            first, places = tiff.pages.first, self.planes.place
            key = first if self._block or not places[0] else page_at(tiff, int(self._offsets[places[0]]))
            for index in range(start, self.count):
                place = int(places[index])
                try:
                    if self._block:
                        image = raw_image(tiff, key, key.dataoffsets[0] + place * key.nbytes)
                    elif tiff.is_lsm:  # whose offsets tifffile has to mend
                        image = tiff.pages[place].asarray()
                    else:
                        image = page_image(tiff, key, int(self._offsets[place]), self.path)
                except InputError:
                    raise
                except Exception:  # each codec has an error of its own
                    continue
                if key.axes[0] == "S":
                    image = np.moveaxis(image, 0, -1)
                yield index, to_grey(image, self._channel, self.path)


def choose_planes(
    tiffs: Sequence[Tiff], selection: Selection, warn: Warn, *, one_time: bool = False
) -> list[Tiff]:
    """Leave the files of a recording the planes of one time series, and return those that have any.

    With `one_time` the files are known to follow each other in time, so that a z stack in each is no movie.
    """
    asked = replace(selection, used=set())
    chosen = time_series([tiff.planes for tiff in tiffs], asked, tiffs[0].path, z_as_time=not one_time)
    selection.used.update(asked.used)
    sample = None if "channel" in asked.used else selection.channel
    for tiff, planes in zip(tiffs, chosen, strict=True):
        tiff.keep(planes, tiff.position_of(planes), sample, warn)
    return [tiff for tiff in tiffs if tiff.count]


def tiff_still(path: Path, selection: Selection) -> np.ndarray | None:
    """Read a file that holds one frame; None if it is damaged."""
    try:
        with open_tiff(path) as file, quietly():
            page = file.pages.first
            one_plane = file.filehandle.size < 2 * page.nbytes and not file.pages.is_multipage
            if one_plane and page.is_final and page.ndim == 2:  # as most are: it needs no survey
                return raw_image(file, page, page.dataoffsets[0])
        tiff = Tiff(path, selection, _ignore)
    except (InputError, EOFError):
        return None
    choose_planes([tiff], selection, _ignore)
    if tiff.count > 1:
        raise InputError(path, "this stack lies among single images", "Move it, or name files by a glob.")
    return next((image for _, image in tiff.read(0)), None)


def _ignore(text: str) -> None:
    pass

"""TIFF files: plain, written frame by frame, ImageJ's, OME, Micro-Manager's, NDTiff, and other microscopes'.

The axes of the planes come from the header, from tifffile's series, or from each page's own tags.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...text import refusing
from .clock import is_placeholder, seconds_per
from .ome import Ome, Pages, read_ome
from .source import (
    Frames,
    Geometry,
    Planes,
    Selection,
    Sizes,
    Source,
    Warn,
    on_grid,
    settled,
    time_series,
    to_grey,
)
from .tiff_pages import (
    DAMAGE,
    open_tiff,
    page_at,
    page_facts,
    page_image,
    page_offsets,
    quietly,
    raw_image,
    scan_of,
    tagged_planes,
)

_COLOUR = (2, 6)  # the photometric interpretations RGB and YCbCr
_ALPHA = (1, 2)  # among the kinds of extra sample

MAX_PLANES = 100_000_000  # over a month of video: a header that claims more is damaged
_LETTERS = {"T": "T", "Z": "Z"} | dict.fromkeys("CEHL", "C") | dict.fromkeys("PRMA", "P")
"""tifffile's axes: wavelengths, lifetimes and exposures are chosen as channels, and tiles and angles as positions."""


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
            with refusing(path, "its header cannot be read", "Export it again."):
                self.planes = self._find_planes(tiff, warn, one_time)
            first = tiff.pages.first
            self.geometry = _header_geometry(tiff)
            self.header_fps = _header_fps(tiff, path, warn)
            self._samples = first.samplesperpixel
            opaque = self._samples - sum(extra in _ALPHA for extra in first.extrasamples)
            self._in_channels = opaque > 1 and (tiff.is_lsm or first.photometric not in _COLOUR)
        self.others: set[str] = self._ome.others if self._ome else set()
        self.count = len(self.planes.place)

    def _find_planes(self, tiff: Any, warn: Warn, one_time: bool) -> Planes:
        path, selection, first = self.path, self._selection, tiff.pages.first
        self._offsets, broken_at = page_offsets(tiff)
        overruled = tiff.is_imagej or (selection.axes or "").upper() == "TYX"  # as after channels were split
        scan = None if overruled else scan_of(first)
        sizes = scan.sizes(len(self._offsets)) if scan else _declared_sizes(tiff, broken_at, path)
        declared, pages = math.prod(length for _, length in sizes), len(self._offsets)
        self._block, self._promised = False, 0
        if _has_several_series(tiff, self._offsets, declared):
            planes = _series_planes(tiff, self._offsets, selection, path, warn)
        elif tiff.is_ome and (ome := self._read_ome(tiff, warn, one_time)):
            self._ome, planes = ome, ome.planes
        else:
            self._block = declared > 1 and pages <= declared and _is_one_block(tiff, self._offsets)
            room = (tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes
            one_time &= any(letter == "Z" and length > 1 for letter, length in sizes)
            sizes = settled(sizes, selection, path, one_time=one_time)
            place = np.arange(min(declared, room) if self._block else pages)
            planes = replace(on_grid(sizes, place + (scan.pages_before if scan else 0)), place=place)
            self._promised = math.prod(length for letter, length in sizes if letter == "T")
        if not len(planes.place):
            raise InputError(path, "it holds no whole frame", "Use another copy.")
        self._broken = bool(broken_at) and not self._block
        tagged = _with_page_tags(tiff, self._offsets, planes, declared, selection)
        self._broken |= len(tagged.place) < len(planes.place)
        self._tagged = tagged is not planes
        if self._tagged and tiff.is_micromanager:  # whose header counts the frames of all parts
            self._promised = 0
        return _with_header_stamps(tiff, tagged)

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
            if one_plane and page.is_final and page.ndim == 2:  # as most are: its header needs no closer look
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


def _declared_sizes(tiff: Any, broken_at: int, path: Path) -> Sizes:
    """The axes as the header gives them. ImageJ's and tifffile's own are read even where the file is cut short."""
    first = tiff.pages.first
    if tiff.is_imagej and not tiff.is_ome:
        sizes = _imagej_sizes(tiff.imagej_metadata or {}, first)
    elif first.shaped_description and first.shaped_description.startswith("{"):
        header = json.loads(first.shaped_description)
        sizes = _outside(header.get("axes", "Q" * len(header["shape"])), header["shape"], first)
    elif tiff.is_stk or tiff.is_fluoview or tiff.is_sis:
        sizes = _outside(tiff.series[0].axes, tiff.series[0].shape, first)
    else:
        sizes = [] if first.description else [("T", _planes_before_lost_pages(tiff, broken_at))]
    if not 0 < (count := math.prod(length for _, length in sizes)) <= MAX_PLANES:
        raise InputError(path, f"its header claims {count:,} images", "Export it again.")
    return sizes


def _imagej_sizes(header: dict[str, Any], first: Any) -> Sizes:
    names = {"T": "frames", "Z": "slices", "C": "channels"}
    order = str(header.get("order", "czt")).upper()[::-1]
    order = order if sorted(order) == sorted(names) else "TZC"
    sizes = [(letter, int(header.get(names[letter], 1))) for letter in order]
    if first.samplesperpixel > 1 and math.prod(length for _, length in sizes) != header.get("images"):
        sizes = [size for size in sizes if size[0] != "C"]  # the colours of each page, declared as channels
    return sizes if any(length > 1 for _, length in sizes) else [("T", int(header.get("images", 1)))]


def _outside(axes: str, shape: Any, page: Any) -> Sizes:
    """The axes of a series that lie outside its pages."""
    sizes = [
        (_LETTERS.get(a.upper(), "Q"), length) for a, length in zip(axes, shape, strict=False) if length > 1
    ]
    return sizes[: -sum(length > 1 for length in page.shape) or None]


def _planes_before_lost_pages(tiff: Any, broken_at: int) -> int:
    """Some programs write all pixels, then the pages. If those are cut off, their place gives the count."""
    first = tiff.pages.first
    planes, spare = divmod(broken_at - first.dataoffsets[0], first.nbytes)
    return planes if broken_at >= tiff.filehandle.size and spare < 16 and 1 < planes <= MAX_PLANES else 1


def _is_one_block(tiff: Any, offsets: np.ndarray) -> bool:
    """Whether the planes lie end to end, so that they can be read without the pages that describe them."""
    first = tiff.pages.first
    if not first.is_final:
        return False
    try:
        places = {1, len(offsets) - 1} if len(offsets) > 1 else {1}
        ends = [(page_at(tiff, int(offsets[at])).dataoffsets[0], at) for at in places]
    except DAMAGE:
        return tiff.is_stk or first.offset < first.dataoffsets[0]
    return all(start == first.dataoffsets[0] + at * first.nbytes for start, at in ends)


def _has_several_series(tiff: Any, offsets: np.ndarray, declared: int) -> bool:
    """Whether the pages are of more than one kind, or were written as several stacks. It looks at three."""
    first = tiff.pages.first
    if tiff.is_lsm or (first.shaped_description and 1 < declared < len(offsets)):
        return True
    if tiff.is_ome and "Modulo" in tiff.ome_metadata:  # further axes, folded into OME's three
        return True
    try:
        probes = [page_at(tiff, int(offset)) for offset in {*offsets[1:2], *offsets[1:][-1:]}]
    except DAMAGE:
        return False
    if first.shaped_description and declared == 1 and any(not page.description for page in probes):
        return True  # a picture, and then a stack
    return not tiff.is_ome and any(page.shape != first.shape or page.is_reduced for page in probes)


def _series_planes(tiff: Any, offsets: np.ndarray, selection: Selection, path: Path, warn: Warn) -> Planes:
    """Ask tifffile for the series. Thumbnails are passed over, and unnamed stacks of like frames are joined."""
    series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
    if any(len(one) > 1 for one in series) and len({one.keyframe.shape for one in series}) > 1:
        shapes = {one.keyframe.shape for one in series if len(one) > 1}
        series = [one for one in series if one.keyframe.shape in shapes]
    alike = len({(one.keyframe.shape, one.name) for one in series}) == 1
    joined = alike and selection.position is None
    of_one_length = len(set(map(len, series))) == 1  # as positions are
    if joined and len(series) > 1 and len(series[0]) > 1 and of_one_length:
        warn(
            f"{path} holds {len(series)} series, which were taken to follow each other. If they are stage "
            "positions or channels, choose one with `position`"
        )
    place_of = {offset: at for at, offset in enumerate(offsets.tolist())}
    rows: dict[str, list[np.ndarray]] = {key: [] for key in ("place", "T", "C", "Z", "P")}
    start = 0
    for number, one in enumerate(series):
        place = np.array([place_of.get(page.offset, -1) if page else -1 for page in one])
        sizes = settled(_outside(one.axes, one.shape, one.keyframe), selection, path)
        axes = {"C": 0, "Z": 0, "P": 0} | dict(on_grid(sizes, np.arange(len(place))).axes)
        axes |= {
            "place": place,
            "T": axes["T"] + start,
            "P": axes["P"] + (0 if joined else number * MAX_PLANES),
        }
        start += (np.max(axes["T"]) + 1 - start) * joined
        for key, values in axes.items():
            rows[key].append(np.broadcast_to(values, place.shape)[place >= 0])
    columns = {key: np.concatenate(parts) for key, parts in rows.items()}
    return Planes(columns.pop("place"), columns)


def _with_page_tags(
    tiff: Any, offsets: np.ndarray, planes: Planes, declared: int, selection: Selection
) -> Planes:
    """Add the times that the pages hold. Their axes count too, unless the header's are the only full account."""
    if not page_facts(tiff.pages.first) or planes.place.max() >= len(offsets):
        return planes
    pages = []
    for offset in offsets[planes.place].tolist():
        try:
            facts = page_facts(page_at(tiff, offset))
        except DAMAGE:
            break
        if not facts:
            break
        pages.append(facts)
    all_tagged = len(pages) >= len(planes.place) - 1  # the last may be cut short
    if not pages or not (all_tagged or tiff.is_micromanager):
        return planes
    tagged, planes = tagged_planes(pages), planes.take(np.arange(len(pages)))
    own_axes = tagged.axes and (tiff.is_micromanager or (declared == 1 and set(planes.axes) == {"T"}))
    axes = dict(tagged.axes) if tiff.is_micromanager else {"T": tagged.place, **tagged.axes}
    axes = {letter: values for letter, values in axes.items() if letter in (selection.axes or letter).upper()}
    stamps_s = planes.stamps_s if tagged.stamps_s is None else tagged.stamps_s
    return Planes(planes.place, axes if own_axes else planes.axes, stamps_s)


def _with_header_stamps(tiff: Any, planes: Planes) -> Planes:
    """MetaMorph lists the time of each plane in its header, and Zeiss that of each time point."""
    if tiff.is_stk and (header := tiff.pages.first.tags.valueof("UIC2tag")):
        days = header["DateCreated"].astype(float)
        listed_s, at = (days - days[0]) * 86_400 + header["TimeCreated"] / 1000, planes.place
    elif tiff.is_lsm:
        listed_s, at = np.asarray((tiff.lsm_metadata or {}).get("TimeStamps", ()), float), planes.axes["T"]
        if np.ptp(planes.axes["P"]) + np.ptp(planes.axes["Z"]) and len(listed_s) > at.max() + 1:
            return planes  # they are not one to a time point, and the header does not say whose they are
    else:
        return planes
    return replace(planes, stamps_s=listed_s[at]) if len(listed_s) > at.max() and np.ptp(listed_s) else planes


def _header_geometry(tiff: Any) -> Geometry:
    """The turn and the shape of a pixel, by the standard tags or by Zeiss's header."""
    first, zeiss = tiff.pages.first, tiff.lsm_metadata or {}
    across, down = first.resolution if {282, 283} <= set(first.tags.keys()) else (1, 1)
    width, height = zeiss.get("VoxelSizeX", down), zeiss.get("VoxelSizeY", across)
    return Geometry.of(first.tags.valueof("Orientation"), width, height)


def _header_fps(tiff: Any, path: Path, warn: Warn) -> float | None:
    """The rate in ScanImage's header; or in ImageJ's, by the frame interval or else as it is played."""
    if scan := scan_of(tiff.pages.first):
        return scan.fps
    header = tiff.imagej_metadata or {}
    interval, fps, unit = header.get("finterval"), header.get("fps"), str(header.get("tunit", "s"))
    if not (isinstance(interval, int | float) and interval > 0) or is_placeholder(interval):
        return float(fps) if isinstance(fps, int | float) and fps > 0 else None
    scale = seconds_per(unit)
    if scale is None:
        warn(
            f"{path}: its frame interval is in '{unit[:20]}', which is no known unit of time, and is not used"
        )
    return scale and 1 / (interval * scale)

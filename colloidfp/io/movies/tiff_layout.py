"""The axes of a TIFF's planes, from its header, from tifffile's series, or from each page's own tags."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .axes import Planes, Sizes, on_grid, settled
from .geometry import Geometry
from .page_tags import page_facts, tagged_planes
from .scanimage import scan_of
from .source import Selection, Warn
from .stamps import is_placeholder, seconds_per
from .tiff_pages import DAMAGE, page_at

MAX_PLANES = 100_000_000  # over a month of video: a header that claims more is damaged
_LETTERS = {"T": "T", "Z": "Z"} | dict.fromkeys("CEHL", "C") | dict.fromkeys("PRMA", "P")
"""tifffile's axes: wavelengths, lifetimes and exposures are chosen as channels, and tiles and angles as positions."""


def declared_sizes(tiff: Any, broken_at: int, path: Path) -> Sizes:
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


def is_one_block(tiff: Any, offsets: np.ndarray) -> bool:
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


def has_several_series(tiff: Any, offsets: np.ndarray, declared: int) -> bool:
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


def series_planes(tiff: Any, offsets: np.ndarray, selection: Selection, path: Path, warn: Warn) -> Planes:
    """Ask tifffile for the series. Thumbnails are passed over, and unnamed stacks of like frames are joined."""
    series = [one for one in tiff.series if not one.keyframe.is_reduced] or tiff.series
    if any(len(one) > 1 for one in series) and len({one.keyframe.shape for one in series}) > 1:
        shapes = {one.keyframe.shape for one in series if len(one) > 1}
        series = [one for one in series if one.keyframe.shape in shapes]
    alike = len({(one.keyframe.shape, one.name) for one in series}) == 1
    joined = alike and selection.position is None
    if (
        joined and len(series) > 1 and len(series[0]) > 1 and len(set(map(len, series))) == 1
    ):  # as positions are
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


def with_page_tags(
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
    if not pages or (
        len(pages) < len(planes.place) - 1 and not tiff.is_micromanager
    ):  # the last may be cut short
        return planes
    tagged, planes = tagged_planes(pages), planes.take(np.arange(len(pages)))
    own_axes = tagged.axes and (tiff.is_micromanager or (declared == 1 and set(planes.axes) == {"T"}))
    axes = dict(tagged.axes) if tiff.is_micromanager else {"T": tagged.place, **tagged.axes}
    axes = {letter: values for letter, values in axes.items() if letter in (selection.axes or letter).upper()}
    stamps_s = planes.stamps_s if tagged.stamps_s is None else tagged.stamps_s
    return Planes(planes.place, axes if own_axes else planes.axes, stamps_s)


def with_header_stamps(tiff: Any, planes: Planes) -> Planes:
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


def header_geometry(tiff: Any) -> Geometry:
    """The turn and the shape of a pixel, by the standard tags or by Zeiss's header."""
    first, zeiss = tiff.pages.first, tiff.lsm_metadata or {}
    across, down = first.resolution if {282, 283} <= set(first.tags.keys()) else (1, 1)
    width, height = zeiss.get("VoxelSizeX", down), zeiss.get("VoxelSizeY", across)
    return Geometry.of(first.tags.valueof("Orientation"), width, height)


def header_fps(tiff: Any, path: Path, warn: Warn) -> float | None:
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

"""Single arrivals in a report: the path to the line, and for a movie the frames around it."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from ..analysis.closeups import Closeup
from ..analysis.excerpts import MOST_CLOSEUPS, Excerpts
from ..analysis.timeline import Timeline
from ..errors import InputError, counted
from ..protocol import Protocol
from ..recordings.recording import Segment
from .page import Section, Viewer, packed, series
from .timeline import LENGTH_STEP_UM, TIME_STEP_S, arrival_ranks
from .words import MINUS

if TYPE_CHECKING:
    from ..io.movies.reader import MovieReader

_SKETCH_POINTS = 50  # two pixels apart in a thumbnail
_SKETCH = 100, 40  # its width and height

_SIDE_PX = 168  # five fit beside each other, and a hundred arrivals' take about 2 MB
_REACH_RADII = 4.5  # from the arrival to a still's edge: the neighbours that could touch the particle show
_QUALITY = 72
_SMOOTHING = 2  # lines are drawn so many times larger, and then reduced
_ARRIVING, _OTHER, _LINE = "#ffd600", "#00e5ff", "#ff1744"


def arrivals_section(excerpts: Excerpts, protocol: Protocol) -> Section:
    """Show a sample of the arrivals, the doubtful ones first."""
    closeups, heading = excerpts.in_order(), "Single arrivals"
    if not closeups:
        return Section(heading, ["No particle arrived."], "Arrivals")
    ranks = {
        index: arrival_ranks(excerpts.timelines[index]) for index in {each.recording for each in closeups}
    }
    cards, data = [], []
    for each, stills in zip(closeups, stills_of(closeups, excerpts.timelines, protocol), strict=True):
        timeline, place = excerpts.timelines[each.recording], (each.run, each.particle)
        card = {
            "key": f"{each.recording}-{each.run}-{each.particle}",
            "recording": timeline.name,
            "label": f"rank {ranks[each.recording][place]} at {each.moment_s:.0f} s",
            "doubtful": bool(each.doubts),
            "stills": stills,
        }
        cards.append(card | _sketch(each, protocol.target.distance_um))
        data.append(
            {
                "place": [each.recording, *place],
                "moment": each.moment_s,
                "search": float(timeline.runs.time_s[place]),
                "rank": int(ranks[each.recording][place]),
                "doubts": each.doubts,
                "drawn": each.drawn.tolist(),
                "time": series(each.time_s, TIME_STEP_S),
                "paths": [series(path, LENGTH_STEP_UM / 10) for path in each.toward_um.T],
            }
        )
    viewer = Viewer("arrivals", packed(data), {"cards": cards})
    return Section(heading, [_tally(excerpts, len(closeups)), viewer], "Arrivals")


def _tally(excerpts: Excerpts, shown: int) -> str:
    total = sum(int(each.runs.arrived.sum()) for each in excerpts.timelines)
    doubtful = sum(int(np.count_nonzero(each.arrival_doubts)) for each in excerpts.timelines)
    doubts = f"{doubtful:,} doubtful, which come first" if doubtful else "none doubtful"
    if shown == total:
        return f"The recordings hold {counted(total, 'arrival')}, {doubts}. Choose one."
    return (
        f"The recordings hold {counted(total, 'arrival')}, {doubts}. A report shows at most {MOST_CLOSEUPS}, so "
        "these are a random sample from each recording. Click any other on the timeline for its path and, in a "
        "movie, for the colloidfp preview command that shows its frames."
    )


def _sketch(closeup: Closeup, line_um: float) -> dict[str, Any]:
    """The arriving particle's path, the line and the arrival, in the coordinates of a thumbnail."""
    moment_s, time_s, toward_um = closeup.moment_s, closeup.time_s, closeup.toward_um[:, 0]
    arrival = int(np.searchsorted(time_s, moment_s - TIME_STEP_S))
    frames = np.arange(len(time_s))
    shown = ((frames - arrival) % -(-len(time_s) // _SKETCH_POINTS) == 0) & ~np.isnan(toward_um)
    values = np.append(toward_um[shown], line_um)
    x = (
        np.interp(np.append(time_s[shown], moment_s), time_s[[0, -1]], [2, _SKETCH[0] - 2])
        .round()
        .astype(int)
    )
    y = np.interp(values, [values.min() - 1e-6, values.max()], [_SKETCH[1] - 3, 3]).round().astype(int)
    return {"points": " ".join(map("{},{}".format, x[:-1], y[:-1])), "x": x[-1], "y": y[-1]}


class Still(NamedTuple):
    """A frame as JPEG in base 64."""

    jpeg: str
    caption: str
    is_arrival: bool


def stills_of(
    closeups: Sequence[Closeup], timelines: Sequence[Timeline], protocol: Protocol
) -> list[list[Still]]:
    """Return the stills of each arrival; none for a table, or for a movie that can no longer be read."""

    def segment(index: int) -> Segment:
        segments = timelines[closeups[index].recording].segments
        return next(
            (each for each in segments[::-1] if each.start_s <= closeups[index].moment_s), segments[0]
        )

    stills: list[list[Still]] = [[] for _ in closeups]
    in_order = sorted(
        range(len(closeups)), key=lambda index: (closeups[index].recording, closeups[index].moment_s)
    )
    for own, indices in groupby(in_order, segment):
        if own.movie:
            with suppress(InputError, OSError), _opened(own, protocol) as movie:
                for index in indices:
                    stills[index] = list(_stills(movie, own, closeups[index], protocol))
    return stills


def _opened(segment: Segment, protocol: Protocol) -> "MovieReader":
    from ..io.movies.reader import MovieReader

    return MovieReader(
        list(segment.movie), **protocol.tracking.selection, warn=lambda _: None
    )  # tracking has warned


def _stills(movie: "MovieReader", segment: Segment, closeup: Closeup, protocol: Protocol) -> Iterator[Still]:
    camera, frames = protocol.camera, closeup.still_frames - segment.shift_frames
    arrival = min(int(np.searchsorted(closeup.still_s, closeup.moment_s - 1e-6)), len(frames) - 1)
    own_um = closeup.still_um[np.argsort(np.abs(np.arange(len(frames)) - arrival)), closeup.particle]
    centre_um = next(iter(own_um[~np.isnan(own_um[:, 0])]), protocol.target.points_um()[0])
    line_px, centre_px, found_px = (
        camera.to_px(xy_um + closeup.origin_um)
        for xy_um in (protocol.target.points_um(centre_um), centre_um, closeup.still_um)
    )
    radius_px = protocol.colloids.radius_um / protocol.require("camera.pixel_size_um", "a movie")
    side = 2 * max(round(_REACH_RADII * radius_px), 8) + 1
    corner = centre_px.round().astype(int) - side // 2
    grey = None
    for place, frame in enumerate(frames):
        index = int(np.searchsorted(movie.clock.frame, frame))
        if index == len(movie) or movie.clock.frame[index] != frame or (image := movie.image(index)) is None:
            continue
        patch = _patch(image, corner, side)
        if np.isnan(patch).all():
            continue
        grey = np.nanpercentile(patch, [0.05, 99.95]) if grey is None else grey
        marks = found_px[place] - corner, line_px - corner
        jpeg = _drawn(
            np.interp(np.nan_to_num(patch, nan=grey[0]), grey, [0, 255]), *marks, radius_px, closeup.particle
        )
        after_s = closeup.still_s[place] - closeup.still_s[arrival]
        when = "arrival" if place == arrival else f"{after_s:+.2g} s".replace("-", MINUS)
        yield Still(jpeg, f"frame {frame}, {when}", place == arrival)


def _patch(image: np.ndarray, corner: np.ndarray, side: int) -> np.ndarray:
    """The square with this upper left corner; NaN beyond the frame."""
    columns, rows = corner[:, None] + np.arange(side)
    inside = np.outer((rows >= 0) & (rows < image.shape[0]), (columns >= 0) & (columns < image.shape[1]))
    values = image[np.ix_(rows.clip(0, image.shape[0] - 1), columns.clip(0, image.shape[1] - 1))]
    return np.where(inside, values.astype(float), np.nan)


def _drawn(
    grey: np.ndarray, found_px: np.ndarray, line_px: np.ndarray, radius_px: float, arriving: int
) -> str:
    """Enlarge a patch, and draw on it. A pixel's coordinates are those of its centre."""
    size = _SIDE_PX * _SMOOTHING
    scale = size / len(grey)
    picture = (
        Image.fromarray(grey.astype(np.uint8)).resize((size, size), Image.Resampling.BILINEAR).convert("RGB")
    )
    pen, (foot, onward) = ImageDraw.Draw(picture), (line_px + 0.5) * scale - 0.5
    along = 2 * size * (onward - foot) / np.linalg.norm(onward - foot)
    pen.line([*(foot - along), *(foot + along)], _LINE, 3)
    for particle, centre in enumerate((found_px + 0.5) * scale - 0.5):
        if (np.abs(centre - size / 2) < size).all():
            colour = _ARRIVING if particle == arriving else _OTHER
            pen.ellipse(
                [*(centre - radius_px * scale), *(centre + radius_px * scale)], outline=colour, width=3
            )
            pen.ellipse([*(centre - 3), *(centre + 3)], fill=colour)
    picture.reduce(_SMOOTHING).save(file := BytesIO(), "JPEG", quality=_QUALITY, optimize=True)
    return base64.b64encode(file.getvalue()).decode()

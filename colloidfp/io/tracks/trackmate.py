"""TrackMate's XML files: the simple export of tracks, and the full model."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from ...errors import DataWarning, InputError
from ...text import decoded, detect_encoding
from ..sheets import Heading, Sheet
from ..sheets.cells import SECONDS_PER, unit_named
from ..sheets.sheet import numbered


class _Spot(NamedTuple):
    frame: float
    x: float
    y: float
    time: float


@dataclass
class _Contents:
    """What either kind of file holds. Each edge joins two spots of a track, by their ids."""

    length_unit: str = ""
    time_unit: str = ""
    rows: list[tuple[float, ...]] = field(default_factory=list)
    spots: dict[str, _Spot] = field(default_factory=dict)
    hidden: set[str] = field(default_factory=set)
    edges: dict[int, list[tuple[str, str]]] = field(default_factory=dict)
    shown: set[int] | None = None


def is_xml(start: bytes) -> bool:
    """Whether a file's first bytes are those of XML."""
    return decoded(start).lstrip().startswith("<")


def trackmate_sheet(path: Path, start: bytes) -> Sheet:
    """Read either kind of file, whose first bytes are `start`."""
    try:
        with path.open(encoding=detect_encoding(start), errors="replace") as stream:
            events = iterparse(_Trimmed(stream), events=("start", "end"))
            _, root = next(events)
            if root.tag not in ("Tracks", "TrackMate"):
                raise InputError(
                    path, f"it holds no tracks: this XML is <{root.tag[:40]}>, not TrackMate's", "Export CSV."
                )
            contents = _read_export(path, root, events) if root.tag == "Tracks" else _read_model(path, events)
    except InputError:
        raise
    except (ParseError, DefusedXmlException, KeyError, ValueError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            path, f"this is not sound TrackMate XML ({fault})", "Save it again from TrackMate."
        ) from None
    time_unit = contents.time_unit if contents.time_unit in SECONDS_PER else "frame"
    units = {
        "particle": "",
        "frame": "",
        "x": contents.length_unit,
        "y": contents.length_unit,
        "positiont": time_unit,
    }
    columns = np.array(contents.rows, dtype=float).reshape(-1, len(units)).T
    headings = [Heading(name, name, unit) for name, unit in units.items()]
    return Sheet(path, "", headings, lambda chosen: numbered({at: columns[at] for at in chosen}))


class _Trimmed:
    """A stream without its leading blank space, which XML forbids and editors add."""

    def __init__(self, stream: io.TextIOBase) -> None:
        self._stream, self._begun = stream, False

    def read(self, size: int) -> str:
        text, begun, self._begun = self._stream.read(size), self._begun, True
        return text if begun else text.lstrip()


def _warn(path: Path, text: str) -> None:
    warnings.warn(f"{path}: {text}", DataWarning, stacklevel=2)


def _read_export(path: Path, root: Any, events: Iterator[tuple[str, Any]]) -> _Contents:
    contents = _Contents(unit_named(root.get("spaceUnits", "")), unit_named(root.get("timeUnits", "")))
    interval, declared, count = float(root.get("frameInterval", 1)), root.get("nTracks"), 0
    for event, element in events:
        if event == "end" and element.tag == "particle":
            spots = [[float(spot.attrib[name]) for name in "txy"] for spot in element.iter("detection")]
            frames, repeats = np.unique([t for t, _, _ in spots], return_counts=True)
            if (repeats > 1).any():
                raise InputError(
                    path,
                    f"track {count} splits or merges: frame {frames[repeats.argmax()]:g} is repeated in it",
                    "Use the full TrackMate file, which says which spot follows which, or track without splitting.",
                )
            contents.rows += [(count, t, x, y, t * interval) for t, x, y in spots]
            count += 1
            element.clear()
    if declared is not None and declared.strip() != str(count):
        _warn(path, f"it declares {declared[:20]} tracks but holds {count}, which were all read.")
    return contents


def _read_model(path: Path, events: Iterator[tuple[str, Any]]) -> _Contents:
    contents = _Contents()
    for event, element in events:
        if event == "end":
            _absorb(contents, element)
    tracks = {
        track: edges
        for track, edges in contents.edges.items()
        if contents.shown is None or track in contents.shown
    }
    if len(tracks) < len(contents.edges):
        _warn(path, f"left out {len(contents.edges) - len(tracks)} tracks that TrackMate's filters hide.")
    if not contents.edges:
        contents.rows = [
            (math.nan, *spot) for name, spot in contents.spots.items() if name not in contents.hidden
        ]
    spare = max(contents.edges, default=0) + 1
    for track, edges in tracks.items():
        first, *others = _branches(contents.spots, edges)
        contents.rows += [(track, *spot) for spot in first]
        for branch in others:
            _warn(
                path,
                f"track {track} splits or merges; its branch of frames {branch[0].frame:g} to "
                f"{branch[-1].frame:g} was read as track {spare}.",
            )
            contents.rows += [(spare, *spot) for spot in branch]
            spare += 1
    return contents


def _absorb(contents: _Contents, element: Any) -> None:
    values = element.attrib
    if element.tag == "Spot":
        frame, x, y = (float(values[name]) for name in ("FRAME", "POSITION_X", "POSITION_Y"))
        contents.spots[values["ID"]] = _Spot(frame, x, y, float(values.get("POSITION_T", frame)))
        if float(values.get("VISIBILITY", 1)) == 0:
            contents.hidden.add(values["ID"])
    elif element.tag == "Track":
        edges = [
            (edge.attrib["SPOT_SOURCE_ID"], edge.attrib["SPOT_TARGET_ID"]) for edge in element.iter("Edge")
        ]
        if edges:
            contents.edges[int(values["TRACK_ID"])] = edges
    elif element.tag == "FilteredTracks":
        contents.shown = {int(track.attrib["TRACK_ID"]) for track in element.iter("TrackID")}
    elif element.tag == "Model":
        contents.length_unit = unit_named(values.get("spatialunits", ""))
        contents.time_unit = unit_named(values.get("timeunits", ""))
    elif element.tag == "ImageData" and float(values.get("pixelwidth", 0)) == 1:  # which stands for no scale
        contents.length_unit = "px"
    if element.tag in ("Spot", "SpotsInFrame", "Track"):
        element.clear()


def _branches(spots: dict[str, _Spot], edges: list[tuple[str, str]]) -> list[list[_Spot]]:
    """Cut a track into chains, earliest first. At a fork, the shortest step carries the chain on."""
    following: dict[str, str] = {}
    preceded = set()
    for edge in sorted(edges, key=lambda edge: math.dist(spots[edge[0]][1:3], spots[edge[1]][1:3])):
        early, late = sorted(edge, key=lambda name: spots[name].frame)
        if early not in following and late not in preceded and spots[early].frame < spots[late].frame:
            following[early] = late
            preceded.add(late)
    chains: dict[str, list[_Spot]] = defaultdict(list)
    for first in sorted({name for edge in edges for name in edge} - preceded, key=spots.__getitem__):
        name: str | None = first
        while name is not None:
            chains[first].append(spots[name])
            name = following.get(name)
    return list(chains.values())

"""Files beside a movie that hold its frames' times: Micro-Manager's metadata.txt, and tables of timestamps."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...text import detect_encoding
from ..sheets import Sheet, Wanted, open_sheet
from ..timestamps import clock_seconds, is_stamped, unwrapped, wrap_period_s
from .clock import set_times
from .files import side_files
from .source import Planes, Source, Warn
from .stills import Stills
from .tiff_pages import micro_manager_facts, tagged_planes

MAX_METADATA_MB = 4000  # Micro-Manager writes some 5 kB for each frame
_ENTRY = re.compile(r'"(FrameKey-(\d+)-(.*?)-(\d+)|Metadata-[^"]*)"\s*:\s*(?=\{)')
_TIMES = (
    "time",
    "timestamp",
    "timestamps",
    "times",
    "t",
    "elapsedtime",
    "elapsed",
    "frametime",
    "pts",
    "ptstime",
)
_COUNTERS = ("frame", "framenumber", "frameno", "frameid", "frameindex")
_FILES = ("file", "filename", "name", "image", "path")
_WANTED = Wanted("table of timestamps", lambda heading: heading.key in (*_TIMES, *_COUNTERS, *_FILES), 1)


def micro_manager_planes(files: Sequence[Path], warn: Warn) -> Planes | None:
    """The axes and times that the metadata.txt in their folders gives to single images, if it knows them all."""
    sides = [side for side in side_files(files) if side.name.lower() == "metadata.txt"]
    entries = {(side.parent, key): facts for side in sides for key, facts in _entries(side)}
    if not entries:
        return None
    found = [next((entries[key] for key in _keys(file) if key in entries), None) for file in files]
    known = [facts for facts in found if facts is not None]
    if len(known) < len(files):
        warn(f"{sides[0]} does not list {files[found.index(None)].name}, so its timestamps are not used")
        return None
    return tagged_planes(known)


def _entries(side: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Entry by entry, since an acquisition that was stopped leaves the file without its end."""
    if side.stat().st_size > MAX_METADATA_MB * 1e6:
        raise InputError(
            side, f"it may be {MAX_METADATA_MB} MB at most", "Move it away, and give the frame rate."
        )
    data = side.read_bytes()
    text, decoder = data.decode(detect_encoding(data[:1_000_000]), errors="replace"), json.JSONDecoder()
    for entry in _ENTRY.finditer(text):
        with suppress(ValueError):
            tags = decoder.raw_decode(text, entry.end())[0]
            facts = micro_manager_facts(tags)
            name = tags.get("FileName") or tags.get("Filename") or (None if entry[2] else entry[1][9:])
            if entry[2]:
                facts = {
                    "T": int(entry[2]),
                    "C": int(entry[3]) if entry[3].isdecimal() else entry[3],
                    "Z": int(entry[4]),
                } | facts
            if name:
                yield re.split(r"[/\\]", str(name))[-1], facts
            else:
                yield (
                    (facts["T"], tags.get("Channel"), facts["Z"]),
                    facts if "Channel" in tags else facts | {"C": 0},
                )


def _keys(file: Path) -> list[tuple[Path, Any]]:
    keys: list[Any] = [file.name]
    if named := re.fullmatch(r"img_(\d+)_(.*)_(\d+)", file.stem):
        keys += [(int(named[1]), channel, int(named[3])) for channel in (named[2], None)]
    return [(file.parent, key) for key in keys]


def time_from_table(source: Source, warn: Warn) -> None:
    """Give a source the times in a table beside it, in place of its own, which a video's often are nominal."""
    files = source.files if isinstance(source, Stills) else [source.path]
    for side in side_files(files) if source.path.is_file() or isinstance(source, Stills) else ():
        if side.name.lower() != "metadata.txt" and side.suffix.lower() != ".ome":
            try:
                _apply(open_sheet(side, _WANTED), side, source, warn)
                return
            except InputError as error:
                if re.search("stamp|code|frame|pts", side.name.lower()):  # mere times may be those of resets
                    warn(f"{side} is not used for the frames' times: {error.cause}")


def _apply(sheet: Sheet, side: Path, source: Source, warn: Warn) -> None:
    times = sheet.find(_TIMES) or [0] * (len(sheet.headings) == 1)
    if not times:
        raise InputError(side, f"it has no column of times ({sheet.listing()})")
    counters, names = sheet.find(_COUNTERS)[:1], sheet.find(_FILES)[:1]
    table = sheet.load([times[0], *counters, *names])
    by_name = bool(names) and isinstance(source, Stills)
    if isinstance(source, Stills) and by_name:
        listed = pd.Index(table[names[0]].astype(str).str.replace(r".*[/\\]", "", regex=True).str.strip())
        rows = (
            listed.get_indexer([file.name for file in source.files]) if listed.is_unique else np.array([-1])
        )
        if (rows < 0).any():
            raise InputError(side, "it does not list each image once")
        source.sort_by(rows)
        table = table.iloc[np.sort(rows)]
    if len(table) != source.count:
        raise InputError(side, f"it has {len(table)} rows for {source.count} frames")
    values, known = _times(sheet, side, table[times[0]])
    numbers = sheet.whole_numbers(table[counters[0]]) if counters else None
    if isinstance(source, Stills) and by_name:
        source.sort_by(values)
        numbers, values = (
            None if numbers is None else numbers[np.argsort(values, kind="stable")],
            np.sort(values),
        )
    if numbers is not None and (np.diff(numbers) > 0).all():
        source.numbers = numbers
    set_times(source, values, known, str(side), warn)


def _times(sheet: Sheet, side: Path, cells: pd.Series) -> tuple[np.ndarray, bool]:
    """A column's values, and whether they are known to be seconds."""
    if is_stamped(cells) or sheet.headings[cells.name].unit:
        values = clock_seconds(sheet, cells)
        values, known = unwrapped(values, wrap_period_s(cells, values)), True
    else:
        with side.open("rb") as stream:
            known = bool(re.match(rb"# time(code|stamp) format v2", stream.read(32)))  # mkvmerge's, in ms
        values = sheet.numbers(cells) / (1000 if known else 1)
    sheet.refuse_first(cells, ~np.isfinite(values), "is not a time")
    return values, known

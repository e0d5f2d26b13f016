"""What acquisition programs write on each page of a TIFF: its place on every axis, and its time."""

import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..sheets.headings import parse_heading
from .axes import LETTERS, Planes
from .stamps import date_s, epoch_s, seconds_per

Facts = dict[str, Any]
"""A page's value on the axes T, C, Z and P, and its ``time_s``, as far as it gives them."""

_INDICES = {"T": "FrameIndex", "C": "ChannelIndex", "Z": "SliceIndex", "P": "PositionIndex"}
_STAMP_KEYS = ("time", "t", "timestamp", "elapsedtime", "elapsed")
_BLUELAKE = re.compile(r"(\d{16,19}):\d+")  # the start and the end, in ns since 1970
_METASERIES = re.compile(r'id="acquisition-time-local"[^>]*value="([^"]*)"')
_SCANIMAGE = re.compile(r'frameTimestamps_sec"?\s*[=:]\s*(-?\d+\.?\d*)')
_HCIMAGE = re.compile(r"Time_From_Start\s*=\s*(\d+):(\d\d):(\d\d[.,]?\d*)")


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

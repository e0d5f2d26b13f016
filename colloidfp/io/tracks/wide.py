"""Wide tables, with a pair of columns to each particle: ``x1 y1 x2 y2``, or Tracker's ``t x y x y``."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..sheets import Heading, Sheet
from ..sheets.further import name_unused
from .roles import HOW, MEASURES, NAMES, wide_axis

ROWS_AS_FRAMES = "there is no frame or time column, so the rows were taken as frames 0, 1, 2 and so on."
UNUSED = "Every row was taken as a measured position in one plane: to rule some out, add a column valid."


def lengthened(sheet: Sheet, flags: list[int]) -> Sheet:
    """Return a wide sheet with one row to a position; any other sheet as it is. The columns `flags` are in use."""
    pairs = _numbered_pairs(sheet) or _repeated_pairs(sheet) or _lone_pair(sheet, flags)
    if not pairs:
        return sheet
    shared = {role: places for role in ("frame", "time", "laser") if (places := sheet.find(NAMES[role]))}
    used = [*np.ravel(list(pairs.values())), *(at for places in shared.values() for at in places)]
    table = sheet.load(used)
    name_unused(sheet, [*used, *flags], rf"({MEASURES})\d*", UNUSED)
    counted = not shared.keys() & {"frame", "time"}
    if counted:
        sheet.warn(ROWS_AS_FRAMES)
    frame = np.arange(len(table))
    if len(pairs) == 1 and len(table) > 1:  # a frame in which the only particle was lost is an empty row
        frame = (table.index.to_numpy() - table.index[0]) // np.diff(table.index).min()
    parts = []
    for particle, (x, y) in pairs.items():
        part = {"x": sheet.numbers(table[x]), "y": sheet.numbers(table[y]), "particle": particle}
        part |= {role: table[_nearest_before(places, x)] for role, places in shared.items()}
        part |= {"frame": frame} if counted else {}
        parts.append(pd.DataFrame(part, table.index).dropna(subset=["x", "y"], how="all"))
    long = pd.concat(parts)
    headings = [_heading(sheet, name, pairs, shared) for name in long.columns]
    long.columns = range(len(headings))
    return replace(sheet, headings=headings, load=lambda chosen: long[sorted(set(chosen))])


def _heading(sheet: Sheet, name: str, pairs: dict[Any, list[int]], shared: dict[str, list[int]]) -> Heading:
    if name in shared:
        return sheet.headings[shared[name][0]]
    if name not in ("x", "y"):
        return Heading(name, name, "")
    units = {sheet.headings[pair["xy".index(name)]].unit for pair in pairs.values()}
    if len(units) > 1:
        raise InputError(sheet.path, f"the {name} columns are not all in one unit", "Give them the same one.")
    return Heading(name, name, units.pop())


def _nearest_before(places: list[int], at: int) -> int:
    return max((place for place in places if place < at), default=places[0])


def _numbered_pairs(sheet: Sheet) -> dict[Any, list[int]]:
    if sheet.find(NAMES["x"]) and sheet.find(NAMES["y"]):
        return {}
    axes: dict[int, dict[str, int]] = defaultdict(dict)
    for at, heading in enumerate(sheet.headings):
        if match := wide_axis(heading):
            axis, particle = match
            if axes[particle].setdefault(axis, at) != at:
                raise InputError(sheet.path, f"two columns give {axis} of particle {particle}", "Remove one.")
    for particle, pair in axes.items():
        if len(pair) < 2:
            sheet.refuse_missing(f"{'y' if 'x' in pair else 'x'}{particle}", HOW)
    return {particle: [pair["x"], pair["y"]] for particle, pair in axes.items()}


def _lone_pair(sheet: Sheet, flags: list[int]) -> dict[Any, list[int]]:
    """One particle's x and y, with no ids and no clock. Beside a tracker's measures, they must move as a track."""
    xs, ys = sheet.find(NAMES["x"]), sheet.find(NAMES["y"])
    if len(xs) != 1 or len(ys) != 1:
        return {}
    others = {heading.key for at, heading in enumerate(sheet.headings) if at not in (*xs, *ys, *flags)}
    others -= {"", "z", "index", "unnamed0", *NAMES["laser"]} if sheet.headings[xs[0]].text else set()
    if others:  # a list of one frame's spots has them too
        if others & {*NAMES["particle"]} or not all(re.fullmatch(MEASURES, key) for key in others):
            return {}
        xy = pd.DataFrame({at: sheet.numbers(cells) for at, cells in sheet.load([*xs, *ys]).items()})
        if not (xy.diff().abs().median() < xy.std() / 2).all():
            return {}
    return {0: [*xs, *ys]}


def _repeated_pairs(sheet: Sheet) -> dict[Any, list[int]]:
    """Pairs of one name are told apart by the titles above them, or else numbered from 1."""
    xs, ys = sheet.find(NAMES["x"]), sheet.find(NAMES["y"])
    alike = len({sheet.headings[at].unit or "px" for at in xs}) == 1
    if len(xs) < 2 or len(xs) != len(ys) or not alike or sheet.find(NAMES["particle"]):
        return {}
    titles = [cell.strip() for cell in (sheet.above[-1] if sheet.above else ()) if cell.strip()]
    names = titles if len(set(titles)) == len(titles) == len(xs) else range(1, len(xs) + 1)
    return {name: [x, y] for name, x, y in zip(names, xs, ys, strict=True)}

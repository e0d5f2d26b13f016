"""Track tables that lack one row to a position under named columns.

A wide table has a pair of columns to each particle: ``x1 y1 x2 y2``, or Tracker's ``t x y x y``. For a matrix with
no header, a known order of columns is taken only if the numbers bear it out.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..sheets import Heading, Sheet
from ..sheets.cells import parse_numerals
from ..sheets.sheet import CELL_INDEX, is_whole, name_unused
from .roles import HOW, MEASURES, NAMES, wide_axis

ROWS_AS_FRAMES = "there is no frame or time column, so the rows were taken as frames 0, 1, 2 and so on."
UNUSED = "Every row was taken as a measured position in one plane: to rule some out, add a column valid."

LAB_VARIABLE = "trackfile"

_SAMPLE_ROWS = 50_000  # many frames even of a crowd, yet quick to try in every order
_WIDEST = 64  # trackers write a few dozen columns at most
_CLEARLY_SMOOTHER = 0.5  # steps within a track are far shorter than those between particles
_OFF_BEAT = 0.1  # of a frame interval: times stray less, and the steps of a drifting particle more
_MOST_ANISOTROPY = 5  # x and y steps are alike even in a flow; those of a mass or a size are not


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
    cells, (xs, ys) = dict(table.items()), zip(*pairs.values(), strict=True)
    columns: dict[str, Any] = {
        "x": np.concatenate([sheet.numbers(cells[at]) for at in xs]),
        "y": np.concatenate([sheet.numbers(cells[at]) for at in ys]),
        "particle": pd.Index(list(pairs)).repeat(len(table)),
    }
    for role, places in shared.items():  # each pair may have a clock of its own, to its left
        nearest = np.take(places, (np.searchsorted(places, xs) - 1).clip(0))
        columns[role] = pd.concat([cells[at] for at in nearest]).array
    columns |= {"frame": np.tile(frame, len(pairs))} if counted else {}
    long = pd.DataFrame(columns, np.tile(table.index, len(pairs))).dropna(subset=["x", "y"], how="all")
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


class _Order(NamedTuple):
    """Column positions, from 0."""

    x: int
    y: int
    frame: int
    particle: int | None


_LAB = _Order(0, 1, 4, 5)
_THIRTEEN = _Order(0, 1, 10, 12)  # the twelfth column is a time


def with_lab_units(sheet: Sheet) -> Sheet:
    """The MATLAB variable ``trackfile`` has x and y in um in its first two columns."""
    if sheet.name.lower() != LAB_VARIABLE or sheet.headed or len(sheet.headings) <= _LAB.frame + 1:
        return sheet
    return replace(sheet, headings=[Heading("", "", "um")] * 2 + list(sheet.headings[2:]))


def with_inferred_headings(sheet: Sheet) -> Sheet:
    """Name the columns of a matrix, and say so; raise `InputError` unless exactly one order fits."""
    in_cells = bool(sheet.headings) and sheet.headings[-1].text == CELL_INDEX
    width = len(sheet.headings) - in_cells
    fitting = []
    if 3 <= width <= _WIDEST:
        table = sheet.load(list(range(width + in_cells)))
        sample = table.iloc[:_SAMPLE_ROWS]
        matrix = np.column_stack([_numbers_or_nan(sheet, sample[at]) for at in range(width)])
        fitting = _fitting(matrix, lab=bool(sheet.headings[0].unit))
        sheet = replace(sheet, load=lambda chosen: table[sorted(set(chosen))])
        if in_cells and (places := _track_to_a_cell(matrix, sample[width].to_numpy())):
            return _named(sheet, places, ", and each cell of the cell array as one track")
    if len(fitting) != 1 and in_cells:
        raise InputError(
            sheet.path,
            f"the cell array '{sheet.name}' holds matrices of {width} columns, which cannot be recognised for certain",
            f"Name them with `columns`, as in x=2,y=3,time_s=1; the number of the cell is column {width + 1}.",
        )
    if len(fitting) != 1:
        raise InputError(
            sheet.path, f"it holds no tracks that can be recognised for certain: {sheet.listing()}", HOW
        )
    if in_cells:
        sheet = replace(sheet, headings=sheet.headings[:-1])
    return _named(sheet, {role: at for role, at in fitting[0]._asdict().items() if at is not None})


def _track_to_a_cell(matrix: np.ndarray, cell: np.ndarray) -> dict[str, int] | None:
    """Find the one column that advances by a steady beat within each cell. The first two others are x and y."""
    steps = np.diff(matrix, axis=0)[np.diff(cell) == 0]
    beating = []
    for at, column in enumerate(steps.T):
        if len(column) > 1 and (column > 0).all():
            beats = column / np.quantile(column, 0.25, method="lower")
            beating += [at] * bool(np.mean(np.abs(beats - beats.round()) < _OFF_BEAT) > 0.9)
    whole = (is_whole(matrix) | np.isnan(matrix)).all(axis=0)
    others = [at for at in np.flatnonzero(~whole).tolist() if at not in beating]
    frames = [at for at in beating if whole[at]]
    if len(others) < 2 or not (len(beating) == 1 or (len(beating) == 2 and len(frames) == 1)):
        return None
    return {"x": others[0], "y": others[1]} | {"frame" if at in frames else "time": at for at in beating}


def _named(sheet: Sheet, places: dict[str, int], further: str = "") -> Sheet:
    headings = list(sheet.headings)
    for role, at in places.items():
        headings[at] = headings[at]._replace(key=role)
    unit = "um, as the variable trackfile has them" if headings[0].unit else "pixels"
    said = ", ".join(f"{role} = column {at + 1}" for role, at in places.items())
    sheet.warn(
        f"there is no header; assumed {said}{further}, with x and y in {unit}. "
        "If that is wrong, say so with `columns`, as in x_um=1,y_um=2,frame=5,particle=6."
    )
    return replace(sheet, headings=headings)


def _numbers_or_nan(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    return (
        sheet.numbers(cells) if pd.api.types.is_numeric_dtype(cells) else parse_numerals(cells, sheet.mark)[0]
    )


def _fitting(matrix: np.ndarray, lab: bool) -> list[_Order]:
    width = matrix.shape[1]
    if lab:
        return [_LAB] * _is_possible(matrix, _LAB)
    if width == 3:
        features = _Order(0, 1, 2, None)
        return [features] * (_is_possible(matrix, features) and bool((np.diff(matrix[:, 2]) >= 0).all()))
    if width == 13 and _fits(matrix, _THIRTEEN):
        return [_THIRTEEN]
    orders = [_Order(0, 1, width - 2, width - 1), _Order(2, 3, 1, 0), _Order(2, 3, 0, 1)]
    orders += [_Order(0, 1, 3, 2)] * (width == 4) + [_LAB] * (width > 6)
    return [order for order in orders if _fits(matrix, order) and not _has_rival_frame(matrix, order)]


def _is_possible(matrix: np.ndarray, order: _Order) -> bool:
    """Frames and ids are whole numbers, and positions are not."""
    counted = matrix[:, [at for at in order[2:] if at is not None]]
    placed = matrix[:, order[:2]]
    return bool(is_whole(counted).all() and not (is_whole(placed) | np.isnan(placed)).all())


def _fits(matrix: np.ndarray, order: _Order) -> bool:
    """Tracks move far less than with frames and ids exchanged; and alike in x and y, if others could be."""
    if not _is_possible(matrix, order):
        return False
    steps = _steps(matrix, order)
    exchanged = _steps(matrix, _Order(order.x, order.y, order.particle or 0, order.frame))
    alike = matrix.shape[1] == len(order) or steps.max() < _MOST_ANISOTROPY * steps.min()
    return bool(alike and steps.sum() < _CLEARLY_SMOOTHER * exchanged.sum())


def _steps(matrix: np.ndarray, order: _Order) -> np.ndarray:
    """Median steps in x and y between neighbouring rows of a track; inf if there are none."""
    rows = pd.DataFrame(matrix[:, np.array(order)], columns=_Order._fields).dropna()
    steps = rows.sort_values(["particle", "frame"]).diff().abs()
    steps = steps[(steps["particle"] == 0) & (steps["frame"] > 0)]
    return steps[["x", "y"]].median().to_numpy() if len(steps) else np.full(2, np.inf)


def _has_rival_frame(matrix: np.ndarray, order: _Order) -> bool:
    """Whether another column counts the frames from a different start or in other steps."""
    frame = matrix[:, order.frame]
    return any(
        is_whole(column).all()
        and (column != frame).any()
        and pd.Series(column).rank().equals(pd.Series(frame).rank())
        and len(np.unique(matrix[:, order.particle])) > 1
        for at, column in enumerate(matrix.T)
        if at not in order
    )

"""Track matrices with no header: a known layout is taken only if the numbers bear it out."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ..sheets import Heading, Sheet
from ..sheets.numerals import parse_numerals
from ..sheets.sheet import CELL_INDEX, is_whole
from .roles import HOW

LAB_VARIABLE = "trackfile"

_SAMPLE_ROWS = 50_000  # many frames even of a crowd, yet quick to try in every layout
_WIDEST = 64  # trackers write a few dozen columns at most
_CLEARLY_SMOOTHER = 0.5  # steps within a track are far shorter than those between particles
_OFF_BEAT = 0.1  # of a frame interval: times stray less, and the steps of a drifting particle more
_MOST_ANISOTROPY = 5  # x and y steps are alike even in a flow; those of a mass or a size are not


class Layout(NamedTuple):
    """Column positions, from 0."""

    x: int
    y: int
    frame: int
    particle: int | None


_LAB = Layout(0, 1, 4, 5)
_THIRTEEN = Layout(0, 1, 10, 12)  # the twelfth column is a time


def with_lab_units(sheet: Sheet) -> Sheet:
    """The MATLAB variable ``trackfile`` has x and y in um in its first two columns."""
    if sheet.name.lower() != LAB_VARIABLE or sheet.headed or len(sheet.headings) <= _LAB.frame + 1:
        return sheet
    return replace(sheet, headings=[Heading("", "", "um")] * 2 + list(sheet.headings[2:]))


def with_inferred_headings(sheet: Sheet) -> Sheet:
    """Name the columns of a matrix, and say so; raise `InputError` unless exactly one layout fits."""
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


def _fitting(matrix: np.ndarray, lab: bool) -> list[Layout]:
    width = matrix.shape[1]
    if lab:
        return [_LAB] * _is_possible(matrix, _LAB)
    if width == 3:
        features = Layout(0, 1, 2, None)
        return [features] * (_is_possible(matrix, features) and bool((np.diff(matrix[:, 2]) >= 0).all()))
    if width == 13 and _fits(matrix, _THIRTEEN):
        return [_THIRTEEN]
    layouts = [Layout(0, 1, width - 2, width - 1), Layout(2, 3, 1, 0), Layout(2, 3, 0, 1)]
    layouts += [Layout(0, 1, 3, 2)] * (width == 4) + [_LAB] * (width > 6)
    return [layout for layout in layouts if _fits(matrix, layout) and not _has_rival_frame(matrix, layout)]


def _is_possible(matrix: np.ndarray, layout: Layout) -> bool:
    """Frames and ids are whole numbers, and positions are not."""
    counted = matrix[:, [at for at in layout[2:] if at is not None]]
    placed = matrix[:, layout[:2]]
    return bool(is_whole(counted).all() and not (is_whole(placed) | np.isnan(placed)).all())


def _fits(matrix: np.ndarray, layout: Layout) -> bool:
    """Tracks move far less than with frames and ids exchanged; and alike in x and y, if others could be."""
    if not _is_possible(matrix, layout):
        return False
    steps = _steps(matrix, layout)
    exchanged = _steps(matrix, Layout(layout.x, layout.y, layout.particle or 0, layout.frame))
    alike = matrix.shape[1] == len(layout) or steps.max() < _MOST_ANISOTROPY * steps.min()
    return bool(alike and steps.sum() < _CLEARLY_SMOOTHER * exchanged.sum())


def _steps(matrix: np.ndarray, layout: Layout) -> np.ndarray:
    """Median steps in x and y between neighbouring rows of a track; inf if there are none."""
    rows = pd.DataFrame(matrix[:, np.array(layout)], columns=Layout._fields).dropna()
    steps = rows.sort_values(["particle", "frame"]).diff().abs()
    steps = steps[(steps["particle"] == 0) & (steps["frame"] > 0)]
    return steps[["x", "y"]].median().to_numpy() if len(steps) else np.full(2, np.inf)


def _has_rival_frame(matrix: np.ndarray, layout: Layout) -> bool:
    """Whether another column counts the frames from a different start or in other steps."""
    frame = matrix[:, layout.frame]
    return any(
        is_whole(column).all()
        and (column != frame).any()
        and pd.Series(column).rank().equals(pd.Series(frame).rank())
        and len(np.unique(matrix[:, layout.particle])) > 1
        for at, column in enumerate(matrix.T)
        if at not in layout
    )

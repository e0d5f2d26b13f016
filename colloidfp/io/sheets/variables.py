"""Tables among named arrays, as MATLAB, NumPy and plain HDF5 files hold them."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...text import refusing
from ..arrays import npy_array, open_arrays
from .cells import parse_heading, plain
from .sheet import CELL_INDEX, MAX_COLUMNS, Sheet

_WIDEST_MATRIX = 64  # trackers write a few dozen columns at most, so a wider matrix lies on its side
_POINTS = r"xyz?|pos|positions?|coords|coordinates|centroid|center|centre"
NO_TABLE = (
    "it holds no matrix, vectors, struct or cell array of numbers; MATLAB's table objects cannot be read outside it",
    "Save a table with writetable, or as table2struct(T, 'ToScalar', true). For a movie, use `track`.",
)


@dataclass(frozen=True)
class Unread:
    """An array that is read only if its table is chosen. `columns` names those of a matrix, if the file does."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]
    columns: Sequence[str] = ()


def matlab_variables(path: Path) -> dict[str, Any]:
    """Load a .mat file older than version 7.3, with structs as dicts, no axes of length one, and no stacks."""
    from scipy.io import loadmat, whosmat

    with (
        refusing(path, "this .mat file is damaged or cut short", "Save it again."),
        path.open("rb") as stream,
    ):
        shapes = {}
        with suppress(TypeError):  # which it raises on meeting an object
            shapes = {name: squeezed(shape) for name, shape, _ in whosmat(stream)}
        names = [name for name, shape in shapes.items() if len(shape) <= 2] if shapes else None
        stream.seek(0)
        variables = loadmat(stream, simplify_cells=True, variable_names=names)
    for name, shape in shapes.items():
        if len(shape) == 2 and shape[0] == 0 < shape[1]:  # a matrix with no rows keeps its columns
            variables[name] = np.empty(shape)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def numpy_variables(path: Path, kind: str) -> dict[str, Any]:
    """The array of a .npy file, or those of an .npz file."""
    if kind == "npy":
        mapped = npy_array(path)
        return {
            path.stem: Unread(squeezed(mapped.shape), mapped.dtype, cache(lambda: np.array(mapped).squeeze()))
        }
    with open_arrays(path) as arrays:
        return {name: one.data().squeeze() for name, one in arrays.items() if len(squeezed(one.shape)) <= 2}


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    """A shape without its axes of length one."""
    return tuple(length for length in shape if length != 1)


def variable_sheets(path: Path, variables: Mapping[str, Any], prefix: str = "") -> Iterator[Sheet]:
    """Yield each matrix, struct array and cell array, and each set of equally long vectors, at any depth."""
    vectors = defaultdict(list)
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from variable_sheets(path, value, f"{prefix}{name}.")
        elif isinstance(value, list) or _is_cell_array(value):
            yield from _struct_array(path, prefix + name, list(value))
            yield from _cell_array(path, prefix + name, value)
        elif not isinstance(value, str):
            array = value if isinstance(value, Unread) else _held(np.atleast_1d(value))
            shape, dtype = array.shape or (1,), array.dtype
            if dtype.names and len(shape) == 1 and not dtype.hasobject:
                fields = [(one, partial(_part, array, one)) for one in dtype.names if not dtype[one].shape]
                yield Sheet.of_columns(path, prefix + name, fields)
            elif len(shape) == 2 and dtype.kind in "biuf":
                yield _matrix(path, prefix + name, array)
            elif len(shape) == 1 and (dtype.kind in "biufSUmM" or (dtype.kind == "O" and not dtype.names)):
                vectors[shape[0]].append((name, partial(_part, array, ...)))
    for length, columns in vectors.items():
        yield Sheet.of_columns(path, prefix.rstrip("."), columns)
        if len(variables) == 1 and length in (2, 3):  # loading flattens a matrix of one row
            yield _matrix(path, prefix + columns[0][0], _held(columns[0][1]()[np.newaxis]))


def _held(array: np.ndarray) -> Unread:
    return Unread(array.shape, array.dtype, lambda: array)


def _part(array: Unread, index: Any) -> np.ndarray:
    values = np.atleast_1d(array.read())[index]
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind in "SO":
        return np.array([v.decode(errors="replace") if isinstance(v, bytes) else v for v in values], object)
    return values


def _matrix(path: Path, name: str, matrix: Unread) -> Sheet:
    rows, width = matrix.shape
    named = len(matrix.columns)
    on_side = 0 < rows == named != width or (width > _WIDEST_MATRIX >= rows > 0 and width != named)
    count = min(rows if on_side else width, MAX_COLUMNS)
    names = matrix.columns if named == count else [""] * count
    columns = [
        (one, partial(_part, matrix, at if on_side else (slice(None), at))) for at, one in enumerate(names)
    ]
    return Sheet.of_columns(path, name, columns)


def _is_cell_array(value: Any) -> bool:
    """A cell array of nothing but text is a column, such as the ids."""
    if not isinstance(value, np.ndarray) or value.dtype != object or not value.ndim:
        return False
    return value.ndim > 1 or not all(isinstance(item, str) for item in value)


def _cell_array(path: Path, name: str, cells: Any) -> Iterator[Sheet]:
    """A matrix to a cell, whose place, from 1, is then a column; or a value to a cell, under a row of names."""
    if isinstance(cells, np.ndarray) and cells.ndim == 2:
        if all(isinstance(item, str) for item in cells[0]) and all(
            np.size(item) <= 1 for item in cells[1:].flat
        ):
            columns = [[item if np.size(item) else np.nan for item in column] for column in cells[1:].T]
            yield Sheet.of_columns(path, name, list(zip(cells[0], columns, strict=True)))
        return
    if not all(isinstance(item, np.ndarray) and item.ndim <= 2 for item in cells):
        return
    matrices = {at: np.atleast_2d(item) for at, item in enumerate(cells, 1) if item.size}
    if not matrices or any(matrix.dtype.kind not in "biuf" for matrix in matrices.values()):
        return
    heights, widths = ({matrix.shape[axis] for matrix in matrices.values()} for axis in (0, 1))
    if len(heights) == 1 and (len(widths) > 1 or max(widths) > _WIDEST_MATRIX):
        matrices, widths = {at: matrix.T for at, matrix in matrices.items()}, heights
    if len(widths) == 1 and 1 < max(widths) <= _WIDEST_MATRIX:
        index = np.repeat(list(matrices), [len(matrix) for matrix in matrices.values()])
        joined = np.concatenate(list(matrices.values()))
        yield Sheet.of_columns(path, name, [*(("", column) for column in joined.T), (CELL_INDEX, index)])


def _struct_array(path: Path, name: str, items: list[Any]) -> Iterator[Sheet]:
    """One struct to a row, or one to a track; then its place, from 1, is the id."""
    if not items or not all(isinstance(item, Mapping) and item.keys() == items[0].keys() for item in items):
        return
    arrays = {key: [np.atleast_1d(item[key]) for item in items] for key in items[0]}
    named = [key for key in arrays if re.fullmatch(_POINTS, parse_heading(key).key)]
    for key in named if "x" not in map(plain, arrays) else ():
        points = [np.atleast_2d(part) if part.size else np.empty((0, 2)) for part in arrays.pop(key)]
        if all(part.ndim == 2 and part.shape[1] in (2, 3) for part in points):
            for at, axis in enumerate("xy"):
                arrays[f"{axis} {parse_heading(key).unit}"] = [part[:, at] for part in points]
    arrays = {k: v for k, v in arrays.items() if all(a.ndim == 1 and a.dtype.kind in "biuf" for a in v)}
    if not arrays:
        return
    lengths = np.max([[max(1, len(part)) for part in parts] for parts in arrays.values()], axis=0)
    columns = [
        (
            key,
            np.concatenate(
                [np.resize(p if len(p) else np.nan, n) for p, n in zip(parts, lengths, strict=True)]
            ),
        )
        for key, parts in arrays.items()
        if all(len(part) in (0, 1, length) for part, length in zip(parts, lengths, strict=True))
    ]
    if lengths.max() > 1:
        columns.append(("struct index", np.repeat(np.arange(len(items)) + 1, lengths)))
    yield Sheet.of_columns(path, name, columns)

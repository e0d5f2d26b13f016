"""Tables among named arrays, as MATLAB files and plain HDF5 files hold them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .sheet import MAX_COLUMNS, Sheet

_WIDEST_MATRIX = 64  # trackers write a few dozen columns at most, so a wider matrix lies on its side


def matlab_variables(path: Path) -> dict[str, Any]:
    """Load a .mat file older than version 7.3, with structs as dicts and no axes of length one."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as stream:
            variables = loadmat(stream, simplify_cells=True)
    except Exception as error:  # scipy raises errors of many types for a damaged file
        raise InputError(
            path, f"this .mat file is damaged or cut short ({error})", "Save it again."
        ) from error
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def matlab_sheets(path: Path) -> list[Sheet]:
    """Open the tables of such a file."""
    sheets = list(variable_sheets(path, matlab_variables(path)))
    if not sheets:
        raise InputError(
            path,
            "it holds no matrix, struct or vectors of numbers; MATLAB's table objects cannot be read outside it",
            "Save a table with writetable, or as table2struct(T, 'ToScalar', true).",
        )
    return sheets


def variable_sheets(path: Path, variables: Mapping[str, Any], prefix: str = "") -> Iterator[Sheet]:
    """Yield each matrix, each struct array, and each set of equally long vectors, at any depth."""
    vectors = defaultdict(list)
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from variable_sheets(path, value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield from _struct_array(path, prefix + name, value)
        elif not isinstance(value, str):
            array = np.atleast_1d(value)
            if array.dtype.names and array.ndim == 1 and not array.dtype.hasobject:
                fields = [(field, array[field]) for field in array.dtype.names if array[field].ndim == 1]
                yield Sheet.of_columns(path, prefix + name, fields)
            elif array.ndim == 2 and array.dtype.kind in "biuf":
                yield _matrix(path, prefix + name, array)
            elif array.ndim == 1 and (array.dtype.kind in "biuf" or all(isinstance(v, str) for v in array)):
                vectors[len(array)].append((name, array))
    for length, columns in vectors.items():
        yield Sheet.of_columns(path, prefix.rstrip("."), columns)
        if len(variables) == 1 and length in (2, 3):  # loading flattens a matrix of one row
            yield _matrix(path, prefix + columns[0][0], columns[0][1][np.newaxis])


def _matrix(path: Path, name: str, matrix: np.ndarray) -> Sheet:
    if matrix.shape[1] > _WIDEST_MATRIX >= matrix.shape[0]:
        matrix = matrix.T
    return Sheet.of_columns(path, name, [("", column) for column in matrix.T[:MAX_COLUMNS]])


def _struct_array(path: Path, name: str, items: list[Any]) -> Iterator[Sheet]:
    """One struct to a row, or one to a track; then its place, from 1, is the id."""
    if not items or not all(isinstance(item, Mapping) and item.keys() == items[0].keys() for item in items):
        return
    arrays = {key: [np.atleast_1d(item[key]) for item in items] for key in items[0]}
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

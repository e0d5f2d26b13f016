"""HDF5 files: plain arrays, MATLAB 7.3, and pandas' tables. Only the table that is chosen is read."""

import re
from collections import defaultdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import open_hdf5
from .headings import parse_heading
from .pandas_hdf5 import attribute, frame_columns, read_dataset, stacked
from .sheet import Sheet
from .variables import NO_TABLE, Unread, squeezed, variable_sheets

_MAX_DEPTH = 8  # real files nest a few groups, and links can form a loop


def hdf5_sheets(path: Path) -> list[Sheet]:
    """Open the tables of a file. pandas keys that differ only in a frame's number make one table."""
    keys: list[str] = []
    with open_hdf5(path) as file:
        variables = _walk(path, file, keys, 0)
        families = defaultdict(list)
        for key in sorted(keys, key=lambda key: (len(key), key)):
            families[re.sub(r"(?i)(frame_?)\d+$", r"\1", key)].append(key)
        sheets = [
            _frames_sheet(path, file, keys[0] if len(keys) == 1 else family, keys)
            for family, keys in families.items()
        ]
        if len(file) and not (sheets := sheets + list(variable_sheets(path, variables))):
            raise InputError(path, *NO_TABLE)
    return sheets


def _frames_sheet(path: Path, file: Any, name: str, keys: list[str]) -> Sheet:
    @cache
    def whole() -> dict[str, np.ndarray]:
        with open_hdf5(path) as again:
            return dict(stacked([frame_columns(again[key]) for key in keys]))

    first = next(filter(None, (frame_columns(file[key], slice(1)) for key in keys)), [])
    columns = [(one, partial(lambda one: whole()[one], one)) for one in dict(first)]
    return Sheet.of_columns(path, name, columns)


def _members(group: Any) -> dict[str, Any]:
    """Links to other files are not followed."""
    import h5py

    shown = (name for name in group if not name.startswith(("#", "_")))
    return {name: group[name] for name in shown if isinstance(group.get(name, getlink=True), h5py.HardLink)}


def _walk(path: Path, group: Any, keys: list[str], depth: int) -> dict[str, Any]:
    """Note the keys of pandas tables, and return the other variables as SciPy gives those of older .mat files."""
    variables: dict[str, Any] = {}
    for name, node in _members(group).items():
        if attribute(node, "pandas_type") in ("frame", "frame_table"):
            keys.append(node.name.lstrip("/"))
        elif _is_matlab_container(node):
            variables[name] = _matlab_value(node, depth)
        elif hasattr(node, "keys"):
            variables[name] = _walk(path, node, keys, depth + 1) if depth < _MAX_DEPTH else {}
        elif getattr(node, "shape", None) is not None and not _holds_references(node):
            unit = attribute(node, "units") or attribute(node, "unit")
            stated = unit and not parse_heading(name).unit
            variables[f"{name} ({unit.partition(' since ')[0]})" if stated else name] = _unread(path, node)
    return variables


def _unread(path: Path, dataset: Any) -> Unread:
    name, turned = dataset.name, "MATLAB_class" in dataset.attrs

    @cache
    def read() -> np.ndarray:
        with open_hdf5(path) as file:
            values = read_dataset(file[name])
        return np.squeeze(values.T if turned else values)

    listed = next((dataset.attrs[key] for key in ("columns", "column_names") if key in dataset.attrs), ())
    words = [
        word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in np.ravel(listed)
    ]
    shape = squeezed(dataset.shape[::-1] if turned else dataset.shape)
    return Unread(shape, dataset.dtype, read, words[0].split(",") if len(words) == 1 else words)


def _holds_references(node: Any) -> bool:
    import h5py

    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _is_struct_array(node: Any) -> bool:
    """Each field of one is an array of references that, unlike a cell array, has no class."""
    fields = (
        _members(node).values()
        if attribute(node, "MATLAB_class") == "struct" and hasattr(node, "keys")
        else ()
    )
    return bool(fields) and all(_holds_references(one) and "MATLAB_class" not in one.attrs for one in fields)


def _is_matlab_container(node: Any) -> bool:
    """Whether a node is anything of MATLAB's but a plain array of numbers or a single struct."""
    special = any(f"MATLAB_{mark}" in node.attrs for mark in ("empty", "object_decode", "sparse"))
    return special or attribute(node, "MATLAB_class") in ("cell", "char") or _is_struct_array(node)


def _matlab_value(node: Any, depth: int) -> Any:
    """Follow the references of a cell or struct array. Objects and stacks become empty text, which is passed over."""
    if depth > _MAX_DEPTH or "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
        return ""
    if hasattr(node, "keys"):
        fields = {name: _matlab_value(field, depth + 1) for name, field in _members(node).items()}
        if not _is_struct_array(node):
            return fields
        return [
            dict(zip(fields, one, strict=True)) for one in zip(*map(np.ravel, fields.values()), strict=True)
        ]
    if node.attrs.get("MATLAB_empty"):  # such a dataset holds the shape, in place of the values
        shape = [int(length) for length in read_dataset(node).ravel()]
        return np.empty(shape if len(shape) == 2 and shape[0] == 0 and shape[1] > 1 else 0)
    if len(squeezed(node.shape)) > 2:
        return ""
    values = np.squeeze(read_dataset(node).T)
    if not _holds_references(node):
        return "".join(map(chr, values.ravel())) if attribute(node, "MATLAB_class") == "char" else values
    cells = np.empty(values.shape or 1, object)
    for at, reference in enumerate(values.flat):
        cells.flat[at : at + 1] = _boxed(_matlab_value(node.file[reference], depth + 1))
    return cells


def _boxed(value: Any) -> np.ndarray:
    box = np.empty(1, object)
    box[0] = value[()] if isinstance(value, np.ndarray) and not value.ndim else value
    return box

"""HDF5 files: plain arrays, MATLAB 7.3, and pandas' two layouts. Only the table that is chosen is read.

PyTables unpickles attributes as it opens a file, which would run any code in them. This reads with h5py, and
takes names out of a pickle by listing its instructions without running them.
"""

import pickletools
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import open_hdf5, own_data
from .cells import parse_heading
from .sheet import Sheet
from .variables import NO_TABLE, Unread, squeezed, variable_sheets

_MAX_DEPTH = 8  # real files nest a few groups, and links can form a loop

Columns = list[tuple[str, np.ndarray]]

MAX_DATASET_MB = 8000  # a billion doubles; a small compressed file can claim any size
_LITERALS = re.compile(r"(SHORT_)?(BIN)?(UNICODE|STRING|INT|LONG|FLOAT)\d?|NONE")
_TICKS = re.compile(r"(timedelta|datetime)64(?:\[(\w+))?")
_SHORTEST_STEP_NS = 5e5  # 2,000 frames/s; ticks of a us or a ms fall short of it from 2 frames/s up
_ALL = slice(None)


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
            return dict(_stacked([_frame_columns(again[key]) for key in keys]))

    first = next(filter(None, (_frame_columns(file[key], slice(1)) for key in keys)), [])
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
        if _attribute(node, "pandas_type") in ("frame", "frame_table"):
            keys.append(node.name.lstrip("/"))
        elif _is_matlab_container(node):
            variables[name] = _matlab_value(node, depth)
        elif hasattr(node, "keys"):
            variables[name] = _walk(path, node, keys, depth + 1) if depth < _MAX_DEPTH else {}
        elif getattr(node, "shape", None) is not None and not _holds_references(node):
            unit = _attribute(node, "units") or _attribute(node, "unit")
            stated = unit and not parse_heading(name).unit
            variables[f"{name} ({unit.partition(' since ')[0]})" if stated else name] = _unread(path, node)
    return variables


def _unread(path: Path, dataset: Any) -> Unread:
    name, turned = dataset.name, "MATLAB_class" in dataset.attrs

    @cache
    def read() -> np.ndarray:
        with open_hdf5(path) as file:
            values = _read_dataset(file[name])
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
        if _attribute(node, "MATLAB_class") == "struct" and hasattr(node, "keys")
        else ()
    )
    return bool(fields) and all(_holds_references(one) and "MATLAB_class" not in one.attrs for one in fields)


def _is_matlab_container(node: Any) -> bool:
    """Whether a node is anything of MATLAB's but a plain array of numbers or a single struct."""
    special = any(f"MATLAB_{mark}" in node.attrs for mark in ("empty", "object_decode", "sparse"))
    return special or _attribute(node, "MATLAB_class") in ("cell", "char") or _is_struct_array(node)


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
        shape = [int(length) for length in _read_dataset(node).ravel()]
        return np.empty(shape if len(shape) == 2 and shape[0] == 0 and shape[1] > 1 else 0)
    if len(squeezed(node.shape)) > 2:
        return ""
    values = np.squeeze(_read_dataset(node).T)
    if not _holds_references(node):
        return "".join(map(chr, values.ravel())) if _attribute(node, "MATLAB_class") == "char" else values
    cells = np.empty(values.shape or 1, object)
    for at, reference in enumerate(values.flat):
        cells.flat[at : at + 1] = _boxed(_matlab_value(node.file[reference], depth + 1))
    return cells


def _boxed(value: Any) -> np.ndarray:
    box = np.empty(1, object)
    box[0] = value[()] if isinstance(value, np.ndarray) and not value.ndim else value
    return box


def _frame_columns(group: Any, rows: slice = _ALL) -> Columns:
    """Read some rows of the table that a group holds."""
    return list((_fixed if _attribute(group, "pandas_type") == "frame" else _appendable)(group, rows))


def _read_dataset(dataset: Any, rows: slice = _ALL) -> np.ndarray:
    """Read an array, or some of its rows."""
    if rows == _ALL and dataset.nbytes > MAX_DATASET_MB * 1e6:
        raise ValueError(f"{dataset.name} is above {MAX_DATASET_MB} MB")
    try:
        if _attribute(dataset, "CLASS") in ("ARRAY", "CARRAY", "TABLE") and dataset.shape and dataset.size:
            return _as_stored(own_data(dataset), rows)
        return np.asarray(own_data(dataset)[rows if dataset.shape else ()])
    except OSError as error:
        raise ValueError(f"{dataset.name} is damaged, or compressed by a filter other than zlib") from error


def _as_stored(dataset: Any, rows: slice) -> np.ndarray:
    """Read the first rows with no conversion: HDF5 has none for the bit fields in which PyTables keeps booleans."""
    from h5py import h5s

    values = np.empty((len(range(len(dataset))[rows]), *dataset.shape[1:]), dataset.dtype)
    stored, space = dataset.id.get_type(), dataset.id.get_space()
    if values.dtype.hasobject or stored.get_size() != values.itemsize:
        return np.asarray(dataset[rows])
    space.select_hyperslab((0,) * values.ndim, values.shape)
    dataset.id.read(h5s.create_simple(values.shape), space, values, stored)
    return values


def _attribute(node: Any, name: str) -> str:
    """An attribute as text; "" if it is absent."""
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _text(values: np.ndarray) -> np.ndarray:
    return np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values


def _typed(values: np.ndarray, stated: str) -> np.ndarray:
    """Durations and dates are stored as whole ticks, with their type beside them.

    pandas 2 may leave the unit out. The ticks are then taken as ns only if that gives steps that a camera could.
    """
    if not (ticks := _TICKS.match(stated)):
        return _text(values)
    steps = np.diff(np.unique(values)) if not ticks[2] else ()
    if len(steps) and np.median(steps) < _SHORTEST_STEP_NS:
        return np.char.add(values.astype(str), " of a unit that pandas did not store")
    return values.astype(np.int64).view(f"{ticks[1]}64[{ticks[2] or 'ns'}]")


def _listed(pickled: bytes) -> list[Any]:
    """The strings and numbers of the first list in a pickle."""
    items: list[Any] = []
    memo: dict[int, Any] = {}
    top, listing = None, False
    for code, argument, _ in pickletools.genops(pickled):
        if code.name == "MEMOIZE" or code.name.endswith("PUT"):
            memo[len(memo) if argument is None else int(argument)] = top
        elif code.name.endswith("GET") or _LITERALS.fullmatch(code.name):
            top = memo.get(int(argument or 0)) if code.name.endswith("GET") else argument
            items += [top] * listing
        else:
            listing |= code.name.endswith("LIST")
    return items


def _fixed(group: Any, rows: slice) -> Iterator[tuple[str, np.ndarray]]:
    """pandas' fixed layout: blocks of like-typed columns, and an index of one or more levels."""
    for block in range(int(group.attrs["nblocks"])):
        names, node = _text(_read_dataset(group[f"block{block}_items"])), group[f"block{block}_values"]
        if "shape" in node.attrs:  # the stand-in for an array with no rows
            return
        values = _typed(_read_dataset(node, rows), _attribute(node, "value_type"))
        if values.dtype.hasobject:
            values = np.array(_listed(values[0].tobytes()), dtype=object)
        yield from zip(map(str, names), values.reshape(-1, len(names)).T, strict=True)
    if "axis1" in group:
        yield _index_name(group["axis1"]), _index(group["axis1"], rows)
    for level in range(int(group.attrs.get("axis1_nlevels", 0))):
        node = group[f"axis1_level{level}"]
        yield _index_name(node), _index(node, _ALL)[_read_dataset(group[f"axis1_label{level}"], rows)]


def _index(node: Any, rows: slice) -> np.ndarray:
    return _typed(_read_dataset(node, rows), _attribute(node, "kind"))


def _index_name(node: Any) -> str:
    name = _attribute(node, "name")
    return "" if name == "N." else name


def _appendable(group: Any, rows: slice) -> Iterator[tuple[str, np.ndarray]]:
    """pandas' table layout: one record to a row, whose fields are the index and the blocks."""
    records = _read_dataset(group["table"], rows)
    for field in records.dtype.names or ():
        stated = _attribute(group["table"], "index_kind" if field == "index" else f"{field}_dtype")
        values = _typed(records[field], stated)
        if field == "index":
            named = re.search(r"Vindex_name\np\d+\nV(.*)\n", _attribute(group, "info"))
            yield named[1] if named else "", values
            continue
        if f"meta/{field}/meta/table" in group:  # a categorical column holds codes
            categories = _text(_read_dataset(group[f"meta/{field}/meta/table"])["values"]).astype(object)
            values = np.append(categories, np.array([None]))[values]
        names = _listed(bytes(group["table"].attrs[f"{field}_kind"]))
        yield from zip(map(str, names), values.reshape(-1, len(names)).T, strict=True)


def _stacked(parts: list[Columns]) -> Columns:
    """Join tables end to end, in the columns that all have."""
    tables = [dict(reversed(part)) for part in parts if part]
    names = dict.fromkeys(name for part in parts for name, _ in part)
    return [(n, np.concatenate([table[n] for table in tables])) for n in names if all(n in t for t in tables)]

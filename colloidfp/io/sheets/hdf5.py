"""HDF5 files: pandas' two layouts, MATLAB 7.3 and plain arrays.

PyTables unpickles attributes as it opens a file, which would run any code in them. This reads with h5py, and
takes names out of a pickle by listing its instructions without running them.
"""

import pickletools
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from .sheet import Sheet
from .variables import variable_sheets

Columns = list[tuple[str, np.ndarray]]

MAX_DATASET_MB = 8000  # a billion doubles; a small compressed file can claim any size
_MAX_DEPTH = 8  # real files nest a few groups, and links can form a loop
_LITERALS = re.compile(r"(SHORT_)?(BIN)?(UNICODE|STRING|INT|LONG|FLOAT)\d?|NONE")


def hdf5_sheets(path: Path) -> list[Sheet]:
    """Open the tables of a file. pandas keys that differ only in a frame's number make one table."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            path, "HDF5 and MATLAB 7.3 files need h5py", 'Run: pip install "colloidfp[formats]"'
        ) from None
    frames: dict[str, Columns] = {}
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        variables = _walk(file, frames, 0)
    families = defaultdict(list)
    for key in sorted(frames, key=lambda key: (len(key), key)):
        families[re.sub(r"(?i)(frame_?)\d+$", r"\1", key)].append(key)
    joined = [
        Sheet.of_columns(path, keys[0] if len(keys) == 1 else family, _stacked([frames[key] for key in keys]))
        for family, keys in families.items()
    ]
    return joined + list(variable_sheets(path, variables))


def _walk(group: Any, frames: dict[str, Columns], depth: int) -> dict[str, Any]:
    """Put pandas tables into `frames`, and return the other arrays. Links to other files are not followed."""
    import h5py

    variables: dict[str, Any] = {}
    for name in group:
        if name.startswith(("#", "_")) or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        node = group[name]
        if isinstance(node, h5py.Dataset):
            values = _read(node)
            variables[name] = np.squeeze(values.T if "MATLAB_class" in node.attrs else values)
        elif (kind := _attribute(node, "pandas_type")) in ("frame", "frame_table"):
            frames[node.name.lstrip("/")] = list(_fixed(node) if kind == "frame" else _appendable(node))
        elif isinstance(node, h5py.Group) and depth < _MAX_DEPTH:
            variables[name] = _walk(node, frames, depth + 1)
    return variables


def _read(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual or dataset.nbytes > MAX_DATASET_MB * 1e6:
        raise ValueError(f"{dataset.name} is stored in another file, or is above {MAX_DATASET_MB} MB")
    try:
        return np.asarray(dataset[()])
    except OSError as error:
        raise ValueError(f"{dataset.name} is damaged, or compressed by a filter other than zlib") from error


def _attribute(node: Any, name: str) -> str:
    value = node.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _text(values: np.ndarray) -> np.ndarray:
    return np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values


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


def _fixed(group: Any) -> Iterator[tuple[str, np.ndarray]]:
    """pandas' fixed layout: blocks of like-typed columns, and an index of one or more levels."""
    for block in range(int(group.attrs["nblocks"])):
        names, node = _text(_read(group[f"block{block}_items"])), group[f"block{block}_values"]
        if "shape" in node.attrs:  # the stand-in for an array with no rows
            return
        values = _read(node)
        if values.dtype.hasobject:
            values = np.array(_listed(values[0].tobytes()), dtype=object)
        yield from zip(map(str, names), values.reshape(-1, len(names)).T, strict=True)
    if "axis1" in group:
        yield _index_name(group["axis1"]), _text(_read(group["axis1"]))
    for level in range(int(group.attrs.get("axis1_nlevels", 0))):
        node = group[f"axis1_level{level}"]
        yield _index_name(node), _text(_read(node))[_read(group[f"axis1_label{level}"])]


def _index_name(node: Any) -> str:
    name = _attribute(node, "name")
    return "" if name == "N." else name


def _appendable(group: Any) -> Iterator[tuple[str, np.ndarray]]:
    """pandas' table layout: one record to a row, whose fields are the index and the blocks."""
    records = _read(group["table"])
    for field in records.dtype.names or ():
        values = _text(records[field])
        if field == "index":
            named = re.search(r"Vindex_name\np\d+\nV(.*)\n", _attribute(group, "info"))
            yield named[1] if named else "", values
            continue
        if f"meta/{field}/meta/table" in group:  # a categorical column holds codes
            categories = _text(_read(group[f"meta/{field}/meta/table"])["values"]).astype(object)
            values = np.append(categories, np.array([None]))[values]
        names = _listed(bytes(group["table"].attrs[f"{field}_kind"]))
        yield from zip(map(str, names), values.reshape(-1, len(names)).T, strict=True)


def _stacked(parts: list[Columns]) -> Columns:
    tables = [dict(reversed(part)) for part in parts if part]
    names = dict.fromkeys(name for part in parts for name, _ in part)
    return [(n, np.concatenate([table[n] for table in tables])) for n in names if all(n in t for t in tables)]

"""pandas' two layouts of a table in HDF5.

PyTables unpickles attributes as it opens a file, which would run any code in them. This reads with h5py, and
takes names out of a pickle by listing its instructions without running them.
"""

import pickletools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import own_data

Columns = list[tuple[str, np.ndarray]]

MAX_DATASET_MB = 8000  # a billion doubles; a small compressed file can claim any size
_LITERALS = re.compile(r"(SHORT_)?(BIN)?(UNICODE|STRING|INT|LONG|FLOAT)\d?|NONE")
_TICKS = re.compile(r"(timedelta|datetime)64(?:\[(\w+))?")
_SHORTEST_STEP_NS = (
    5e5  # 2,000 frames a second; ticks of a us or a ms fall short of it from 2 frames a second up
)
_ALL = slice(None)


def frame_columns(group: Any, rows: slice = _ALL) -> Columns:
    """Read some rows of the table that a group holds."""
    return list((_fixed if attribute(group, "pandas_type") == "frame" else _appendable)(group, rows))


def read_dataset(dataset: Any, rows: slice = _ALL) -> np.ndarray:
    """Read an array, or some of its rows."""
    if rows == _ALL and dataset.nbytes > MAX_DATASET_MB * 1e6:
        raise ValueError(f"{dataset.name} is above {MAX_DATASET_MB} MB")
    try:
        if attribute(dataset, "CLASS") in ("ARRAY", "CARRAY", "TABLE") and dataset.shape and dataset.size:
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


def attribute(node: Any, name: str) -> str:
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
        names, node = _text(read_dataset(group[f"block{block}_items"])), group[f"block{block}_values"]
        if "shape" in node.attrs:  # the stand-in for an array with no rows
            return
        values = _typed(read_dataset(node, rows), attribute(node, "value_type"))
        if values.dtype.hasobject:
            values = np.array(_listed(values[0].tobytes()), dtype=object)
        yield from zip(map(str, names), values.reshape(-1, len(names)).T, strict=True)
    if "axis1" in group:
        yield _index_name(group["axis1"]), _index(group["axis1"], rows)
    for level in range(int(group.attrs.get("axis1_nlevels", 0))):
        node = group[f"axis1_level{level}"]
        yield _index_name(node), _index(node, _ALL)[read_dataset(group[f"axis1_label{level}"], rows)]


def _index(node: Any, rows: slice) -> np.ndarray:
    return _typed(read_dataset(node, rows), attribute(node, "kind"))


def _index_name(node: Any) -> str:
    name = attribute(node, "name")
    return "" if name == "N." else name


def _appendable(group: Any, rows: slice) -> Iterator[tuple[str, np.ndarray]]:
    """pandas' table layout: one record to a row, whose fields are the index and the blocks."""
    records = read_dataset(group["table"], rows)
    for field in records.dtype.names or ():
        stated = attribute(group["table"], "index_kind" if field == "index" else f"{field}_dtype")
        values = _typed(records[field], stated)
        if field == "index":
            named = re.search(r"Vindex_name\np\d+\nV(.*)\n", attribute(group, "info"))
            yield named[1] if named else "", values
            continue
        if f"meta/{field}/meta/table" in group:  # a categorical column holds codes
            categories = _text(read_dataset(group[f"meta/{field}/meta/table"])["values"]).astype(object)
            values = np.append(categories, np.array([None]))[values]
        names = _listed(bytes(group["table"].attrs[f"{field}_kind"]))
        yield from zip(map(str, names), values.reshape(-1, len(names)).T, strict=True)


def stacked(parts: list[Columns]) -> Columns:
    """Join tables end to end, in the columns that all have."""
    tables = [dict(reversed(part)) for part in parts if part]
    names = dict.fromkeys(name for part in parts for name, _ in part)
    return [(n, np.concatenate([table[n] for table in tables])) for n in names if all(n in t for t in tables)]

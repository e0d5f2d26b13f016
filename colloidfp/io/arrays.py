"""Files of named arrays: NumPy's, HDF5, MATLAB's and Zarr. Arrays are listed unread, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..errors import InputError

FORMATS_EXTRA = 'Install it with: pip install "colloidfp[formats]"'
LEAST_SIDE_PX = 32  # of a lone matrix that is taken for a picture: tables are narrower
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


@dataclass(frozen=True, eq=False)
class Stored:
    """An array of real numbers in a file.

    Attributes
    ----------
    data
        Returns something that can be sliced as an array is, while the file is open.
    attributes
        Returns the attributes of the array, then of each group above it. ``dimension_names`` names its axes.
    from_matlab
        Whether MATLAB wrote it, whose movies end with time. Its axes are reversed if the file is HDF5.
    """

    shape: tuple[int, ...]
    data: Callable[[], Any]
    attributes: Callable[[], list[Mapping[str, Any]]] = list
    from_matlab: bool = False


def array_format(path: Path) -> str | None:
    """Tell "npy", "npz", "hdf5", "mat" and "zarr" from the content; None for anything else."""
    if path.is_dir():
        return "zarr" if any((path / mark).is_file() for mark in _ZARR_MARKS) else None
    with path.open("rb") as stream:
        start = stream.read(4104)
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if any(start[at : at + 8] == _HDF5_MARK for at in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    if start.startswith(b"PK\x03\x04"):
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if any(mark in names for mark in _ZARR_MARKS):
                return "zarr"
            return "npz" if all(name.endswith(".npy") for name in names) else None
    return None


def optional(module: str, path: Path, what: str) -> Any:
    """Import a library of the extra `formats`, or say that `what` needs it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(path, f"{what} need {module}, of the extra `formats`", FORMATS_EXTRA) from None


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file, also one that this or another program holds open: as a stream, it takes no lock."""
    h5py = optional("h5py", path, "HDF5 and MATLAB 7.3 files")
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


def own_data(dataset: Any) -> Any:
    """Return an HDF5 dataset, unless it would read other files."""
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is stored in another file")
    return dataset


@contextmanager
def open_arrays(path: Path) -> Iterator[dict[str, Stored]]:
    """List the arrays of real numbers in a file, by name."""
    match array_format(path):
        case "npy":
            yield {"": Stored(npy_array(path).shape, partial(npy_array, path))}
        case "npz":
            with zipfile.ZipFile(path) as archive:
                yield _npz_arrays(archive, path)
        case "hdf5":
            with open_hdf5(path) as file:
                yield _hdf5_arrays(file)
        case "mat":
            yield _matlab_arrays(path)
        case _:
            zarr = optional("zarr", path, "Zarr stores")
            kind = partial(zarr.storage.ZipStore, mode="r") if path.is_file() else zarr.storage.LocalStore
            with kind(path, read_only=True) as store:
                yield dict(_zarr_arrays(zarr.open(store, mode="r"), [], path))


def npy_header(stream: IO[bytes], path: Path) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type."""
    first = np.lib.format.read_magic(stream) == (1, 0)
    header = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(stream)
    if header[2].hasobject:
        raise InputError(
            path,
            "it holds Python objects in a pickle, which could run code when opened",
            "Save one array of numbers: np.save(path, np.stack(frames)).",
        )
    return header


def npy_array(path: Path) -> np.ndarray:
    """Map a .npy file. Of a stack that was cut short, it gives the whole frames."""
    with path.open("rb") as stream:
        shape, fortran, dtype = npy_header(stream, path)
        start = stream.tell()
    if len(shape) > 2 and not fortran and all(shape):
        shape = (
            min(shape[0], (path.stat().st_size - start) // (math.prod(shape[1:]) * dtype.itemsize)),
            *shape[1:],
        )
    return (
        np.memmap(path, dtype, "r", start, shape, "F" if fortran else "C")
        if all(shape)
        else np.empty(shape, dtype)
    )


def _npz_arrays(archive: zipfile.ZipFile, path: Path) -> dict[str, Stored]:
    def load(name: str) -> np.ndarray:
        with archive.open(name) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    arrays = {}
    for name in archive.namelist():
        with archive.open(name) as stream, suppress(InputError):  # pickled settings beside the numbers
            shape, _, dtype = npy_header(stream, path)
            if dtype.kind in "biuf":
                arrays[name.removesuffix(".npy")] = Stored(shape, partial(load, name))
    return arrays


def _matlab_arrays(path: Path) -> dict[str, Stored]:
    from scipy.io import loadmat, whosmat

    def load(name: str) -> np.ndarray:
        with path.open("rb") as stream:
            return loadmat(stream, variable_names=[name])[name]

    with path.open("rb") as stream:
        listed = whosmat(stream)
    arrays = {}
    for name, shape, kind in listed:
        if kind.startswith(_MATLAB_NUMBERS):
            arrays[name] = Stored(shape, partial(load, name), from_matlab=True)
        elif kind in ("cell", "struct"):
            arrays.update(_unpacked(name, load(name)))
    return arrays


def _unpacked(name: str, value: Any) -> Iterator[tuple[str, Stored]]:
    """The arrays in MATLAB's structs and cells, as ``data/movie``, or ``frames/1`` and ``movie/cdata/1``."""
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names:
        for key in value.dtype.names:
            yield from _unpacked(f"{name}/{key}", value[key])
    elif value.dtype == object and value.size == 1:
        yield from _unpacked(name, value.item())
    elif value.dtype == object:
        for at, item in enumerate(value.ravel("F") if _is_wide(np.shape(value.flat[0])) else (), 1):
            yield from _unpacked(f"{name}/{at}", item)
    elif value.dtype.kind in "biuf":
        yield name, Stored(value.shape, lambda: value, from_matlab=True)


def _is_wide(shape: tuple[int, ...]) -> bool:
    """Whether a cell's item could hold pixels. Thousands of cells of tracks are then not listed one by one."""
    return sum(length >= LEAST_SIDE_PX for length in shape) >= 2


def _hdf5_arrays(file: Any) -> dict[str, Stored]:
    arrays = {}

    def note(name: str, node: Any) -> None:
        if getattr(node, "shape", None) is None or name.startswith("#"):
            return
        if _is_numeric(node):
            arrays[name] = _hdf5_array(node)
        elif "#refs#" in file and node.size and (node.dtype.metadata or {}).get("ref"):  # a cell or a field
            references = own_data(node)[...].ravel()
            if references.all() and _is_wide(getattr(file[references[0]], "shape", None) or ()):
                items = {f"{name}/{at}": file[one] for at, one in enumerate(references, 1)}
                arrays.update({key: _hdf5_array(item) for key, item in items.items() if _is_numeric(item)})

    file.visititems(note)  # which follows no link to another file
    return arrays


def _is_numeric(node: Any) -> bool:
    return getattr(node, "shape", None) is not None and node.dtype.kind in "biuf"


def _hdf5_array(dataset: Any) -> Stored:
    """MATLAB reverses the axes. A single picture is turned back here, as nothing else would name its axes."""
    shape, from_matlab = dataset.shape, "MATLAB_class" in dataset.attrs
    if from_matlab and _is_wide(shape) and (len(shape) == 2 or shape[:-2] == (3,)):
        return Stored(shape[::-1], lambda: own_data(dataset)[...].T)
    return Stored(shape, partial(own_data, dataset), partial(_hdf5_attributes, dataset), from_matlab)


def _hdf5_attributes(dataset: Any) -> list[Mapping[str, Any]]:
    nodes = [dataset]
    while nodes[-1].name != "/":
        nodes.append(nodes[-1].parent)
    levels: list[dict[str, Any]] = [{} for _ in nodes]
    for level, node in zip(levels, nodes, strict=True):
        for name in node.attrs:
            with suppress(OSError, TypeError):  # a type that h5py lacks
                level[name] = node.attrs[name]
    with suppress(OSError, RuntimeError):  # netCDF names an axis by the scale that is attached to it
        names = [
            axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "") for axis in dataset.dims
        ]
        levels[0] |= {"dimension_names": names} if any(names) else {}
    return list(levels)


def _zarr_arrays(node: Any, above: list[Mapping[str, Any]], path: Path) -> Iterator[tuple[str, Stored]]:
    levels = [dict(node.attrs), *above]
    if hasattr(node, "members"):
        for _, member in sorted(node.members()):
            yield from _zarr_arrays(member, levels, path)
    elif node.dtype.kind in "biuf":
        layout = {key: value for key, value in node.metadata.to_dict().items() if key != "attributes"}
        if "pickle" in str(layout).lower():
            raise InputError(
                path, "it is stored as a pickle, which could run code when opened", "Save it anew."
            )
        if any(layout.get("dimension_names") or ()):
            levels[0] = {**levels[0], "dimension_names": layout["dimension_names"]}
        yield node.path, Stored(node.shape, lambda: node, lambda: levels)

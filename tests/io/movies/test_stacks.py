"""Movies kept as arrays, and SPE files."""

import json
import struct
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from colloidfp.errors import InputError
from colloidfp.io.checksums import checksum
from colloidfp.io.movies import is_movie
from colloidfp.io.movies.movie import Movie
from colloidfp.io.movies.reader import files_or_frames
from tests.io.movies.making import cut, numbered, read
from tests.io.test_array_tables import cells, save_73

FRAMES = numbered(20, np.uint16)
ALL = [*range(20)]
TIME_LAST = FRAMES.transpose(1, 2, 0)
GRABBED = np.array(
    [(np.stack([frame] * 3, -1), np.zeros((0, 0))) for frame in FRAMES],
    [("cdata", object), ("colormap", object)],
)


def hdf5(path, arrays, attributes=(), **options):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **options).attrs.update(attributes)
    return path


def zarr_array(path, values, **options):
    pytest.importorskip("zarr").create_array(path, shape=values.shape, dtype=values.dtype, **options)[...] = (
        values
    )


def opened(write):
    def writer(path):
        with path.open("wb") as stream:
            write(stream)

    return writer


WRITERS = {
    "npy": opened(lambda stream: np.save(stream, FRAMES)),
    "npy, Fortran's order, big-endian": opened(
        lambda stream: np.save(stream, np.asfortranarray(FRAMES, ">u2"))
    ),
    "npy, colour": opened(lambda stream: np.save(stream, np.stack([FRAMES] * 3, -1))),
    "npy, one channel": opened(lambda stream: np.save(stream, FRAMES[..., None])),
    "npz": opened(lambda stream: np.savez_compressed(stream, movie=FRAMES, dark=FRAMES[0], notes={})),
    "HDF5": lambda path: hdf5(path, {"a/b": FRAMES}, chunks=(7, 48, 64), compression="gzip"),
    "HDF5, named axes": lambda path: hdf5(path, {"a": TIME_LAST}, {"axes": "yxt"}),
    "HDF5, a frame each": lambda path: hdf5(path, {f"frames/{k}": FRAMES[k] for k in ALL}),
    "MATLAB": opened(lambda stream: savemat(stream, {"movie": TIME_LAST, "dark": FRAMES[0]})),
    "MATLAB 7.3": lambda path: hdf5(path, {"movie": TIME_LAST.T}, {"MATLAB_class": np.bytes_("uint16")}),
    "MATLAB, a field": opened(lambda stream: savemat(stream, {"run": {"movie": TIME_LAST, "name": "a"}})),
    "MATLAB, a cell each": opened(lambda stream: savemat(stream, {"frames": cells(FRAMES)})),
    "MATLAB, getframe's structs": opened(lambda stream: savemat(stream, {"movie": GRABBED})),
    "MATLAB 7.3, a field": lambda path: save_73(path, {"run": {"movie": TIME_LAST}}),
    "MATLAB 7.3, a cell each": lambda path: save_73(path, {"frames": cells(FRAMES)}),
    "MATLAB 7.3, getframe's structs": lambda path: save_73(path, {"movie": GRABBED}),
    "MATLAB 7.3, a variable each": lambda path: save_73(path, {f"frame{k}": FRAMES[k] for k in ALL}),
    "Zarr 2": lambda path: zarr_array(path, FRAMES, zarr_format=2, chunks=(8, 48, 64)),
    "Zarr 3, named axes": lambda path: zarr_array(path, TIME_LAST, dimension_names=["y", "x", "time"]),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_stack_is_known_by_its_content_and_read_from_any_frame(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "a")
    assert is_movie(path)
    movie = Movie(path)
    assert np.array_equal(list(movie), FRAMES) and movie.frame_rate is None
    with ThreadPoolExecutor(2) as pool:
        rests = pool.map(lambda start: [image for _, image in Movie(movie.sources).stream(start)], (9, 15))
    assert all(np.array_equal(rest, FRAMES[start:]) for rest, start in zip(rests, (9, 15), strict=True))


def test_an_hdf5_file_may_be_open_in_the_same_notebook(tmp_path):
    with h5py.File(hdf5(tmp_path / "a.h5", {"movie": FRAMES}), "r"):
        assert read(tmp_path / "a.h5") == (ALL, ALL, "")


def test_a_folder_of_arrays_holds_frames_or_parts(tmp_path):
    for name, pieces in {"frames": FRAMES, "parts": np.split(FRAMES, 2)}.items():
        (tmp_path / name).mkdir()
        for k, piece in enumerate(pieces):
            np.save(tmp_path / name / f"a{k}.npy", piece)
        assert read(tmp_path / name) == (ALL, ALL, "")


def test_tracks_are_no_movie_even_beside_one(tmp_path):
    tracks = {"frame": np.arange(5), "x": np.arange(5) + 0.5, "y": np.arange(5) + 0.5}
    savemat(tmp_path / "a.mat", tracks)
    np.save(tmp_path / "a.npy", np.ones((100, 6, 2)))
    for path in (tmp_path / "a.mat", tmp_path / "a.npy", hdf5(tmp_path / "a.h5", tracks | {"movie": FRAMES})):
        assert not is_movie(path)
    assert len(Movie(tmp_path / "a.h5")) == 20
    with pytest.raises(InputError, match="no stack of frames"):
        Movie(tmp_path / "a.mat")


def test_one_of_several_stacks_and_channels_is_chosen(tmp_path):
    path = hdf5(tmp_path / "a.h5", {"dark": 0 * FRAMES, "run/raw": np.stack([0 * FRAMES, FRAMES])})
    with pytest.raises(InputError, match=r"'dark'.*'run/raw'.*`dataset`"):
        Movie(path)
    with pytest.raises(InputError, match="`channel`"):
        Movie(path, dataset="raw")
    assert read(path, dataset="/run/raw", channel=1) == (ALL, ALL, "")


def test_time_as_the_last_axis_is_asked_about(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(0, 9, (48, 48, 1)) + TIME_LAST[:, :48] / 99)
    with pytest.raises(InputError, match="`axes`"):
        Movie(tmp_path / "a.npy")
    assert Movie(tmp_path / "a.npy", axes="YXT").frame_shape == (48, 48)


def test_the_axes_of_an_array_in_memory_can_be_named():
    sources = files_or_frames(np.stack([0 * TIME_LAST, TIME_LAST]), 1, axes="CYXT")
    assert np.array_equal(list(Movie(sources)), FRAMES)


@pytest.mark.parametrize(
    ("name", "attributes", "fps"),
    [("time_ms", {}, 25), ("timestamps", {"units": "ms"}, 25), ("timestamps", {}, None)],
)
def test_timestamps_beside_a_stack_are_used_in_their_unit(tmp_path, name, attributes, fps):
    kept = np.delete(ALL, [7, 8])
    path = hdf5(tmp_path / "a.h5", {"movie": FRAMES[kept], name: 40 * kept}, attributes)
    given, own, notes = read(path)
    assert given == own == kept.tolist() and ("no known unit" in notes) == (fps is None)
    assert Movie(path, warn=print).frame_rate == (fps and pytest.approx(fps))


def test_ome_zarr_gives_its_finest_level_and_its_scales(tmp_path):
    stack = np.stack([0 * FRAMES, FRAMES], 1)
    axes = [{"name": "t", "unit": "millisecond"}, {"name": "c"}, {"name": "y"}, {"name": "x"}]
    levels = [
        {"path": str(k), "coordinateTransformations": [{"type": "scale", "scale": [40, 1, k + 1, 2 * k + 2]}]}
        for k in (0, 1)
    ]
    group = pytest.importorskip("zarr").open_group(tmp_path, mode="w", zarr_format=2)
    group.attrs["multiscales"] = [{"axes": axes, "datasets": levels}]
    for k in (0, 1):
        zarr_array(tmp_path / str(k), stack[..., :: k + 1, :: k + 1], zarr_format=2)
    notes, before = [], checksum(tmp_path)
    movie = Movie(tmp_path, channel=1, warn=notes.append)
    assert np.array_equal(list(movie), FRAMES) and movie.frame_rate == pytest.approx(25)
    assert "2 times as wide" in notes[0]
    zarr_array(tmp_path / "0", stack + 1, zarr_format=2, overwrite=True)
    assert checksum(tmp_path) != before


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    zarr_array(tmp_path / "a.zarr", FRAMES, zarr_format=2)
    header = tmp_path / "a.zarr/.zarray"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"filters": [{"id": "pickle"}]}))
    for name in ("a.npy", "a.zarr"):
        with pytest.raises(InputError, match="pickle"):
            Movie(tmp_path / name)


@pytest.mark.parametrize(("kind", "module"), [("HDF5", "h5py"), ("Zarr 2", "zarr")])
def test_a_missing_library_is_named(tmp_path, monkeypatch, kind, module):
    WRITERS[kind](tmp_path / "a")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"colloidfp\[formats\]"):
        Movie(tmp_path / "a")


def test_an_array_cut_short_gives_what_is_there(tmp_path):
    np.save(tmp_path / "a.npy", FRAMES)
    given, own, notes = read(cut(tmp_path / "a.npy", 0.53))
    assert given == own == ALL[:10] and "10 of the 20" in notes


def test_spe_3_frames_are_found_by_their_stride_and_timed_by_their_stamps(tmp_path):
    kept, size = np.delete(ALL, [7, 8]), FRAMES[0].nbytes
    body = b"".join(
        bytes(size) + FRAMES[k].tobytes() + struct.pack("<qq", 400 * k, 400 * k + 99) for k in kept
    )
    header = bytearray(4100)
    struct.pack_into("<f", header, 1992, 3)
    struct.pack_into("<Q", header, 678, 4100 + len(body))
    region = f'<DataBlock type="Region" width="64" height="48" size="{size}" stride="{size}"/>'
    stamp = '<TimeStamp type="Int64" bitDepth="64" resolution="10000"/>'
    footer = (
        '<SpeFormat xmlns="http://www.princetoninstruments.com/spe/2009"><DataFormat><DataBlock type="Frame" '
        f'count="18" pixelFormat="MonochromeUnsigned16" stride="{2 * size + 16}" metaFormat="1">{2 * region}'
        f'</DataBlock></DataFormat><MetaFormat><MetaBlock id="1">{2 * stamp}</MetaBlock></MetaFormat></SpeFormat>'
    )
    (path := tmp_path / "a.spe").write_bytes(header + body + footer.encode())
    with pytest.raises(InputError, match="`position`"):
        Movie(path)
    movie = Movie(path, position=1, warn=print)
    assert np.array_equal(list(movie), FRAMES[kept]) and movie.clock.time_s == pytest.approx(kept / 25)
    with pytest.raises(InputError, match="cut short"):
        Movie(cut(path, 0.5), position=1)

"""Tracks in MATLAB's cell and struct arrays, and among the arrays of HDF5 and NumPy files."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from colloidfp import DataWarning, InputError
from colloidfp.io.reset_log import read_reset_log
from colloidfp.io.tracks import read_tracks

XY = [30 * k + np.random.default_rng(k).normal(0, 0.5, (n, 2)).cumsum(0) for k, n in enumerate((20, 1, 12))]
FRAMES = [3.0 + np.arange(len(xy)) for xy in XY]


def cells(items):
    array = np.empty((len(items), 1), object)
    for at, item in enumerate(items):
        array[at, 0] = item
    return array


def save_73(path, variables):
    """Write as MATLAB does: arrays transposed, and the items of cell and struct arrays behind references."""

    def references(items):
        return np.array(
            [[put(store, f"{len(store)}_{id(item)}", item).ref for item in items]], h5py.ref_dtype
        )

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                put(node, key, item)
        elif value.dtype.names:
            node, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                node[key] = references(value[key])
        elif value.dtype == object:
            node, kind = group.create_dataset(name, data=references(value.ravel())), "cell"
        elif not value.size:
            node, kind = group.create_dataset(name, data=np.array(value.shape, np.uint64)), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value.T)), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        store = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)


def assert_tracks(tracks):
    assert tracks[["x", "y"]].to_numpy() == pytest.approx(np.concatenate(XY))
    assert tracks["particle"].tolist() == [1] * 20 + [2] + [3] * 12
    assert np.array_equal(tracks["frame"], np.concatenate(FRAMES))


@pytest.fixture(params=[savemat, save_73])
def mat(request, tmp_path):
    return lambda **variables: request.param(tmp_path / "a.mat", variables) or tmp_path / "a.mat"


@pytest.mark.parametrize(
    "matrix",
    [lambda t, xy: np.c_[t / 30, xy], lambda t, xy: np.c_[t, xy, 0 * t], lambda t, xy: np.c_[xy, t]],
    ids=["t x y", "frame x y z", "x y frame"],
)
def test_a_cell_to_a_track(mat, matrix):
    path = mat(tracks=cells([*map(matrix, FRAMES, XY), np.empty((0, 0))]), movie=np.zeros((9, 9, 9)))
    with pytest.warns(DataWarning) as notes:
        assert_tracks(read_tracks(path))
    assert "each cell of the cell array as one track" in str(notes[0].message)


def test_cells_that_are_not_recognised_are_named_and_can_be_explained(mat):
    with pytest.raises(InputError, match="cell array 'tracks'"):
        read_tracks(mat(tracks=cells(XY)))
    path = mat(data={"tracks": cells([np.c_[xy[:, ::-1], t] for t, xy in zip(FRAMES, XY, strict=True)])})
    assert_tracks(read_tracks(path, "x=2,y=1,frame=3"))


@pytest.mark.parametrize("kind", ["x and y", "points", "in cells"])
def test_a_struct_to_a_track(mat, kind):
    fields = {"pos": XY} if kind == "points" else {"x": [xy[:, 0] for xy in XY], "y": [xy[:, 1] for xy in XY]}
    fields["frame"] = FRAMES
    structs = np.array(list(zip(*fields.values(), strict=True)), [(key, object) for key in fields])
    if kind == "in cells":
        structs = cells([{key: values[at] for key, values in fields.items()} for at in range(3)])
    assert_tracks(read_tracks(mat(tracks=structs)))


def test_an_empty_log_has_no_rows(mat):
    assert read_reset_log(mat(start_s=np.empty((0, 0)), end_s=np.empty((0, 1)))).empty
    with pytest.warns(DataWarning, match="start_s"):
        assert read_reset_log(mat(resets=np.empty((0, 2)))).empty


COLUMNS = {"frame": np.concatenate(FRAMES), "particle": np.repeat([1, 2, 3], [20, 1, 12])}
COLUMNS |= dict(zip("xy", np.concatenate(XY).T, strict=True))


def test_only_the_table_of_an_hdf5_file_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(COLUMNS)
        for name, shape in {"movie": (10**5, 1000, 1000), "map": (10**6, 10**6), "force": (10**12,)}.items():
            file.create_dataset(name, shape, "f8", chunks=True)
    assert_tracks(read_tracks(tmp_path / "a.h5"))


def test_hdf5_attributes_give_units_and_names(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(COLUMNS | {"time": 40 * COLUMNS["frame"]})
        file["x"].attrs["units"] = file["y"].attrs["units"] = "nm"
        file["time"].attrs["unit"] = "ms"
    tracks = read_tracks(tmp_path / "a.h5")
    assert tracks[["x_um", "time_s"]].to_numpy() == pytest.approx(
        np.c_[COLUMNS["x"] / 1000, COLUMNS["frame"] / 25]
    )
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("t", data=np.array([*COLUMNS.values()])).attrs["columns"] = list(COLUMNS)
    assert_tracks(read_tracks(tmp_path / "a.h5"))


def test_numpy_files_hold_tables_but_no_pickles(tmp_path):
    np.savez(tmp_path / "a.npz", **COLUMNS)
    np.save(tmp_path / "a.npy", np.rec.fromarrays(COLUMNS.values(), names=list(COLUMNS)))
    for name in ("a.npz", "a.npy"):
        assert_tracks(read_tracks(tmp_path / name))
    np.save(tmp_path / "a.npy", COLUMNS)
    with pytest.raises(InputError, match="pickle"):
        read_tracks(tmp_path / "a.npy")

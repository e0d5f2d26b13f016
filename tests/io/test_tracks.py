"""Each program's table, made here from planted tracks, gives those tracks back."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from colloidfp import DataWarning, InputError
from colloidfp.io.tracks import read_tracks
from colloidfp.io.tracks.tidy import refuse_repeats


def planted(frames=12, count=3):
    xy = (
        np.random.default_rng(1).normal(0, 0.3, (frames, count, 2)).cumsum(axis=0)
        + 20 * np.arange(count)[:, None]
    )
    frame, particle = np.indices((frames, count)).reshape(2, -1) + 1
    return pd.DataFrame(
        {"frame": frame, "particle": particle, "x": xy[..., 0].ravel(), "y": xy[..., 1].ravel()}
    )


TRUE = planted()
IN_UM = TRUE.rename(columns={"x": "x_um", "y": "y_um"})


def assert_tracks(found, right=TRUE):
    found = found.sort_values(["frame", "particle"], ignore_index=True)
    pd.testing.assert_frame_equal(found, right.reset_index(drop=True), check_dtype=False)


def rows(table):
    return table.to_csv(index=False, header=False)


@pytest.fixture
def read(tmp_path):
    def from_text(text, columns=None):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return read_tracks(tmp_path / "table", columns)

    return from_text


KEYS = "ID,TRACK_ID,QUALITY,POSITION_X,POSITION_Y,POSITION_T,FRAME\n"
SHORT = "Spot ID,Track ID,Quality,X,Y,T,Frame\n"
SPOTS = TRUE.assign(id=TRUE.index + 100, q="Infinity", t=TRUE["frame"] / 4).sample(frac=1, random_state=0)
SPOTS = SPOTS[["id", "particle", "q", "x", "y", "t", "frame"]]


def test_trackmate_with_four_header_rows_has_units_and_loose_spots(read):
    text = KEYS + SHORT + SHORT + ",,(quality),(micron),(micron),(sec),\n" + rows(SPOTS) + "7,,1,5,5,1,4\n"
    with pytest.warns(DataWarning, match="1 row with no track id"):
        assert_tracks(read(text), IN_UM.assign(time_s=TRUE["frame"] / 4))


@pytest.mark.parametrize("header", [KEYS, SHORT])
def test_trackmate_with_one_header_row_loses_no_row_and_no_false_time(read, header):
    with pytest.warns(DataWarning, match="states no unit"):
        assert_tracks(read((header + rows(SPOTS.assign(t=SPOTS["frame"]))).replace(",", "\t")))


def test_spot_ids_are_not_track_ids(read):
    assert "particle" not in read("ID,X,Y,FRAME\n" + rows(SPOTS[["id", "x", "y", "frame"]]))


def export(tracks, declared):
    spots = ("".join(f'<detection t="{t}" x="{x}" y="2000" z="0"/>' for t, x in track) for track in tracks)
    body = "".join(f"<particle>{track}</particle>" for track in spots)
    return f'<?xml version="1.0"?><Tracks nTracks="{declared}" spaceUnits="nm" frameInterval="50" timeUnits="ms">{body}</Tracks>'  # noqa: E501


def test_trackmate_export_gives_the_tracks_present_in_its_units(read):
    with pytest.warns(DataWarning, match="declares 5 tracks but holds 2"):
        tracks = read(export([[(0, 1000), (2, 1500)], [(1, 9000)]], 5))
    assert tracks.to_numpy().tolist() == [[0, 0, 1, 2, 0], [2, 0, 1.5, 2, 0.1], [1, 1, 9, 2, 0.05]]
    with pytest.raises(InputError, match="track 0 splits"):
        read(export([[(0, 1), (1, 2), (1, 3)]], 1))


def test_trackmate_model_names_a_split_and_keeps_both_branches(read):
    spots = [(0, 1.0), (1, 1.1), (1, 3.0), (2, 3.1), (0, 50.0)]
    listed = "".join(
        f'<Spot ID="{i}" FRAME="{f}" POSITION_X="{x}" POSITION_Y="1"/>' for i, (f, x) in enumerate(spots)
    )
    edges = "".join(f'<Edge SPOT_SOURCE_ID="{a}" SPOT_TARGET_ID="{b}"/>' for a, b in [(2, 0), (0, 1), (2, 3)])
    text = f'<TrackMate><Model spatialunits="pixel">{listed}<Track TRACK_ID="4">{edges}</Track></Model></TrackMate>'
    with pytest.warns(DataWarning, match="track 4 splits"):
        tracks = read(text)
    assert tracks.groupby("particle")["x"].agg(list).to_dict() == {4: [1.0, 1.1], 5: [3.0, 3.1]}


def test_xml_entities_are_refused(read):
    with pytest.raises(InputError, match="not sound"):
        read('<!DOCTYPE Tracks [<!ENTITY a "1">]><Tracks nTracks="&a;"/>')


TRACKPY = TRUE.assign(ep=np.nan, x_min=0.0, y_min=0.0)[
    ["y", "x", "ep", "x_min", "y_min", "frame", "particle"]
]
WRITERS = {
    "csv, frame twice": lambda t, path: t.set_index("frame", drop=False).to_csv(path),
    "parquet, frame twice": lambda t, path: t.set_index("frame", drop=False).to_parquet(path),
    "parquet, indexed": lambda t, path: t.set_index(["frame", "particle"]).to_parquet(path),
    "hdf5 fixed": lambda t, path: t.set_index("frame").to_hdf(path, key="a/b"),
    "hdf5 fixed, two levels": lambda t, path: t.set_index(["frame", "particle"]).to_hdf(path, key="t"),
    "hdf5 table": lambda t, path: t.set_index("frame").to_hdf(path, key="t", format="table"),
    "hdf5 table, two levels": lambda t, path: t.set_index(["frame", "particle"]).to_hdf(
        path, key="t", format="table"
    ),
    "hdf5 by frame": lambda t, path: [g.to_hdf(path, key=f"Frame_{f}") for f, g in t.groupby("frame")],
    "mat vectors": lambda t, path: savemat(path, {name: t[name].to_numpy() for name in t}, appendmat=False),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("ids", [int, str])
def test_trackpy_tables_in_every_container(tmp_path, kind, ids):
    named = {"particle": TRUE["particle"] * 10**9 if ids is int else "bead " + TRUE["particle"].astype(str)}
    WRITERS[kind](TRACKPY.assign(**named), tmp_path / "table")
    assert_tracks(read_tracks(tmp_path / "table"), TRUE.assign(**named))


def test_pickles_in_hdf5_are_never_run(tmp_path):
    class Planted:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    TRUE.to_hdf(tmp_path / "t.h5", key="t", format="table")
    with h5py.File(tmp_path / "t.h5", "a") as file:
        file["t"].attrs["info"] = np.bytes_(pickle.dumps(Planted(), 0))
    assert_tracks(read_tracks(tmp_path / "t.h5"))
    assert not (tmp_path / "ran").exists()


MASS = np.random.default_rng(2).uniform(3000, 5000, len(TRUE))


@pytest.mark.parametrize(
    "layout",
    [
        "x y frame particle",
        "x y particle frame",
        "x y mass mass frame particle",
        "particle frame x y mass",
        "frame particle x y",
    ],
)
def test_headerless_text_is_read_and_the_assumption_stated(read, layout):
    with pytest.warns(DataWarning, match=f"frame = column {layout.split().index('frame') + 1}"):
        assert_tracks(read(rows(TRUE.assign(mass=MASS)[layout.split()]).replace(",", " ")))


@pytest.mark.parametrize(
    "layout",
    [
        "mass x y frame particle",
        "x y later frame particle",
        "x frame y particle",
        "particle frame mass x y",
        "x y",
    ],
)
def test_an_uncertain_layout_asks_for_columns(read, layout):
    with pytest.raises(InputError, match="`columns`"):
        read(rows(TRUE.assign(mass=MASS, later=TRUE["frame"] + 1)[layout.split()]))


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_the_variable_trackfile_is_in_microns(tmp_path, version):
    matrix = TRUE.assign(mass=MASS)[["x", "y", "mass", "mass", "frame", "particle"]].to_numpy()
    if version == "5":
        savemat(tmp_path / "t.mat", {"fps": 30, "background": np.eye(5), "trackfile": matrix})
    else:
        with h5py.File(tmp_path / "t.mat", "w", userblock_size=512) as file:
            file.create_dataset("trackfile", data=matrix.T).attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.warns(DataWarning, match="in um"):
        assert_tracks(read_tracks(tmp_path / "t.mat"), IN_UM)
    assert_tracks(read_tracks(tmp_path / "t.mat", "1,2,5,6"), IN_UM)


def test_a_struct_to_each_track(tmp_path):
    records = [tuple(g[name].to_numpy() for name in ("x", "y", "frame")) for _, g in TRUE.groupby("particle")]
    savemat(tmp_path / "t.mat", {"tracks": np.array(records, dtype=[("x", "O"), ("y", "O"), ("frame", "O")])})
    assert_tracks(read_tracks(tmp_path / "t.mat"))


@pytest.mark.parametrize(
    ("header", "columns", "right"),
    [
        ("n,who,u,v\n", "u,v,n,who", TRUE),
        ("n,who,u,v\n", [3, 4, 1, 2], TRUE),
        ("", "frame,particle,x_um,y_um", IN_UM),
        ("frame,particle,x,y\n", "frame,particle,x,y", TRUE),
        ("frame,particle,y,x\n", "y,x", TRUE),
        ("frame,particle,x,y\n", "x_um=x,y_um=4", IN_UM),
    ],
)
def test_columns_by_name_number_or_role(read, header, columns, right):
    assert_tracks(read(header + rows(TRUE), columns), right)


@pytest.mark.parametrize("columns", ["1,2,3,9", "0,1,2,3", "x,x,frame,particle", "a,b,c,d", "z=1", "1"])
def test_wrong_columns_are_refused(read, columns):
    with pytest.raises(InputError, match=r"`columns`|^columns: "):
        read(TRUE.to_csv(index=False), columns)


@pytest.mark.parametrize("name", ["frame", "x", "y"])
def test_a_missing_column_is_named(read, name):
    with pytest.raises(InputError, match=f"the column {name} is missing"):
        read(TRUE.drop(columns=name).to_csv(index=False))


def test_imaris_and_mosaic(read):
    imaris = TRUE.assign(unit="um", c="Position", id=TRUE.index)[
        ["x", "y", "unit", "c", "frame", "particle", "id"]
    ]
    header = "\nPosition\n ==== \nPosition X,Position Y,Unit,Collection,Time,TrackID,ID,\n"
    assert_tracks(read(header + rows(imaris)), IN_UM)
    assert_tracks(read(TRUE.rename(columns={"particle": "Trajectory", "frame": "Frame"}).to_csv(sep="\t")))


def test_tracker_frames_come_from_rounded_times_with_gaps(read):
    frame = np.delete(np.arange(30, 3000), [5, 6, 700])
    with pytest.warns(DataWarning, match="taken as seconds"), pytest.warns(DataWarning, match="as pixels"):
        tracks = read("mass_A\nt\tx\ty\n" + "".join(f"{f / 29.97:.3f}\t1.5E0\t2.5E0\n" for f in frame))
    assert tracks["frame"].tolist() == frame.tolist()
    assert tracks["particle"].nunique() == 1


WIDE = TRUE.pivot(index="frame", columns="particle").swaplevel(axis=1).sort_index(axis=1)


@pytest.mark.parametrize(
    "header",
    [
        "frame,x1,y1,x2,y2,x3,y3",
        "Frame,P1_X,P1_Y,P2_X,P2_Y,P3_X,P3_Y",
        "frame,x,y,x,y,x,y",
        "frame,x,y,x.1,y.1,x.2,y.2",
    ],
)
def test_wide_tables_with_a_hidden_particle(read, header):
    wide = WIDE.copy()
    wide.iloc[0, :2] = np.nan
    assert_tracks(read(header + "\n" + wide.to_csv(header=False)), TRUE.iloc[1:])


def test_one_frame_to_a_row_of_a_wide_table_without_frames(read):
    with pytest.warns(DataWarning, match="rows were taken as frames"):
        assert_tracks(
            read("x1 y1 x2 y2 x3 y3\n" + rows(WIDE).replace(",", " ")), TRUE.assign(frame=TRUE["frame"] - 1)
        )


def test_positions_that_are_not_finite_are_left_out(read):
    with pytest.warns(DataWarning, match="2 rows with no finite position"):
        assert len(read("frame,particle,x,y\n0,1,1,1\n1,1,Infinity,1\n2,1,,1\n")) == 1


@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(-2, 9)), min_size=1, max_size=12),
    st.sampled_from([1, 10**12]),
)
def test_repeats_are_found_exactly_when_there_are_some(pairs, scale):
    table = pd.DataFrame(pairs, columns=["frame", "particle"]) * scale
    try:
        refuse_repeats(table, "table", may_split=False)
        refused = False
    except InputError:
        refused = True
    assert refused == (len(set(pairs)) < len(pairs))


@pytest.mark.parametrize(("header", "columns"), [("X (pixels),Y (pixels)\n", None), ("", "1,2")])
def test_one_bead_with_only_x_and_y_keeps_its_lost_frames(read, header, columns):
    with pytest.warns(DataWarning, match="rows were taken as frames"):
        tracks = read(header + "1.5,2.5\n3.5,4.5\n,\n5.5,6.5\n", columns)
    assert tracks.to_numpy().tolist() == [[0, 0, 1.5, 2.5], [1, 0, 3.5, 4.5], [3, 0, 5.5, 6.5]]


@pytest.mark.parametrize("layout", ["fixed", "table"])
def test_booleans_in_hdf5(tmp_path, layout):
    table = TRUE.assign(doubtful=TRUE["particle"] == 2, laser=TRUE["frame"] < 4)
    table.to_hdf(tmp_path / "t.h5", key="t", format=layout)
    assert_tracks(read_tracks(tmp_path / "t.h5"), table)


def test_a_header_of_any_length_up_to_the_limit_of_columns(read):
    def wide(count, unit):
        return (
            "frame,"
            + ",".join(f"x{i}{unit},y{i}{unit}" for i in range(count))
            + "\n0"
            + ",1.5" * 2 * count
            + "\n"
        )

    assert read(wide(400, " " * 170 + "(um)"))["particle"].tolist() == list(range(400))
    with pytest.raises(InputError, match="25,000 columns at most"):
        read(wide(12_501, ""))


def test_trackmate_s_ones_stand_for_no_scale_and_no_rate(read):
    spots = "".join(f'<Spot ID="{f}" FRAME="{f}" POSITION_X="7" POSITION_Y="1"/>' for f in range(3))
    model = f'<Model spatialunits="micron" timeunits="ms">{spots}</Model>'
    tracks = read(f'<TrackMate>{model}<Settings><ImageData pixelwidth="1.0"/></Settings></TrackMate>')
    assert list(tracks) == ["frame", "particle", "x", "y"]


def test_one_bead_with_its_mass_is_told_from_a_list_of_spots(read):
    walk = planted(200, 1)[["x", "y"]].assign(mass=900)
    with pytest.warns(DataWarning, match="rows were taken as frames"):
        assert read(walk.to_csv())["frame"].tolist() == list(range(200))
    with pytest.raises(InputError, match="frame is missing"):
        read(walk.sample(frac=1, random_state=0).to_csv())

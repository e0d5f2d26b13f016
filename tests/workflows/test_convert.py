import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.io.tracks import read_tracks
from tests.io.test_tracks import IN_UM, TRUE, assert_tracks


@pytest.mark.parametrize(
    ("name", "rows", "tracks", "calibrated"),
    [
        ("trackmate7_spots.csv", 440, 25, True),
        ("trackmate7_short_names.csv", 999, 18, False),
        ("trackmate_model.xml", 12, 2, False),
        ("trackmate_tracks.xml", 152, 4, False),
        ("mosaic.csv", 181, 6, False),
        ("pandas_tracks.h5", 46, 23, False),
        ("matlab_13_columns.mat", 274, 41, False),
        ("matlab_headerless.trc", 274, 41, False),
        ("imaris_position.csv", 29535, 321, True),
    ],
)
def test_real_files_give_their_listed_counts(cli, real_data, tmp_path, name, rows, tracks, calibrated):
    assert cli("convert", real_data / "tables" / name, "-o", tmp_path / "out.csv").code == 0
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table)[:4] == ["frame", "particle", "x", "y"]
    assert (len(table), table["particle"].nunique(), "x_um" in table) == (rows, tracks, calibrated)


def test_the_two_real_matlab_files_hold_the_same_tracks(real_data):
    with pytest.warns(cfp.DataWarning, match="no header"):
        mat, text = (
            cfp.convert(real_data / "tables" / f"matlab_{n}") for n in ("13_columns.mat", "headerless.trc")
        )
    pd.testing.assert_frame_equal(mat, text)


def test_real_unlinked_features_are_all_read(real_data):
    features = read_tracks(real_data / "tables" / "trackpy_unlinked.xlsx")
    assert (len(features), list(features)) == (4657, ["frame", "x", "y"])
    assert features.loc[0, ["x", "y"]].tolist() == pytest.approx([311.026616, 28.469664])


def test_a_real_file_without_tracks_is_refused(cli, real_data, tmp_path):
    outcome = cli("convert", real_data / "tables" / "labview_not_tracks.lvm", "-o", tmp_path / "out.csv")
    assert outcome.code == 2
    assert "holds no tracks" in outcome.err
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx"])
def test_a_calibrated_source_reads_back_as_calibrated(tmp_path, suffix):
    IN_UM.to_csv(tmp_path / "in.csv")
    table = cfp.convert(tmp_path / "in.csv", tmp_path / f"out{suffix}")
    assert table["x"].equals(table["x_um"])
    assert_tracks(read_tracks(tmp_path / f"out{suffix}"), IN_UM)


def test_a_pixel_size_gives_both_units(tmp_path):
    IN_UM.to_csv(tmp_path / "in.csv")
    cfp.convert(tmp_path / "in.csv", tmp_path / "out.csv", pixel_size_um=0.5)
    assert_tracks(
        read_tracks(tmp_path / "out.csv"), (TRUE * [1, 1, 2, 2]).assign(x_um=TRUE["x"], y_um=TRUE["y"])
    )


def test_unlinked_features_are_linked(tmp_path):
    TRUE.drop(columns="particle").sample(frac=1, random_state=0).to_csv(tmp_path / "in.csv")
    with pytest.warns(cfp.DataWarning, match="linked"):
        table = cfp.convert(tmp_path / "in.csv")
    pairs = table.merge(TRUE.round(6), left_on=table["x"].round(6), right_on="x")[
        ["particle_x", "particle_y"]
    ]
    assert (len(pairs), len(pairs.drop_duplicates())) == (len(TRUE), 3)


def test_the_input_is_never_replaced(cli, tmp_path):
    TRUE.to_csv(tmp_path / "in.csv")
    before = (tmp_path / "in.csv").read_bytes()
    assert cli("convert", tmp_path / "in.csv", "-o", tmp_path / "in.csv").code == 2
    assert (tmp_path / "in.csv").read_bytes() == before

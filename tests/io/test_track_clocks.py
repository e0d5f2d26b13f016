"""The times of a track table: durations, dates, and clocks that wrap."""

import h5py
import numpy as np
import pandas as pd
import pytest

from colloidfp import DataWarning
from colloidfp.io.sheets import delimited
from colloidfp.io.tracks import read_tracks

FRAME = np.repeat(np.arange(40), 2)
TABLE = pd.DataFrame({"frame": FRAME, "particle": [1, 2] * 40, "x": FRAME + 0.5, "y": 2.5})
MOMENT = pd.Timestamp("2024-05-31 23:59:55") + pd.to_timedelta(TABLE["frame"] / 4, unit="s")
ORDERS = {
    "by frame": lambda table: table,
    "by particle": lambda table: table.sort_values("particle", kind="stable"),
    "one begins late": lambda table: table.query("particle == 1 or x > 30").sort_values(
        "particle", kind="stable"
    ),
}


def assert_timed(tracks, within_s=1e-6):
    elapsed = tracks["x"].to_numpy() - 0.5
    assert (tracks["time_s"] - tracks["time_s"].min()).to_numpy() == pytest.approx(elapsed / 4, abs=within_s)
    assert np.array_equal(tracks["frame"] - tracks["frame"].min(), elapsed)


@pytest.fixture(params=[0, np.inf], ids=["fast", "careful"])
def read(request, monkeypatch, tmp_path):
    monkeypatch.setattr(delimited, "_FAST_BYTES", request.param)

    def through_csv(table):
        table.to_csv(tmp_path / "a.csv", index=False)
        return read_tracks(tmp_path / "a.csv")

    return through_csv


@pytest.mark.parametrize("dropped", [[], ["frame"]], ids=str)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("style", ["%H:%M:%S.%f", "%M:%S.%f", "%I:%M:%S.%f %p", "%Y-%m-%d %H:%M:%S.%f"])
def test_a_clock_runs_on_past_midnight(read, style, order, dropped):
    assert_timed(read(ORDERS[order](TABLE.assign(time_s=MOMENT.dt.strftime(style))).drop(columns=dropped)))


def test_dates_between_tabs_are_not_split_at_their_spaces(tmp_path):
    table = TABLE.assign(time=MOMENT.dt.strftime("%d.%m.%Y %H:%M:%S.%f"))
    table[["time", "x", "y", "particle"]].to_csv(tmp_path / "a.txt", sep="\t", index=False)
    assert_timed(read_tracks(tmp_path / "a.txt"))


@pytest.mark.parametrize("dropped", [[], ["frame"]], ids=str)
def test_a_spreadsheet_s_days_are_not_seconds(dropped):
    with pytest.warns(DataWarning, match="dates in days"):
        assert_timed(
            read_tracks(TABLE.assign(time=45_443.5 + FRAME / 4 / 86_400).drop(columns=dropped)), 1e-5
        )


def test_shuffled_rows_keep_their_side_of_midnight():
    table = TABLE.assign(time=MOMENT.dt.strftime("%H:%M:%S.%f")).drop(columns="frame")
    assert_timed(read_tracks(table.sample(frac=1, random_state=0)))


@pytest.mark.parametrize("dropped", [[], ["frame"]], ids=str)
@pytest.mark.parametrize("period_s", [86_400, 2**32 / 1000])
def test_a_number_that_wraps_is_counted_on(period_s, dropped):
    with pytest.warns(DataWarning, match="clock that wraps"):
        assert_timed(read_tracks(TABLE.assign(time_s=(FRAME / 4 - 5) % period_s).drop(columns=dropped)))


def test_a_frame_counter_that_wraps_is_counted_on():
    with pytest.warns(DataWarning, match="clock that wraps"):
        assert np.array_equal(read_tracks(TABLE.assign(frame=(FRAME - 9) % 65536))["frame"], FRAME + 65527)


def test_an_hour_of_one_track_after_another_does_not_wrap(read):
    seconds = np.tile(np.arange(0, 3600, 10), 2)
    clock = [f"{s // 60:02}:{s % 60:02}" for s in seconds]
    table = pd.DataFrame({"time_s": clock, "particle": np.repeat(["1.1", "1.10"], 360), "x": 1.5, "y": 2.5})
    tracks = read(table)
    assert np.array_equal(tracks["time_s"], seconds)
    assert tracks["particle"].tolist() == table["particle"].tolist()


@pytest.mark.parametrize("index", [[], ["time"], ["particle", "time"]], ids=str)
@pytest.mark.parametrize("layout", ["fixed", "table"])
@pytest.mark.parametrize(
    "times", [MOMENT, MOMENT - MOMENT[0], (MOMENT - MOMENT[0]).dt.as_unit("ms")], ids=range(3)
)
def test_dates_and_durations_in_hdf5_keep_their_unit(tmp_path, times, layout, index):
    table = TABLE.assign(time=times)
    (table.set_index(index) if index else table).to_hdf(tmp_path / "a.h5", key="t", format=layout)
    if pd.read_hdf(tmp_path / "a.h5").reset_index()["time"].max() != times.max():
        pytest.skip("this pandas leaves the unit out of the file, and cannot read it back itself")
    assert_timed(read_tracks(tmp_path / "a.h5"))


def test_the_tracker_s_look_columns_do_no_harm(read):
    looks = TABLE.assign(look=0.3, look_1=np.nan, look2=-1.0, time_s=FRAME / 4)
    pd.testing.assert_frame_equal(read(looks), TABLE.assign(time_s=FRAME / 4))


@pytest.mark.parametrize("dropped", [[], ["frame"]], ids=str)
@pytest.mark.parametrize("backend", ["pyarrow", "numpy_nullable", "category", "object"])
@pytest.mark.parametrize("times", [MOMENT, MOMENT.dt.tz_localize("UTC"), MOMENT - MOMENT[0]], ids=range(3))
def test_any_of_pandas_s_types_gives_the_same_times(times, backend, dropped):
    table = TABLE.assign(time=times).drop(columns=dropped)
    held = (
        table.astype(backend)
        if backend in ("category", "object")
        else table.convert_dtypes(dtype_backend=backend)
    )
    assert_timed(read_tracks(held))


def test_durations_whose_unit_pandas_did_not_store_are_not_taken_as_ns(tmp_path):
    TABLE.assign(time=(MOMENT - MOMENT[0]).dt.as_unit("ms")).to_hdf(tmp_path / "a.h5", key="t")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        for node in file["t"].values():
            if "value_type" in node.attrs:
                node.attrs["value_type"] = np.bytes_("timedelta64")  # as pandas 2.2 writes it
    with pytest.warns(DataWarning, match="times were not used.*did not store"):
        assert "time_s" not in read_tracks(tmp_path / "a.h5")

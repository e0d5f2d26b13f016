import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from colloidfp import DataWarning, InputError
from colloidfp.io.laser import log_from_laser
from colloidfp.io.reset_log import read_reset_log
from colloidfp.io.tracks import read_tracks

EDGES = [[0.0, 1.5], [10.0, 12.5], [70.5, 70.5]]


@pytest.fixture
def read(tmp_path):
    def from_text(text, fps=10):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_reset_log(tmp_path / "log.csv", fps)

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "start_s,end_s\n0,1.5\n10,12.5\n70.5,70.5\n",
        "Reset start and end time\n\nEnd (s);Start (s);note\n1,5;0;hold\n12,5;10;\n70,5;70,5;\n",
        "reset,start_ms,end_ms\n1,0,1500\n2,10000,12500\n3,70500,70500\n",
        "start_frame,end_frame\n0,15\n100,125\n705,705\n",
        "FrameStart\tFrameEnd\n0\t15\n100\t125\n705\t705\n",
        "start_s,duration_s,particle\n0,1.5,all\n10,2.5,\n70.5,0,-1\n",
        "reset_s,release_s\n0:00,0:01.5\n0:10,0:12.5\n1:10.5,0:01:10.5\n",
    ],
)
def test_any_unit_and_spelling_gives_seconds(read, text):
    assert read(text).to_numpy().tolist() == EDGES


def test_workbooks_and_matlab_files(tmp_path):
    log = pd.DataFrame(EDGES, columns=["start_s", "end_s"])
    log.to_excel(tmp_path / "log.xlsx")
    savemat(tmp_path / "struct.mat", {"log": log.to_dict("list"), "fps": 10})
    savemat(tmp_path / "matrix.mat", {"resets_frames": 10 * log.to_numpy()})
    savemat(tmp_path / "row.mat", {"resets": log.to_numpy()[:1]})
    for name in ("log.xlsx", "struct.mat"):
        assert read_reset_log(tmp_path / name).to_numpy().tolist() == EDGES
    with pytest.warns(DataWarning, match="start_frame"):
        assert read_reset_log(tmp_path / "matrix.mat", 10).to_numpy().tolist() == EDGES
    with pytest.warns(DataWarning, match="start_s"):
        assert read_reset_log(tmp_path / "row.mat").to_numpy().tolist() == EDGES[:1]


def test_a_header_alone_and_a_last_row_cut_short_are_legal(read):
    assert read("start_s,end_s\n").shape == (0, 2)
    assert read("start_s,end_s\n0,1\n5").to_numpy().tolist() == [[0, 1], [5, np.inf]]


def test_local_transports_may_overlap_those_of_other_particles(read):
    log = read("start_s,end_s,particle\n0,1,\n5,9,2\n20,,2\n6,8,1\n19,22,1\n")
    assert log["particle"].tolist() == [None, 2, 1, 1, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start_s,end_s\n0,1\n5,4\n", "runs backward: row 3"),
        ("start_s,end_s\n5,6\n0,1\n", "runs backward: row 3"),
        ("start_s,end_s\n0,6\n5,7\n", "overlap: row 3"),
        ("start_s,end_s\n0,\n5,7\n", "row 2 has no end"),
        ("start_s,end_s,particle\n0,6,1\n1,2,2\n5,7,1\n", "overlap: row 4"),
        ("start_s,end_s,particle\n0,6,all\n5,7,1\n", "overlap: row 3"),
        ("start_s,later\n0,1\n", "end_s is missing"),
        ("start_frame,end_frame\n0,1\n", "frame rate is unknown"),
        ("start_ms,end\n0,1\n", "only some of its times have a unit"),
        (
            "start_s,end_s\n2026-01-05 10:00:00,2026-01-05 10:00:02\n10:00:09,2026-01-05 10:00:12\n",
            "row 3.*is not a date",
        ),
    ],
)
def test_a_faulty_log_is_refused(read, text, cause):
    with pytest.raises(InputError, match=f"log.csv: .*{cause}"):
        read(text, fps=None)


def test_times_without_a_unit_are_taken_as_seconds_with_a_warning(read):
    with pytest.warns(DataWarning, match="taken as seconds"):
        assert read("start,end\n0,1.5\n").to_numpy().tolist() == EDGES[:1]


def test_a_log_of_laser_states(read):
    log = read("time_s,laser\n0,ON\n1.5,off\n5,off\n10,on\n12.5,off\n20,on\n")
    assert log.to_numpy().tolist() == [*EDGES[:2], [20, np.inf]]


@pytest.mark.parametrize(
    ("second", "right"),
    [
        ([1, 1, 0, 0, 1, 0], [[0, 1], [2, 2.5]]),
        ([1, 1, 0, 1, 0, 0], [[0, 1, 1], [0, 1, 2], [1.5, 2, 2], [2, 2.5, 1]]),
    ],
)
def test_a_laser_column_gives_global_or_local_transports(tmp_path, second, right):
    table = pd.DataFrame({"frame": [*range(6)] * 2, "particle": [1] * 6 + [2] * 6, "x": 1.5, "y": 2.5})
    table.assign(Laser_On=[1, 1, 0, 0, 1, 0, *second])[::-1].to_csv(tmp_path / "tracks.csv")
    assert log_from_laser(read_tracks(tmp_path / "tracks.csv"), np.arange(6) / 2).to_numpy().tolist() == right


def read_partial(tmp_path, text):
    (tmp_path / "log.csv").write_text(text, encoding="utf-8")
    return read_reset_log(tmp_path / "log.csv", 10, partial=True).to_dict("list")


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("start_s\n0\n10.5\n", {"start_s": [0, 10.5]}),
        ("Reset frame\n0\n105\n", {"start_s": [0, 10.5]}),
        ("Time (s);note\n0;a\n10,5;b\n", {"start_s": [0, 10.5]}),
        ("release_ms\n0\n10500\n", {"end_s": [0, 10.5]}),
        ("event,wait_s\n0,7\n1,3.5\n", {"wait_s": [7, 3.5]}),
        ("start\n23:59:50\n00:00:00.5\n", {"start_s": [86390, 86400.5]}),
        ("start_s,end_s\n0,2.1\n2,4\n", {"start_s": [0, 2], "end_s": [2.1, 4]}),
        ("start_s,duration_s\n0,5\n2,5\n20,5\n30,5\n40,5\n", {"start_s": [0, 2, 20, 30, 40]}),
    ],
)
def test_a_log_may_lack_what_the_tracks_can_give(tmp_path, text, right):
    assert read_partial(tmp_path, text) == right


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start_s\n9\n3\n", "runs backward"),
        ("wait_s\n9\n-3\n", "is not a time"),
        ("start_s,end_s\n0,6\n4,7\n", "overlap"),
        ("frame,particle,x,y\n0,0,1,1\n", "start_s is missing"),
    ],
)
def test_a_partial_log_is_still_checked(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_partial(tmp_path, text)


@pytest.mark.parametrize("day", ["", "2026-05-0{} "])
def test_a_transport_may_span_midnight(read, day):
    times = [
        f"{day.format(4)}23:59:59,{day.format(5)}00:00:01.5",
        f"{day.format(5)}00:01:00,{day.format(5)}00:01:02",
    ]
    log = read("\n".join(["Start,End", *times, ""])).to_numpy()
    assert (log - log[0, 0]).tolist() == [[0, 2.5], [61, 63]]


@pytest.mark.parametrize("odd_volts", [0.0, 50.0, -50.0])
def test_a_labview_trace_of_the_laser_with_one_odd_sample(tmp_path, odd_volts):
    time_s = np.arange(3000) / 100
    volts = 3.3 * (time_s % 10 < 1.995) + np.random.default_rng(0).normal(0, 0.05, 3000)
    volts[100 if odd_volts > 0 else 500] = odd_volts
    rows = "".join(f"{t:.6f}\t{v:.6f}\n" for t, v in zip(time_s, volts, strict=True))
    head = "LabVIEW Measurement\t\n***End_of_Header***\t\t\nX_Value\tLaser\tComment\n"
    (tmp_path / "laser.lvm").write_text(head + rows)
    with pytest.warns(DataWarning, match="above 1.6"):
        assert read_reset_log(tmp_path / "laser.lvm").to_numpy().tolist() == [[0, 2], [10, 12], [20, 22]]


def test_dates_between_tabs_and_an_empty_matlab_log(read, tmp_path):
    log = read("start\tend\n2026-05-04 23:59:50.25\t2026-05-04 23:59:53.5\n").to_numpy()
    assert (log - log[0, 0]).tolist() == [[0, 3.25]]
    savemat(tmp_path / "log.mat", {"start_s": np.zeros((0, 1)), "end_s": np.zeros((0, 1))})
    assert read_reset_log(tmp_path / "log.mat", partial=True).shape == (0, 2)


def test_cells_may_repeat_the_unit_of_their_heading_but_no_other(tmp_path):
    (path := tmp_path / "log.csv").write_text("start_s,end_s\n0.5 s,2.5\n10 s,12sec\n")
    assert read_reset_log(path)[["start_s", "end_s"]].to_numpy().tolist() == [[0.5, 2.5], [10, 12]]
    path.write_text("start_s,end_s\n0.5,2.5\n10 ms,12\n")
    with pytest.raises(InputError, match="10 ms"):
        read_reset_log(path)


STARTS_S = 5 + np.random.default_rng(3).uniform(5, 40, 60).cumsum().round(1)
TRUE_S = np.column_stack([STARTS_S, STARTS_S + 2.5])
CLOCKS = {
    "MATLAB's days": ("", lambda time_s: 740_000.4 + time_s / 86_400, "dates in days"),
    "Excel's days": ("", lambda time_s: 46_000.999 + time_s / 86_400, "dates in days"),
    "seconds of the day": ("", lambda time_s: 45_000 + time_s, "taken as seconds"),
    "seconds of the hour": ("_s", lambda time_s: (time_s + 3000) % 3600, "wraps"),
    "a wrap within a transport": ("_s", lambda time_s: (time_s - STARTS_S[9] - 1) % 86_400, "wraps"),
    "32 bits of ms": ("_ms", lambda time_s: (1000 * time_s - 500_000) % 2**32, "wraps"),
    "16 bits of frames": ("_frame", lambda time_s: (np.round(10 * time_s) - 5000) % 2**16, "wraps"),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_log_takes_the_clocks_that_tracks_take(read, clock):
    unit, shown, said = CLOCKS[clock]
    with pytest.warns(DataWarning, match=said):
        log = read(pd.DataFrame(shown(TRUE_S), columns=[f"start{unit}", f"end{unit}"]).to_csv(index=False))
    assert log.to_numpy() - log.iloc[0, 0] == pytest.approx(TRUE_S - TRUE_S[0, 0], abs=1e-4)


def test_a_log_of_durations_as_pandas_keeps_and_writes_them(read):
    table = pd.DataFrame({"start": TRUE_S[:, 0], "end": TRUE_S[:, 1]}).apply(pd.to_timedelta, unit="s")
    arrow = table.convert_dtypes(dtype_backend="pyarrow")
    for log in (read_reset_log(table), read_reset_log(arrow), read(table.to_csv(index=False))):
        assert log.to_numpy() == pytest.approx(TRUE_S)


def test_a_laser_column_alone_has_a_row_to_a_frame():
    with pytest.warns(DataWarning, match="rows were taken as frames"):
        log = read_reset_log(pd.DataFrame({"laser": [1, 0, 0, 1, 1, 0]}), 10)
    assert log.to_numpy().tolist() == [[0, 0.1], [0.3, 0.5]]


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("times", ["written", "from X0", "from the clock"])
def test_labview_segments_with_a_pause_between_them(read, mark, times):
    lines = ["LabVIEW Measurement\t", "Multi_Headings\tYes", "***End_of_Header***\t"]
    for first_s in (0, 10, 30):
        x0 = 0 if times == "from the clock" else first_s
        lines += ["\t", "Channels\t1\t", "Date\t2026/03/02\t", f"Time\t14:07:{first_s + 11}.250000000000\t"]
        lines += [
            f"X0\t{x0:.6E}\t",
            "Delta_X\t0.500000\t",
            "***End_of_Header***\t\t",
            "X_Value\tTTL\tComment",
        ]
        lines += [
            f"{f'{x0 + k / 2:.6f}' * (times == 'written')}\t{5.0 * (2 <= k < 7):.6f}" for k in range(20)
        ]
    log = read("\n".join([*lines, ""]).replace(".", mark))
    assert log.to_numpy().tolist() == [[1, 3.5], [11, 13.5], [31, 33.5]]


def test_the_only_channel_of_a_labview_file_is_the_laser(read):
    head = "LabVIEW Measurement,\nX0,2\nDelta_X,0.5\n***End_of_Header***,\nX_Value,Voltage,Comment\n"
    with pytest.warns(DataWarning, match="'Voltage' was taken as the laser"):
        assert read(head + ",0\n,5\n,5\n,0\n").to_numpy().tolist() == [[2.5, 3.5]]


def test_an_end_past_midnight_keeps_the_order_of_day_and_month(read):
    log = read("start,end\n04/05/2026 23:59:59,05/05/2026 00:00:01\n").to_numpy()
    assert log[0, 1] - log[0, 0] == 2

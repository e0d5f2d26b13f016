"""A column beyond the usual ones is used or named, in every kind of table."""

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp import DataWarning
from colloidfp.io.arrivals import is_arrival_table, read_arrival_table
from colloidfp.io.reset_log import read_reset_log
from colloidfp.io.results import read_ranks
from colloidfp.io.tracks import read_tracks

TRUE_S = np.random.default_rng(0).exponential(10, (30, 3))
SEEN = (TRUE_S < 15).ravel()
ARRIVALS = pd.DataFrame(
    {"rate_per_s": 0.1, "run": np.repeat(range(30), 3), "time_s": TRUE_S.clip(0, 15).ravel()}
)
TRACKS = pd.DataFrame(
    {"frame": np.repeat(range(4), 2), "particle": [0, 1] * 4, "x": np.arange(8) + 0.5, "y": 2.5}
)
LOG = pd.DataFrame({"start_s": [0.0, 10, 20, 30], "end_s": [1.0, 12, 23, 31]})
MEANS = pd.DataFrame(
    {"rate_per_s": [0.1, 0.2, 0.3, 0.4], "rank": 1, "mean_s": [5.317, 4.129, 6.743, 9.051], "sem_s": 0.1}
)
READERS = {
    "arrivals": (ARRIVALS, lambda table: read_arrival_table(table).table),
    "tracks": (TRACKS, read_tracks),
    "wide tracks": (
        pd.DataFrame({"frame": range(4), "x1": 1.5, "y1": 2.5, "x2": 3.5, "y2": 4.5}),
        read_tracks,
    ),
    "log": (LOG, read_reset_log),
    "means": (MEANS, read_ranks),
}


@pytest.fixture(params=["memory", "csv"])
def given(request, tmp_path):
    def saved(table):
        table.to_csv(tmp_path / "t.csv", index=False)
        return table if request.param == "memory" else tmp_path / "t.csv"

    return saved


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, SEEN.astype(int)) for name in ("event", "observed", "event_observed", "Hit target?")),
        *((name, ~SEEN) for name in ("is_censored", "timed out", "timeout", "right-censored")),
        ("cutoff", (~SEEN).astype(int)),
        ("censored", np.where(SEEN, None, "yes")),
        ("how it ended", np.where(SEEN, "Arrived", "timed out")),
    ],
)
def test_a_censoring_flag_is_used_under_any_usual_name(given, name, values):
    table = given(ARRIVALS.assign(**{name: values}))
    assert is_arrival_table(table)
    assert read_arrival_table(table).table["arrived"].tolist() == SEEN.tolist()


@pytest.mark.parametrize("name", ["status", "cens", "censor"])
@pytest.mark.parametrize("arrival", [0, 1])
@pytest.mark.parametrize("runs", [ARRIVALS["run"], range(90)], ids=["three particles", "one"])
def test_the_times_settle_which_way_an_unclear_flag_runs(name, arrival, runs):
    with pytest.warns(DataWarning, match=rf"'{name}'.*arrivals \('{arrival}'\)"):
        read = read_arrival_table(ARRIVALS.assign(run=runs, **{name: (arrival == SEEN).astype(int)}))
    assert read.table["arrived"].tolist() == SEEN.tolist()


def test_a_flag_that_contradicts_its_name_is_pointed_out():
    with pytest.warns(DataWarning, match="'censored'.*which way round"):
        read_arrival_table(ARRIVALS.assign(censored=SEEN))


def test_flags_in_other_layouts():
    wide = pd.DataFrame(TRUE_S.clip(0, 15), columns=["T1", "T2", "T3"])
    flags = pd.DataFrame(TRUE_S < 15, columns=["event1", "event2", "event3"])
    survival = ARRIVALS.rename(columns={"time_s": "duration"}).assign(event=SEEN)
    lone = pd.DataFrame({"T1": ARRIVALS["time_s"], "censored": ~SEEN})
    for table in (wide.join(flags), survival, lone):
        assert read_arrival_table(table, 0.1).table["arrived"].tolist() == SEEN.tolist()


def test_a_flag_of_the_whole_run_censors_no_particle_that_arrived():
    table = ARRIVALS.assign(timeout=np.repeat((TRUE_S >= 15).any(axis=1), 3), limit_s=15)
    with pytest.warns(DataWarning, match="'timeout' went unused"):
        assert read_arrival_table(table).table["arrived"].tolist() == SEEN.tolist()


@pytest.mark.parametrize(
    ("kind", "name", "out", "rows"),
    [
        ("arrivals", "valid", 0, slice(3, None)),  # the whole run goes
        ("arrivals", "Excluded", 1, slice(3, None)),
        ("tracks", "is_valid", 0, slice(1, None)),
        ("wide tracks", "outlier", 1, [1, 2, 3, 5, 6, 7]),
        ("log", "skipped", 1, slice(1, None)),
        ("means", "use", 0, slice(1, None)),
    ],
)
def test_rows_that_a_flag_rules_out_are_left_out(given, kind, name, out, rows):
    table, read = READERS[kind]
    with pytest.warns(DataWarning) as said:
        found = read(given(table.assign(**{name: np.where(table.index == 0, out, 1 - out)})))
    assert f"'{name}' rules out 1 row" in str(said[0].message)
    right = read(table).iloc[rows].drop(columns="run", errors="ignore")
    assert found[right.columns].to_numpy(float) == pytest.approx(right.to_numpy(float))


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize("name", ["weight", "z_um", "camera_clock_ms", "phase"])
def test_a_column_of_unknown_meaning_is_named(given, kind, name):
    table, read = READERS[kind]
    with pytest.warns(DataWarning, match=f"column '{name}' went unused"):
        read(given(table.assign(**{name: table.index % 3 * 7})))


@pytest.mark.parametrize("kind", READERS)
def test_notes_constants_and_row_counters_need_no_warning(given, kind):
    table, read = READERS[kind]
    more = table.assign(
        note=np.where(table.index == 1, "new sample", ""), z=0, blank=np.nan, no=table.index + 1
    )
    assert len(read(given(more))) == len(read(table))


def test_a_second_clock_and_a_constant_scale_are_named():
    with pytest.warns(DataWarning, match="'timestamp', column 'um_per_px' went unused"):
        read_tracks(TRACKS.assign(time_s=TRACKS["frame"] / 4, timestamp=TRACKS["frame"] / 5, um_per_px=0.1))


@pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")
def test_optimum_reads_means_in_memory_by_the_same_rule():
    means = pd.concat([MEANS.assign(valid=True), MEANS[3:].assign(rate_per_s=0.5, mean_s=1.0, valid=False)])
    with pytest.warns(DataWarning, match="'valid' rules out"):
        assert cfp.optimum(means, "grid")["rate_per_s"][0] == 0.2

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import colloidfp as cfp
from colloidfp.io.arrivals import is_arrival_table, read_arrival_table
from colloidfp.ranks.means import rank_means

TIMES = np.array([[1.5, 4.0, 9.25], [2.0, 3.0, 30.5], [0.5, 7.0, 8.0]])
WIDE = pd.DataFrame(TIMES, columns=["T1", "T2", "T3"])
LONG = cfp.Arrivals.from_arrays(0.1, TIMES, TIMES > 0).table


def sorted_times(arrivals):
    ((_, time_s, arrived),) = arrivals.by_rate()
    return np.sort(np.where(arrived, time_s, -time_s)).tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "T{}",
        "t_{}",
        "T({})",
        "T_({}) (s)",
        "$T_{{({})}}$",
        "T{}_s",
        "T {} [sec]",
        "Arrival {}",
        "{}th arrival",
        "k={}",
    ],
)
def test_a_row_a_run_in_any_spelling(tmp_path, spelling):
    table = WIDE.set_axis([spelling.format(k) for k in (2, 3, 1)], axis=1)
    table.to_csv(tmp_path / "t.csv", sep=";", decimal=",")
    for source in (table, tmp_path / "t.csv"):
        assert is_arrival_table(source)
        assert sorted_times(read_arrival_table(source, 0.1)) == TIMES.tolist()


def test_units_of_time_are_converted():
    table = (WIDE * 1000).set_axis([f"T({k}) [ms]" for k in (1, 2, 3)], axis=1)
    assert sorted_times(read_arrival_table(table, 0.1)) == TIMES.tolist()


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.permutations(range(9)), st.sets(st.sampled_from(["arrived", "particle", "rank", "rate_per_s"])))
def test_long_tables_need_only_runs_and_times(order, dropped):
    table = (
        LONG.assign(rank=LONG["particle"] + 1, run=LONG["run"] * 2 + 5)
        .iloc[order]
        .drop(columns=list(dropped))
    )
    assert is_arrival_table(table)
    arrivals = read_arrival_table(table, 0.1)
    assert sorted_times(arrivals) == TIMES.tolist()
    assert arrivals.table["run"].tolist() == LONG["run"].tolist()


def test_runs_counted_anew_each_day_stay_apart():
    table = pd.concat([LONG.assign(day=day) for day in ("Mon", "Tue")]).drop(columns="particle")
    assert sorted_times(read_arrival_table(table)) == 2 * TIMES.tolist()


@pytest.mark.parametrize(
    "columns",
    [
        "frame particle x y time_s run",
        "t1 x1 y1 t2 x2 y2",
        "run time u v",
        "rate_per_s rank mean_s sem_s",
        "t p1 p2",
    ],
)
def test_tracks_and_means_are_not_arrivals(columns):
    assert not is_arrival_table(pd.DataFrame(1.0, range(3), columns.split()))


def test_other_files_are_not_arrivals(tmp_path):
    (tmp_path / "movie.avi").write_bytes(bytes(range(256)) * 9)
    assert not any(map(is_arrival_table, [tmp_path, tmp_path / "movie.avi", tmp_path / "absent.csv"]))


def test_blanks_are_censored_at_the_last_time():
    for table in (WIDE.replace(30.5, np.nan), LONG.drop(index=5, columns="arrived")):
        with pytest.warns(cfp.DataWarning, match="1 of 3 runs.*last time of their run"):
            assert sorted_times(read_arrival_table(table, 0.1))[1] == [-3.0, 2.0, 3.0]
    assert sorted_times(read_arrival_table(WIDE.astype(str).replace("30.5", "> 20"), 0.1))[1] == [-20, 2, 3]


def test_blanks_with_a_limit_do_not_bias_the_means():
    time_s = np.random.default_rng(1).exponential(10, (4000, 2))
    table = pd.DataFrame(np.where(time_s < 25, time_s, np.nan), columns=["T1", "T2"]).assign(limit_s=25)
    with pytest.warns(cfp.DataWarning, match="stated limit"):
        means = rank_means(read_arrival_table(table, 0.1))
    assert (np.abs(means["mean_s"] - [5, 15]) < 3 * means["sem_s"]).all()


@pytest.mark.parametrize(
    ("table", "rate", "cause"),
    [
        (WIDE, None, "rate_per_s is missing"),
        (LONG, 0.2, "runs are at 0.1 /s"),
        (WIDE.drop(columns="T2"), 0.1, "numbered 1, 3"),
        (WIDE.assign(T2=-1), 0.1, "negative"),
        (WIDE.assign(run=["1", "2", "Mean"]), 0.1, "is no run"),
        (LONG.assign(rank=[1, 2, 4] * 3).drop(columns="particle"), 0.1, "rank that is missing"),
    ],
)
def test_faulty_tables_are_refused(table, rate, cause):
    with pytest.raises(cfp.InputError, match=cause):
        read_arrival_table(table, rate)


@pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")
def test_optimum_and_compare_take_arrivals_in_every_form(tmp_path):
    rng, rates = np.random.default_rng(2), np.repeat(2.5 * 1.6 ** np.arange(-3, 4), 2000)
    time_s, left = np.zeros(len(rates)), np.ones(len(rates), bool)
    while left.any():
        wait, passage = rng.exponential(1 / rates), 0.5 / rng.normal(size=len(rates)) ** 2
        time_s += left * np.minimum(wait, passage)
        left &= wait < passage
    wide = pd.DataFrame({"Rate (1/s)": rates, "T1": time_s})
    wide.to_csv(tmp_path / "wide.csv", index=False)
    arrivals = read_arrival_table(wide)
    arrivals.table.to_csv(tmp_path / "arrivals.csv", index=False)
    theory = cfp.theory([1.0], 1.0, "local")
    for source in (wide, arrivals, tmp_path / "wide.csv", tmp_path):
        assert cfp.optimum(source, "grid")["rate_per_s"][0] == 2.5
        verdict = cfp.compare(source, theory)
        assert verdict.departs is False
        assert "not checked" in verdict.sentence


def test_arrow_backed_durations_and_flags():
    table = LONG.assign(time_s=pd.to_timedelta(LONG["time_s"], unit="s")).convert_dtypes(
        dtype_backend="pyarrow"
    )
    assert sorted_times(read_arrival_table(table)) == TIMES.tolist()

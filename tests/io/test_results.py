import numpy as np
import pandas as pd
import pytest

from colloidfp import Arrivals, InputError
from colloidfp.io.arrivals import read_arrival_table
from colloidfp.io.output import write_table
from colloidfp.io.results import read_optima, read_ranks

RANKS = pd.DataFrame(
    {"rate_per_s": [0.0, 0.125], "rank": 1, "mean_s": [np.inf, 1.234], "sem_s": [np.nan, 0.1], "runs": 7}
)
OPTIMA = pd.DataFrame(
    {
        "rank": [1, 2],
        "rate_per_s": [np.nan, 0.1],
        "low_per_s": 0.05,
        "high_per_s": [np.inf, 0.2],
        "status": ["above_range", "none"],
    }
)
ARRIVALS = Arrivals.from_arrays(0.05, np.array([[1.5, 2.5], [3.5, 4.5]]), np.array([[1, 1], [1, 0]])).table


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx", ".german"])
@pytest.mark.parametrize(
    ("table", "read"),
    [(RANKS, read_ranks), (OPTIMA, read_optima), (ARRIVALS, lambda path: read_arrival_table(path).table)],
)
def test_results_read_back(tmp_path, table, read, suffix):
    path = tmp_path / f"result{suffix}"
    if suffix == ".german":
        table.rename(columns=str.upper).to_csv(path, sep=";", decimal=",", encoding="utf-16")
    else:
        write_table(table, path)
    pd.testing.assert_frame_equal(read(path), table)


def test_ranks_need_no_errors(tmp_path):
    write_table(RANKS.drop(columns="sem_s"), tmp_path / "ranks.csv")
    pd.testing.assert_frame_equal(read_ranks(tmp_path / "ranks.csv"), RANKS.assign(sem_s=np.nan))


def test_shuffled_arrivals_are_put_back_in_runs(tmp_path):
    write_table(ARRIVALS.iloc[[2, 0, 3, 1]], tmp_path / "arrivals.csv")
    pd.testing.assert_frame_equal(read_arrival_table(tmp_path / "arrivals.csv").table, ARRIVALS)


@pytest.mark.parametrize(
    ("table", "read", "cause"),
    [
        (RANKS.drop(columns="mean_s"), read_ranks, "mean_s is missing"),
        (RANKS.head(0), read_ranks, "empty"),
        (RANKS.assign(rate_per_s=0.1), read_ranks, "row 3.*repeated"),
        (RANKS.assign(mean_s=-1), read_ranks, "negative"),
        (OPTIMA.assign(status="good"), read_optima, "no status"),
        (ARRIVALS.head(3), read_arrival_table, "run 1 at 0.05 /s lists 1"),
        (ARRIVALS.assign(arrived=2), read_arrival_table, "neither true nor false"),
    ],
)
def test_faulty_results_are_refused(tmp_path, table, read, cause):
    write_table(table, tmp_path / "result.csv")
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "result.csv")

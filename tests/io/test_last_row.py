"""A text table that ends without a line end may be whole, or cut inside its last number."""

import numpy as np
import pandas as pd
import pytest

from colloidfp import DataWarning
from colloidfp.io.arrivals import read_arrival_table
from colloidfp.io.reset_log import read_reset_log
from colloidfp.io.results import read_ranks
from colloidfp.io.sheets import delimited
from colloidfp.io.tracks import read_tracks

ROW = np.arange(8)
LAST = 116.36 + 10 * ROW
TABLES = {
    "tracks": ({"frame": ROW, "particle": 0, "x": 1.5, "y": LAST}, read_tracks),
    "log": ({"start_s": LAST - 1, "end_s": LAST}, read_reset_log),
    "arrivals": (
        {"rate_per_s": 0.1, "run": ROW, "time_s": LAST},
        lambda path: read_arrival_table(path).table,
    ),
    "means": ({"rate_per_s": ROW, "rank": 1, "mean_s": LAST}, read_ranks),
}


@pytest.fixture(autouse=True, params=[0, np.inf], ids=["fast", "careful"])
def _either_reader(request, monkeypatch):
    monkeypatch.setattr(delimited, "_FAST_BYTES", request.param)


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize(("encoding", "marks"), [("utf-8", ",."), ("utf-16", ";,")])
def test_a_cut_row_is_left_out_and_a_whole_one_kept(tmp_path, kind, encoding, marks):
    columns, read = TABLES[kind]
    text = (
        pd.DataFrame(columns)
        .to_csv(index=False, float_format="%.2f", sep=marks[0], decimal=marks[1])
        .rstrip()
    )
    (path := tmp_path / "t.csv").write_text(text, encoding)
    whole = read(path)
    assert whole[list(columns)[-1]].to_numpy() == pytest.approx(LAST)
    for lost in (1, 3, 4):
        path.write_text(text[:-lost], encoding)
        with pytest.warns(DataWarning, match="cut short within its last row"):
            pd.testing.assert_frame_equal(read(path), whole[:-1], check_dtype=False)


def test_a_last_number_that_may_be_whole_is_kept_and_named(tmp_path):
    (tmp_path / "t.csv").write_text("start_s,end_s\n0,1.25\n5,6\n10,12.5\n14,15.5\n20,22")
    with pytest.warns(DataWarning, match="'22' may be cut short"):
        assert read_reset_log(tmp_path / "t.csv")["end_s"].tolist() == [1.25, 6, 12.5, 15.5, 22]

import hashlib

import numpy as np
import pandas as pd
import pytest

from colloidfp.errors import InputError
from colloidfp.io.output import output_folder, read_record, write_table


def test_a_failure_leaves_the_earlier_result_whole(tmp_path):
    with output_folder(tmp_path, "analyze") as folder:
        (folder / "ranks.csv").write_text("first")
    with pytest.raises(RuntimeError), output_folder(tmp_path, "analyze") as folder:
        (folder / "ranks.csv").write_text("second")
        raise RuntimeError
    assert (tmp_path / "ranks.csv").read_text() == "first"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ranks.csv", "record.json"]


def test_a_new_result_removes_only_its_own_stale_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for name in ("old.csv", "new.csv"):
        with output_folder(tmp_path, "analyze", inputs=[tmp_path / "notes.txt"]) as folder:
            (folder / name).touch()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new.csv", "notes.txt", "record.json"]
    assert read_record(tmp_path)["inputs"][0]["sha256"] == hashlib.sha256(b"mine").hexdigest()


def test_an_input_is_never_replaced(tmp_path):
    log = tmp_path / "transport.csv"
    log.write_text("mine")
    with (
        pytest.raises(InputError, match="replace an input"),
        output_folder(tmp_path, "analyze", inputs=[log]) as folder,
    ):
        (folder / "transport.csv").write_text("theirs")
    assert log.read_text() == "mine"


def test_a_record_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "record.json").write_text('{"format_version": 99, "command": "analyze"}')
    with pytest.raises(InputError, match="later release"):
        read_record(tmp_path)


@pytest.mark.parametrize(("suffix", "read"), [(".csv", pd.read_csv), (".xlsx", pd.read_excel)])
def test_text_cannot_become_a_formula(tmp_path, suffix, read):
    write_table(pd.DataFrame({"particle": ["=1+1", "a"], "x": [-1.0, 2.0]}), tmp_path / f"t{suffix}")
    assert read(tmp_path / f"t{suffix}").to_numpy().tolist() == [["'=1+1", -1.0], ["a", 2.0]]


@pytest.mark.parametrize("block_rows", [100_000, 59_999, 7_000])
def test_a_long_table_reads_back_with_its_types(tmp_path, monkeypatch, block_rows):
    monkeypatch.setattr("colloidfp.io.output._BLOCK_ROWS", block_rows)
    values = np.random.default_rng(0).lognormal(0, 10, 60_000)
    values[[0, 1, -1]] = np.nan, np.inf, np.nan
    table = pd.DataFrame(
        {"rate_per_s": 1.0, "run": np.arange(60_000), "time_s": values, "arrived": values > 1}
    )
    write_table(table, tmp_path / "t.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), table, rtol=1e-12)

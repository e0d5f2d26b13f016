import hashlib
import itertools
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from colloidfp.errors import InputError
from colloidfp.io.claims import read_record
from colloidfp.io.output import output_folder, write_table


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


OLD, NEW = (
    ("arrivals.csv", "ranks.csv", "stale.csv", "plots/a.png"),
    ("arrivals.csv", "fresh.csv", "ranks.csv"),
)
KEPT = {"chunks/0.npz": "mine", "notes.txt": "mine"}


def save(folder, word, names):
    with output_folder(folder, "simulate", settings={"run": word}) as stage:
        for name in names:
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_text(word)


def content(folder):
    files = (file for file in folder.rglob("*") if file.is_file() and file.name != "record.json")
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


@pytest.fixture
def result(tmp_path):
    save(tmp_path / "result", "old", OLD)
    (tmp_path / "result/chunks").mkdir()
    for name, text in KEPT.items():
        (tmp_path / "result" / name).write_text(text)
    return tmp_path / "result"


def fail_at(step, fault, monkeypatch):
    steps, replace = itertools.count(), Path.replace

    def failing(source, target):
        if next(steps) == step:
            raise fault
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", failing)


@pytest.mark.parametrize("step", range(10))
def test_an_interrupt_at_any_step_leaves_the_old_result(result, monkeypatch, step):
    fail_at(step, KeyboardInterrupt(), monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        save(result, "new", NEW)
    assert content(result) == dict.fromkeys(OLD, "old") | KEPT
    assert read_record(result)["settings"] == {"run": "old"}


@pytest.mark.parametrize("step", range(10))
def test_a_passing_lock_at_any_step_is_waited_out(result, monkeypatch, step):
    fail_at(step, PermissionError(13, "Access is denied"), monkeypatch)
    save(result, "new", NEW)
    assert content(result) == dict.fromkeys(NEW, "new") | KEPT


@pytest.mark.parametrize("step", range(10))
def test_a_lasting_lock_at_any_step_keeps_both_results(result, monkeypatch, step):
    monkeypatch.setattr("colloidfp.io.replacing.PATIENCE_S", 0)
    fail_at(step, PermissionError(13, "Access is denied"), monkeypatch)
    with pytest.raises(InputError, match=r"kept as \S+new-1-result"):
        save(result, "new", NEW)
    assert content(result) == dict.fromkeys(OLD, "old") | KEPT | {
        f"new-1-result/{name}": "new" for name in NEW
    }
    assert [read_record(each)["settings"]["run"] for each in (result, result / "new-1-result")] == [
        "old",
        "new",
    ]


def test_a_file_that_stays_locked_is_kept_beside(tmp_path, monkeypatch):
    monkeypatch.setattr("colloidfp.io.replacing.PATIENCE_S", 0)
    (tmp_path / "t.csv").write_text("open in a spreadsheet")
    fail_at(0, PermissionError(13, "Access is denied"), monkeypatch)
    with pytest.raises(InputError, match="kept as"):
        write_table(pd.DataFrame({"x": [1]}), tmp_path / "t.csv")
    assert content(tmp_path) == {"t.csv": "open in a spreadsheet", "new-1-t.csv": "x\n1\n"}


def test_a_full_disk_is_named_with_the_output(result):
    with (
        pytest.raises(InputError, match=r"result: it cannot be written \(No space"),
        output_folder(result, "simulate"),
    ):
        raise OSError(28, "No space left on device")
    assert content(result) == dict.fromkeys(OLD, "old") | KEPT


def test_what_a_killed_job_left_is_cleared(result):
    for left in (".partial", ".partial-0123456789ab", ".t.csv.partial"):
        (result / left).mkdir()
        (result / left / "ranks.csv").touch()
    save(result, "new", NEW)
    write_table(pd.DataFrame({"x": [1]}), result / "t.csv")
    assert not list(result.glob(".*"))


def test_a_workbook_refuses_a_control_character(tmp_path):
    with pytest.raises(InputError, match=r"control character in 'a\\x0bb'"):
        write_table(pd.DataFrame({"particle": ["c", "a\vb"]}), tmp_path / "t.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_kill_at_any_step_mixes_nothing_and_the_next_reader_finishes(result, tmp_path, monkeypatch):
    copies, replace = [], Path.replace

    def copying(source, target):
        replace(source, target)
        copies.append(shutil.copytree(result, tmp_path / str(len(copies))))

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying)
        save(result, "new", NEW)
    assert len(copies) == 10
    for left in copies:
        shown = {text for name, text in content(left).items() if not name.startswith(".")}
        assert not {"old", "new"} <= shown
        assert (left / "record.json").exists() == (left in (copies[0], copies[-1]))
        assert read_record(left)["settings"] == {"run": "new"}
        assert content(left) == dict.fromkeys(NEW, "new") | KEPT

"""Every command claims its output before any work, and replaces nothing that is not its own."""

import os
import shutil
import threading
from fnmatch import fnmatch
from pathlib import Path

import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.io.claims import CONTENTS, claim_folder, read_record

STORED = Path(__file__).parents[1] / "stored/ded040e"
SCHEDULE = "schedule s/protocol.toml --rate 0.05 --events 5"
FOLDER_COMMANDS = {
    "analyze s/protocol.toml": "traps.csv",
    "compare sim sim": "comparison.csv",
    "demo": "report.html",
    "fit s/protocol.toml": "model.toml",
    "plan colloids-L3 --rank 3 --hours 1": "protocol.toml",
    "predict s/protocol.toml": "ranks.csv",
    "reproduce S4": "values.csv",
    "schedule colloids-L3 --hours 1": "campaign.csv",
    "simulate colloids-L3": "arrivals.csv",
    "theory colloids-L3": "optima.csv",
}


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A folder with the sample, a second movie and logs that a glob lists, and a stored sweep."""
    monkeypatch.chdir(tmp_path)
    cfp.sample("s")
    shutil.copy("s/synthetic-movie.mp4", "s/second.mp4")
    for name in ("log-1.csv", "second_timestamps.txt", "ran.txt"):
        Path("s", name).write_text("1\n")
    with Path("s/protocol.toml").open("a") as protocol:
        protocol.write('[[recordings]]\npath = "second.mp4"\nrate_per_s = 0.05\n')
        protocol.write('reset_log = "log-*.csv"\nschedule = "ran.txt"\n')
    shutil.copytree(STORED / "abp", "sim")
    return tmp_path


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def refused(cli, folder, command):
    before = snapshot(folder)
    outcome = cli(*command.split())
    assert outcome.code == 2
    assert snapshot(folder) == before
    return outcome.err


@pytest.mark.parametrize(
    "command",
    [
        "preview s/protocol.toml -o s/second.mp4",
        f"{SCHEDULE} -o s/synthetic-resets.csv",
        f"{SCHEDULE} -o s/log-1.csv",
        f"{SCHEDULE} -o s/ran.txt",
        f"{SCHEDULE} -o s/second_timestamps.txt",
        f"{SCHEDULE} -o sim/record.json",
        f"{SCHEDULE} -o sim/chunks/sweep.json",
        "optimum sim -o sim/arrivals.csv",
        "optimum sim/ranks.csv -o s/../sim/optima.csv",
        "convert s/synthetic-tracks.csv -o sim/ranks.csv",
        "convert s/synthetic-tracks.csv -o s/synthetic-tracks.csv",
        "track s/second.mp4 --pixel-size-um 0.1 --diameter-um 1.5 -o sim/arrivals.csv",
    ],
)
def test_no_file_replaces_an_input_or_a_part_of_a_result(cli, lab, command):
    assert "would replace an input" in refused(cli, lab, command)


@pytest.mark.parametrize("command", FOLDER_COMMANDS)
def test_a_folder_is_refused_before_the_work(cli, lab, command, monkeypatch):
    monkeypatch.setattr("colloidfp.results.Record.of", None)  # which every command calls, once it has worked
    Path("own").mkdir()
    Path("own", FOLDER_COMMANDS[command]).write_text("mine")
    assert FOLDER_COMMANDS[command] in refused(cli, lab, f"{command} -o own")
    assert "must be a folder" in refused(cli, lab, f"{command} -o s/second.mp4")
    assert "cannot be written" in refused(cli, lab, f"{command} -o s/second.mp4/out")
    shutil.copytree(STORED / "interactions", "other")
    assert "holds a result of" in refused(cli, lab, f"{command} -o other")


@pytest.mark.parametrize("command", FOLDER_COMMANDS)
def test_a_second_job_is_refused_at_once(cli, lab, command):
    holding, done = threading.Event(), threading.Event()

    def first():
        with claim_folder("out", "simulate"):
            holding.set()
            done.wait(60)

    (job := threading.Thread(target=first)).start()
    holding.wait(60)
    try:
        assert "another colloidfp job" in refused(cli, lab, f"{command} -o out")
    finally:
        done.set()
        job.join()
    assert not Path("out").exists()


@pytest.mark.parametrize("folder", sorted(file.parent.name for file in STORED.glob("*/record.json")))
def test_the_names_that_are_claimed_cover_what_was_written(folder):
    record = read_record(STORED / folder)
    patterns = CONTENTS[record["command"]].split()
    assert [name for name in record["outputs"] if not any(fnmatch(name, each) for each in patterns)] == []


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
def test_a_result_guards_what_it_was_made_from(cli, lab):
    shutil.copy("sim/arrivals.csv", "mine.csv")
    cfp.compare("mine.csv", "sim", output="compared")
    assert "would replace an input" in refused(cli, lab, "optimum compared -o mine.csv")


def test_saving_is_refused_before_anything_is_written_but_a_late_clash_keeps_the_work(lab):
    result = cfp.theory([1], 1, "local")
    Path("own").mkdir()
    with claim_folder("own", "theory"):
        Path("own/ranks.csv").write_text("mine")
        with pytest.raises(cfp.InputError, match=r"kept as own.new-1-own"):
            result.save("own")
    assert cfp.load("own/new-1-own").optima["rate_per_s"][0] == pytest.approx(2.5396, abs=1e-4)
    before = snapshot(lab)
    with pytest.raises(cfp.InputError, match="did not write"):
        result.save("own")
    assert snapshot(lab) == before and Path("own/ranks.csv").read_text() == "mine"


def test_other_files_in_a_folder_are_left_alone(cli, lab):
    before = snapshot(lab / "s")
    for _ in range(2):
        assert cli("theory", "colloids-L3", "--rates", "0.05", "-o", "s").code == 0
    after = snapshot(lab / "s")
    assert before.items() <= after.items()
    assert {path.name for path in after.keys() - before} == {"optima.csv", "ranks.csv", "record.json"}


def test_files_are_told_apart_on_a_drive_that_numbers_them_all_0(cli, lab, monkeypatch):
    stat = os.stat

    def unnumbered(*arguments, **options):
        mode, _, *rest = status = stat(*arguments, **options)
        return os.stat_result((mode, 0, *rest), {"st_mtime_ns": status.st_mtime_ns})

    monkeypatch.setattr(os, "stat", unnumbered)
    assert [cli(*SCHEDULE.split(), "-o", name).code for name in ("a.csv", "a.csv", "s/log-1.csv")] == [
        0,
        0,
        2,
    ]


@pytest.mark.usefixtures("blank_figures")
def test_a_plan_is_replaced_only_until_it_is_edited_or_begun(cli, lab):
    command = "plan colloids-L3 --rank 6 --hours 1 -o plan"
    shutil.copytree(STORED / "plan", "plan")
    assert cli(*command.split()).code == 0
    assert read_record("plan")["seed"] == read_record(STORED / "plan")["seed"]
    Path("plan/block-01-tracks.csv").touch()
    assert "have been made" in refused(cli, lab, command)
    Path("plan/block-01-tracks.csv").unlink()
    with Path("plan/protocol.toml").open("a") as protocol:
        protocol.write("# the first block was filmed too dark\n")
    assert "may hold your edits" in refused(cli, lab, command)


@pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")
def test_schedules_without_a_seed_differ_and_store_theirs():
    def waits(made):
        return pd.concat([each.table for each in made])["wait_s"].tolist()

    for make in (
        lambda **seed: ([made := cfp.schedule("colloids-L3", 0.05, events=5, **seed)], made.settings.seed),
        lambda **seed: (
            (made := cfp.campaign("colloids-L3", [0.05], 0.2, **seed)).schedules,
            made.record.seed,
        ),
        lambda **seed: ((made := cfp.plan("colloids-L3", 6, 1, **seed)).campaign.schedules, made.record.seed),
    ):
        (first, seed), (second, _) = make(), make()
        assert not set(waits(first)) & set(waits(second))
        assert waits(make(seed=seed)[0]) == waits(first)


def test_a_cache_that_cannot_be_written_ends_nothing(lab, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numpy.savez", full)
    with pytest.warns(cfp.DataWarning, match=r"checkpoints: it cannot be written \(No space"):
        tracks = cfp.track("s/synthetic-movie.mp4", 0.1075, 1.5, particles=6, output="tracks.csv")
    assert tracks["particle"].nunique() == 6

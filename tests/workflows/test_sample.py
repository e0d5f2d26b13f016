"""The synthetic sample that ships with the repository."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import colloidfp as cfp

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

SAMPLE = Path(__file__).parents[2] / "sample_data"


def test_the_sample_gives_its_true_arrivals_and_owns_up_to_its_size():
    findings = cfp.analyze(SAMPLE / "protocol.toml")
    found = findings.arrivals.table.query("recording == 'synthetic-tracks.csv'")
    truth = pd.read_csv(SAMPLE / "synthetic-true-arrivals.csv")
    assert found["arrived"].tolist() == truth["arrived"].tolist()
    assert found["particle"].tolist() == truth["particle"].tolist()
    # The same frame, of 0.2 s, for every arrival. The log's times are rounded to 0.1 ms.
    assert found["time_s"].tolist() == pytest.approx(truth["time_s"].tolist(), abs=0.002)
    assert any("fewer than 15 crossings" in text for text in findings.warnings)


def test_commands_share_the_tracks_of_a_movie(monkeypatch):
    analysed = cfp.analyze(SAMPLE / "protocol.toml")
    monkeypatch.setattr("colloidfp.io.movies.reader.MovieReader.stream", None)
    pd.testing.assert_frame_equal(cfp.predict(SAMPLE / "protocol.toml").optima, analysed.prediction.optima)


def test_a_cache_that_cannot_be_written_only_warns(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("COLLOIDFP_CACHE", str(tmp_path / "file" / "cache"))
    assert any("COLLOIDFP_CACHE" in text for text in cfp.analyze(SAMPLE / "protocol.toml").warnings)


def test_the_sample_is_copied_whole_and_an_edit_is_never_replaced(cli, tmp_path):
    assert cli("sample", "-o", tmp_path).code == cli("sample", "-o", tmp_path).code == 0
    assert all((tmp_path / path.name).read_bytes() == path.read_bytes() for path in SAMPLE.iterdir())
    (tmp_path / "protocol.toml").write_text("# mine", encoding="utf-8")
    outcome = cli("sample", "-o", tmp_path)
    assert outcome.code == 2 and "protocol.toml" in outcome.err
    assert (tmp_path / "protocol.toml").read_text(encoding="utf-8") == "# mine"


def test_the_program_writes_what_the_function_does(tmp_path):
    made = cfp.analyze(SAMPLE / "protocol.toml", tmp_path / "function")
    arguments = ["-m", "colloidfp", "analyze", SAMPLE / "protocol.toml", "-o", tmp_path / "program"]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.stderr.splitlines() == [f"warning: {text}" for text in made.warnings] != []
    function, program = (
        {file.name: file.read_bytes() for file in (tmp_path / name).rglob("*") if file.is_file()}
        for name in ("function", "program")
    )
    assert {"report.html", "pairs.pdf", "optima_model.csv"} < function.keys() == program.keys()
    assert [name for name in function if function[name] != program[name]] == []

"""The code blocks of the README and the manual, and the notebook, work as they are printed."""

import json
import shlex
import tomllib
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import typer

import colloidfp as cfp
from colloidfp.cli import _build
from colloidfp.protocol.particles import TABLES
from colloidfp.simulation import models
from tests.docs.pages import PAGES, ROOT, blocks_of

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

TUTORIAL = "docs/tutorial/index.md"
OTHER_PAGES = [page for page in PAGES if page not in (TUTORIAL, "README.md")]
PROGRAM = typer.main.get_command(_build())
SMALLEST = {
    "particles": {"radius_um": 0.75},
    "traps": {"hexagon_spacing_um": 2.5},
    "target": {"distance_um": 3},
}


def commands_in(block):
    lines = block.code.replace("\\\n", " ").splitlines() if block.language == "console" else []
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def runs(page, block, slow):
    """Whether a block is run. Those of the validation pages take minutes."""
    note = block.note or ("slow" if "/validation/" in page else "")
    has_code = block.language == "python" or any(words[0] == "colloidfp" for words in commands_in(block))
    return note.startswith("append to ") or (has_code and note in ("", "slow" if slow else ""))


def follow(page, cli, slow=False):
    names = {"cfp": cfp, "__name__": "example"}
    for block in (block for block in blocks_of(page) if runs(page, block, slow)):
        if block.note.startswith("append to "):
            with Path(block.note.removeprefix("append to ")).open("a", encoding="utf-8") as file:
                file.write(block.code)
        elif block.language == "python":
            exec(block.code, names)
        for program, *arguments in commands_in(block):
            if program == "colloidfp":
                outcome = cli(*arguments)
                assert outcome.code == 0, outcome.err


def pages_to_run(slow):
    return [
        page
        for page in OTHER_PAGES
        if any(
            runs(page, block, slow) and not (slow and runs(page, block, False)) for block in blocks_of(page)
        )
    ]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with patch.dict(TABLES), patch.dict(models._REGISTERED):  # one page registers a model
        yield
    plt.close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)])
def test_every_block_parses(page):
    for block in blocks_of(page):
        assert block.language in ("console", "python", "toml", "text", "matlab", "json")
        assert block.note in ("", "slow") or block.note.startswith(("not run: ", "append to "))
        if block.language == "python":
            compile(block.code, page, "exec")
        elif block.language == "toml" and not block.note:
            tables = tomllib.loads(block.code)
            cfp.Protocol(**tables | {name: keys | tables.get(name, {}) for name, keys in SMALLEST.items()})
        for program, *arguments in commands_in(block):
            if program == "colloidfp":
                PROGRAM.commands[arguments[0]].make_context(arguments[0], arguments[1:])
            for word in arguments:
                if word.startswith(("tests/", "tests.")):
                    file = word.partition("::")[0] if "/" in word else word.replace(".", "/") + ".py"
                    assert (ROOT / file).exists()


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize("page", pages_to_run(slow=False))
def test_the_quick_examples_run(page, cli, empty_folder):
    cfp.sample("sample")
    follow(page, cli)


@pytest.mark.slow
@pytest.mark.parametrize("page", [TUTORIAL, *pages_to_run(slow=True)])
def test_all_examples_run(page, cli, empty_folder):
    cfp.sample("sample")
    follow(page, cli, slow=True)


def test_the_tutorial_goes_from_a_movie_to_a_report_an_excluded_stretch_and_a_schedule(cli, empty_folder):
    follow(TUTORIAL, cli)
    assert Path("preview.png").is_file() and Path("results/report.html").is_file()
    result = cfp.load("results")
    assert [entry.exclude_s for entry in result.protocol.recordings] == [(), ((2000, 2300),)]
    assert not result.arrivals.table.query("arrived")["recording_time_s"].between(2000, 2300).any()
    assert pd.read_csv("schedule.csv")["wait_s"].sum() >= 3600

    # The README's commands are among the tutorial's, so its Python can use their results.
    readme = [block for block in blocks_of("README.md") if runs("README.md", block, slow=True)]
    typed = [words for block in blocks_of(TUTORIAL) for words in commands_in(block)]
    assert all(words in typed for block in readme for words in commands_in(block))
    (code,) = (block.code for block in readme if block.language == "python")
    exec(code, {})


def test_the_tutorial_prints_the_protocol_of_the_sample():
    printed = next(block.code for block in blocks_of(TUTORIAL) if block.language == "toml")
    actual = tomllib.loads((ROOT / "sample_data" / "protocol.toml").read_text(encoding="utf-8"))
    assert tomllib.loads(printed) | {"title": actual["title"]} == actual


def test_the_notebook_gives_optima_interactions_and_a_schedule(empty_folder):
    notebook = json.loads((ROOT / "docs" / "tutorial" / "sample.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            assert not cell["outputs"]
            exec("".join(cell["source"]), names)
    assert "resolved" in set(names["result"].optima["status"])
    assert names["interactions"].coupling_p_value < 0.005  # the sample's colloids are coupled
    assert cfp.read_schedule("next-schedule.csv").rate_per_s == pytest.approx(names["rate_per_s"])

"""The package as a whole: its commands, its public names and its layers."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import colloidfp as cfp
from colloidfp.cli.commands import GROUPS

PACKAGE = Path(cfp.__file__).parent
COMMANDS = [command.__name__ for group in GROUPS.values() for command in group]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_a_public_function(cli, name):
    assert cli(name, "--help").code == 0
    assert getattr(cfp, name).__name__ == name


@pytest.mark.parametrize(("rates", "code"), [("0,05", 2), ("0.1,0,02", 2), ("0,0.05,10,0", 0)])
def test_a_decimal_comma_is_not_read_as_two_rates(cli, tmp_path, rates, code):
    system = ["--distances-um", "1", "--diffusion-um2-s", "1", "--scope", "local"]
    outcome = cli("theory", *system, "--rates", rates, "-o", tmp_path)
    assert (outcome.code, "decimal comma" in outcome.err) == (code, code == 2)


def test_help_lists_the_everyday_commands_first(cli):
    listed = [
        line.split()[0] for line in cli("--help").out.splitlines() if line[2:3].isalpha() and line[0] == " "
    ]
    assert listed[-len(COMMANDS) :] == COMMANDS
    assert COMMANDS[:7] == ["demo", "sample", "init", "plan", "schedule", "preview", "analyze"]


@pytest.mark.parametrize("output", [["-o", "~/a.toml"], ["--output=~/a.toml"]])
def test_a_tilde_is_the_home_folder_whatever_the_shell(cli, tmp_path, monkeypatch, output):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    assert cli("init", "colloids-L3", *output).code == 0
    assert (tmp_path / "a.toml").is_file()


def test_every_public_name_loads():
    assert all(hasattr(cfp, name) for name in dir(cfp))


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "colloidfp", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "matplotlib", "scipy", "pydantic"}


def lint_imports(folder):
    """Check the layers of the package in `folder` against the project's contract."""
    pytest.importorskip(
        "importlinter", "2.18", "an older one, which the lowest rich brings, misreads the contract"
    )
    code = "import sys; from importlinter.cli import lint_imports; sys.exit(lint_imports(sys.argv[1], no_cache=True))"
    return subprocess.run(
        [sys.executable, "-c", code, Path(__file__).parents[1] / "pyproject.toml"],
        cwd=folder,
        env=os.environ | {"PYTHONUTF8": "1", "COLUMNS": "200"},
        capture_output=True,
        encoding="utf-8",
    )


def test_each_layer_imports_only_from_those_below():
    outcome = lint_imports(PACKAGE.parent)
    assert outcome.returncode == 0, outcome.stdout + outcome.stderr


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        ("io/planted.py", "import colloidfp.workflows", "colloidfp.io.planted -> colloidfp.workflows"),
        ("exact/planted.py", "from .. import report", "colloidfp.exact.planted -> colloidfp.report"),
        ("errors.py", "def late():\n    from .cli import main", "colloidfp.errors -> colloidfp.cli"),
        ("ranks/planted.py", "from .. import tracking", "colloidfp.ranks.planted -> colloidfp.tracking"),
        ("planted.py", "", "colloidfp.planted"),
    ],
    ids=["absolute", "relative", "inside a function", "sideways", "in no layer"],
)
def test_a_planted_fault_breaks_the_layers(tmp_path, file, text, named):
    copy = shutil.copytree(PACKAGE, tmp_path / "colloidfp", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / file).write_text(text, encoding="utf-8")
    outcome = lint_imports(tmp_path)
    assert outcome.returncode == 1 and named in outcome.stdout


@pytest.mark.parametrize("name", [name for name in cfp.__all__ if inspect.isfunction(getattr(cfp, name))])
def test_a_public_function_documents_its_result_and_has_an_example(name):
    text = inspect.getdoc(getattr(cfp, name))
    assert "\nReturns\n-------\n" in text
    assert ">>> " in text.partition("\nExamples\n--------\n")[2]

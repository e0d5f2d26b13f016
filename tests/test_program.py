"""The package as a whole: its commands, its public names and its layers."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import colloidfp as cfp

PACKAGE = Path(cfp.__file__).parent
COMMANDS = sorted(path.stem for path in (PACKAGE / "cli" / "commands").glob("[a-z]*.py"))
LAYERS = [
    {"cli"},
    {"workflows"},
    {"report"},
    {"simulation"},
    {"tracking", "passage", "ranks", "exact", "scheduling"},
    {"io"},
]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_a_public_function(cli, name):
    assert cli(name, "--help").code == 0
    assert getattr(cfp, name).__name__ == name


@pytest.mark.parametrize(("rates", "code"), [("0,05", 2), ("0.1,0,02", 2), ("0,0.05,10,0", 0)])
def test_a_decimal_comma_is_not_read_as_two_rates(cli, tmp_path, rates, code):
    system = ["--distances-um", "1", "--diffusion-um2-s", "1", "--scope", "local"]
    outcome = cli("theory", *system, "--rates", rates, "-o", tmp_path)
    assert (outcome.code, "decimal comma" in outcome.err) == (code, code == 2)


def test_every_public_name_loads():
    assert all(hasattr(cfp, name) for name in dir(cfp))


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "colloidfp", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "matplotlib", "scipy", "pydantic"}


def test_each_layer_imports_only_from_those_below():
    def depth(name):
        return next((index for index, layer in enumerate(LAYERS) if name in layer), len(LAYERS))

    upward = []
    for path in PACKAGE.glob("*/**/*.py"):
        parts = path.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                target = (node.module or node.names[0].name).split(".")[0]
                upward += [(parts, target)] * (depth(target) < depth(parts[0]))
    assert upward == []

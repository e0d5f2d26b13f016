"""The cache of compiled kernels, in a small package of its own that has the same two modules."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import colloidfp

KERNEL = """
from .compiled import njit
from .parts import middle

@njit(cache=True)
def scaled(x):
    return middle.FACTOR * x
"""
SCRIPT = "from small.kernel import scaled; print(scaled(21), sum(scaled.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    (tmp_path / "small/parts").mkdir(parents=True)
    for name in ("compiled.py", "sources.py"):
        shutil.copy(Path(colloidfp.__file__).with_name(name), tmp_path / "small")
    (tmp_path / "small/kernel.py").write_text(KERNEL)
    (tmp_path / "small/parts/middle.py").write_text("from ..far import (\n    FACTOR,\n)\n")
    (tmp_path / "small/far.py").write_text("FACTOR = 2\n")
    return tmp_path / "small"


def run(package, before="", **variables):
    """The kernel's value, and whether it came from the cache."""
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-B", "-c", before + SCRIPT]
    done = subprocess.run(command, cwd=package.parent, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_kernel_is_compiled_again_only_when_a_file_that_it_draws_on_changes(package):
    assert run(package) == ["42", "0"]
    (package / "unrelated.py").write_text("FACTOR = 5\n")
    assert run(package) == ["42", "1"]
    (package / "far.py").write_text("FACTOR = 3\n")
    assert run(package) == ["63", "0"]


def test_a_read_only_installation_compiles_its_kernels(package, tmp_path):
    """Files stand where the folders would go, as root ignores modes."""
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert run(package, **dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))) == ["42", "0"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on the size of a process's files")
def test_a_cache_that_fills_the_disk_ends_nothing(package):
    assert run(package, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)); ") == [
        "42",
        "0",
    ]
    assert run(package) == ["42", "0"]

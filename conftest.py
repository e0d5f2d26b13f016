"""What the tests and the docstrings' examples share."""

import gc
import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests themselves fill the cores
gc.set_threshold(50_000)  # by default the collector takes a quarter of numba's time in a process this large

# Scripts hold no tests or examples, and some import peers that only `make benchmarks` installs.
collect_ignore_glob = ["tests/benchmarks/*", "tests/validation/[!t]*.py", "colloidfp/__main__.py"]


@pytest.fixture(autouse=True, scope="session")
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COLLOIDFP_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def small_simulations(monkeypatch):
    """A fit simulates a twentieth of the usual, which its intervals then show."""
    monkeypatch.setattr("colloidfp.fitting.simulated._EFFORT", 3.5e4)


def pytest_collection_finish():
    gc.freeze()  # modules and tests last to the end, so no collection need look at them again


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):  # examples are small, and the package says so
            item.add_marker(pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning"))


@pytest.fixture(autouse=True)
def example_surroundings(request):
    """Run each docstring's examples in an empty folder, with the names that they take for granted."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    import matplotlib.pyplot as plt
    import numpy as np
    import pandas as pd

    import colloidfp as cfp

    names = request.getfixturevalue("doctest_namespace")
    names.update(cfp=cfp, np=np, pd=pd, sample_data=Path(__file__).parent / "sample_data")
    request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
    yield
    plt.close("all")

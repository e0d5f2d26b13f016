"""Warnings come gravest first, and follow a result into whatever is made from it."""

import shutil
import warnings

import pytest

import colloidfp as cfp
from colloidfp.checks import Check, failure_messages
from tests.plain import brownian_recording, write_experiment

pytestmark = [
    pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning"),
    pytest.mark.usefixtures("blank_figures"),
]

FAULT, NOTICE = "check of waits", "matches no recording"
SLIGHT = {"analysis.exclude_rates_per_s": [7.0], "analysis.fit_model": False}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two analyses with a harmless notice, which is given first. One also states a third of its true rate."""
    folder = tmp_path_factory.mktemp("warnings")
    for seed, (name, stated) in enumerate((("sound", 0.1), ("faulty", 0.033))):
        (folder / name).mkdir()
        protocol = write_experiment(folder / name, [(*brownian_recording(seed, duration=1200.0), stated)])
        cfp.analyze(protocol, folder / name / "out", overrides=SLIGHT, report=False)
        shutil.copytree(folder / name / "out", folder / f"{name}-out")
    return folder


def given_by(work):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work()
    return [str(each.message) for each in caught]


def test_a_fault_comes_before_a_notice(folder):
    found = cfp.load(folder / "faulty-out")
    assert FAULT in found.warnings[0]
    assert NOTICE in found.warnings[-1]
    assert found.prediction.warnings == found.warnings


def test_a_fault_that_was_allowed_for_comes_after_one_that_was_not():
    checks = [Check("log", "a", False, "Moved.", mended=True), Check("diffusion", "a", False, "Halved.")]
    assert list(failure_messages(checks)) == ["diffusion", "log"]


def test_compare_repeats_those_of_both_sides_gravest_first(folder, tmp_path):
    found = cfp.compare(folder / "sound-out", folder / "faulty-out", output=tmp_path)
    assert found.warnings[0].startswith("In the experiment 'faulty-out': ")
    assert FAULT in found.warnings[0]
    assert sum(NOTICE in each for each in found.warnings) == 2
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No warning" not in page
    assert page.index(FAULT) < page.index(NOTICE)


@pytest.mark.parametrize("part", ["", "ranks.csv", "arrivals.csv"])
def test_optimum_repeats_them(folder, part):
    assert FAULT in given_by(lambda: cfp.optimum(folder / "faulty-out" / part))[0]


def test_the_papers_figure_repeats_them(folder, tmp_path):
    assert FAULT in cfp.reproduce("4a", analyses=folder / "faulty-out", output=tmp_path).warnings[0]
    assert FAULT in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_analysis_repeats_those_of_its_references(folder):
    overrides = SLIGHT | {"analysis.references": [str(folder / "faulty-out")]}
    assert FAULT in cfp.analyze(folder / "sound" / "protocol.toml", overrides=overrides).warnings[0]


def test_a_plan_gives_those_of_its_pilot(folder):
    assert FAULT in cfp.plan(folder / "faulty" / "protocol.toml", rank=1, hours=10, seed=0).warnings[0]

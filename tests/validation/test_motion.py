"""Verdicts and optima in an imperfect lab. Run as ``pytest -m slow -s tests/validation/test_motion.py``.

Every recording is synthetic. ``COLLOIDFP_SEED`` gives other trials, and ``COLLOIDFP_MOTION_TRIALS`` names a CSV file
that keeps them, so that a run can be resumed. The further kinds are printed, and held to no limit.
"""

import os

import pytest

from tests.validation.motion_trials import accuracy, run, split, summary, verdicts

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    file = os.environ.get("COLLOIDFP_MOTION_TRIALS") or tmp_path_factory.mktemp("motion") / "trials.csv"
    table = run(file, int(os.environ.get("COLLOIDFP_SEED", 1)))
    print(summary(table))
    return split(table)[0]


@pytest.mark.parametrize("finding", ["said_to_interact", "departs"])
def test_false_alarms(trials, finding):
    assert 0.02 <= verdicts(trials[trials["pairs"] == "none"])[finding] <= 0.09


def test_the_intervals_hold_the_true_optima(trials):
    found = accuracy(trials)
    assert 0.58 <= found["covered"] <= 0.78
    assert found["over 3"] < 0.02


def test_few_models_are_withheld(trials):
    assert len(trials) >= 150
    assert "crashed" not in set(trials["outcome"])
    assert (trials["outcome"] != "given").mean() < 0.1

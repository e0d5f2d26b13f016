"""Values, verdicts and optima of swimmers. Run as ``pytest -m slow -s tests/validation/test_swimmer_trials.py``.

Every recording is synthetic. ``COLLOIDFP_SEED`` gives other trials, and ``COLLOIDFP_SWIMMER_TRIALS`` names a CSV file
that keeps them, so that a run can be resumed.
"""

import os

import pytest

from tests.validation.swimmer_trials import optima, part, ranks, run, summary, usual, values, verdicts

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    file = os.environ.get("COLLOIDFP_SWIMMER_TRIALS") or tmp_path_factory.mktemp("swimmers") / "trials.csv"
    table = run(file, int(os.environ.get("COLLOIDFP_SEED", 1)))
    print(summary(table))
    return table


@pytest.mark.parametrize(("name", "limit"), [("speed", 0.01), ("rotation", 0.04)])
def test_an_hour_measures_the_swimming(trials, name, limit):
    found = values(usual(trials), [name])
    assert found["missing"] == 0
    assert found["rms off"] <= limit


def test_the_intervals_hold_the_true_values(trials):
    """The values are pooled, since 55 trials give the coverage of one only to 6%."""
    assert 0.58 <= values(usual(trials), ["speed", "rotation"])["covered"] <= 0.78
    assert 0.58 <= values(part(trials, "alone"))["covered"] <= 0.78


@pytest.mark.parametrize("finding", ["said_to_interact", "departs"])
def test_false_alarms(trials, finding):
    assert 0.02 <= verdicts(part(trials, "alone"))[finding] <= 0.1


def test_hard_cores_are_found(trials):
    assert verdicts(part(trials, "cores"))["said_to_interact"] >= 0.95


def test_eight_hours_give_the_optima(trials):
    found = optima(ranks(part(trials, "long")).query("minimum == 'deep'"))
    assert found["resolved"] >= 0.85 * found["ranks"]  # so that the error is not of a few easy ones
    assert found["rms off"] <= 0.1


def test_a_rank_that_resetting_does_not_help_is_not_resolved(trials):
    found = optima(ranks(part(trials, "long")).query("minimum == 'none'"))
    assert found["ranks"] >= 10
    assert found["resolved"] == 0


def test_few_models_are_withheld(trials):
    assert not {"crashed", "refused"} & set(trials["outcome"])
    assert (trials["outcome"] != "given").mean() < 0.1

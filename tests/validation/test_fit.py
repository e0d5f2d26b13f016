"""The tables of docs/validation/fit.md. Run as ``pytest -m slow -s tests/validation/test_fit.py``.

Every recording is synthetic, from the plain integrator of the tests. ``COLLOIDFP_SEED`` gives other trials,
and ``COLLOIDFP_TRIALS`` names a file that keeps them, so that a run can be resumed.
"""

import os

import numpy as np
import pytest

import colloidfp as cfp
from tests.fitting import plain_colloids as plain
from tests.validation.fit_trials import SAMPLES, accuracy, alarm_rates, run, still

pytestmark = pytest.mark.slow

SEED, FILE = int(os.environ.get("COLLOIDFP_SEED", 22_000)), os.environ.get("COLLOIDFP_TRIALS")


def test_optima_and_their_intervals():
    trials = run("still", range(SEED + 101, SEED + 161), FILE), run("flowing", range(SEED, SEED + 20), FILE)
    short, long, both = map(accuracy, (*trials, trials[0] + trials[1]))
    print(short.round(2).to_string(), long.round(2).to_string(), sep="\n")
    # The model's check withholds a right model's optima in 1% of recordings: allow that rate, and 3 standard errors.
    withheld, count = both.loc["all", "missing"] / 6, both.loc["all", "trials"]
    assert withheld / count <= 0.01 + 3 * np.sqrt(0.01 * 0.99 / count)
    assert short.iloc[:, :6].max(axis=None) < 5
    assert long.loc["all"].iloc[:6].max() < 6
    assert 0.58 <= both.loc["all", "covered"] <= 0.78


def p_values(xy_um, log):
    result = cfp.interactions(plain.free_table(xy_um, log, 30), pixel_size_um=plain.PIXEL_UM, fps=30)
    return result.coupling_p_value, result.repulsion_p_value


def test_ten_minutes_detect_the_papers_colloids():
    found = np.array([p_values(*plain.record(plain.WALL, 600, SEED + j)) for j in range(40)])
    print(f"10 min: the largest of 40 p-values are {found.max(axis=0)}")
    assert (found < 0.05).all(axis=1).mean() >= 0.95


def test_false_alarms():
    rates = alarm_rates(run("alarms", range(SEED + 1000, SEED + 1200), FILE))
    print(rates.round(3).to_string())
    assert rates.loc[0.05, ["coupling", "force"]].between(0.02, 0.09).all()


def test_runs_give_the_optima_that_epochs_do(monkeypatch):
    """The method for local resets, under global ones, where the integrator's truth is known."""
    monkeypatch.setattr("colloidfp.fitting.simulated.ModelSimulation.renews", False)
    table = accuracy([still(SEED + 200 + j) for j in range(6)])
    print(table.round(2).to_string())
    assert table.loc["all", "missing"] == 0
    assert table.loc["all", "covered"] > 0.5


@pytest.mark.parametrize(("kind", "first", "count", "hours"), [("flowing", 0, 20, 20), ("still", 101, 60, 1)])
def test_a_plan_for_the_model_foresees_the_trials_errors(kind, first, count, hours):
    """Over all ranks and samples, since twenty trials give an rms only to a sixth."""
    keys = {"model": True, "overrides": {"analysis.still_sample": kind == "still"}}
    planned = 100 * np.array([cfp.plan("colloids-L4", rank, hours, **keys).precision for rank in range(1, 7)])
    found = accuracy(run(kind, range(SEED + first, SEED + first + count), FILE)).loc["all"].to_numpy()[:6]
    print(f"{hours} h, {kind}: planned {planned.round(1)}, found {found.round(1)}")
    assert 1 / 1.5 < np.exp(np.log(found / planned).mean()) < 1.5


@pytest.mark.filterwarnings("ignore::colloidfp.DataWarning")
def test_real_spheres_in_water(real_data):
    """Against plain covariances of one-frame steps in the same movie. Four-frame steps give a quarter more."""
    tracks = cfp.track(real_data / "movies/formats/bulk-water.mov", 1 / 2.85, 1.0)
    table = cfp.interactions(tracks, remove_drift=True).table
    for low, high, *plain_values in ((2.5, 4, 0.174, 0.076), (4, 6, 0.084, 0.049), (6, 10, 0.035, 0.019)):
        rows = table[table["separation_um"].between(low, high)]
        found = np.average(rows[["along", "across"]], weights=rows["steps"], axis=0)
        print(f"{low} to {high} um: {found.round(3)}, for {plain_values}")
        np.testing.assert_allclose(found, plain_values, rtol=0.25, atol=0.004)


@pytest.mark.parametrize("name", SAMPLES)
def test_the_stated_truth_is_the_integrators(name):
    optima, error = plain.true_optima(SAMPLES[name], 12_000, SEED, SAMPLES[name].flow[:1])
    assert (np.abs(np.log(optima / plain.TRUE_OPTIMA[name])) < 4 * error).all()

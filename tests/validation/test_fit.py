"""The tables of docs/validation/fit.md. Run as ``pytest -m slow -s tests/validation/test_fit.py``.

Every recording is synthetic, from the plain integrator of the tests. ``COLLOIDFP_SEED`` gives other trials.
"""

import os
import warnings

import numpy as np
import pytest

import colloidfp as cfp
from tests.fitting import plain_colloids as plain
from tests.fitting.imperfect import imperfect

pytestmark = pytest.mark.slow

SEED = int(os.environ.get("COLLOIDFP_SEED", 7000))


def fitted(xy_um, log, fps=30, ids=None, rate=0.025, **analysis):
    protocol = cfp.Protocol(**plain.protocol(fps=fps, analysis=analysis))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cfp.fit(protocol, tracks=plain.table(xy_um, ids), rate_per_s=rate, reset_log=log)


def trial(form, hours, seed, still):
    """Return each rank's error in ln r*, NaN if it was not resolved, and whether its interval holds the truth."""
    optima = fitted(
        *plain.record(plain.FORMS[form], 3600 * hours, seed), still_sample=still, seed=seed
    ).optima
    truth = np.array(plain.TRUE_OPTIMA[form])
    return np.log(optima["rate_per_s"] / truth), (optima["low_per_s"] <= truth) & (
        truth <= optima["high_per_s"]
    )


def scored(name, trials):
    errors, covered = np.transpose(trials, (1, 0, 2))
    rms = np.sqrt(np.nanmean(errors**2, axis=0))
    percents = " ".join(f"{100 * value:.1f}" for value in rms)
    missing = np.isnan(errors).sum()
    print(
        f"{name}: {len(trials)} trials, {missing} optima missing, rms % {percents}, {covered.mean():.0%} covered"
    )
    return rms if np.isfinite(errors).all() else np.full(6, np.inf)


def test_optima_and_their_intervals(monkeypatch):
    monkeypatch.setattr("colloidfp.fitting.simulated._CAUSE_SHARE", 0.0)  # it has no part in the optima
    forms = list(plain.FORMS)
    still = {
        form: [trial(form, 1, SEED + 100 * i + j, True) for j in range(20)] for i, form in enumerate(forms)
    }
    flowing = [trial(forms[j % 3], 20, SEED + 500 + j, False) for j in range(20)]
    worst = max(scored(f"{form}, 1 h, still", trials).max() for form, trials in still.items())
    worst_flowing = scored("20 h, flow fitted", flowing).max()
    coverage = np.mean([covered for trials in (*still.values(), flowing) for _, covered in trials])
    assert (worst < 0.05, worst_flowing < 0.06, 0.58 <= coverage <= 0.78) == (True, True, True)


def p_values(xy_um, log, fps=30, ids=None):
    result = cfp.interactions(plain.free_table(xy_um, log, fps, ids), pixel_size_um=plain.PIXEL_UM, fps=fps)
    return result.coupling_p_value, result.repulsion_p_value


def test_ten_minutes_detect_the_papers_colloids():
    found = np.array([p_values(*plain.record(plain.WALL, 600, SEED + j)) for j in range(40)])
    print(f"10 min: the largest of 40 p-values are {found.max(axis=0)}")
    assert (found < 0.05).all(axis=1).mean() >= 0.95


@pytest.mark.filterwarnings("ignore::colloidfp.DataWarning")
def test_false_alarms():
    found = np.array([p_values(*imperfect(1800 if j % 4 == 0 else 600, SEED + j)) for j in range(200)])
    alarms = (found < 0.05).mean(axis=0)
    print(
        f"false alarms of 200, coupling and force: {alarms}; at the model's level {(found < 0.005).mean(axis=0)}"
    )
    assert ((alarms >= 0.02) & (alarms <= 0.09)).all()


def test_swimmers_fail_the_check():
    fits = [fitted(*plain.record(plain.SWIMMERS, 3600, SEED + j)) for j in range(5)]
    print(f"swimmers, 1 h: the largest of 5 p-values is {max(fit.agreement_p_value for fit in fits):.2g}")
    assert all(fit.withheld for fit in fits)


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


@pytest.mark.parametrize("form", plain.FORMS)
def test_the_stated_truth_is_the_integrators(form):
    optima, error = plain.true_optima(plain.FORMS[form], 12_000, SEED)
    assert (np.abs(np.log(optima / plain.TRUE_OPTIMA[form])) < 4 * error).all()

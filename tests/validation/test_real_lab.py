"""False alarms and intervals on imperfect recordings, and power on interacting ones. See real_lab.py."""

import warnings

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.simulation import lab
from tests.validation.real_lab import main

pytestmark = pytest.mark.slow


def test_imperfect_recordings_give_no_confident_wrong_answer():
    found = main(10_000, 200).loc["all"]
    assert 0.02 <= found["false alarms"] <= 0.09
    assert 0.60 <= found["covered"] <= 0.76
    assert found["over 3 errors"] < 0.02


def interacting_p_value(seed, folder):
    filmed = lab.record("colloids-L3", 0.05, 20 * 3600, seed=seed, overrides={"camera.fps": 5})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = cfp.analyze(filmed.save(folder, tracks=".parquet"), overrides={"analysis.fit_model": False})
    return found.comparisons[0].p_value


def test_interacting_colloids_depart_in_20_hours(tmp_path):
    p_values = np.array([interacting_p_value(seed, tmp_path) for seed in range(1000, 1020)])
    print(p_values)
    assert np.mean(p_values <= 0.05) >= 0.95

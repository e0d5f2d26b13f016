"""Long checks of the interacting colloids, and of the analysis without a reset log."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.simulation.colloids import run_chunk
from colloidfp.simulation.colloids.epochs import draw_epochs
from colloidfp.simulation.lab import record
from tests.simulation.colloids.setups import TRIANGLE, deviations, protocol, ranked
from tests.simulation.colloids.test_lanes import FORMS, tabled
from tests.validation.colloid_steps import SAMPLES, halving_shifts, sample
from tests.validation.plain_pair import HOMES, LINE, plain_pair
from tests.validation.transport_bias import paired_differences

pytestmark = pytest.mark.slow


def test_a_pair_near_contact_agrees_with_a_plain_integrator():
    homes, line = HOMES, LINE
    changes = {"traps.positions_um": homes.tolist(), "target.distance_um": line, "simulation.max_time_s": 4}
    plain = plain_pair(homes, line, 4.0, 15_000, np.random.default_rng(0))
    full, control = (
        run_chunk(protocol(TRIANGLE, changes), 0, 400_000, np.random.SeedSequence(0), control)[0]
        for control in (False, True)
    )
    assert deviations(plain, full).max() < 4
    assert deviations(plain, control).max() > 8


@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_lab_and_the_simulation_agree_with_interactions(scope):
    same = protocol(TRIANGLE, {"reset.scope": scope, "camera.fps": 10, "simulation.camera_sampling": True})
    _, time_s, _ = next(record(same, 0.1, 200_000, noise_um=0, trap_spread_um=0).arrivals.by_rate())
    assert deviations(np.sort(time_s[:-1], axis=1), ranked(same, 0.1, 20_000, control=False)).max() < 4


def test_halving_the_step_moves_no_mean_by_more_than_its_error_at_20000_runs():
    shifts, errors = halving_shifts([sample(*settings) for settings in SAMPLES])
    assert (np.abs(shifts) + 2 * errors).max() < 1


@pytest.mark.parametrize("scope", ["global", "local"])
def test_rank_means_without_a_log_are_those_with_it(scope, tmp_path):
    differences, errors = paired_differences(scope, 0.05, 10, tmp_path)
    assert (np.abs(differences) < 0.25 * errors).all()


WITHOUT_A_PRIVATE_NAME = """
import sys, numpy
from llvmlite import ir
del ir.IRBuilder.fma
from tests.validation.test_colloids import short_epochs
numpy.save(sys.argv[1], short_epochs())
"""


def short_epochs():
    keys = tabled(
        FORMS["not positive definite"] | {"energy_kT": FORMS["steep repulsion in a thin cell"]["energy_kT"]}
    )
    spring = {"x_um": [-9, 9], "drift": [{"x_um_s": [[1], [-1]], "fade_s": 1}]}
    keys = cfp.load_protocol(
        keys, {"particles.landscape": spring | {"age_s": [0, 1], "diffusion_by_age": [2, 1]}}
    )
    assert ranked(cfp.load_protocol(keys, {"reset.scope": "local"}), 0.2, 2, control=False).min() > 0
    return draw_epochs(keys, np.full(64, 0.5), 30, 1, ages_s=[0.5]).xy_um


def test_the_lanes_give_the_same_without_numbas_private_names(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_A_PRIVATE_NAME, tmp_path / "plain.npy"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "1"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Plain ones stand in" in done.stderr, done.stderr
    assert np.median(np.abs(np.load(tmp_path / "plain.npy") - short_epochs())) < 1e-4

"""A D for each particle and a flow, against closed forms and a plain walk from frame to frame."""

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.results.conditions import Conditions
from colloidfp.simulation.colloids import run_chunk
from colloidfp.simulation.lab import record
from tests.simulation.colloids.setups import FREE, INSTANT, TRIANGLE, deviations, protocol

OWN = np.array([0.1, 0.2, 0.3])
UNEQUAL = TRIANGLE | INSTANT | {"particles.own_diffusion_um2_s": OWN.tolist()}
RATE = 0.3


def control(*changes, rate=RATE, runs=20_000):
    return run_chunk(protocol(UNEQUAL, *changes), rate, runs, np.random.SeedSequence(1), True)


@pytest.mark.parametrize("transport", ["removed", "counted"])
@pytest.mark.parametrize("toward", [0.2, -0.1, 1e-14])
def test_each_particle_has_the_mean_of_drift_and_diffusion(toward, transport):
    time_s, _ = control({"particles.flow_um_s": [toward, 0.3], "reset.transport": transport})
    decay = (np.sqrt(toward**2 + 4 * OWN * RATE) - toward) / (2 * OWN)
    assert deviations(time_s, np.expm1(decay * protocol(TRIANGLE).distances_um) / RATE).max() < 4


def test_without_resets_a_flow_away_leaves_some_that_never_arrive():
    _, arrived = control({"particles.flow_um_s": [-0.1, 0]}, rate=0)
    assert deviations(arrived, np.exp(-0.1 * protocol(TRIANGLE).distances_um / OWN)).max() < 4


@pytest.mark.parametrize("transport", ["removed", "counted"])
@pytest.mark.parametrize("toward", [0.2, -0.2])
def test_a_camera_sees_what_a_walk_from_frame_to_frame_shows(toward, transport):
    rng, runs = np.random.default_rng(2), 20_000
    frame_s = rng.random((runs, 1, 1)) + np.arange(8)[:, None]
    step_s = np.diff(frame_s, axis=1, prepend=0)
    path = np.cumsum(toward * step_s + np.sqrt(2 * OWN * step_s) * rng.normal(size=(runs, 8, 3)), axis=1)
    walked = np.where(path >= protocol(TRIANGLE).distances_um, frame_s, 8.0).min(axis=1)
    camera = {"camera.fps": 1, "simulation.camera_sampling": True, "simulation.max_time_s": 8}
    time_s, _ = control(camera, {"particles.flow_um_s": [toward, 0], "reset.transport": transport}, rate=0)
    assert deviations(time_s, walked).max() < 4


@pytest.mark.parametrize("interactions", [FREE, {"particles.hard_cores": False}])
def test_the_lab_gives_each_particle_its_steps(interactions):
    keys = protocol(UNEQUAL, interactions, {"particles.flow_um_s": [0.3, -0.2]})
    steps = np.diff(record(keys, 0, 300, opening_hold_s=0).true.xy_um, axis=0)
    assert deviations(30 * steps.reshape(-1, 6), [0.3, -0.2] * 3).max() < 4
    assert deviations(15 * (steps - [0.01, -0.2 / 30]).reshape(-1, 6) ** 2, OWN.repeat(2)).max() < 4


def test_the_conditions_state_them_toward_and_along_the_line():
    turned = {"target.angle_deg": 90, "target.distance_um": 3, "particles.flow_um_s": [0.1, 0.2]}
    keys = protocol(UNEQUAL, turned, {"particles.diffusion_um2_s": None})
    conditions = Conditions.simulated(keys)
    assert conditions.flow_um_s == pytest.approx((0.2, -0.1))
    assert conditions.own_diffusion_um2_s == pytest.approx(OWN)
    assert conditions.diffusion_um2_s == keys.particles.diffusion_um2_s == pytest.approx(0.2)


def test_a_list_of_the_wrong_length_and_a_rule_for_another_model_are_refused():
    with pytest.raises(cfp.InputError, match="3 values for 6 traps"):
        protocol({"particles.own_diffusion_um2_s": OWN.tolist()})
    with pytest.raises(cfp.InputError, match="colloids and swimmers only"):
        cfp.load_protocol("chemotactic-L2", {"reset.return_rule": "closest pair first"})

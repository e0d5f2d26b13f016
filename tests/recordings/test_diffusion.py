import numpy as np
import pytest

from colloidfp.recordings.diffusion import Strides, free_diffusion, measure_flow, measure_steps
from colloidfp.tables import Trajectories
from tests.plain import brownian_recording
from tests.recordings.building import recording_of


def test_noise_and_transport_do_not_enter_d():
    xy, log = brownian_recording(0, duration=3000.0, rate=0.3)
    xy += np.random.default_rng(1).normal(0, 0.1, xy.shape)
    value, sem, noise = measure_steps(recording_of(xy, log)).diffusion
    assert abs(value - 0.3) < 3 * sem < 0.015
    assert noise == pytest.approx(0.1, rel=0.1)


def test_the_standard_error_matches_the_scatter():
    found = [
        measure_steps(recording_of(*brownian_recording(seed, duration=100.0))).diffusion
        for seed in range(100)
    ]
    scores = [(d.value_um2_s - 0.3) / d.sem_um2_s for d in found]
    assert np.std(scores) == pytest.approx(1, abs=3 / np.sqrt(200))


def test_removing_a_flow_keeps_the_motion_of_few_particles():
    steps = np.random.default_rng(2).normal(0, np.sqrt(2 * 0.3 / 10), (20_000, 3, 2)) + 0.2
    frame = np.arange(len(steps))
    trajectories = Trajectories(frame, frame / 10, steps.cumsum(axis=0), np.arange(3))
    value, sem, _ = free_diffusion(trajectories, remove_drift=True)
    assert abs(value - 0.3) < 3 * sem
    value, sem, _ = free_diffusion(trajectories)
    assert abs(value - 0.3) < 3 * sem


def test_one_wild_position_lets_no_wrong_link_into_the_flow():
    rng = np.random.default_rng(0)
    shift_um = rng.normal(0, 0.4, (2000, 6, 2))
    strides = Strides(np.full((2000, 6), 0.5), shift_um, np.zeros(2000, bool))
    clean, error = measure_flow(strides)
    shift_um[0, 0], shift_um[1::20, 1, 0] = 1000.0, 5.0
    flow, spoiled_error = measure_flow(strides)
    assert flow == pytest.approx(clean, abs=0.5 * error)
    assert spoiled_error == pytest.approx(error, rel=0.03)

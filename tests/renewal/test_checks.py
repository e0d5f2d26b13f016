import numpy as np
import pytest

from colloidfp import load_protocol
from colloidfp.renewal.checks import crossing_checks
from colloidfp.renewal.pool import Pool
from tests.ranks.drawn import passages, symmetric_pool

EPOCHS = 1200
L4 = load_protocol("colloids-L4")


def failed(checks):
    return {check.name for check in checks if not check.passed}


def failures(waits, crossing, recording=None):
    recording = np.zeros(len(waits), int) if recording is None else recording
    return failed(crossing_checks(Pool.of_line(waits, crossing), waits, recording))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_sound_recordings_at_different_rates_seldom_warn(rng):
    recording = np.repeat([0, 1, 2], 100)
    scales = np.array([100, 30, 5])[recording]
    warned = [failures(rng.exponential(scales), passages(rng, 300), recording) for _ in range(200)]
    assert sum(map(bool, warned)) <= 8


def test_a_sample_that_slows_down_is_noticed(rng):
    crossing = passages(rng, EPOCHS) * np.linspace(1, 2, EPOCHS)[:, None]
    assert "epochs alike over time" in failures(rng.exponential(50, EPOCHS), crossing)


def test_recordings_that_differ_are_noticed(rng):
    recording = np.arange(EPOCHS) // 100
    crossing = passages(rng, EPOCHS) * (1 + recording % 2)[:, None]
    assert "recordings alike" in failures(rng.exponential(50, EPOCHS), crossing, recording)


def test_memory_of_the_last_epoch_is_noticed(rng):
    waits = rng.exponential(50, EPOCHS)
    crossing = passages(rng, EPOCHS) * np.where(np.roll(waits, 1) > 40, 0.6, 1)[:, None]
    assert failures(waits, crossing) == {"epochs independent"}


def test_resets_set_off_by_arrivals_are_noticed(rng):
    crossing = passages(rng, EPOCHS)
    waits = np.minimum(rng.exponential(50, EPOCHS), np.sort(crossing)[:, 1] + rng.exponential(30, EPOCHS))
    assert failures(waits, crossing) == {"resets blind to the particles"}


@pytest.mark.parametrize(("flow", "expected"), [(0.0, False), (0.03, True)])
def test_a_flow_breaks_the_symmetry(rng, flow, expected):
    pool = symmetric_pool(rng, rng.exponential(50, 400), L4, flow_um_s=(flow, 0))
    assert (
        "directions alike" in failed(crossing_checks(pool, pool.observed_s, np.zeros(400, int)))
    ) == expected

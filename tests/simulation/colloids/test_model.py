from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.spatial.distance import cdist
from scipy.special import erf
from scipy.stats import gamma

from colloidfp.errors import DataWarning, InputError
from colloidfp.simulation.colloids import check, cutoff_s, run_chunk
from colloidfp.simulation.colloids.resets import assign_nearest_sites
from colloidfp.simulation.examples import example_run
from colloidfp.system.assignment import RULES
from colloidfp.system.reset import ReturnRule
from tests.simulation.colloids.setups import FREE, INSTANT, TRIANGLE, deviations, protocol, ranked

UNIT = {
    "particles.diffusion_um2_s": 1,
    "traps.hexagon_spacing_um": None,
    "traps.positions_um": [[0, 0]] * 6,
    "target.distance_um": 1,
}
LONE = UNIT | {"traps.positions_um": [[0, 0]]}
FOLLOWED = INSTANT | {"reset.transport": "counted"}
"""The same physics as the default, but by the kernel that follows every position."""
HEXAGON_MEANS = [3.434145, 15.272659, 37.393159, 97.316355, 210.335033, 512.309218]
UNIT_MEANS = {
    "local": [0.271683, 0.546495, 0.943908, 1.538912, 2.501065, 4.507628],
    "global": [0.274067, 0.552051, 0.960039, 1.567403, 2.519571, 4.436561],
}
SEED = np.random.SeedSequence(0)
both_kernels = pytest.mark.parametrize("kernel", [{}, FOLLOWED], ids=["independent", "stepped"])


@both_kernels
def test_the_hexagon_equals_exact_theory_with_both_interactions_off(kernel):
    switched_off = protocol(FREE, kernel, {"particles.diffusion_um2_s": 0.16})
    assert deviations(ranked(switched_off, 0.05, 20_000, control=False), HEXAGON_MEANS).max() < 4


@both_kernels
@pytest.mark.parametrize("scope", UNIT_MEANS)
def test_equal_distances_equal_exact_theory(kernel, scope):
    sample = ranked(protocol(UNIT, kernel, {"reset.scope": scope}), 1.0, 15_000 if kernel else 200_000)
    assert deviations(sample, UNIT_MEANS[scope]).max() < 4


@both_kernels
@pytest.mark.parametrize("waits", ["periodic", "gamma"])
def test_other_waits_obey_the_renewal_formula(kernel, waits):
    law = gamma(3, scale=0.5 / 3)
    lasting = law.sf if waits == "gamma" else lambda t: t < 0.5
    epoch_s = quad(lambda t: erf(0.5 / np.sqrt(t)) * lasting(t), 0, 10, points=[0.5])[0]
    failure = law.expect(lambda t: erf(0.5 / np.sqrt(t))) if waits == "gamma" else erf(0.5 / np.sqrt(0.5))
    sample = ranked(protocol(LONE, kernel, {"reset.waits": waits, "reset.gamma_shape": 3}), 2.0, 25_000)
    assert deviations(sample, [epoch_s / (1 - failure)]) < 4


@pytest.mark.parametrize("scope", ["global", "local"])
def test_counted_transport_adds_its_time_for_every_reset(scope):
    changes = {
        "reset.transport": "counted",
        "reset.return_time_s": 0.7,
        "reset.hold_s": 0.3,
        "reset.scope": scope,
    }
    resets = np.exp(np.sqrt(2)) - 1
    assert deviations(ranked(protocol(LONE, changes), 2.0, 25_000), [resets * (0.5 + 1.0)]) < 4


@both_kernels
def test_a_camera_acts_as_a_line_moved_out(kernel):
    filmed = protocol(LONE, kernel, {"simulation.camera_sampling": True, "camera.fps": 200})
    distance = 1 + 0.5826 * np.sqrt(2 / 200)
    assert deviations(ranked(filmed, 2.0, 25_000), [np.expm1(distance * np.sqrt(2)) / 2]) < 4


def test_steps_leave_no_bias_at_the_line():
    """Cores too far apart to meet, with steps as long as the mean arrival time."""
    apart = {"traps.positions_um": [[0, 0], [0, 30]], "simulation.time_step_s": 0.5}
    stepped = protocol(UNIT, apart, {"particles.hydrodynamics": False, "particles.radius_um": 7.5})
    assert deviations(ranked(stepped, 1.0, 25_000, control=False), ranked(stepped, 1.0, 400_000)).max() < 4


def test_the_kernels_agree_on_a_slow_camera():
    slow = {"simulation.camera_sampling": True, "camera.fps": 1.3}
    one, other = (ranked(protocol(TRIANGLE, slow, kernel), 0.2, 25_000) for kernel in ({}, FOLLOWED))
    assert deviations(one, other).max() < 4


@both_kernels
def test_without_resets_early_ranks_keep_their_finite_means(kernel):
    time_s, arrived = run_chunk(protocol(UNIT, kernel), 0.0, 25_000, SEED, True)
    assert arrived.mean() > 0.999
    assert deviations(np.sort(time_s, axis=1)[:, :2], [0.267931, 0.606013]).max() < 4


@pytest.mark.parametrize("control", [True, False])
@pytest.mark.parametrize("scope", ["global", "local"])
def test_a_hopeless_rate_ends_with_censoring_at_the_cutoff(control, scope):
    hopeless = protocol(TRIANGLE, {"reset.scope": scope, "reset.hold_s": 0})
    time_s, arrived = run_chunk(hopeless, 1e4, 1, SEED, control)
    assert not arrived.any()
    assert (time_s == cutoff_s(hopeless, 1e4, control)).all()


@pytest.mark.parametrize("changes", [{}, {"reset.return_to": "nearest", "reset.scope": "local"}])
def test_a_cutoff_censors_the_later_arrivals_and_no_others(changes):
    whole, _ = run_chunk(protocol(TRIANGLE, changes), 0.2, 8000, SEED, True)
    cut, arrived = run_chunk(protocol(TRIANGLE, changes, {"simulation.max_time_s": 6}), 0.2, 8000, SEED, True)
    assert (cut[~arrived] == 6).all()
    assert deviations(cut, np.minimum(whole, 6)).max() < 4
    assert deviations(arrived, whole <= 6).max() < 4


@pytest.mark.parametrize("control", [True, False])
def test_a_chunk_depends_on_its_seed_alone(control):
    first, again, other = (ranked(protocol(TRIANGLE), 0.2, 5, control, seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert not np.isin(first, other).any()


def test_turning_the_line_with_the_traps_changes_nothing():
    turned = TRIANGLE | {"traps.positions_um": [[-y, x] for x, y in TRIANGLE["traps.positions_um"]]}
    one = ranked(protocol(TRIANGLE), 0.2, 3000, control=False)
    other = ranked(protocol(turned, {"target.angle_deg": 90}), 0.2, 3000, control=False, seed=1)
    assert deviations(one, other).max() < 4


@given(st.integers(1, 12), st.integers(0, 10**6))
def test_nearest_sites_follow_each_rule(count, seed):
    xy, homes = np.random.default_rng(seed).normal(size=(2, count, 2))
    sites = np.zeros(count, np.int64)
    assert list(RULES) == list(get_args(ReturnRule))
    for number, rule in enumerate(RULES.values()):
        assign_nearest_sites(xy, homes, number, sites)
        assert (sites == rule(cdist(xy, homes))).all()


def test_a_trajectory_runs_from_the_traps_to_the_last_arrival():
    near = protocol(TRIANGLE)
    run = example_run(near, 0.2, SEED, False, 10.0)
    past = near.target.gap_um(run.xy_um) <= 0
    assert run.xy_um[0] == pytest.approx(near.homes_um)
    assert past.any(axis=0).all()
    assert past[-1].any()
    assert run.frame_interval_s == pytest.approx(0.1)
    with pytest.warns(DataWarning, match="before all have arrived"):
        example_run(protocol({"simulation.max_time_s": 2}), 0.2, SEED, True, 10.0)


@pytest.mark.parametrize(
    ("changes", "rate", "message"),
    [
        ({"traps.hexagon_spacing_um": 1.0}, 0.1, "would overlap"),
        ({"simulation.time_step_s": 5}, 0.1, "jump through"),
        ({"particles.diffusion_um2_s": None}, 0.1, "diffusion_um2_s is missing"),
        ({"particles.height_um": 0.5}, 0.1, "at least radius_um"),
        ({"simulation.camera_sampling": True, "camera.fps": None}, 0.1, "camera.fps is missing"),
        ({}, float("nan"), "zero or positive"),
        ({}, -1, "zero or positive"),
    ],
)
def test_what_cannot_be_simulated_is_refused(changes, rate, message):
    with pytest.raises(InputError, match=message):
        check(protocol(changes), [rate], control=False)

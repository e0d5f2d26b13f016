import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import colloidfp as cfp

OWN = cfp.load_protocol("colloids-L3")
NEAREST = cfp.load_protocol(OWN, {"reset.return_to": "nearest"})
HOMES = OWN.homes_um
DIAMETER, STEP = 1.5, 0.75 / 4


def scattered(rng, spread_um):
    while pdist(xy := HOMES + rng.normal(0, spread_um, HOMES.shape)).min() < DIAMETER:
        pass
    return xy


def assert_safe_way_home(plan, start, step=STEP):
    assert not plan.blocked, plan.reason
    assert np.array_equal(plan.path_um[0], start)
    assert np.allclose(plan.path_um[-1, plan.moved], HOMES[plan.sites])
    assert len(set(plan.sites)) == len(plan.moved)
    assert np.linalg.norm(np.diff(plan.path_um, axis=0), axis=-1).max() <= step + 1e-9
    assert all((pdist(row) >= np.minimum(DIAMETER, pdist(start)) - 1e-8).all() for row in plan.path_um)
    assert (np.delete(plan.path_um - start, plan.moved, axis=1) == 0).all()


@given(st.integers(0, 10**6), st.floats(0.3, 8), st.sampled_from([OWN, NEAREST]))
def test_scattered_particles_get_home_safely(seed, spread_um, protocol):
    start = scattered(np.random.default_rng(seed), spread_um)
    assert_safe_way_home(cfp.plan_return(start, protocol), start)


@pytest.mark.parametrize("order", [[1, 0, 2, 3, 4, 5], [3, 4, 5, 0, 1, 2], [1, 2, 3, 4, 5, 0]])
def test_particles_on_each_others_traps_step_aside(order):
    assert_safe_way_home(cfp.plan_return(HOMES[order], OWN), HOMES[order])


def test_nearest_traps_are_the_nearest():
    plan = cfp.plan_return(1.3 * HOMES[::-1], NEAREST)
    assert plan.sites.tolist() == [5, 4, 3, 2, 1, 0]
    assert plan.time_s[-1] == pytest.approx(0.75 / 0.8, abs=STEP / 0.8 + 1e-9)


def test_one_particle_goes_round_the_free_ones_even_from_contact():
    start = np.vstack([[-3.95, 0], HOMES[1:]])
    assert_safe_way_home(cfp.plan_return(start, OWN, 0), start)


def test_a_blocked_return_says_why_and_moves_nothing():
    start = np.vstack([[8, 8], [2.6, 0], HOMES[2:]])
    plan = cfp.plan_return(start, OWN, 0)
    assert (plan.blocked, plan.reason, len(plan.path_um)) == (True, "particle 1 is on trap 0", 1)
    assert cfp.plan_return(start, NEAREST, 0).sites.tolist() == [1]
    angles = 2 * np.pi * np.arange(5) / 5
    caged = np.vstack([[0, 0], 1.6 * np.column_stack([np.cos(angles), np.sin(angles)])]) - 10
    assert "hemmed in" in cfp.plan_return(caged, OWN, 0).reason


def test_a_tick_and_a_fixed_time_set_the_steps():
    ticking = cfp.load_protocol(OWN, {"schedule.tick_s": 0.05})
    plan = cfp.plan_return(2 * HOMES, ticking)
    assert_safe_way_home(plan, 2 * HOMES, step=0.8 * 0.05)
    assert np.allclose(np.diff(plan.time_s), 0.05)
    plan = cfp.plan_return(2 * HOMES, cfp.load_protocol(ticking, {"reset.return_time_s": 2}))
    assert_safe_way_home(plan, 2 * HOMES)
    assert plan.time_s[-1] == pytest.approx(2)
    assert (
        "return_time_s"
        in cfp.plan_return(2 * HOMES, cfp.load_protocol(ticking, {"reset.return_time_s": 0.2})).reason
    )


@pytest.mark.parametrize(
    ("xy_um", "particles"), [(HOMES[:5], None), (HOMES * np.nan, None), (HOMES, 6), (HOMES * 1e9, 0)]
)
def test_impossible_positions_are_refused(xy_um, particles):
    with pytest.raises(cfp.InputError):
        cfp.plan_return(xy_um, OWN, particles)


@pytest.mark.parametrize(
    ("rule", "sites"), [("least total squared distance", [0, 1]), ("Closest pair first", [1, 0])]
)
def test_a_return_and_its_schedule_follow_the_protocols_rule(rule, sites, tmp_path):
    pair = {"traps.hexagon_spacing_um": None, "traps.positions_um": [[-4, 0], [0, 0]]}
    ruled = cfp.load_protocol(NEAREST, pair | {"reset.return_rule": rule})
    assert cfp.plan_return([[-0.5, 0.5], [2.0, 2.0]], ruled).sites.tolist() == sites
    for suffix in ("csv", "json", "mat"):
        saved = cfp.schedule(ruled, 0.05, events=3).save(tmp_path / f"schedule.{suffix}")
        assert cfp.read_schedule(saved).settings.return_rule == rule.lower()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from colloidfp import DataWarning, InputError, load_protocol
from colloidfp.simulation.chemotactic import check, run_chunk, trajectories
from colloidfp.simulation.chemotactic.parameters import resolve
from colloidfp.simulation.chemotactic.search import ResetClocks, Search
from tests.simulation.chemotactic.small import seed, small


@pytest.mark.parametrize("distance_um", [2, 3, 5])
def test_bundled_protocols_hold_the_defaults(distance_um):
    bundled = load_protocol(f"chemotactic-L{distance_um}")
    assert bundled.particles == type(bundled.particles)(model="chemotactic")
    assert bundled.target.distance_um == distance_um and bundled.reset.scope == "local"
    check(bundled, bundled.reset.rates_per_s, control=False)
    check(bundled, bundled.reset.rates_per_s, control=True)


@pytest.mark.parametrize(
    ("keys", "step_s"),
    [
        ({}, 0.015625),
        ({"torque": "printed", "repulsion": False}, 0.015625),
        ({"speed_um_s": 1.6}, 0.0015625),
        ({"repulsion_range_um": 0.001}, 0.0015625),
        ({"rotational_sensitivity_um_s": 0.8}, 0.0015625),
        ({"rotational_diffusion_per_s": 8}, 0.001),
    ],
)
def test_the_default_step_follows_the_fastest_process(keys, step_s):
    assert resolve(small(scheme="euler", **keys)).time_step_s == pytest.approx(step_s)
    assert resolve(small(**keys)).time_step_s == pytest.approx(step_s * 5 / 8)


def test_only_the_ratio_of_secretion_to_noise_level_matters():
    scaled = small(secretion_per_s=0.0025 * 1024, noise_level_per_um2=0.001 * 1024)
    assert np.array_equal(*(run_chunk(each, 0.1, 2, seed(), False)[0] for each in (small(), scaled)))


def test_a_chunk_is_a_pure_function_of_its_seed():
    one = seed()
    first, again, other = (run_chunk(small(), 0.1, 3, each, False) for each in (one, one, seed(1)))
    assert np.array_equal(first[0], again[0]) and first[1].all()
    assert len(np.unique(np.vstack([first[0], other[0]]), axis=0)) == 6


def test_looking_at_a_run_does_not_change_it(monkeypatch):
    monkeypatch.setattr("colloidfp.simulation.chemotactic.search._LONGEST_BLOCK", 1024)
    whole, watched = (Search(small(), 0.2, seed()) for _ in range(2))
    whole.run_until()
    while not watched.finished:
        watched.run_until(watched.time_s + 0.37)
    assert whole.steps > 1024
    assert np.array_equal(whole.swarm.arrival_s, watched.swarm.arrival_s)


def test_trajectories_are_the_run_turned_with_the_target():
    protocol = small({"target.angle_deg": 120}, scheme="euler")
    film = trajectories(protocol, 0.1, seed(), False, fps=64)
    time_s, _ = run_chunk(protocol, 0.1, 1, seed(), False)
    gap_um = protocol.target.gap_um(film.xy_um)
    assert film.time_s[-1] == time_s.max() and gap_um.min() > 0
    assert gap_um[np.searchsorted(film.time_s, time_s[0]), np.arange(8)].max() <= 0.0025
    assert np.median(np.linalg.norm(np.diff(film.xy_um, axis=0), axis=2)) == pytest.approx(0.16 / 64)


def test_trajectories_too_long_to_hold_are_cut_with_a_warning(monkeypatch):
    monkeypatch.setattr("colloidfp.simulation.chemotactic.search.MAX_FILM_POSITIONS", 80)
    with pytest.warns(DataWarning, match="cut at"):
        assert trajectories(small(), 0.1, seed(), False, fps=10).xy_um.shape == (10, 8, 2)


def test_the_cut_off_censors_and_changes_nothing_before_it():
    whole, _ = run_chunk(small(), 0.0, 4, seed(), False)
    time_s, arrived = run_chunk(small({"simulation.max_time_s": 10}), 0.0, 4, seed(), False)
    assert 0 < arrived.mean() < 1
    assert np.array_equal(arrived, whole <= 10) and np.array_equal(time_s, np.minimum(whole, 10))


def test_free_searchers_spread_as_active_brownian_particles():
    search = Search(small(count=4000, box_um=40, distance_um=19), 0.0, seed(), control=True)
    search.run_until(25)
    squared = (search.xy_um**2).sum(axis=1)
    turns = 0.16 * search.time_s
    assert squared.mean() == pytest.approx(
        2 * (turns - 1 + np.exp(-turns)), abs=4 * squared.std() / 4000**0.5
    )


@pytest.mark.parametrize("scope", ["local", "global"])
@pytest.mark.parametrize(("waits", "spread"), [("poisson", 1), ("gamma", 0.5**0.5), ("periodic", 0)])
def test_reset_clocks_keep_the_rate_and_the_law_of_waits(scope, waits, spread):
    reset = small({"reset.scope": scope, "reset.waits": waits}).reset
    clocks = ResetClocks(reset, 3, 0.5, seed())
    rows = np.vstack([np.column_stack(clocks.until(last, 0.01)) for last in range(50_000, 500_001, 50_000)])
    steps = [rows[rows[:, 1] == searcher, 0] for searcher in range(3)]
    waits_s = np.diff(steps[2]) * 0.01
    assert (np.diff(rows[:, 0]) >= 0).all()
    assert waits_s.mean() == pytest.approx(2, abs=0.01 + 4 * 2 * spread / 50)
    assert waits_s.std() / 2 == pytest.approx(spread, abs=0.1)
    assert np.array_equal(steps[0], steps[1]) == (scope == "global" or waits == "periodic")
    assert stats.kstest(rows[:, 2], "uniform", (0, 2 * np.pi)).pvalue > 0.001


@given(st.just(0.0) | st.floats(1e-6, 2), st.floats(1e-6, 2), st.sampled_from(["local", "global"]))
def test_a_higher_rate_keeps_every_poisson_reset_of_a_lower_one(rate_per_s, added_per_s, scope):
    reset = small({"reset.scope": scope}).reset
    lower, higher = (
        set(zip(*ResetClocks(reset, 8, rate, seed()).until(5000, 0.01), strict=True))
        for rate in (rate_per_s, rate_per_s + added_per_s)
    )
    assert lower <= higher and (added_per_s < 0.5 or lower != higher)


def test_a_field_that_is_handed_on_leaves_no_trace():
    second = Search(small(), 0.1, seed(), run=1)
    second.run_until()
    assert np.array_equal(run_chunk(small(), 0.1, 2, seed(), False)[0][1], second.swarm.arrival_s)


@pytest.mark.parametrize(
    ("overrides", "rate_per_s", "control", "words"),
    [
        ({"target.distance_um": 17}, 0, True, "beyond the wall"),
        ({"reset.return_time_s": 4}, 0, False, "return at once"),
        ({"reset.hold_s": 1}, 0, True, "return at once"),
        ({"simulation.camera_sampling": True}, 0, False, "camera"),
        ({"simulation.time_step_s": 5}, 0, False, "time_step_s"),
        ({"simulation.time_step_s": 1e-12}, 0, False, "steps"),
        ({"simulation.max_time_s": 1e-3}, 0, False, "steps"),
        ({"particles.box_um": 3200}, 0, False, "grid"),
        ({"particles.trail_width_um": 1e-300}, 0, False, "steps"),
        ({"particles.secretion_per_s": 1e-20}, 0, False, "only their ratio"),
        ({"particles.speed_um_s": 1e-300}, 0, True, "pool"),
        ({}, 1e3, False, "within ten steps"),
    ],
)
def test_what_cannot_be_honoured_is_refused(overrides, rate_per_s, control, words):
    with pytest.raises(InputError, match=words):
        check(load_protocol("chemotactic-L3", overrides), [rate_per_s], control)


def test_a_coarse_step_is_warned_of():
    with pytest.warns(DataWarning, match="4 times"):
        check(load_protocol("chemotactic-L3", {"simulation.time_step_s": 0.0625}), [0], False)

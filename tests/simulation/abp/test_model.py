import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from colloidfp import InputError, exact, load_protocol
from colloidfp.simulation import abp
from colloidfp.simulation.abp.engine import nearest_vacancy
from colloidfp.simulation.abp.motion import wca_push
from colloidfp.simulation.abp.state import PARTICLE, parameters_of
from tests.simulation.abp.plain import plain_times, rank_statistics, z_scores

RUNNING = {"particles.reset_clock": "running"}
TELEPORT = {"reset.return_time_s": 0}
UNREACHABLE = {"target.distance_um": 1e6}
STILL = {"particles.speed_um_s": 0, "particles.diffusion_um2_s": 1e-4}


def paper(*changes):
    return load_protocol("abp-L20.5", {key: value for change in changes for key, value in change.items()})


def homes(*positions):
    return {"traps.hexagon_spacing_um": None, "traps.positions_um": positions}


def run(protocol, rate, runs, control=False):
    return abp.run_chunk(protocol, rate, runs, np.random.SeedSequence(0), control)


def film(protocol, rate, seed=0, control=False, fps=10):
    return abp.trajectories(protocol, rate, np.random.SeedSequence(seed), control, fps).xy_um


def test_control_equals_an_independent_calculation():
    """Plain Euler steps of 0.002 s by other code, 5000 runs."""
    expected = np.array([1.46, 5.13, 11.74, 23.84, 44.64, 93.8])
    errors = np.array([0.04, 0.09, 0.17, 0.28, 0.45, 0.9])
    mean, sem = rank_statistics(run(paper(), 0.1, 10_000, control=True)[0])
    assert np.abs((mean - expected) / np.hypot(sem, errors)).max() < 4


@pytest.mark.parametrize("changes", [{}, RUNNING, TELEPORT])
def test_crowded_runs_equal_the_plain_integrator(changes):
    protocol = paper(changes, {"simulation.max_time_s": 20})
    fast = run(protocol, 0.3, 2000)[0]
    plain = plain_times(protocol, 0.3, 700, dt=0.01)
    assert np.abs(z_scores(fast, plain)[:5]).max() < 4


@pytest.mark.parametrize("scope", ["local", "global"])
@pytest.mark.parametrize("waits", ["poisson", "periodic"])
def test_passive_teleported_control_equals_the_exact_theory(scope, waits):
    """A step is a third of the diffusion time here, so this holds only if crossings within it are exact."""
    positions = [(0, 0)] if (scope, waits) == ("local", "periodic") else [(0, 0), (-0.3, 0), (0.4, 0)]
    protocol = paper(
        TELEPORT,
        homes(*positions),
        {"particles.speed_um_s": 0, "particles.diffusion_um2_s": 0.5, "target.distance_um": 1},
        {"reset.return_to": "own", "reset.scope": scope, "reset.waits": waits},
    )
    mean, sem = rank_statistics(run(protocol, 0.7, 40_000, control=True)[0])
    expected = exact.mean_times(protocol.distances_um, 0.5, [0.7], scope=scope, waits=waits)[0]
    assert np.abs((mean - expected) / sem).max() < 4


@pytest.mark.parametrize("shape", [1.0, 3.0])
def test_each_return_adds_its_duration(shape):
    """Renewal: T = (E min(tau, wait) + t_r P(wait < tau)) / P(tau < wait), for one passive particle."""
    protocol = paper(
        homes((0, 0)),
        {"particles.speed_um_s": 0, "particles.diffusion_um2_s": 1, "target.distance_um": 1},
        {"reset.waits": "gamma", "reset.gamma_shape": shape},
    )
    t = np.linspace(1e-9, 40, 400_001)
    out, unreset = special.erf(1 / np.sqrt(4 * t)), special.gammaincc(shape, shape * t)
    failure = -np.trapezoid(out, unreset)
    expected = (np.trapezoid(out * unreset, t) + 4 * failure) / (1 - failure)
    mean, sem = rank_statistics(run(protocol, 1.0, 40_000)[0])
    assert abs(mean[0] - expected) < 4 * sem[0]


def test_free_displacement_is_that_of_an_active_particle():
    count, time_s = 200, 20.0
    protocol = paper(UNREACHABLE, homes(*[(0, 0)] * count), {"simulation.max_time_s": time_s})
    squares = np.concatenate([(film(protocol, 0, s, True, 1 / time_s)[1] ** 2).sum(1) for s in range(100)])
    turns = 0.16 * time_s
    expected = 4 * 0.22 * time_s + 2 * (12 / 0.16) ** 2 * (turns - 1 + np.exp(-turns))
    assert abs(squares.mean() - expected) < 4 * squares.std() / np.sqrt(len(squares))


@given(st.floats(8, 30))
def test_the_force_is_the_slope_of_the_wca_potential(distance_um):
    def energy_kt(r):
        return 4 * ((20 / r) ** 12 - (20 / r) ** 6) + 1 if r < 20 * 2 ** (1 / 6) else 0.0

    velocity = 0.22 * (energy_kt(distance_um - 1e-5) - energy_kt(distance_um + 1e-5)) / 2e-5
    push = wca_push(distance_um**2, parameters_of(paper(), 0.1, False))
    assert push * distance_um == pytest.approx(velocity, rel=1e-6, abs=1e-6)


def test_repulsion_drives_two_particles_apart_as_its_equation_says():
    from scipy.integrate import solve_ivp

    protocol = paper(UNREACHABLE, STILL, homes((0, 0), (0, 10)), {"simulation.max_time_s": 10})
    xy_um = film(protocol, 0, fps=1)
    expected = solve_ivp(
        lambda _, r: 2e-4 * 24 * (2 * (20 / r) ** 12 - (20 / r) ** 6) / r,
        (0, 10),
        [10.0],
        t_eval=range(11),
        rtol=1e-8,
    )
    assert xy_um[:, 1, 1] - xy_um[:, 0, 1] == pytest.approx(expected.y[0], abs=0.15)


@pytest.mark.parametrize("changes", [{}, RUNNING])
def test_the_crowded_home_is_stable_at_the_highest_rate(changes):
    xy_um = film(paper(UNREACHABLE, changes, {"simulation.max_time_s": 2000}), 5 / 6, fps=20)
    first, second = np.triu_indices(6, 1)
    assert len(xy_um) == 40_001
    assert np.linalg.norm(np.diff(xy_um, axis=0), axis=2).max() < 15
    assert np.linalg.norm(xy_um[:, first] - xy_um[:, second], axis=2).min() > 10


def test_teleporting_onto_another_particle_throws_neither_far():
    protocol = paper(UNREACHABLE, TELEPORT, {"reset.return_to": "own", "simulation.max_time_s": 2000})
    assert np.abs(film(protocol, 5.0)).max() < 80


@pytest.mark.parametrize(("changes", "overlap"), [({}, False), (RUNNING, True)])
def test_returns_overlap_only_if_the_clock_runs(changes, overlap):
    xy_um = film(paper(UNREACHABLE, changes, {"simulation.max_time_s": 500}), 5 / 6, control=True)
    returning = np.abs(np.diff(xy_um, 2, axis=0)).max(axis=2) < 1e-9  # straight, and without noise
    assert returning.any()
    assert (returning.sum(axis=1).max() > 1) == overlap


@pytest.mark.parametrize(
    ("other_x", "free", "claim", "site"),
    [(29.9, 1, 0, 0), (30.1, 1, 1, 1), (10.1, 1, 2, 0), (500, 0, 1, 0), (20, 0, 2, 1)],
)
def test_a_site_is_occupied_by_a_claim_or_by_a_free_particle_within_half_the_spacing(
    other_x, free, claim, site
):
    """Sites at x = 0, 20 and 60; the lifted particle at 19 wants site 1, and else site 0."""
    sites = np.array([(0.0, 0.0), (20.0, 0.0), (60.0, 0.0)])
    model = parameters_of(paper(UNREACHABLE, homes(*sites.tolist())), 0.1, False)
    particles = np.zeros(2, PARTICLE)
    particles["x"][:, 0], particles["free"][:, 0], particles["site"][:, 0] = (
        (19, other_x),
        (0, free),
        (-1, claim),
    )
    assert nearest_vacancy(particles, 0, 0, sites, model) == site


def test_a_global_reset_fills_every_home():
    protocol = paper(
        UNREACHABLE, {"reset.scope": "global", "reset.waits": "periodic", "simulation.max_time_s": 30}
    )
    xy_um = film(protocol, 0.1, fps=1)
    for frame in (14, 28):
        assert np.linalg.norm(xy_um[frame, :, None] - protocol.homes_um, axis=2).min(axis=0).max() < 1e-9


def test_an_arrived_particle_is_home_after_the_return_time():
    protocol = paper(homes((20, 0), (-5000, 0)), {"simulation.max_time_s": 60})
    returns = 0
    for seed in range(10):
        path = film(protocol, 0, seed, fps=100)[:, 0]
        straight = np.flatnonzero(np.abs(np.diff(path, 2, axis=0)).max(axis=1) < 1e-9)
        if len(straight) and straight[-1] < len(path) - 10:
            returns += 1
            assert len(straight) / 100 == pytest.approx(4, abs=0.04)  # one return, however often it crosses
            assert path[straight[0], 0] == pytest.approx(20.5, abs=0.4)
            before, last = path[straight[-1] + 1 : straight[-1] + 3]
            assert np.linalg.norm(last - (20, 0)) <= np.linalg.norm(last - before)
    assert returns >= 3


def test_turning_the_line_with_the_hexagon_changes_nothing():
    turned = paper({"target.angle_deg": 120})
    assert film(turned, 0.1)[0] == pytest.approx(turned.homes_um)
    assert np.abs(z_scores(run(turned, 0.1, 2000)[0], run(paper(), 0.1, 2000)[0])).max() < 4


@settings(max_examples=25)
@given(
    count=st.integers(1, 9),
    rate=st.sampled_from([0.0, 0.01, 0.5, 3.0]),
    return_time_s=st.sampled_from([0, 1e-9, 0.3, 4]),
    scope=st.sampled_from(["local", "global"]),
    waits=st.sampled_from(["poisson", "periodic", "gamma"]),
    clock=st.sampled_from(["suspended", "running"]),
    runs=st.integers(1, 70),
)
def test_every_time_is_an_arrival_or_the_cut_off(count, rate, return_time_s, scope, waits, clock, runs):
    protocol = paper(
        homes(*[(-15 * (i % 3), 15 * (i // 3)) for i in range(count)]),
        {"reset.return_time_s": return_time_s, "reset.scope": scope, "reset.waits": waits},
        {"particles.reset_clock": clock, "simulation.max_time_s": 15},
    )
    time_s, arrived = run(protocol, rate, runs)
    assert time_s.shape == (runs, count)
    assert (time_s > 0).all()
    assert np.array_equal(time_s < 15, arrived)
    assert (time_s[~arrived] == 15).all()


@pytest.mark.parametrize(
    ("changes", "rate", "cause"),
    [
        ({"simulation.time_step_s": 0.5}, 0.1, "too long"),
        ({"simulation.time_step_s": 1e-12}, 0.1, "resets or steps"),
        ({}, 1e9, "resets or steps"),
        ({"traps.hexagon_spacing_um": 2}, 0.1, "one radius"),
        (homes(*[(0, 30 * i) for i in range(300)]), 0.1, "at most"),
    ],
)
def test_settings_that_it_cannot_honour_are_refused(changes, rate, cause):
    with pytest.raises(InputError, match=cause):
        abp.check(paper(changes), [rate], False)

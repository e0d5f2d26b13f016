"""Tabulated interactions in vector lanes, against Boltzmann's distribution, closed forms and a plain integrator."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc

import colloidfp as cfp
from colloidfp.simulation.colloids import run_chunk
from colloidfp.simulation.colloids.epochs import draw_epochs
from colloidfp.simulation.lab import record
from tests.simulation.colloids.plain import plain_runs
from tests.simulation.colloids.setups import FREE, TRIANGLE, deviations, protocol, ranked

R = np.linspace(1.0, 7.0, 301)
EDGES_UM = [1.5, 1.7, 1.9, 2.2, 2.6, 7]
TETHER = 0.6 * np.logaddexp(0, (R - 2.2) / 0.25)
"""It keeps a few particles together, so that they have an equilibrium."""
THIN_CELL = {"along": 0.6 * (1.5 / R) ** 2, "across": -0.5 * (1.5 / R) ** 2}
FORMS = {
    "steep repulsion in a thin cell": THIN_CELL | {"energy_kT": TETHER + 4 * np.exp((1.6 - R) / 0.08)},
    "lubrication and a well": {
        "along": 0.9 * np.exp(-np.maximum(R - 1.5, 0) / 0.5),
        "across": 0.3 / R,
        "energy_kT": TETHER - 1.5 * np.exp(-(((R - 1.5) / 0.3) ** 2)),
    },
    "not positive definite": {
        "along": -0.9 * np.exp(-((R / 2.4) ** 4)),
        "across": 0.9 + 0 * R,
        "energy_kT": TETHER,
    },
}


def tabled(columns, *changes, separation_um=R):
    pairs = {
        name: list(map(float, values))
        for name, values in ({"separation_um": separation_um} | columns).items()
    }
    return protocol(TRIANGLE, {"particles.pairs": pairs}, *changes)


def sides(xy_um):
    return np.linalg.norm(xy_um - np.roll(xy_um, 1, axis=-2), axis=-1)


def boltzmann_shares(energy_kt, edges_um):
    """The share of a triangle's sides in each bin, by quadrature over two sides and the angle between them."""
    r = 1.5 + 5 * (np.arange(200) + 0.5) / 200
    weight = r * np.exp(-np.interp(r, R, energy_kt))
    cosine = np.cos(np.pi * (np.arange(100) + 0.5) / 100)
    third = np.sqrt(r[:, None, None] ** 2 + r[:, None] ** 2 - 2 * r[:, None, None] * r[:, None] * cosine)
    density = weight * (
        np.where(third > 1.5, np.exp(-np.interp(third, R, energy_kt, right=np.inf)), 0).sum(2) @ weight
    )
    return np.histogram(r, edges_um, weights=density)[0] / density.sum()


def sampled_shares(form, step_s, epochs, seed):
    keys = tabled(form, {"particles.own_diffusion_um2_s": [0.1, 0.16, 0.2], "simulation.time_step_s": step_s})
    apart_um = sides(
        draw_epochs(keys, np.full(epochs, 110.0), None, seed, ages_s=np.arange(20, 110, 0.25)).xy_um
    )
    return np.array([np.histogram(epoch, EDGES_UM)[0] / epoch.size for epoch in apart_um])


@pytest.mark.parametrize("form", FORMS)
def test_three_unequal_particles_reach_boltzmanns_distribution(form):
    """At a quarter of the default step. The default leaves errors of up to 8% (docs/validation/colloids.md)."""
    shares = sampled_shares(FORMS[form], 0.009, epochs=96, seed=1)
    assert deviations(shares, boltzmann_shares(FORMS[form]["energy_kT"], EDGES_UM)).max() < 4


@pytest.mark.parametrize(("coupled", "forced"), [(True, True), (True, False), (False, True)])
def test_a_short_step_has_the_tables_covariance_and_drift(coupled, forced):
    own, flow, step_s = np.array([0.1, 0.2, 0.3]), [0.05, -0.1], 0.02
    switches = {
        "particles.hydrodynamics": coupled,
        "particles.pair_energy": forced,
        "particles.hard_cores": False,
    }
    keys = tabled(
        THIN_CELL | {"energy_kT": -2 * R},
        switches | {"particles.own_diffusion_um2_s": own.tolist(), "particles.flow_um_s": flow},
    )

    def diffusion(xy):
        def block(x):
            r = np.hypot(*x)
            line = np.outer(x, x) / max(r * r, 1e-9)
            return coupled * (1.5 / r) ** 2 * (0.6 * line - 0.5 * (np.eye(2) - line)) if r else np.eye(2)

        points = xy.reshape(3, 2)
        return np.block([[block(a - b) for b in points] for a in points]) * np.sqrt(
            np.outer(own, own)
        ).repeat(2, 0).repeat(2, 1)

    start, nudges = keys.homes_um.ravel(), 1e-5 * np.eye(6)
    force = [2 * (sides((start + e).reshape(3, 2)).sum() - sides(keys.homes_um).sum()) / 1e-5 for e in nudges]
    divergence = sum((diffusion(start + e) - diffusion(start))[:, k] / 1e-5 for k, e in enumerate(nudges))
    drift = forced * diffusion(start) @ force + divergence + np.tile(flow, 3)
    steps = draw_epochs(keys, np.full(200_000, step_s), None, 2, ages_s=[step_s]).xy_um.reshape(-1, 6) - start
    assert deviations(steps, drift * step_s).max() < 4
    assert np.cov(steps.T) / (2 * step_s) == pytest.approx(
        diffusion(start), abs=4 * 0.3 * np.sqrt(2 / 200_000)
    )


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 10**6))
def test_any_table_leaves_each_particle_its_own_diffusion_and_no_overlap(seed):
    rng, hexagon = np.random.default_rng(seed), {"traps.positions_um": None, "traps.hexagon_spacing_um": 1.9}
    columns = dict(zip(("along", "across", "energy_kT"), rng.uniform(-1.2, 1.2, (3, 3)), strict=True))
    keys = tabled(columns, hexagon, {"target.distance_um": 3}, separation_um=[1.5, 3, 6])
    first = draw_epochs(keys, np.full(2000, 1e-3), None, seed, ages_s=[1e-3]).xy_um[:, 0] - keys.homes_um
    assert deviations(first.reshape(-1, 12) ** 2, np.full(12, 2 * 0.164e-3)).max() < 5
    xy_um = draw_epochs(keys, np.full(16, 3.0), None, seed, ages_s=[1, 2, 3]).xy_um
    apart_um = np.linalg.norm(xy_um[:, :, None] - xy_um[:, :, :, None], axis=-1) + 9 * np.eye(6)
    assert apart_um.min() > 1.5 - 1e-3


def test_free_epochs_cross_each_line_by_the_error_function():
    keys, lines = protocol(TRIANGLE, FREE), np.array([[1, 0, 0.6], [0, -1, 2.0]])
    drawn = draw_epochs(
        keys, np.full(20_000, 5.0), None, 3, lines=lines, ages_s=[0, 5, 6], release_spread_um=0.01
    )
    gaps_um = lines[:, 2:] - lines[:, :2] @ keys.homes_um.T
    for age_s in 2.2, 5:
        crossed = (drawn.crossing_s <= age_s).reshape(-1, 6)[:, :4]
        assert deviations(crossed, erfc(gaps_um / np.sqrt(4 * 0.164 * age_s)).ravel()[:4]).max() < 4
    spread_um = (drawn.xy_um - keys.homes_um).std(axis=(0, 2, 3))
    assert spread_um == pytest.approx([0.01, np.sqrt(2 * 0.164 * 5), np.nan], rel=0.01, nan_ok=True)


def test_a_camera_and_a_flow_give_the_controls_crossings():
    keys = protocol(TRIANGLE, FREE, {"particles.flow_um_s": [0.1, 0], "camera.fps": 2})
    watched = cfp.load_protocol(keys, {"simulation.camera_sampling": True, "simulation.max_time_s": 6})
    exact_s = run_chunk(watched, 0, 20_000, np.random.SeedSequence(0), True)[0]
    assert (
        deviations(draw_epochs(keys, np.full(20_000, 6.0), 2, 4).crossing_s[:, 0].clip(max=6), exact_s).max()
        < 4
    )


def test_a_seed_gives_an_epoch_its_path_whatever_else_changes():
    def moved_um(keys, duration_s, seed=5):
        return (draw_epochs(keys, duration_s, 30, seed, ages_s=[4.0]).xy_um[:300, 0] - keys.homes_um).ravel()

    usual = moved_um(protocol(), np.full(300, 4.0))
    assert (moved_um(protocol(), np.linspace(4, 9, 400)) == usual).all()
    other_steps = protocol({"simulation.time_step_s": 0.02, "particles.diffusion_um2_s": 0.17})
    assert np.corrcoef(usual, moved_um(other_steps, np.full(300, 4.0)))[0, 1] > 0.99
    assert abs(np.corrcoef(usual, moved_um(protocol(), np.full(300, 4.0), seed=6))[0, 1]) < 0.1


@pytest.mark.parametrize(
    "rules",
    [
        {"reset.return_to": "nearest", "simulation.camera_sampling": True, "camera.fps": 2},
        {"reset.scope": "local", "reset.transport": "counted", "particles.flow_um_s": [0.05, 0.1]},
        {
            "reset.scope": "local",
            "reset.return_time_s": 0,
            "reset.hold_s": 0,
            "particles.hydrodynamics": False,
        },
    ],
)
def test_the_lanes_give_the_means_of_a_plain_stepper(rules):
    keys = protocol(TRIANGLE, rules, {"particles.own_diffusion_um2_s": [0.1, 0.16, 0.2]})
    assert deviations(ranked(keys, 0.15, 4000, control=False), plain_runs(keys, 0.15, 1500)).max() < 4


def test_a_search_that_cannot_end_is_cut_off():
    keys = protocol(TRIANGLE, {"particles.flow_um_s": [-1, 0]})
    time_s, arrived = run_chunk(keys, 0, 20, np.random.SeedSequence(0), False)
    assert arrived.mean() < 0.1 and (time_s[~arrived] == 1e8 * 1.5**2 / 0.164).all()


def test_the_lab_follows_a_table_and_returns_its_particles():
    wall = {"separation_um": [1, 9], "along": [0.5, 0.5], "across": [0.5, 0.5], "contact_um": 1.6}
    filmed = record(protocol(TRIANGLE, {"particles.pairs": wall}), 0.3, 200, trap_spread_um=0, noise_um=0)
    xy_um, end_s = filmed.true.xy_um, filmed.reset_log["end_s"].to_numpy()[:-1]
    released = np.searchsorted(filmed.true.time_s, end_s)
    assert np.median(np.abs(xy_um[released - 1] - filmed.protocol.homes_um)) < 1e-4
    assert 1.6 - 1e-3 < sides(xy_um).min() < 1.61
    steps = np.diff(xy_um, axis=0)[released[:, None] + np.arange(10)].reshape(-1, 6)
    assert np.corrcoef(steps[:, 2], steps[:, 4])[0, 1] == pytest.approx(0.5, abs=0.2)


def test_the_control_ignores_the_table():
    assert (
        ranked(tabled(FORMS["lubrication and a well"]), 0.2, 50) == ranked(protocol(TRIANGLE), 0.2, 50)
    ).all()


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ({"separation_um": [2, 1], "energy_kT": [0, 0]}, "must increase"),
        ({"separation_um": [1, 2], "along": [45, 20], "across": [9, 2]}, "between -1 and 1"),
        ({"separation_um": [1, 2], "along": [0, 0]}, "both along and across"),
        ({"separation_um": [1, 2], "energy_kT": [0]}, "1 values for 2"),
        ({"separation_um": [1, 2], "energy_kT": [0, float("nan")]}, "finite"),
        ({"separation_um": [1.6, 1.61], "energy_kT": [-5, 0]}, "too abruptly"),
    ],
)
def test_an_impossible_table_is_refused(pairs, message):
    with pytest.raises(cfp.InputError, match=message):
        ranked(protocol({"particles.pairs": pairs}), 0.1, 1, control=False)

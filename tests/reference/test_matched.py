from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import colloidfp as cfp
from colloidfp.reference import NonInteracting, matched
from colloidfp.results import Conditions
from tests.exact.filmed import blur_um2, errors_off, filmed_runs

DISTANCES_UM, D, FPS, RATE = np.array([0.5, 0.55, 0.6]), 0.16, 4, 0.5
PLAIN = Conditions(DISTANCES_UM, np.zeros(3), D, fps=FPS)
OWN_D = np.array([0.25, 0.16, 0.1])
LABS = {
    "own D": ({}, {"own_diffusion_um2_s": OWN_D}),
    "noise": ({"noise_um": 0.14}, {"noise_um2": 0.14**2}),
    "blur": ({"blur": True}, {"noise_um2": blur_um2(D, FPS)}),
    "spread": ({"spread_um": 0.25}, {"release_spread_um": 0.25}),
    "flow": ({"flow_um_s": 0.1}, {"flow_um_s": (0.1, 5.0)}),
    "flow away": ({"flow_um_s": -0.04}, {"flow_um_s": (-0.04, 0.0)}),
    "interpolation": ({"interpolate": True}, {"interpolated": True}),
}


@pytest.mark.parametrize(("name", "scope"), [*((name, "global") for name in LABS), ("noise", "local")])
def test_each_condition_acts_as_in_a_plain_film(name, scope):
    lab, fields = LABS[name]
    diffusion = fields.get("own_diffusion_um2_s", D)
    film = filmed_runs(DISTANCES_UM, diffusion, RATE, FPS, 15_000, 3, scope=scope, **lab)
    blind = NonInteracting(PLAIN).with_reset(scope=scope)
    means_s = NonInteracting(replace(blind.conditions, **fields)).exact_means_s([RATE])[0]
    assert np.abs(errors_off(film, means_s)).max() < 3.5
    assert np.abs(errors_off(film, blind.exact_means_s([RATE])[0])).max() > 5


@pytest.mark.parametrize("scope", ["local", "global"])
@pytest.mark.parametrize("flow", [-0.3, 0.02, 4.0])
def test_a_flow_without_a_camera_has_its_closed_form(scope, flow):
    one = Conditions(np.ones(1), np.zeros(1), 0.5, flow_um_s=(flow, 0.0)).with_reset(scope=scope)
    rates = np.array([1e-4, 0.3, 8.0])
    unreset_s, *means_s = NonInteracting(one).exact_means_s([0, *rates])[:, 0]
    assert_allclose(means_s, np.expm1(np.sqrt(flow**2 + 2 * rates) - flow) / rates, rtol=1e-6)
    assert unreset_s == pytest.approx(1 / flow if flow > 0 else np.inf)


MEASURED = replace(
    PLAIN,
    own_diffusion_um2_s=OWN_D,
    noise_um2=0.01,
    flow_um_s=(0.03, 0.0),
    release_spread_um=0.1,
    interpolated=True,
)


@pytest.mark.parametrize(
    ("fps", "reset"),
    [(FPS, {}), (FPS, {"scope": "local"}), (FPS, {"waits": "periodic"}), (None, {}), (1000, {})],
)
def test_runs_follow_the_theory(fps, reset):
    searchers = NonInteracting(replace(MEASURED, fps=fps)).with_reset(**reset)
    time_s, arrived = searchers.runs(RATE, 50_000, 1e6, np.random.default_rng(4))
    assert arrived.all()
    assert np.abs(errors_off(np.sort(time_s), searchers.exact_means_s([RATE])[0])).max() < 3.5


def test_epochs_are_seen_at_the_frames_of_one_camera():
    pool = NonInteracting(PLAIN).searchers.epochs(np.full(500, 30.0), np.random.default_rng(5))
    whole = pool.crossing_s[np.isfinite(pool.crossing_s).all(axis=(1, 2)), 0] * FPS
    assert_allclose(np.diff(whole), np.diff(whole).round(), atol=1e-9)
    assert np.std(whole[:, 0] % 1) == pytest.approx(12**-0.5, rel=0.15)


def test_slopes_feel_each_condition():
    changed = [replace(PLAIN, **fields) for _, fields in LABS.values()]
    changed.append(replace(PLAIN, distances_um=DISTANCES_UM * 1.001))
    slopes = NonInteracting(PLAIN).log_slopes([0, RATE], changed)
    assert slopes.shape == (len(changed), 2, 3) and (slopes[:, 0, 1:] == 0).all()
    assert np.sign(slopes[:, 1, 0]).tolist() == [-1, -1, 1, -1, -1, 1, -1, 1]
    alone = Conditions(np.ones(1), np.zeros(1), 1.0)  # ln(mean) = ln(exp(d) - 1) at r = D = 1
    slope = NonInteracting(alone).log_slopes([1.0], [replace(alone, distances_um=np.array([1.001]))])
    assert slope.item() == pytest.approx(1e-3 / (1 - np.exp(-1)), rel=1e-3)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([None, 0.5, 30, 2000]),
    st.floats(-0.5, 0.5),
    st.floats(-1, 2),
    st.floats(0, 0.3),
    st.sampled_from([{}, {"scope": "local"}, {"waits": "periodic"}]),
)
def test_any_measured_conditions_give_ordered_means(fps, flow, noise, spread, reset):
    fields = {"flow_um_s": (flow / 2, 0.0), "noise_um2": noise * D / (fps or 1), "release_spread_um": spread}
    searchers = NonInteracting(replace(PLAIN, fps=fps, **fields)).with_reset(**reset)
    means_s = searchers.exact_means_s([1e-3, 1.0])
    assert np.isfinite(means_s).all() and (np.diff(means_s, prepend=0) > 0).all()


def simulated(monkeypatch, conditions, protocol, rates):
    monkeypatch.setattr(matched, "_PARTICLE_STEPS", 1e6)
    reference = NonInteracting(conditions, protocol).tabulated(rates)
    assert reference.method.startswith("A simulation")
    return reference


def test_a_simulated_reference_finds_the_theorys_means_and_optima(monkeypatch):
    """Gamma waits of shape 1 are a Poisson clock, but are simulated."""
    reference = simulated(monkeypatch, MEASURED.with_reset(waits="gamma", gamma_shape=1.0), None, [0, RATE])
    theory, table = NonInteracting(MEASURED), reference.table.query("rate_per_s > 0")
    assert (np.abs(table["mean_s"] - theory.exact_means_s([RATE])[0]) < 3.5 * table["sem_s"]).all()
    assert len(reference.table) == 6 and np.isfinite(reference.table["mean_s"]).all()
    last = reference.optima.iloc[-1]
    miss = abs(last["rate_per_s"] - theory.exact_optima().rate_per_s[-1])
    assert last["status"] == "resolved" and miss < 1.75 * (last["high_per_s"] - last["low_per_s"])


def test_the_control_is_given_every_condition():
    """Transport that takes no time changes nothing, but sends the runs through the control."""
    protocol = cfp.load_protocol(
        "colloids-L4", {"traps.hexagon_spacing_um": None, "traps.positions_um": [[0, 0], [0, 9], [0, 18]]}
    )
    fields = {"fps": 20, "noise_um2": 0.002, "flow_um_s": (0.03, 0.2), "traps_um": protocol.homes_um + 1}
    measured = replace(MEASURED, **fields)
    instant = measured.with_reset(transport="counted", return_time_s=0.0, hold_s=0.0)
    time_s, _ = NonInteracting(instant, protocol).runs(RATE, 60_000, 1e6, np.random.default_rng(6))
    assert np.abs(errors_off(np.sort(time_s), NonInteracting(measured).exact_means_s([RATE])[0])).max() < 3.5


def test_a_flow_that_leaves_nothing_to_gain_still_gives_curves():
    changes = {"particles.flow_um_s": [1, 0], "reset.rates_per_s": []}
    result = cfp.theory("colloids-L4", overrides=changes)
    assert (result.optima["status"] == "none").all() and np.isfinite(result.ranks["mean_s"]).all()

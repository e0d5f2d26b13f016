"""The reference in a landscape, under a swinging flow, and with hidden crossings."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import cumulative_trapezoid, quad
from scipy.optimize import minimize_scalar
from scipy.special import erfc

import colloidfp as cfp
from colloidfp.exact.fokker_planck import FINE
from colloidfp.reference import NonInteracting
from colloidfp.results import Conditions
from colloidfp.system.landscape import Landscape
from tests.exact.filmed import errors_off
from tests.reference.landscapes import rough, rough_runs, steady, uniform, wells, widening

D, RATES = 0.16, np.array([0.03, 0.2, 0.6])
TRAPS = np.array([[0.0, 0.0], [0.5, -0.6], [-0.5, 0.4]])
WATCHED = Conditions(np.array([1.0, 1.2, 0.9]), np.zeros(3), D, traps_um=TRAPS, normal=(0.6, 0.8))
ONE = Conditions(np.ones(1), np.zeros(1), D, traps_um=np.zeros((1, 2)))
ROUGH = replace(
    WATCHED,
    fps=20,
    own_diffusion_um2_s=np.array([0.2, 0.16, 0.13]),
    flow_um_s=(0.02, -0.15),
    release_spread_um=0.08,
    landscape=rough(),
)
CLOCKS = [{"scope": "global"}, {"scope": "local"}, {"waits": "periodic"}]


def means(conditions, rates=RATES, **changes):
    return NonInteracting(replace(conditions, **changes)).exact_means_s(rates)


def one_in_a_flow(rate, flow):
    return np.expm1((np.sqrt(flow**2 + 4 * D * rate) - flow) / (2 * D)) / rate


def euler_errors(scope, runs):
    """The Euler runs' standard errors from the theory and from the theory without the landscape, and their size."""
    c, axes = ROUGH, np.array([[0.6, 0.8], [-0.8, 0.6]])
    motion = c.own_diffusion_um2_s, c.flow_um_s @ axes, 0.3, 1 / c.fps, c.release_spread_um
    seen = np.sort(
        rough_runs(TRAPS, c.distances_um, axes[0], *motion, scope == "local", runs, np.random.default_rng(1))
    )
    errors = (
        errors_off(seen, means(c.with_reset(scope=scope), [0.3], landscape=each)[0])
        for each in (c.landscape, None)
    )
    return *errors, seen.std(axis=0) / seen.mean(axis=0) / np.sqrt(runs)


@pytest.mark.parametrize("scope", ["global", "local"])
def test_every_part_of_a_landscape_acts_as_in_plain_euler_steps(scope):
    right, blind, _ = euler_errors(scope, 4000)
    assert np.abs(right).max() < 3.5 and np.abs(blind).max() > 10


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_flat_landscape_changes_nothing_and_a_faint_one_next_to_nothing(clock):
    plain = replace(ROUGH, landscape=None, noise_um2=0.002).with_reset(**clock)
    assert_array_equal(means(plain, landscape=uniform()), means(plain))
    assert_allclose(means(plain, landscape=uniform(by_place=1 + 1e-9)), means(plain), rtol=1e-6)


@pytest.mark.parametrize("scope", ["global", "local"])
@pytest.mark.parametrize(("drift", "flow"), [(0.1, 0), (-0.05, 0), (0.2, -0.1), (-0.2, 0.1), (1.5, 0)])
def test_a_uniform_drift_is_a_flow(scope, drift, flow):
    one = replace(ONE, normal=(0.0, -1.0), flow_um_s=(flow, 0.3)).with_reset(scope=scope)
    unreset_s, *means_s = means(one, [0, *RATES], landscape=uniform((0.1, -drift)))[:, 0]
    assert_allclose(means_s, one_in_a_flow(RATES, drift + flow), rtol=3e-3)
    assert unreset_s == pytest.approx(1 / (drift + flow) if drift + flow > 0 else np.inf, rel=3e-3)


def test_d_by_age_is_a_change_of_clock():
    def crossing(t, rate):
        clock_s = t + (t - t**2 / 4 if t < 2 else 1)
        return rate * np.exp(-rate * t) * erfc(1 / np.sqrt(4 * D * clock_s))

    success = np.array([quad(crossing, 0, np.inf, (rate,))[0] for rate in RATES])
    found_s = means(ONE, landscape=uniform(age_s=(0.0, 2.0), by_age=(2.0, 1.0)))[:, 0]
    assert_allclose(found_s, (1 / success - 1) / RATES, rtol=1e-3)


def test_a_camera_misses_more_where_d_is_larger():
    filmed = replace(WATCHED, fps=10)
    for factor in (0.7, 1.4):
        same_s = means(filmed, diffusion_um2_s=factor * D)
        assert_allclose(means(filmed, landscape=uniform(by_place=factor)), same_s, rtol=6e-3)


def test_the_escape_from_a_trough_of_8_kt_takes_its_closed_form():
    """Without resets the mean is the double integral of exp(U(x) - U(x')) / D, over x' < x and 0 < x < d."""
    trough = steady(lambda p: -8 * D / 0.09 * p * np.exp(-(p**2) / 0.18) * [1, 0], widening(1.5, 0.02))
    conditions, x = replace(ONE, landscape=trough, flow_um_s=(0.3, 0.0)), np.linspace(-12, 1, 26_001)
    energy = (
        -cumulative_trapezoid(0.3 + np.interp(x, trough.x_um, trough.drift_um_s[0, :, 0, 0]), x, initial=0)
        / D
    )
    inner = cumulative_trapezoid(np.exp(-energy), x, initial=0) * np.exp(energy) / D
    true_s = cumulative_trapezoid(inner[x >= 0], x[x >= 0])[-1]
    usual, finer = (
        NonInteracting(conditions, resolution=size).exact_means_s([0])[0, 0] / true_s - 1
        for size in (FINE, FINE._replace(ahead=2 * FINE.ahead, behind=2 * FINE.behind))
    )
    assert abs(finer) < min(0.01, abs(usual) / 2.5)  # the error falls as the square of the spacing


def test_only_the_last_two_ranks_diverge_without_resets_when_the_drift_ends():
    well = wells([(0, 0)], 1.0, 0.3, D, widening(2.0, 0.1))
    assert np.isinf(means(WATCHED, [0], landscape=well)[0]).tolist() == [False, True, True]


def test_a_landscape_is_free_of_units():
    um, s, land = 0.086, 0.003, ROUGH.landscape
    small = replace(
        ROUGH,
        distances_um=ROUGH.distances_um * um,
        traps_um=TRAPS * um,
        own_diffusion_um2_s=ROUGH.own_diffusion_um2_s * um**2 / s,
        fps=ROUGH.fps / s,
        flow_um_s=tuple(np.multiply(ROUGH.flow_um_s, um / s)),
        release_spread_um=ROUGH.release_spread_um * um,
        landscape=Landscape(
            land.x_um * um, land.y_um * um, land.drift_um_s * um / s, land.fade_s * s, land.by_place,
            land.age_s * s, land.by_age,
        ),
    )  # fmt: skip
    assert_allclose(means(small, RATES / s), means(ROUGH) * s, rtol=1e-6)


def test_small_changes_on_the_rough_grid_are_the_derivatives_of_the_fine_one():
    land = ROUGH.landscape
    well = np.pad(wells([(0.3, 0.5)], 1.0, 0.4, D, land.x_um).drift_um_s, [(0, 1), (0, 0), (0, 0), (0, 0)])

    def changed(step):
        return [
            replace(ROUGH, landscape=replace(land, drift_um_s=land.drift_um_s + step * well)),
            replace(ROUGH, landscape=replace(land, by_age=land.by_age + step * np.exp(-land.age_s))),
            replace(ROUGH, distances_um=ROUGH.distances_um + step * np.eye(3)[0]),
            replace(ROUGH, own_diffusion_um2_s=ROUGH.own_diffusion_um2_s * (1 + step)),
            replace(ROUGH, flow_um_s=(0.02, -0.15 + step)),
        ]

    slopes = NonInteracting(ROUGH).log_slopes(RATES, changed(1e-4)) / 1e-4
    for slope, more, less in zip(slopes, changed(0.01), changed(-0.01), strict=True):
        fine = np.log(means(more) / means(less)) / 0.02
        assert np.abs(slope - fine).max() < 0.05 * np.abs(fine).max()


@pytest.mark.parametrize("clock", CLOCKS)
def test_runs_follow_the_means_under_all_three_conditions(clock):
    searchers = NonInteracting(replace(ROUGH, flow_swing_um_s=0.08, hidden_um=0.05).with_reset(**clock))
    time_s, _ = searchers.runs(0.3, 20_000, 1e6, np.random.default_rng(2))
    assert np.abs(errors_off(np.sort(time_s), searchers.exact_means_s([0.3])[0])).max() < 3.5


def test_a_swing_averages_the_means_and_its_optimum_is_that_of_the_average():
    def average_s(rate):
        return (one_in_a_flow(rate, 0.13) + one_in_a_flow(rate, -0.07)) / 2

    searchers = NonInteracting(replace(ONE, flow_um_s=(0.03, 0.0), flow_swing_um_s=0.1))
    assert_allclose(searchers.exact_means_s(RATES)[:, 0], average_s(RATES), rtol=1e-6)
    best = minimize_scalar(average_s, bounds=(0.05, 2), method="bounded")
    assert searchers.exact_optima().rate_per_s[0] == pytest.approx(best.x, rel=1e-3)
    crossed = np.exp(-0.2 * searchers.searchers.passages((40_000,), np.random.default_rng(3)))
    chance = np.mean([1 / (1 + 0.2 * one_in_a_flow(0.2, flow)) for flow in (0.13, -0.07)])
    assert abs(errors_off(crossed, chance)[0]) < 3.5


def test_hidden_crossings_move_the_line_but_never_past_a_trap():
    assert_allclose(means(ROUGH, hidden_um=-0.1), means(ROUGH, distances_um=ROUGH.distances_um - 0.1))
    assert_allclose(means(ONE, hidden_um=-5.0), means(ONE, distances_um=np.array([0.1])))


def test_the_method_names_a_landscape():
    found = [
        NonInteracting(replace(ONE, landscape=each)).tabulated([0.2])
        for each in (uniform(by_place=2.0), None)
    ]
    assert ["landscape" in each.method for each in found] == [True, False]
    assert found[0].optima["rate_per_s"][0] == pytest.approx(2.5396 * 2 * D, rel=2e-3)


def protocol_with(landscape, **changes):
    placing = {"traps.hexagon_spacing_um": None, "traps.positions_um": TRAPS.tolist(), "target.angle_deg": 50}
    keys = {"target.distance_um": 1.0, "particles.radius_um": 0.1, "particles.landscape": landscape.as_keys()}
    return cfp.load_protocol("colloids-L4", placing | keys | {"reset.return_to": "own"} | changes)


def test_a_protocols_landscape_is_in_its_theory_and_in_the_saved_one(tmp_path):
    protocol = protocol_with(uniform((0.05, 0.1)))
    flowing = cfp.theory(protocol_with(uniform(), **{"particles.flow_um_s": [0.05, 0.1]}), rates_per_s=RATES)
    result = cfp.theory(protocol, rates_per_s=RATES, output=tmp_path / "theory")
    assert_allclose(result.ranks["mean_s"], flowing.ranks["mean_s"], rtol=3e-3)
    assert_allclose(cfp.load(tmp_path / "theory").means_at(RATES).mean_s.ravel(), result.ranks["mean_s"])


def test_the_control_is_given_the_landscape_the_swing_and_the_hidden_crossings():
    """Transport that takes no time changes nothing, but sends the runs through the control."""
    protocol = protocol_with(uniform((0.5, 0.5)))  # the conditions' landscape replaces this one
    well = wells(TRAPS, 1.5, 0.3, D, widening(2.0, 0.1))
    conditions = replace(
        Conditions.filmed(protocol, D, 20), landscape=well, flow_swing_um_s=0.08, hidden_um=0.15
    )
    instant = conditions.with_reset(transport="counted", return_time_s=0.0, hold_s=0.0)
    time_s, _ = NonInteracting(instant, protocol).runs(0.3, 4000, 1e6, np.random.default_rng(4))
    assert np.abs(errors_off(np.sort(time_s), means(conditions, [0.3])[0])).max() < 3.5

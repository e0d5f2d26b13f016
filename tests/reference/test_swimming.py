"""Non-interacting swimmers, against their limits and a plain integrator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import colloidfp as cfp
from colloidfp.reference import NonInteracting
from colloidfp.results import Conditions
from colloidfp.scheduling import mean_transport_s
from tests.reference.swimming import euler_runs, filmed, nudged, swimmers

PROTOCOL = """
particles = {model="abp", radius_um=1, speed_um_s=1.5, diffusion_um2_s=0.15, rotational_diffusion_per_s=0.2}
traps.positions_um = [[0, -10], [2, 10]]
target.distance_um = 8
camera.fps = 5
reset = {scope="global", return_to="own", transport="removed", return_speed_um_s=10}
"""


@pytest.fixture
def protocol(tmp_path):
    (tmp_path / "swim.toml").write_text(PROTOCOL)
    return cfp.load_protocol(tmp_path / "swim.toml")


def assert_means(means_s, times_s):
    errors = (times_s.mean(axis=0) - means_s) / times_s.std(axis=0) * np.sqrt(len(times_s))
    assert np.abs(errors).max() < 3.5


@pytest.mark.parametrize("flow", [0.0, 0.03, -0.02])
def test_without_speed_they_are_colloids(flow):
    keys = {"flow_um_s": (flow, 0.0), "noise_um2": 0.01, "release_spread_um": 0.2, "fps": 5.0}
    conditions = swimmers([4, 4, 4, 5, 5], speed=0, rotation=np.nan, **keys)
    active, passive = NonInteracting(conditions), NonInteracting(replace(conditions, swimming=None))
    rates = [0, 1e-4, 0.01, 0.1]
    np.testing.assert_allclose(active.exact_means_s(rates), passive.exact_means_s(rates), rtol=0.005)
    np.testing.assert_allclose(active.exact_optima()[0], passive.exact_optima()[0], rtol=0.005)
    np.testing.assert_allclose(active.search_times_s, passive.search_times_s, rtol=0.02)


def test_straight_runs_have_their_closed_form():
    """From a random heading a, the line is reached at d / (v cos a) or never."""
    searchers = NonInteracting(swimmers([2.0], speed=2, diffusion=1e-9, rotation=0))
    rates = np.geomspace(0.1, 3, 400)
    success = np.array([quad(lambda a, r: np.exp(-r / np.cos(a)) / np.pi, 0, np.pi / 2, r)[0] for r in rates])
    true_s = (1 / success - 1) / rates
    np.testing.assert_allclose(searchers.exact_means_s(rates[::57])[:, 0], true_s[::57], rtol=0.015)
    assert searchers.exact_optima().rate_per_s[0] == pytest.approx(rates[true_s.argmin()], rel=0.02)
    assert searchers.search_times_s[0] == pytest.approx(2.25, rel=0.01)


@pytest.mark.parametrize(
    ("case", "clock"),
    [("aimed, in a flow", {}), ("circling", {"scope": "local"}), ("nearly ballistic", {"waits": "periodic"})],
)
def test_means_and_runs_are_those_of_a_plain_integrator(case, clock):
    searchers = NonInteracting(filmed(case, **clock))
    means_s = searchers.exact_means_s([0.06])[0]
    assert_means(means_s, euler_runs(searchers.conditions, 0.06, 4000))
    assert_means(means_s, np.sort(searchers.runs(0.06, 20_000, 1e6, np.random.default_rng(0))[0], axis=1))


def test_a_rank_that_resets_only_delay_has_no_optimum():
    reference = NonInteracting(filmed("aimed, in a flow")).tabulated([0.0, 0.02])
    assert reference.optima["status"].tolist() == ["none"] * 2 + ["resolved"] * 4
    assert "non-interacting swimmers" in reference.method and "v = 1.5 µm/s" in reference.method


def test_without_resets_only_the_last_two_ranks_diverge():
    means_s = NonInteracting(filmed("circling")).exact_means_s([0])[0]
    assert np.isfinite(means_s).tolist() == [True] * 4 + [False] * 2


def test_a_flow_toward_the_line_brings_all_without_resets():
    conditions = filmed("aimed, in a flow")
    assert_means(NonInteracting(conditions).exact_means_s([0])[0], euler_runs(conditions, 1e-12, 3000))


def test_the_late_survival_is_that_of_diffusion():
    """It is d / sqrt(pi D t), with a line that seems farther by about one persistence length."""
    law = NonInteracting(swimmers([10.0], speed=1, diffusion=1e-9, rotation=1)).searchers.laws[0]
    time_s = np.array([1e5, 1e9])
    seeming_um = np.exp(law.log_survival(time_s)) * np.sqrt(np.pi * 0.5 * time_s)
    assert seeming_um[0] == pytest.approx(seeming_um[1], rel=1e-3)
    assert 10.5 < seeming_um[0] < 11.2


def test_tiny_changes_give_the_slopes_of_large_ones():
    conditions, rates = swimmers([5, 9], fps=5.0, turning=0.1, heading=(0.2, 0.3)), [0.01, 0.1]
    searchers = NonInteracting(conditions)
    large = [NonInteracting(each).exact_means_s(rates) for each in nudged(conditions, 0.02)]
    true = np.log(large / searchers.exact_means_s(rates)) / 0.02
    slopes = searchers.log_slopes(rates, nudged(conditions, 1e-3)) / 1e-3
    assert (np.abs(slopes - true).max(axis=(1, 2)) < 0.1 * np.abs(true).max(axis=(1, 2))).all()


def test_the_control_meets_the_theory_and_carries_headings(protocol):
    conditions = swimmers([8, 6], (1.5, 1), (0.15, 0.3), 0.02, (0, 0.03), (0.2, 0.3), fps=5.0, survival=1e-9)
    searchers, rng = NonInteracting(conditions, protocol), np.random.default_rng(0)
    assert searchers.assumptions == ["fresh headings at each release"]
    means_s = searchers.exact_means_s([0.1])[0]
    assert_means(means_s, np.sort(searchers.runs(0.1, 4000, 1e5, rng)[0], axis=1))
    kept = replace(conditions, swimming=replace(conditions.swimming, survival=1.0))
    assert NonInteracting(kept, protocol).runs(0.1, 500, 1e5, rng)[0].max(axis=1).mean() > 1.5 * means_s[1]


def test_the_theory_of_a_protocol_keeps_its_swimmers(protocol, tmp_path):
    result = cfp.theory(protocol, output=tmp_path / "theory")
    best = NonInteracting(swimmers([8, 6])).exact_optima().rate_per_s
    np.testing.assert_allclose(result.optima["rate_per_s"], best, rtol=1e-6)
    assert cfp.load(tmp_path / "theory").conditions.swimming.speed_um_s.tolist() == [1.5, 1.5]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"particles.heading_survival": 0.5}, "fresh headings.*simulate --control"),
        ({"particles.recorded": True, "particles.speed_um_s": None}, "speed_um_s is missing"),
    ],
)
def test_the_theory_refuses(protocol, changes, words):
    with pytest.raises(cfp.InputError, match=words):
        cfp.theory(protocol, overrides=changes)


def test_a_plan_rests_on_the_swimmers_optimum_and_hands_them_on(protocol, tmp_path):
    protocol = cfp.load_protocol(protocol, {"particles.rotational_diffusion_per_s": None})
    plan = cfp.plan(protocol, rank=2, hours=4, seed=1)
    true = NonInteracting(swimmers([8, 6], rotation=0.16, fps=5.0)).exact_optima().rate_per_s[1]
    assert plan.optimum_per_s == pytest.approx(true)
    assert (plan.campaign.rates["complete_runs"] > 0).all()
    plan.campaign.write(tmp_path)
    listed = Conditions.simulated(cfp.load_protocol(tmp_path / "protocol.toml"))
    assert listed.swimming.rotational_diffusion_per_s.tolist() == [0.16, 0.16]


def test_the_way_home_from_a_straight_run_is_as_long_as_the_run(protocol):
    straight = {"particles.rotational_diffusion_per_s": 1e-6, "particles.diffusion_um2_s": 1e-6}
    assert mean_transport_s(cfp.load_protocol(protocol, straight), 0.1) == pytest.approx(1.5, rel=0.02)

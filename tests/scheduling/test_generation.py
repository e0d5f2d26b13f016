"""The laws of the waits, against their closed forms at 100,000 events."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import colloidfp as cfp

EVENTS = 100_000
INSTANT = {"reset.return_time_s": 0, "reset.hold_s": 0}
OWN_CLOCKS = {"reset.scope": "local", "schedule.local_clock": "particle"}


def drawn(rate=0.2, events=EVENTS, seed=0, **overrides):
    return cfp.schedule("colloids-L3", rate, events=events, seed=seed, overrides=overrides)


def assert_mean(wait_s, mean_s):
    assert abs(wait_s.mean() - mean_s) < 4 * stats.sem(wait_s) + 1e-4


@pytest.mark.parametrize(
    ("overrides", "law"),
    [
        ({}, stats.expon(scale=5)),
        ({"reset.waits": "gamma", "reset.gamma_shape": 3}, stats.gamma(3, scale=5 / 3)),
        ({"reset.scope": "local", **INSTANT}, stats.expon(scale=5 / 6)),
        (OWN_CLOCKS, stats.expon(scale=5)),
    ],
)
def test_waits_follow_their_law(overrides, law):
    table = drawn(**overrides).table
    assert table["event"].tolist() == list(range(EVENTS))
    assert stats.kstest(table["wait_s"], law.cdf).pvalue > 0.001
    if "particle" in table:
        assert stats.chisquare(np.bincount(table["particle"], minlength=6)).pvalue > 0.001


def test_waits_on_a_tick_are_geometric_at_the_same_rate():
    schedule = drawn(**{"schedule.tick_s": 0.25})
    ticks = schedule.table["wait_s"] / 0.25
    assert (ticks == ticks.round()).all()
    law = stats.geom(0.2 * 0.25)
    expected = EVENTS * np.append(law.pmf(np.arange(1, 120)), law.sf(119))
    assert stats.chisquare(np.bincount(ticks.clip(upper=120).astype(int))[1:], expected).pvalue > 0.001
    assert schedule.settings.effective_rate_per_s == 0.2
    assert schedule.settings.distortion == pytest.approx(0.023, abs=0.004)


@pytest.mark.filterwarnings("ignore::colloidfp.errors.StatisticalWarning")
@pytest.mark.parametrize("waits", ["poisson", "gamma", "periodic"])
@pytest.mark.parametrize(
    ("tick", "least", "most"), [(None, 2, 9), (0.3, 1, 7), (1e-5, 0, None), (3, 0, None)]
)
def test_limits_are_met_without_shifting_the_rate(waits, tick, least, most):
    keys = {"schedule.tick_s": tick, "schedule.min_wait_s": least, "schedule.max_wait_s": most}
    wait_s = drawn(**keys, **{"reset.waits": waits}).table["wait_s"]
    assert wait_s.between(least, most or np.inf).all()
    assert tick is None or np.allclose(wait_s / tick, (wait_s / tick).round(), rtol=0, atol=1e-5)
    assert_mean(wait_s, 5)


def test_the_stated_distortion_is_the_measured_one():
    with pytest.warns(cfp.StatisticalWarning, match="distort"):
        schedule = drawn(**{"schedule.min_wait_s": 2, "schedule.max_wait_s": 9})
    ideal = stats.expon(scale=5).rvs(EVENTS, random_state=1)
    measured = stats.wasserstein_distance(schedule.table["wait_s"], ideal) / 5
    assert schedule.settings.distortion == pytest.approx(measured, abs=0.01)


def test_a_stalling_system_clock_states_the_rate_that_a_particle_feels():
    with pytest.warns(cfp.StatisticalWarning, match="0.025 /s"):
        drawn(0.05, 10, **{"reset.scope": "local", "reset.return_time_s": 3})


@given(st.integers(0, 2**53), st.floats(0.1, 500), st.sampled_from([{}, OWN_CLOCKS]))
def test_a_duration_is_just_covered_and_a_longer_one_extends_it(seed, duration_s, overrides):
    short, long = (
        cfp.schedule("colloids-L3", 0.2, span_s, seed=seed, overrides=overrides).table
        for span_s in (duration_s, 2 * duration_s)
    )
    assert short.equals(long.head(len(short)))
    for _, own in short.groupby("particle") if overrides else [(0, short)]:
        assert own["wait_s"].iloc[:-1].sum() < duration_s <= own["wait_s"].sum()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"rate": 0}, "rate_per_s: .* positive"),
        ({"rate": np.nan}, "rate_per_s: .* positive"),
        ({"seed": -1}, "seed"),
        ({"events": 10**9}, "events"),
        ({"events": None}, "one length"),
        ({"schedule.min_wait_s": 5}, "shortest possible wait is 5"),
        ({"schedule.tick_s": 6}, "shortest possible wait is 6"),
        ({"schedule.max_wait_s": 4}, "longest possible wait is 4"),
        ({"schedule.tick_s": 2, "schedule.min_wait_s": 4.5, "schedule.max_wait_s": 5.5}, "no wait on a tick"),
        ({"schedule.tick_s": 1, "schedule.max_step_um": 0.2}, "return_speed_um_s"),
    ],
)
def test_what_cannot_be_met_is_refused(arguments, cause):
    with pytest.raises(cfp.InputError, match=cause):
        drawn(**arguments)


def test_a_schedule_keeps_its_warnings_and_saves_and_plots_itself(tmp_path):
    with pytest.warns(cfp.StatisticalWarning) as given:
        schedule = cfp.schedule("colloids-L3", 0.05, events=40, seed=0, overrides={"reset.scope": "local"})
    assert schedule.warnings == tuple(str(warning.message) for warning in given)
    assert repr(cfp.read_schedule(schedule.save(tmp_path / "a.json"))) == repr(schedule)
    made, expected = schedule.plot(Figure().subplots()).lines
    assert made.get_xydata()[-1] == pytest.approx([schedule.duration_s, 40])
    assert expected.get_slope() == pytest.approx(6 * 0.05)


def test_a_whole_float_is_a_seed():
    one, other = (cfp.schedule("colloids-L3", 0.05, events=5.0, seed=seed) for seed in (1, 1.0))
    assert one.table.equals(other.table) and one.settings == other.settings

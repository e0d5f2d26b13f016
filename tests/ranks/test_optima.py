import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp import DataWarning, InputError, StatisticalWarning, exact
from colloidfp.ranks import quadratic
from colloidfp.ranks.onset import break_even_rank, onset_ranks, time_ratios
from colloidfp.ranks.optima import find_optima
from colloidfp.ranks.rules import RULES

RATES = np.geomspace(0.001, 1, 13)
X = np.log10(RATES)
FITTED = ["colloid", "abp", "chemotactic"]
doubts_allowed = pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")


def table(mean_s, sem_s=0.0, rates=RATES, unreset_s=np.inf, rank=1):
    rows = pd.DataFrame({"rate_per_s": rates, "rank": rank, "mean_s": mean_s, "sem_s": sem_s}, dtype=float)
    if unreset_s is not None:
        rows.loc[len(rows)] = [0.0, rank, unreset_s, 0.0]
    return rows


def parabola(best, curvature=50.0):
    return 100 + curvature * (X - np.log10(best)) ** 2


def verdict(rows, rule="colloid", **options):
    return find_optima(rows, rule, **options).iloc[0]


@pytest.mark.parametrize("rule", FITTED)
@given(log_best=st.floats(-2.7, -0.3))
def test_a_planted_vertex_is_found_up_to_the_edges(rule, log_best):
    found = verdict(
        table(parabola(10**log_best)).sample(frac=1, random_state=0), rule, rounding_variance_s2=0
    )
    assert found.status == "resolved"
    assert found.rate_per_s == pytest.approx(10**log_best, rel=1e-9)


@doubts_allowed
def test_the_colloid_rule_is_a_weighted_bootstrap_of_seven_points():
    rng = np.random.default_rng(1)
    sem = rng.uniform(0.1, 2, 13)
    mean = parabola(0.03) + 20 * (X + 1.5) ** 3 + sem * rng.standard_normal(13)
    part = slice(mean.argmin() - 3, mean.argmin() + 4)
    sigma = np.sqrt(sem[part] ** 2 + 1 / 12)
    a, b, _ = np.polyfit(X[part], rng.normal(mean[part], sigma, (100_000, 7)).T, 2, w=1 / sigma)
    low, median, high = 10 ** np.percentile(-b / (2 * a), [16, 50, 84])
    found = verdict(table(mean, sem))
    assert [found.low_per_s, found.rate_per_s, found.high_per_s] == pytest.approx(
        [low, median, high], abs=0.05 * (high - low)
    )


def test_the_interval_holds_the_vertex_of_a_true_parabola_in_68_percent():
    rng = np.random.default_rng(2)
    rows = pd.concat(table(rng.normal(parabola(0.03), 2), 2, rank=rank) for rank in range(1, 401))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = find_optima(rows, "colloid", rounding_variance_s2=0)
    covered = (found.low_per_s < 0.03) & (found.high_per_s > 0.03)
    assert covered.mean() == pytest.approx(0.68, abs=3 * np.sqrt(0.68 * 0.32 / 400))
    assert sum(str(item.message).split(":")[0].count(",") + 1 for item in caught) < 10  # false alarms


def test_the_rounding_variance_is_the_colloid_rules_alone():
    rows = table(parabola(0.03))
    assert verdict(rows).equals(verdict(table(parabola(0.03), 12**-0.5), rounding_variance_s2=0))
    control = verdict(rows, "colloid-control")
    assert control.high_per_s == pytest.approx(control.low_per_s)


def test_the_residual_noise_models_follow_their_definitions():
    mean = np.random.default_rng(3).normal(parabola(0.03), 1)
    curve = quadratic.Curve(RATES, mean, np.full(13, np.nan), np.nan)
    squares = [np.polyfit(X[i : i + 5], mean[i : i + 5], 2, full=True)[1][0] for i in range(9)]
    assert quadratic.noise_s(curve, RULES["abp"]) == pytest.approx(np.sqrt(squares[mean.argmin() - 2] / 2))
    assert quadratic.noise_s(curve, RULES["chemotactic"]) == pytest.approx(np.sqrt(sum(squares) / 18))


@pytest.mark.parametrize(
    ("rule", "centre", "expected"),
    [("colloid", 1, (0, 7)), ("colloid", 11, (6, 13)), ("abp", 1, (0, 4)), ("chemotactic", 11, (8, 13))],
)
def test_windows_at_the_edges(rule, centre, expected):
    assert quadratic.window(RULES[rule], centre, 13) == slice(*expected)


@doubts_allowed
def test_only_the_chemotactic_rule_lets_two_basins_exchange_order():
    rows = table(np.minimum(parabola(RATES[3]), parabola(RATES[9]) + 0.1))
    assert verdict(rows, "abp").high_per_s < RATES[4]
    moving = verdict(rows, "chemotactic")
    assert moving.low_per_s < RATES[4] and moving.high_per_s > RATES[8]


@pytest.mark.parametrize("rule", [*FITTED, "grid"])
def test_a_minimum_beyond_the_grid_is_a_bound(rule):
    low, high = verdict(table(parabola(1e-4)), rule), verdict(table(parabola(10)), rule)
    assert (low.status, low.high_per_s, high.status, high.low_per_s) == (
        "below_range",
        0.001,
        "above_range",
        1,
    )


def test_a_minimum_lost_in_noise_is_unresolved_with_the_bound_that_is_known():
    mean = np.array([100.3, 100.2, 100.1, 100.2, 100.0, 100.2, 100.1, 100.3, 110, 130, 160, 200, 300])
    found = verdict(table(mean, np.where(np.arange(13) < 8, 2.0, 1.0)))
    assert (found.status, found.high_per_s) == ("unresolved", RATES[8])
    assert np.isnan([found.rate_per_s, found.low_per_s]).all()


@pytest.mark.parametrize("rule", ["chemotactic", "grid", "chemotactic-control"])
@pytest.mark.parametrize("mean", [parabola(0.03), parabola(1e-4)])
def test_no_gain_on_the_unreset_mean_is_rate_zero(rule, mean):
    found = verdict(table(mean, unreset_s=99), rule)
    assert (found.status, found.rate_per_s) == ("none", 0)


def test_grid_thresholds():
    rows = table(parabola(RATES[5]), unreset_s=100.5)
    assert verdict(rows, "grid").status == "none"
    for found in (verdict(rows, "chemotactic-control"), verdict(rows, "grid", threshold=0.004)):
        assert found.tolist() == [1, RATES[5], RATES[4], RATES[6], "resolved"]


def test_the_controls_intervals():
    seeds = pd.concat(table(parabola(best)).assign(seed=best) for best in (0.02, 0.03, 0.04))
    found = verdict(seeds, "abp-control")
    assert found.rate_per_s == pytest.approx(24e-6 ** (1 / 3))
    assert found.high_per_s - found.rate_per_s == pytest.approx(0.01)
    found = verdict(table(parabola(0.03), 3), "colloid-control")
    assert found.high_per_s - found.rate_per_s == pytest.approx(found.rate_per_s - found.low_per_s)


@pytest.mark.parametrize("rule", FITTED)
@pytest.mark.parametrize("mean", [[], [5], [5, 4], [np.nan] * 4, [np.inf, 3, 4, np.nan]])
def test_too_few_finite_means_are_unresolved(rule, mean):
    assert verdict(table(mean, 0.1, RATES[: len(mean)]), rule).status == "unresolved"


@doubts_allowed
@pytest.mark.parametrize("rule", RULES)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 2, 5, 9, np.inf, np.nan]), st.sampled_from([0, 0.1, 3, np.nan])),
        min_size=1,
        max_size=13,
    )
)
def test_any_curve_gets_a_consistent_verdict(rule, points):
    rates = [0, *RATES][: len(points)]
    found = verdict(table(*zip(*points, strict=True), rates, None), rule)
    assert not found.low_per_s > found.rate_per_s and not found.rate_per_s > found.high_per_s
    assert found.status != "resolved" or RATES[0] <= found.rate_per_s <= rates[-1]


def test_excluded_rates_do_not_count():
    mean = parabola(0.03)
    mean[-1] = 1
    assert verdict(table(mean), exclude_rates_per_s=[1]).rate_per_s == pytest.approx(0.03, rel=1e-3)
    with pytest.warns(DataWarning, match="0.7/s"):
        verdict(table(mean), exclude_rates_per_s=[0.7, 1])


def brownian_table(rates):
    mean = exact.mean_times([4], 0.16, rates, scope="local")[:, 0]
    return table(mean, 0.01 * mean, rates)


@pytest.mark.parametrize(
    ("rows", "rule", "text"),
    [
        (brownian_table(np.geomspace(0.001, 0.6, 10)), "colloid", "fits the means poorly"),
        (brownian_table(np.geomspace(0.001, 0.6, 10)).drop(columns="sem_s"), "abp", "fits the means poorly"),
        (table(100 + 0.01 * np.arange(13), 1), "colloid", "level with it"),
        (table(parabola(0.03, 0.1), 1, unreset_s=None), "abp", "may be noise|too narrow"),
        (table(parabola(0.03), 1), "abp", "too narrow"),
        (table(parabola(0.03), 1, unreset_s=50), "colloid", "without resetting is clearly lower"),
        (table(parabola(0.03), unreset_s=None), "chemotactic", "no mean at rate 0"),
        (table([*parabola(0.03)[:-1], 1e5], unreset_s=200), "chemotactic", "mostly misfit"),
    ],
)
def test_doubts_are_voiced(rows, rule, text):
    with pytest.warns(StatisticalWarning, match=f"Rank 1: .*({text})"):
        find_optima(rows, rule)


@pytest.mark.parametrize(
    ("rows", "options", "text"),
    [
        (table(parabola(0.03)), {"rule": "best"}, "no rule"),
        (table(parabola(0.03)), {"seed": -1}, "seed"),
        (table(parabola(0.03)), {"rounding_variance_s2": np.nan}, "variance"),
        (table(parabola(0.03)), {"threshold": 0.1}, "only the grid rule"),
        (table(parabola(0.03)), {"rule": "grid", "threshold": 1}, "fraction"),
        (table(parabola(0.03)).drop(columns="sem_s"), {}, "sem_s"),
        (table(parabola(0.03), -1), {}, "negative"),
        (table(parabola(0.03), rank=0.5), {}, "whole number"),
        (table([1, 2], rates=[1, 1]), {}, "two rows"),
        (table([1, 2], rates=[1, -1]), {}, "rate is negative"),
    ],
)
def test_bad_input_is_refused(rows, options, text):
    with pytest.raises(InputError, match=text):
        find_optima(rows, **options)


def gains(rates, *means_by_rank):
    return pd.concat(table(mean, 1, rates, 100, rank) for rank, mean in enumerate(means_by_rank, start=1))


@doubts_allowed
def test_the_onset_is_on_the_common_grid_and_lasts():
    control = gains([1, 2, 3], [100, 101, 102], [100, 100, 50], [99.5, 100, 50], [90, 80, 90])
    system = gains([1, 2], [90, 101], [101, 102], [98, 100], [90, 80])
    assert onset_ranks(control) == [2]
    assert onset_ranks(control, system) == [4, 3]
    assert onset_ranks(system, threshold=0.5) == [None]
    with pytest.raises(InputError, match="rate 0"):
        onset_ranks(control, system[system.rate_per_s > 0])


def test_time_ratios_and_where_they_cross_one():
    ratios = time_ratios(gains([1], [11], [9], [30], [np.inf]), gains([1], [10], [10], [10], [10]), 1)
    assert ratios["ratio"].tolist() == pytest.approx([1.1, 0.9, 3, np.nan], nan_ok=True)
    assert ratios["sem"][2] == pytest.approx(3 * np.hypot(1 / 30, 1 / 10))
    assert break_even_rank(ratios) == 3

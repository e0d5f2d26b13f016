import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import colloidfp as cfp
from colloidfp.ranks.means import pooled_errors
from colloidfp.ranks.optima import find_optima
from colloidfp.ranks.shapes import USUAL
from tests.validation.smooth_prior import derived

ONE_PARTICLE = 2.539638
GRID = 1.5 ** np.arange(-6.3, 6)


def one_particle(rate):
    return np.expm1(np.sqrt(rate)) / rate


def table(rates, mean_s, noise, trials=1, seed=0, drawn=True):
    """Each trial is a rank."""
    scatter = np.random.default_rng(seed).normal(1, noise * drawn, (trials, len(rates)))
    columns = {"rate_per_s": np.tile(rates, trials), "rank": np.repeat(np.arange(trials) + 1, len(rates))}
    return pd.DataFrame(columns).assign(
        mean_s=(mean_s * scatter).ravel(), sem_s=np.tile(noise * mean_s, trials)
    )


def only(ranks):
    return find_optima(ranks, "smooth").iloc[0]


def test_a_wide_grid_gives_no_bias_and_honest_intervals():
    rates = ONE_PARTICLE * 2.0 ** np.arange(-5.4, 5)
    found = find_optima(table(rates, one_particle(rates), 0.02, 100), "smooth")
    assert (found["status"] == "resolved").all()
    assert found["rate_per_s"].median() == pytest.approx(ONE_PARTICLE, rel=0.02)
    covers = (found["low_per_s"] < ONE_PARTICLE) & (found["high_per_s"] > ONE_PARTICLE)
    assert covers.mean() == pytest.approx(0.68, abs=3 * 0.047)


@pytest.mark.parametrize(
    "mean_at",
    [
        lambda r: one_particle(ONE_PARTICLE * r),
        lambda r: r + 1 / r,
        lambda r: 10 + np.log(r) ** 2,
        lambda r: 30 + np.exp(r) / r,
        lambda r: 1 / np.sqrt(r) + np.log1p(r),
    ],
)
@pytest.mark.parametrize(("rates", "noise"), [(GRID, 0), (GRID, 0.002), (np.geomspace(0.05, 10, 300), 0)])
@pytest.mark.filterwarnings("ignore:.*scatter")
def test_precise_means_overrule_the_expected_shapes(mean_at, rates, noise):
    found = only(table(rates, mean_at(rates), noise, drawn=False))
    assert (found.status, found.rate_per_s) == ("resolved", pytest.approx(1, rel=0.02))


@pytest.mark.parametrize("mean_at", [np.ones_like, lambda r: 1 + 0.3 * r, lambda r: 1 + 0.3 / r, np.sqrt])
def test_a_curve_without_a_minimum_is_seldom_resolved(mean_at):
    found = find_optima(table(GRID, mean_at(GRID), 0.03, 40), "smooth")
    assert (found["status"] == "resolved").sum() <= 3


def test_an_optimum_outside_the_rates_is_a_bound():
    low, high = (ONE_PARTICLE * np.geomspace(*ends, 7) for ends in ((0.02, 0.6), (1.6, 20)))
    above, below = (only(table(rates, one_particle(rates), 0.01)) for rates in (low, high))
    assert above.status == "above_range" and 0.3 * ONE_PARTICLE < above.low_per_s <= low[-1] * 1.001
    assert below.status == "below_range" and high[0] * 0.999 <= below.high_per_s < 3 * ONE_PARTICLE
    assert np.isnan([above.rate_per_s, below.rate_per_s]).all()


def test_none_needs_the_mean_without_resetting():
    rates = np.append(0, GRID)
    ranks = table(rates, 1 + 0.3 * rates, 0.003)
    assert (only(ranks).status, only(ranks).rate_per_s) == ("none", 0)
    assert only(ranks[1:]).status == "below_range"
    ranks.loc[0, "mean_s"] = 2
    assert only(ranks).status != "none"


def test_errors_that_are_absent_or_too_small_are_measured():
    ranks = table(GRID, one_particle(ONE_PARTICLE * GRID), 0.03)
    right, absent = only(ranks), only(ranks.drop(columns="sem_s"))
    with pytest.warns(cfp.StatisticalWarning, match="scatter"):
        small = only(ranks.assign(sem_s=ranks["sem_s"] / 10))
    for found in (absent, small):
        assert (
            0.5 < np.log(found.high_per_s / found.low_per_s) / np.log(right.high_per_s / right.low_per_s) < 2
        )


def test_pooled_errors_do_not_follow_the_luck_of_a_few_runs():
    times = np.random.default_rng(0).exponential(size=(300, 8, 5))
    rates, mean_s, own_s = GRID[:8], times.mean(axis=2), times.std(axis=2, ddof=1) / np.sqrt(5)
    pooled_s = np.array(
        [pooled_errors(rates, *row, np.full(8, 5.0)) for row in zip(mean_s, own_s, strict=True)]
    )
    assert np.mean((pooled_s / mean_s) ** 2) == pytest.approx(1 / 5, rel=0.08)
    assert np.std(pooled_s / mean_s) < 0.6 * np.std(own_s / mean_s)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=9), st.floats(0, 2), st.floats(1e-4, 1e4))
@pytest.mark.filterwarnings("ignore:.*scatter")
def test_any_means_give_an_ordered_verdict_within_the_rates(means, noise, scale):
    rates = scale * GRID[: len(means)]
    found = only(table(rates, np.array(means), noise, drawn=False))
    assert not found.low_per_s > found.high_per_s
    if found.status == "resolved":
        assert rates[0] <= found.low_per_s <= found.rate_per_s <= found.high_per_s <= rates[-1]


def test_rounding_as_deep_as_a_minimum_is_warned_of():
    mean_s = one_particle(ONE_PARTICLE * GRID)
    ranks = pd.concat([table(GRID, size * mean_s, 0.002).assign(rank=k) for k, size in ((1, 1.2), (2, 200))])
    with pytest.warns(cfp.DataWarning, match="Rank 1: the means look rounded to 1 s"):
        found = cfp.optimum(ranks.round({"mean_s": 0}), "smooth")
    assert found["rate_per_s"][1] == pytest.approx(1, rel=0.02)
    assert cfp.optimum(ranks, "smooth")["rate_per_s"][0] == pytest.approx(1, rel=0.02)


def test_the_prior_is_what_its_script_derives():
    np.testing.assert_allclose(USUAL, derived(), atol=0.0075)  # it is printed to two decimals

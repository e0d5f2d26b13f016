"""Rates that share their noise: the table's columns, the rule smooth, and the comparison."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import colloidfp as cfp
from colloidfp.comparison.significance import overall_test
from colloidfp.ranks.correlation import correlation_columns, rate_correlation, with_correlations
from colloidfp.ranks.optima import find_optima
from colloidfp.results import Record, Result
from colloidfp.tables import ranks_table, with_every_rank
from tests.ranks.test_smooth import ONE_PARTICLE, one_particle
from tests.simulation.chemotactic.small import small

RATES = ONE_PARTICLE * 1.4 ** np.arange(-4.3, 4)
TRUE = np.exp(-np.abs(np.log(RATES / RATES[:, None])) / 15)


def shared_noise(rng, count, noise):
    """Each rank is a trial, whose correlations are estimated from 64 resamples."""
    draws = rng.multivariate_normal(np.zeros(len(RATES)), TRUE, (65, count)).swapaxes(1, 2)
    true_s = one_particle(RATES)[:, None]
    return with_correlations(
        ranks_table(RATES, true_s * (1 + noise * draws[0]), noise * true_s), RATES, draws[1:]
    )


def without_columns(ranks):
    return ranks.drop(columns=list(correlation_columns(ranks)))


def test_smooth_narrows_its_interval_and_still_covers():
    ranks = shared_noise(np.random.default_rng(0), 80, 0.05)
    found, ignoring = (
        find_optima(ranks, "smooth"),
        find_optima(without_columns(ranks)[ranks["rank"] < 9], "smooth"),
    )
    width, ignored = (np.log(each["high_per_s"] / each["low_per_s"]).median() for each in (found, ignoring))
    covers = (found["low_per_s"] < ONE_PARTICLE) & (found["high_per_s"] > ONE_PARTICLE)
    assert covers.mean() == pytest.approx(0.68, abs=3 * 0.052) and width < 0.7 * ignored


def test_the_comparison_widens_the_error_of_a_shift_at_all_rates():
    def side(ranks):
        optima, record = with_every_rank(None, 2), Record("simulate", None)
        return Result(curves=cfp.RankCurves(ranks), optima=optima, record=record).means_at(RATES)

    ranks = shared_noise(np.random.default_rng(1), 2, 0.02)
    exact = side(ranks_table(RATES, np.tile(one_particle(RATES)[:, None], 2)))
    error, ignored = (
        overall_test(side(each), exact).effect_error for each in (ranks, without_columns(ranks))
    )
    assert error == pytest.approx([0.02 * np.sqrt(TRUE.mean())] * 2, rel=0.1)
    assert ignored == pytest.approx([0.02 / np.sqrt(len(RATES))] * 2, rel=0.1)


def test_the_columns_survive_a_file_and_a_cut_but_not_a_join(tmp_path):
    ranks = shared_noise(np.random.default_rng(2), 1, 0.02)
    ranks[::-2].to_csv(tmp_path / "ranks.csv", sep=";", decimal=",", index=False)
    pd.testing.assert_frame_equal(
        cfp.optimum(tmp_path / "ranks.csv", "smooth"), find_optima(ranks[::2], "smooth"), rtol=1e-3
    )
    assert rate_correlation(ranks[::2], RATES[::2]) == pytest.approx(TRUE[::2, ::2], abs=0.1)
    joined = rate_correlation(pd.concat([ranks[:4], without_columns(ranks[4:])]), RATES)
    assert joined[:4, :4].min() > 0.8 and joined[4:] == pytest.approx(np.eye(9)[4:], abs=1e-9)


@given(arrays(float, (3, 3), elements=st.floats()))
def test_any_numbers_give_a_valid_matrix(numbers):
    rows = pd.DataFrame(numbers, columns=[f"correlation_{rate}" for rate in (0, 1, 2.0)])
    matrix = rate_correlation(rows.assign(rate_per_s=[0, 1, 2]), np.array([0.0, 1, 2, 3]))
    assert np.diag(matrix) == pytest.approx(1) and np.linalg.eigvalsh(matrix).min() > 0.005


@pytest.mark.filterwarnings("ignore::colloidfp.StatisticalWarning")
def test_a_sweep_that_shares_its_random_numbers_says_how_far_its_rates_go_together(tmp_path):
    def sweep(shared, rates, output=None):
        protocol = small({"simulation.share_random_numbers": shared})
        return cfp.simulate(protocol, rates_per_s=rates, runs=32, workers=1, output=output)

    shared, apart = sweep(True, [0, 1e-9, 0.1], tmp_path), sweep(False, [0, 1e-9])
    (unreset, hardly, reset), (alone, other) = (
        [time_s for _, time_s, _ in each.arrivals.by_rate()] for each in (shared, apart)
    )
    assert np.array_equal(unreset, hardly) and np.array_equal(unreset, alone)
    assert not np.array_equal(alone, other) and not correlation_columns(apart.ranks)
    first = cfp.load(tmp_path).ranks.query("rank == 1 and rate_per_s == 0").iloc[0]
    measured = np.corrcoef(unreset.min(axis=1), reset.min(axis=1))[0, 1]
    assert first["correlation_0.1"] == pytest.approx(measured * 32 / 35, abs=1e-3)
    with pytest.raises(cfp.InputError, match="share_random_numbers was true"):
        sweep(False, [0.1], tmp_path)


def test_a_model_whose_runs_are_not_paired_refuses():
    with pytest.raises(cfp.InputError, match="cannot pair"):
        cfp.simulate("abp-L30", overrides={"simulation.share_random_numbers": True})

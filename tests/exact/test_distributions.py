import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import betaincinv, erfcinv

from colloidfp import InputError, exact
from tests.exact import truth

DISTANCES = [1.5, 0.6, 1.0, 1.0]


@pytest.mark.parametrize("rate", [1e-6, 0.3, 20, 400])
def test_survival_matches_a_high_precision_inversion_into_the_tail(rate):
    lifetime = np.expm1(np.sqrt(rate)) / rate
    times = [0.01, 0.1, 1, 3 / rate, 15 / rate, 15 * lifetime]
    expected = [truth.inverted_survival(1, rate, time, 40) for time in times]
    assert_allclose(exact.survival([1], 1, rate, times)[:, 0], expected, rtol=1e-11)


@pytest.mark.parametrize("rate", [0, 2])
def test_nobody_has_arrived_at_time_zero(rate):
    assert (exact.survival(DISTANCES, 1, rate, 0) == 1).all()
    assert (exact.rank_density(DISTANCES, 1, rate, 0) == 0).all()


@pytest.mark.parametrize("rate", [0, 2])
@pytest.mark.parametrize(
    ("survival", "density"), [(exact.survival, exact.density), (exact.rank_survival, exact.rank_density)]
)
def test_densities_are_the_slopes_of_survivals(rate, survival, density):
    times = np.geomspace(0.05, 20, 9)
    drop = survival(DISTANCES, 1, rate, times * (1 - 1e-5)) - survival(DISTANCES, 1, rate, times * (1 + 1e-5))
    assert_allclose(density(DISTANCES, 1, rate, times), drop / (2e-5 * times[:, None]), rtol=1e-5, atol=1e-7)


@given(st.lists(st.sampled_from([0.3, 0.8, 1, 2, 5]), min_size=1, max_size=7), st.floats(0.01, 50))
def test_rank_survival_is_the_sum_over_subsets(distances, time):
    expected = truth.fewer_than(exact.survival(distances, 1, 0.7, time)[0])
    assert_allclose(exact.rank_survival(distances, 1, 0.7, time)[0], expected, rtol=1e-10)


def test_variances_quantiles_and_identities_match_direct_sampling():
    runs = 100_000
    times = truth.sampled_times(DISTANCES, 2, runs, seed=3)
    ordered = np.sort(times)
    squares = (ordered - ordered.mean(axis=0)) ** 2
    error = np.abs(squares.mean(axis=0) - exact.rank_variances(DISTANCES, 1, 2))
    assert (error < 4 * squares.std(axis=0) / runs**0.5).all()
    below = (ordered < exact.rank_quantiles(DISTANCES, 1, 2, 0.9)).mean(axis=0)
    assert_allclose(below, 0.9, atol=4 * 0.3 / runs**0.5)
    shares = (times.argsort().argsort()[:, :, None] == np.arange(4)).mean(axis=0)
    assert_allclose(exact.rank_probabilities(DISTANCES, 1, 2), shares, atol=4 * 0.5 / runs**0.5)


def test_the_variance_of_one_searcher_has_the_closed_form():
    a = 3.0
    expected = (np.exp(2 * a) - a * np.exp(a) - 1) / a**4
    assert exact.rank_variances([1], 1, a**2) == pytest.approx([expected], rel=1e-10)


def test_without_resetting_the_last_four_variances_diverge():
    assert np.isinf(exact.rank_variances([1] * 6, 1, 0)).tolist() == [False] * 2 + [True] * 4


@pytest.mark.parametrize("count", [1, 5, 1000])
def test_unreset_quantiles_have_the_closed_form(count):
    chances, ranks = np.array([[1e-6], [0.5], [0.999]]), np.arange(1, count + 1)
    expected = 0.25 / erfcinv(betaincinv(ranks, count - ranks + 1, chances)) ** 2
    assert_allclose(exact.rank_quantiles([1] * count, 1, 0, chances[:, 0]), expected, rtol=1e-6)


@pytest.mark.parametrize("chance", [1e-8, 0.3, 1 - 1e-8])
@pytest.mark.parametrize("rate", [1e-4, 100])
def test_quantiles_invert_the_survival(rate, chance):
    times = exact.rank_quantiles(DISTANCES, 1, rate, chance)[0]
    waiting = exact.rank_survival(DISTANCES, 1, rate, times).diagonal()
    assert_allclose((1 - waiting) / waiting, chance / (1 - chance), rtol=1e-4)


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=7), st.sampled_from([0, 1e-4, 1, 5]))
def test_everyone_has_one_rank_and_every_rank_one_searcher(distances, rate):
    chances = exact.rank_probabilities(distances, 1, rate)
    assert_allclose([chances.sum(axis=0), chances.sum(axis=1)], 1, atol=1e-9)


def test_nearest_first_and_farthest_last_in_the_hexagon():
    chances = exact.rank_probabilities([2.75, 4, 4, 6.5, 6.5, 7.75], 0.16, 0.01)
    assert [chances[0, 0], chances[5, 5]] == pytest.approx([0.446, 0.396], abs=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: exact.survival([1], 1, 1, [-1]),
        lambda: exact.density([1], 1, 1, [np.nan]),
        lambda: exact.rank_survival([1], 1, -1, [1]),
        lambda: exact.rank_quantiles([1], 1, 1, [1]),
        lambda: exact.rank_quantiles([1, 100], 1, 400, [0.5]),
        lambda: exact.rank_probabilities([1, 100], 1, 400),
        lambda: exact.rank_variances([1, 100], 1, 10),
        lambda: exact.rank_variances([1] * 2001, 1, 1),
    ],
)
def test_impossible_questions_are_refused(call):
    with pytest.raises(InputError):
        call()

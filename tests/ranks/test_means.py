import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.ranks.means import censored_mean, ordered_times, rank_means
from colloidfp.tables import Arrivals

TIMES = st.lists(st.floats(0.01, 1e4), min_size=2, max_size=30).map(np.array)


def test_kaplan_meier_by_hand():
    """The run censored at 2 hands its weight to the two that outlast it."""
    estimate = censored_mean(np.array([1.0, 2.0, 3.0, 5.0]), np.array([True, False, True, True]))
    assert estimate.mean_s == pytest.approx(1 / 4 + 3 / 8 * 3 + 3 / 8 * 5)
    assert estimate.tail_share == 0


@given(TIMES)
def test_a_run_censored_at_once_changes_nothing(times):
    estimate = censored_mean(np.append(times, 0.0), np.arange(len(times) + 1) < len(times))
    assert estimate.mean_s == pytest.approx(times.mean())
    assert estimate.sem_s == pytest.approx(times.std(ddof=1) / np.sqrt(len(times)), abs=1e-6)


@given(TIMES, st.floats(0.01, 1e5))
def test_a_censored_run_never_lowers_the_mean(times, censored_at):
    estimate = censored_mean(np.append(times, censored_at), np.arange(len(times) + 1) < len(times))
    assert estimate.mean_s >= times.mean() * (1 - 1e-12)


def test_a_cut_off_at_the_mean_leaves_no_bias_and_honest_errors():
    times = np.random.default_rng(0).exponential(10.0, (400, 500))
    estimates = np.array([censored_mean(np.minimum(row, 10.0), row < 10.0) for row in times])
    scatter = estimates[:, 0].std()
    assert abs(estimates[:, 0].mean() - 10.0) < 3 * scatter / np.sqrt(400)
    assert estimates[:, 1].mean() / scatter == pytest.approx(1, abs=3 / np.sqrt(800))


def test_a_rank_after_a_censored_particle_is_not_known():
    _, observed = ordered_times(np.array([[1.0, 2.0, 3.0]]), np.array([[True, False, True]]))
    assert observed.tolist() == [[True, False, False]]


def test_a_rank_never_reached_has_no_mean():
    arrivals = Arrivals.from_arrays(0.1, np.array([[1.0, 9.0], [9.0, 3.0]]), np.array([[1, 0], [0, 1]]))
    table = rank_means(arrivals)
    assert table.mean_s[0] == 2.0
    assert np.isnan(table.mean_s[1])
    assert table.censored.tolist() == [0, 2]


def test_joined_runs_count_on_within_each_rate():
    parts = [Arrivals.from_arrays(rate, np.ones((2, 1)), np.ones((2, 1))) for rate in (0.2, 0.1, 0.2)]
    table = Arrivals.join(parts).table
    assert list(zip(table.rate_per_s, table.run, strict=True)) == [
        (0.1, 0),
        (0.1, 1),
        *((0.2, n) for n in range(4)),
    ]

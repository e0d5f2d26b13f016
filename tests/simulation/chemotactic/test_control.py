import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from colloidfp import StatisticalWarning
from colloidfp.ranks.means import rank_means
from colloidfp.simulation.chemotactic import pool_chunk, pool_chunks, pooled_control, run_chunk
from tests.simulation.chemotactic.small import UNCOUPLED, seed, small


def control(protocol, rates_per_s, pool, runs=1):
    return pooled_control(protocol, [pool], rates_per_s, runs, 0)


def planted_pool(size, number=0):
    rng = np.random.default_rng(number)
    reached = rng.random(size) < 0.6
    return np.where(reached, 5 + rng.gamma(2, 20, size), 30 + rng.exponential(80, size)), reached


def paired_with_resets(duration_s, reached, rate_per_s, size):
    """The paper's construction: draw excursions and reset times until an excursion reaches the target."""
    rng, time_s, out = np.random.default_rng(1), np.zeros(size), np.arange(size)
    while len(out):
        drawn = rng.integers(len(reached), size=len(out))
        reset_s = rng.exponential(1 / rate_per_s if rate_per_s else np.inf, len(out))
        time_s[out] += np.minimum(duration_s[drawn], reset_s)
        out = out[~reached[drawn] | (reset_s < duration_s[drawn])]
    return time_s


def errors_apart(ranks, time_s):
    ordered = np.sort(time_s, axis=1)
    sem_s = np.hypot(ranks["sem_s"], stats.sem(ordered))
    return np.abs((ordered.mean(axis=0) - ranks["mean_s"]) / sem_s).max()


@settings(max_examples=8)
@given(st.floats(0, 1))
def test_one_searchers_mean_is_the_restart_formula(rate_per_s):
    duration_s, reached = pool = planted_pool(50_000)
    cycle_s = duration_s * (stats.expon.cdf(x := rate_per_s * duration_s + 1e-300) / x)
    expected_s = cycle_s.mean() / (reached * np.exp(-rate_per_s * duration_s)).mean()
    assert control(small(count=1), [rate_per_s], pool).ranks["mean_s"][0] == pytest.approx(
        expected_s, rel=5e-4
    )


@pytest.mark.parametrize("count", [64, 4096])
def test_exponential_times_give_the_harmonic_sums(count):
    duration_s = 5 + stats.expon.ppf((np.arange(200_000) + 0.5) / 200_000) * 100
    ranks = control(small(count=count), [0], (duration_s, duration_s > 0)).ranks
    assert ranks["mean_s"].to_numpy() == pytest.approx(
        5 + 100 * np.cumsum(1 / np.arange(count, 0, -1)), rel=2e-3
    )


@pytest.mark.parametrize("rate_per_s", [0, 0.02, 0.15])
def test_ranks_and_arrivals_are_those_of_pairing_excursions_with_resets(rate_per_s):
    pool = planted_pool(5000)
    result = control(small(), [rate_per_s], pool, runs=20_000)
    exact = result.ranks.assign(sem_s=0.0)
    assert errors_apart(exact, paired_with_resets(*pool, rate_per_s, 160_000).reshape(-1, 8)) < 4
    assert errors_apart(exact, next(result.arrivals.by_rate())[1]) < 4


def test_the_error_is_the_scatter_between_pools():
    tables = [control(small(), [0.02], planted_pool(2000, number)).ranks for number in range(30)]
    by_rank = pd.concat(tables).groupby("rank")
    ratio = by_rank["mean_s"].std() / by_rank["sem_s"].mean()
    assert np.abs(ratio - 1).max() < 3 / np.sqrt(2 * 29)


@pytest.mark.parametrize("rate_per_s", [0, 0.2])
def test_the_pool_agrees_with_the_full_model_with_all_couplings_off(rate_per_s):
    protocol = small(count=32, pool_excursions=20_000, **UNCOUPLED)
    ranks = control(protocol, [rate_per_s], pool_chunk(protocol, seed())).ranks
    assert errors_apart(ranks, run_chunk(protocol, rate_per_s, 300, seed(1), False)[0]) < 4


def test_straight_runs_succeed_by_the_angle_that_the_target_subtends():
    protocol = small(rotational_diffusion_per_s=1e-9, pool_excursions=20_000)
    pool = pool_chunk(protocol, seed())
    row = control(protocol, [0], pool).excursions.iloc[0]
    assert row["excursions"] == 20_000 and pool[0].min() == pytest.approx(0.5 / 0.16, rel=0.011)
    assert row["success"] == pytest.approx(np.arctan(1 / 0.5) / np.pi, abs=4 * row["success_sem"])


@pytest.mark.parametrize("overrides", [{"reset.scope": "global"}, {"reset.waits": "periodic"}])
def test_other_clocks_have_no_pool(overrides):
    assert pool_chunks(small(overrides)) == 0 < pool_chunks(small())


def test_rates_beyond_the_pool_are_flagged_and_never_invented():
    with pytest.warns(StatisticalWarning, match="r = 2, 1000 /s"):
        result = control(small(), [0.01, 2, 1000], planted_pool(5000), runs=3)
    means = result.ranks.groupby("rate_per_s")["mean_s"].count()
    assert means.tolist() == [8, 8, 0]
    assert result.arrivals.table.groupby("rate_per_s")["arrived"].mean().tolist() == [1, 1, 0]
    assert rank_means(result.arrivals).query("rate_per_s == 1000")["mean_s"].isna().all()


def test_a_cut_off_censors_the_example_runs_only():
    cut, whole = (
        control(small(keys), [0], planted_pool(2000), 50) for keys in ({"simulation.max_time_s": 60}, {})
    )
    assert cut.ranks.equals(whole.ranks)
    assert cut.arrivals.table["arrived"].equals(whole.arrivals.table["time_s"] <= 60)
    assert cut.arrivals.table["time_s"].max() == 60


def test_simulate_writes_the_control_and_more_runs_do_not_shrink_its_error(cli, tmp_path):
    keys = [
        "particles.box_um=2",
        "target.distance_um=0.5",
        "particles.count=8",
        "particles.pool_excursions=30000",
    ]
    options = ["simulate", "chemotactic-L3", "--control", "--rates", "0,0.1", "--workers", 1, "-o", tmp_path]
    tables = []
    for runs in (3, 300):
        assert cli(*options, "--runs", runs, *(f"--set={key}" for key in keys)).code == 0
        assert len(pd.read_csv(tmp_path / "arrivals.csv")) == 2 * runs * 8
        tables.append(pd.read_csv(tmp_path / "ranks.csv"))
    assert tables[0].equals(tables[1]) and (tables[0]["sem_s"] > 0).all()
    assert pd.read_csv(tmp_path / "excursions.csv")["excursions"][0] == 30_000

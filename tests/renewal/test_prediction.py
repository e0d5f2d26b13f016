import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp import exact, load_protocol
from colloidfp.renewal.chains import chain_means
from colloidfp.renewal.pool import Pool, Returns
from colloidfp.renewal.prediction import predict_pool
from colloidfp.renewal.subsets import subset_means
from colloidfp.renewal.symmetry import equivalent_lines
from colloidfp.system.target import Target
from colloidfp.system.waits import WaitLaw
from tests.ranks.drawn import L4_UM, D, drawn_pool, passages, strung_runs, symmetric_pool

POISSON, PERIODIC = WaitLaw(), WaitLaw(np.inf)


def deviations(ranks, truth):
    return ((ranks["mean_s"] - np.ravel(truth)) / ranks["sem_s"]).to_numpy()


def all_once(pool):
    return np.ones((1, pool.size), int)


@pytest.fixture(scope="module")
def pool():
    return drawn_pool(np.random.default_rng(1), 0.01, 4000)


@pytest.mark.parametrize("waits", ["poisson", "periodic"])
def test_one_rate_gives_the_exact_means_and_optima(pool, waits):
    rates, system = [0.006, 0.01, 0.04], {"scope": "global", "waits": waits}
    found = predict_pool(pool, POISSON if waits == "poisson" else PERIODIC, rates, limits_per_s=(0.005, 1))
    assert np.abs(deviations(found.ranks, exact.mean_times(L4_UM, D, rates, **system))).max() < 3.5
    assert (found.ranks["sem_s"] < 0.1 * found.ranks["mean_s"]).all()
    optima = found.optima
    assert (optima["status"] == "resolved").all()
    miss = np.abs(optima["rate_per_s"] - exact.optimal_rates(L4_UM, D, **system))
    assert (miss < 3.5 * (optima["high_per_s"] - optima["low_per_s"]) / 2).all()


def test_gamma_waits_match_runs_drawn_with_them(pool):
    rng = np.random.default_rng(2)
    time_s, _ = strung_runs(rng.gamma(3, 1 / (3 * 0.03), 60_000), passages(rng, 60_000))
    ordered = np.sort(time_s[:-1], axis=1)
    ranks = predict_pool(pool, WaitLaw(3.0), [0.03], limits_per_s=(0.02, 0.05)).ranks
    error = np.hypot(ranks["sem_s"], ordered.std(axis=0) / np.sqrt(len(ordered)))
    assert (np.abs(ranks["mean_s"] - ordered.mean(axis=0)) < 3.5 * error).all()


def test_interactions_are_kept():
    """Three particles glued together all arrive when one would."""
    rng = np.random.default_rng(3)
    glued = Pool.of_line(rng.exponential(20, 3000), np.repeat(passages(rng, 3000, [2.0]), 3, axis=1))
    alone = np.expm1(2.0 * np.sqrt(0.1 / D)) / 0.1
    assert np.abs(deviations(predict_pool(glued, POISSON, [0.1]).ranks, [alone] * 3)).max() < 3


def test_rates_outside_the_data_are_blank_and_optima_there_are_bounds():
    fast = drawn_pool(np.random.default_rng(4), 0.2, 3000)
    found = predict_pool(fast, POISSON, [0.0, 0.02, 0.2, 50.0], limits_per_s=(0.1, 15))
    supported = found.ranks.set_index(["rate_per_s", "rank"])["supported"]
    assert supported[0.2, 1]
    assert not supported[[0.0, 0.02, 50.0]].any()
    assert found.ranks["mean_s"].isna().equals(~found.ranks["supported"])
    assert found.supported_per_s[0] >= 0.1
    bounded = found.optima[found.optima["status"] == "below_range"]
    assert len(bounded) >= 3
    assert (bounded["high_per_s"] > exact.optimal_rates(L4_UM, D, scope="global")[bounded["rank"] - 1]).all()
    assert found.optima["rate_per_s"].isna().all()


def test_an_optimum_above_the_range_is_a_lower_bound(pool):
    optimum = predict_pool(pool, POISSON, limits_per_s=(0.005, 0.013)).optima.iloc[2]
    assert optimum["status"] == "above_range"
    assert 0.005 < optimum["low_per_s"] < 0.028


def test_epochs_of_one_length_support_no_rate_that_needs_longer_ones():
    rng = np.random.default_rng(5)
    ranks = predict_pool(
        Pool.of_line(np.full(20_000, 40.0), passages(rng, 20_000)), POISSON, [0.06, 0.18]
    ).ranks
    assert not ranks["supported"][5]
    assert ranks["supported"].sum() >= 6
    assert (
        np.nanmax(np.abs(deviations(ranks, exact.mean_times(L4_UM, D, [0.06, 0.18], scope="global")))) < 3.5
    )


def test_a_particle_that_never_crosses_leaves_the_last_rank_unresolved(pool):
    crossing = pool.crossing_s.copy()
    crossing[..., 3] = np.inf
    found = predict_pool(replace(pool, crossing_s=crossing), POISSON, [0.02], limits_per_s=(0.005, 0.2))
    assert found.ranks["supported"].tolist() == [True] * 5 + [False]
    assert found.optima["status"].tolist()[-2:] == ["resolved", "unresolved"]


@pytest.mark.parametrize("count", [2, 9])
def test_no_crossing_at_all_predicts_nothing(count):
    found = predict_pool(Pool.of_line(np.linspace(1, 9, 50), np.full((50, count), np.inf)), POISSON, [1.0])
    assert (found.optima["status"] == "unresolved").all()
    assert "too few crossings" in found.range_sentence


def test_many_particles_are_predicted_by_chains():
    distances, rates = np.full(20, 1.5), [0.08, 0.2]
    many = drawn_pool(np.random.default_rng(6), 0.08, 400, distances)
    found = predict_pool(many, POISSON, rates, limits_per_s=(0.07, 0.3))
    assert np.abs(deviations(found.ranks, exact.mean_times(distances, D, rates, scope="global"))).max() < 3.5


def test_chains_agree_with_subsets(pool):
    rates = np.array([0.015, 0.05])
    chained = chain_means(pool, POISSON, rates, all_once(pool), np.random.default_rng(0))
    assert chained == pytest.approx(subset_means(pool, POISSON, rates, all_once(pool)), rel=0.04)


def test_chains_follow_particles_from_trap_to_trap():
    """Only trap 0 ever delivers, 1 s after release; each reset moves every particle on by one trap."""
    crossing = np.tile([1.0, np.inf, np.inf], (30, 1))
    returns = Returns(np.array([1.0, 5.0]), np.tile([1, 2, 0], (30, 2, 1)))
    rotating = replace(Pool.of_line(np.full(30, 10.0), crossing), returns=returns)
    means = chain_means(rotating, PERIODIC, np.array([0.2]), all_once(rotating), np.random.default_rng(0))
    assert means[0, 0] == pytest.approx([1, 6, 11], rel=0.02)


def test_symmetry_narrows_the_errors_and_keeps_the_means():
    rng, protocol = np.random.default_rng(7), load_protocol("colloids-L4")
    six = symmetric_pool(rng, rng.exponential(50, 600), protocol)
    one = Pool.of_line(six.observed_s, six.crossing_s[:, 0])
    both = [predict_pool(each, POISSON, [0.03], limits_per_s=(0.02, 0.05)).ranks for each in (six, one)]
    assert np.abs(deviations(both[0], exact.mean_times(L4_UM, D, [0.03], scope="global"))).max() < 3.5
    assert (both[0]["sem_s"] < 0.6 * both[1]["sem_s"]).all()


def test_copies_of_a_line_are_resampled_together(pool):
    few = Pool.of_line(pool.observed_s[:300], pool.crossing_s[:300, 0])
    copies = Pool(few.observed_s, np.repeat(few.crossing_s, 3, axis=1), np.repeat(few.traps, 3, axis=0))
    errors = [
        predict_pool(p, POISSON, [0.02], limits_per_s=(0.01, 0.03)).ranks["sem_s"] for p in (few, copies)
    ]
    assert errors[0].tolist() == pytest.approx(errors[1].tolist())


@pytest.mark.parametrize(
    ("homes", "angle", "count"),
    [
        (load_protocol("colloids-L4").homes_um, 0, 6),
        (load_protocol("colloids-L4").homes_um, 10, 12),
        (np.array(list(itertools.product([0, 2], [5, 7]))), 0, 4),
        (np.array([[0, -1], [0, 1]]), 0, 2),
        (np.array([[0, 0], [1, 0.3], [-2, 1]]), 0, 1),
    ],
)
def test_equivalent_lines_stand_to_the_traps_as_the_target_does(homes, angle, count):
    target = Target(distance_um=9, angle_deg=angle)
    lines, traps = equivalent_lines(homes, target)
    assert len(lines) == count
    for line, order in zip(lines, traps, strict=True):
        assert line.gap_um(homes[order]) == pytest.approx(target.gap_um(homes))


@given(st.integers(0, 10_000), st.integers(1, 4), st.floats(1e-3, 1e3))
def test_means_scale_with_time_and_ignore_the_order_of_traps_and_epochs(seed, count, scale):
    rng, rates = np.random.default_rng(seed), np.array([0.1, 0.4])
    first = drawn_pool(rng, 0.1, 80, rng.uniform(0.5, 1.5, count))
    rows, columns = rng.permutation(80), rng.permutation(count)
    second = Pool.of_line(scale * first.observed_s[rows], scale * first.crossing_s[rows, 0][:, columns])
    means = subset_means(first, POISSON, rates, all_once(first))
    assert subset_means(second, POISSON, rates / scale, all_once(second)) == pytest.approx(
        scale * means, rel=1e-6
    )
    assert (np.diff(means) > 0).all()

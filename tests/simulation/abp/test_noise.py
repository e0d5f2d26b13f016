import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from colloidfp.simulation.abp.noise import fill_normal, next_bits, normal_pair, seeded_generators, unit_vector
from colloidfp.simulation.abp.state import LANES


def deviates(seed, pairs):
    """Shape (2 * pairs, LANES): each lane's stream in a column."""
    noise = np.empty((pairs, 2 * LANES))
    fill_normal(seeded_generators(seed)[0], noise)
    return noise.reshape(-1, LANES)


@pytest.fixture(scope="module")
def sample():
    return deviates(np.random.SeedSequence(0), 100_000)


def test_each_lane_is_numpys_generator_seeded_by_a_child():
    generator = seeded_generators(np.random.SeedSequence(5, spawn_key=(3,)))[0]
    for lane, child in enumerate(np.random.SeedSequence(5, spawn_key=(3,)).spawn(LANES)):
        assert [next_bits(generator, lane) for _ in range(50)] == np.random.SFC64(child).random_raw(
            50
        ).tolist()


@given(st.floats(-math.pi, math.pi))
def test_the_series_equal_cosine_and_sine(angle):
    assert unit_vector(angle) == pytest.approx((math.cos(angle), math.sin(angle)), abs=2e-9)


@given(st.integers(0, 40), st.integers(0, 2**40 - 1), st.integers(0, 2**24 - 1))
def test_bits_become_the_box_muller_pair_out_to_the_farthest_tail(shift, high, low):
    high >>= shift
    radius = math.sqrt(-2 * math.log((high + 0.5) / 2**40))
    angle = 2 * math.pi * (low / 2**24 - 0.5)
    expected = (radius * math.cos(angle), radius * math.sin(angle))
    assert normal_pair(np.uint64(high << 24 | low)) == pytest.approx(expected, abs=1e-7)


def test_the_extreme_bits_give_finite_deviates():
    assert math.hypot(*normal_pair(np.uint64(0))) == pytest.approx(math.sqrt(82 * math.log(2)))
    assert 0 < math.hypot(*normal_pair(np.uint64(2**64 - 1))) < 1e-5


def test_both_tails_are_normal():
    edges = np.array([0.5, 1, 2, 3, 4, 4.5, 5])
    noise, generator = np.empty((20_000, 2 * LANES)), seeded_generators(np.random.SeedSequence(1))[0]
    counts, blocks = np.zeros((2, len(edges))), 50
    for _ in range(blocks):
        fill_normal(generator, noise)
        counts += [[np.count_nonzero(side > edge) for edge in edges] for side in (noise, -noise)]
    expected = blocks * noise.size * stats.norm.sf(edges)
    assert np.abs((counts - expected) / np.sqrt(expected)).max() < 4


def test_the_body_is_normal(sample):
    assert stats.kstest(sample[:20_000].ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize("power", [1, 2])
def test_lanes_and_neighbouring_seeds_are_independent(sample, power):
    streams = np.hstack([sample, deviates(np.random.SeedSequence(1), 100_000)]) ** power
    z = np.corrcoef(streams.T)[np.triu_indices(2 * LANES, 1)] * math.sqrt(len(streams))
    assert np.abs(z).max() < 4.5  # the largest of 2016
    assert abs(z.var() - 1) < 4 * math.sqrt(2 / len(z))


@pytest.mark.parametrize("power", [1, 2])
def test_a_stream_has_no_memory(sample, power):
    values = stats.zscore(sample**power)
    for lag in (1, 2, 3, 18):
        assert abs(np.mean(values[lag:] * values[:-lag])) * math.sqrt(values.size) < 4

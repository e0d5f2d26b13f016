from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from colloidfp.system.assignment import assign_sites, match_traps, nearest_traps
from colloidfp.system.origin import origin_of_held, origin_of_visits, origin_when_filled

TRAPS = np.array([(0.0, 0.0), (3.0, 0.0), (0.0, 4.0), (5.0, 6.0)])


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 4))
def test_the_match_is_the_best_of_all_permutations(seed, seen):
    xy = np.random.default_rng(seed).normal(2, 3, (4, 2))
    xy[seen:] = np.nan
    best = min(permutations(range(4), seen), key=lambda site: ((xy[:seen] - TRAPS[list(site)]) ** 2).sum())
    assert tuple(match_traps(xy[:seen], TRAPS)) == best
    assert assign_sites(xy[None], TRAPS)[0].tolist() == [*best, *[-1] * (4 - seen)]


def test_points_unseen_or_out_of_reach_have_no_trap():
    distance, site = nearest_traps(np.array([(3, 0.5), (np.nan, np.nan), (9, 9)]), TRAPS, within=1)
    np.testing.assert_equal((distance, site), ([0.5, np.nan, np.inf], [1, -1, -1]))


def test_each_finder_recovers_a_planted_origin():
    rng, origin = np.random.default_rng(0), np.array([20.0, -7.0])
    held = origin + TRAPS[[2, 0, 3, 1]] + rng.normal(0, 0.01, (30, 4, 2))
    film = np.concatenate([held, held[-1] + rng.normal(0, 0.2, (100, 4, 2)).cumsum(axis=0)])
    filled = origin_when_filled(np.repeat(np.arange(130), 4), film.reshape(-1, 2), TRAPS, within=0.1)
    assert origin_of_held(held, TRAPS) == pytest.approx(origin, abs=4 * 0.01 / np.sqrt(120))
    assert filled == pytest.approx(origin, abs=4 * 0.01 / 2)
    assert origin_of_visits(film, TRAPS, step=0.2) == pytest.approx(origin, abs=0.4)  # one cell

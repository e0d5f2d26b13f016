"""Ends of planted tracks are joined to the particles that they came from."""

import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.tracking.linking import Ends, close_gaps, most_at_once


def pieces_of(*rows):
    """Each row is the first and last frame, and x at each."""
    first, last, head, tail = np.array(rows).T
    head, tail = (np.column_stack([x, 0 * x]).astype(float) for x in (head, tail))
    return Ends(first.astype(int), last.astype(int), head, tail, np.arange(len(rows)))


def diffusive(last, first):
    return 0.2 * math.sqrt(first - last)


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_particles_far_apart_are_joined_without_doubt(seed, count):
    rng = np.random.default_rng(seed)
    xy = rng.normal(0, 0.1, (300, count, 2)).cumsum(axis=0) + 50 * np.arange(count)[:, None]
    lost = rng.random((300, count)) < 0.05
    lost[0] = False
    frame, particle = np.nonzero(~lost)
    names = rng.permutation(300 * count)[(lost.cumsum(axis=0) * count + np.arange(count))[~lost]]
    piece = np.unique(names, return_inverse=True)[1]
    pieces = Ends.of_rows(frame, piece, xy[~lost])
    joined = close_gaps(pieces, count, np.zeros(len(pieces.first)), diffusive)
    assert most_at_once(pieces) == count
    assert len(set(zip(particle, joined.track[piece], strict=True))) == count == joined.track.max() + 1
    assert not joined.guessed.any()


def test_a_long_stray_gives_way_to_short_pieces_of_more_merit():
    pieces = pieces_of((0, 99, 9, 9), (0, 40, 0, 1), (45, 99, 1, 0))
    assert close_gaps(pieces, 1, np.array([1, 5, 0]), diffusive).track.tolist() == [-1, 0, 0]


def test_a_stray_out_of_reach_does_not_fill_a_gap():
    pieces = pieces_of((0, 40, 0, 1), (42, 50, 9, 9), (55, 99, 1, 0))
    assert close_gaps(pieces, 1, np.array([1, 0, 0]), diffusive).track.tolist() == [0, -1, 0]


def test_two_that_vanish_together_are_a_guess():
    pieces = pieces_of((0, 40, 0, 1), (0, 40, 3, 1.5), (50, 99, 1.2, 0), (50, 99, 1.4, 3))
    assert close_gaps(pieces, 2, np.ones(4), diffusive).guessed.tolist() == [False, False, True, True]


def test_a_particle_seen_twice_as_its_id_changes_is_one():
    pieces = pieces_of((0, 40, 0, 1), (39, 99, 1.1, 0))
    assert close_gaps(pieces, 1, np.ones(2), diffusive).track.tolist() == [0, 0]


def test_particles_that_crossed_over_go_back_to_their_homes_only_if_they_have_homes():
    pieces = pieces_of((0, 40, 0, 2.5), (0, 40, 3, 0.5), (90, 99, 0.1, 1), (90, 99, 2.9, 2))
    own, nearest = (close_gaps(pieces, 2, np.ones(4), diffusive, width).track for width in (0.5, 0))
    assert (own[2], nearest[2]) == (own[0], nearest[1])


def test_a_stray_of_one_frame_does_not_displace_a_piece_that_starts_with_it():
    pieces = pieces_of((0, 0, 9, 9), (0, 99, 0, 1))
    assert close_gaps(pieces, 1, np.array([0.01, 5]), diffusive).track[1] == 0

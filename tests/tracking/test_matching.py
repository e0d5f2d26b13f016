import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.tracking.finding import new_fits
from colloidfp.tracking.following import match
from colloidfp.tracking.kernels import FIT_COLUMNS, MISSING, SEEN, SLOT_COLUMNS, VARIANCE
from tests.tracking.scenes import motion

PATH = motion(68, pull=0.03)


def slots_at(xy):
    slots = np.zeros((len(xy), SLOT_COLUMNS))
    slots[:, :FIT_COLUMNS], slots[:, VARIANCE] = new_fits(xy), 1.0
    return slots


@given(st.integers(0, 66), st.permutations(range(6)), st.booleans())
def test_diffusing_particles_are_matched_without_doubt_in_any_order(frame, order, strays):
    slot, fit, guessed = match(slots_at(PATH[frame]), new_fits(PATH[frame + 1, order]), 1, 14, strays)
    assert np.array(order)[fit].tolist() == slot.tolist() == [*range(6)]
    assert not guessed.any()


@given(st.integers(0, 66), st.integers(0, 5), st.integers(1, 20), st.booleans())
def test_a_distant_newcomer_displaces_no_one(frame, hidden, missing, strays):
    slots, found = slots_at(PATH[frame]), PATH[frame + 1].copy()
    slots[hidden, [SEEN, MISSING]], found[hidden] = (0, missing), (200, 10)
    slot, fit, _ = match(slots, new_fits(found), 1, 14, strays)
    assert slot.tolist() == fit.tolist() == [k for k in range(6) if k != hidden]


@given(st.integers(0, 66), st.integers(0, 5))
def test_one_particle_may_jump_any_distance_if_there_are_no_strays(frame, jumper):
    found = PATH[frame + 1].copy()
    found[jumper] = (200, 10)
    slot, fit, guessed = match(slots_at(PATH[frame]), new_fits(found), 1, 14, strays=False)
    assert slot.tolist() == fit.tolist() == [*range(6)]
    assert not guessed.any()

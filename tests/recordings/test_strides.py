import numpy as np
import pytest

from colloidfp.recordings.strides import Strides, measure_flow


def test_one_wild_position_lets_no_wrong_link_into_the_flow():
    rng = np.random.default_rng(0)
    shift_um = rng.normal(0, 0.4, (2000, 6, 2))
    strides = Strides(np.full((2000, 6), 0.5), shift_um, np.zeros(2000, bool))
    clean, error = measure_flow(strides)
    shift_um[0, 0], shift_um[1::20, 1, 0] = 1000.0, 5.0
    flow, spoiled_error = measure_flow(strides)
    assert flow == pytest.approx(clean, abs=0.5 * error)
    assert spoiled_error == pytest.approx(error, rel=0.03)

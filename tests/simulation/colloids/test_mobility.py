import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.simulation.colloids.mobility import pair_mobility, self_mobility

RADIUS_UM = 0.75
# Over the bulk value, from RigidMultiblobsWall: height, self, then (separation, along, across).
REFERENCE = [
    (0.8, 0.53039, [(1.6, 0.23595, 0.09842), (2.5, 0.12296, 0.02019), (5.0, 0.02689, 0.00103)]),
    (0.9, 0.57847, [(1.6, 0.26575, 0.11184), (2.5, 0.14231, 0.02461), (5.0, 0.03278, 0.00136)]),
]


def tensor(r, height):
    a, c, _ = pair_mobility(float(r @ r), height)
    return a * np.eye(2) + c * np.outer(r, r)


@pytest.mark.parametrize(("height_um", "own", "pairs"), REFERENCE)
def test_mobilities_equal_the_published_code(height_um, own, pairs):
    height = height_um / RADIUS_UM
    assert self_mobility(height) == pytest.approx(own, abs=1e-5)
    for apart_um, along, across in pairs:
        diagonal = np.diag(tensor(np.array([apart_um / RADIUS_UM, 0.0]), height))
        assert diagonal == pytest.approx([along, across], abs=1e-5)


@given(st.floats(0.1, 1.9) | st.floats(2.1, 20), st.floats(0, 6.3), st.floats(1, 5))
def test_divergence_equals_finite_differences(apart, angle, height):
    r, h = apart * np.array([np.cos(angle), np.sin(angle)]), 1e-5
    slopes = [(tensor(r + h * e, height) - tensor(r - h * e, height)) @ e / (2 * h) for e in np.eye(2)]
    assert sum(slopes) == pytest.approx(pair_mobility(apart**2, height)[2] * r, abs=1e-7)


def test_coincident_spheres_move_as_one():
    assert tensor(np.zeros(2), 1.2) == pytest.approx(self_mobility(1.2) * np.eye(2))

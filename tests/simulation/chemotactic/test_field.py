import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.simulation.chemotactic.field import decay, exchange, new_field, new_probes
from colloidfp.simulation.chemotactic.snapshots import concentration
from tests.simulation.chemotactic.plain import WIDTH, direct_sum
from tests.simulation.chemotactic.small import small


def touch(field, points, amounts):
    probes = new_probes(len(points))
    exchange(field, probes, *np.array(points, float).T.copy(), np.ones(len(points)) * amounts, 1.0)
    return probes.sensed[0, : len(points)], probes.sensed[1:, : len(points)].T


def lay_trail(field, fading):
    """Lay a winding trail, and return its points with what is left of each deposit."""
    rng = np.random.default_rng(0)
    angle = np.cumsum(rng.normal(0, 0.3, 300))
    points = np.cumsum(WIDTH / 4 * np.column_stack([np.cos(angle), np.sin(angle)]), axis=0) - 0.3
    amounts = rng.uniform(1, 100, len(points))
    for point, amount in zip(points, amounts, strict=True):
        touch(field, [point], amount)
        decay(field, fading)
    return points, amounts * fading ** np.arange(len(points), 0, -1)


@pytest.mark.parametrize(("refinement", "tolerance"), [(1, 4e-3), (2, 2e-3)])
@pytest.mark.parametrize("fading", [0.99, 0.745])  # the second rescales the cells, last of all near the end
def test_field_is_the_direct_sum_of_decaying_gaussians(refinement, tolerance, fading):
    field = new_field(small(grid_refinement=refinement))
    sources, amounts = lay_trail(field, fading)
    points = np.repeat(sources, 3, axis=0) + np.random.default_rng(1).normal(0, WIDTH, (900, 2))
    c, gradient = touch(field, points, 0.0)
    true_c, true_gradient = direct_sum(points, sources, amounts)
    assert np.abs(c - true_c).max() < tolerance * true_c.max()
    assert np.abs(gradient - true_gradient).max() < 2 * tolerance * np.abs(true_gradient).max()
    near = true_c > 1e-3 * true_c.max()
    assert np.abs(c / true_c - 1)[near].max() < 0.03


def test_rescaling_keeps_the_field():
    field = new_field(small())
    touch(field, [(0, 0)], 1e10)
    before = touch(field, [(0.003, 0)], 0.0)[0]
    decay(field, 1e-19)
    assert field.scale[0] == 1
    assert touch(field, [(0.003, 0)], 0.0)[0] == pytest.approx(before * 1e-19, rel=1e-5)


@given(st.floats(-1, 0.5), st.floats(-1, 1))
def test_a_deposit_anywhere_in_the_box_is_whole_and_in_place(x_um, y_um):
    field = new_field(small())
    touch(field, [(x_um, y_um)], 1.0)
    assert field.cells.sum() * field.spacing_um**2 == pytest.approx(1, abs=1e-4)
    row, column = np.nonzero(field.cells)
    nodes = field.corner_um + field.spacing_um * np.array([column, row])
    assert np.average(nodes, axis=1, weights=field.cells[row, column]) == pytest.approx(
        [x_um, y_um], abs=2e-5
    )


@pytest.mark.parametrize("refinement", [1, 2])
def test_saved_concentration_is_the_direct_sum(refinement):
    field = new_field(small(grid_refinement=refinement))
    sources, amounts = lay_trail(field, 0.99)
    x, y = sources[-20]
    c, x_um, y_um = concentration(field, (x - 0.11, x + 0.07, y - 0.05, y + 0.1))
    true_c, _ = direct_sum(np.dstack(np.meshgrid(x_um, y_um)).reshape(-1, 2), sources, amounts)
    assert np.abs(c.ravel() - true_c).max() < 3e-3 * true_c.max()

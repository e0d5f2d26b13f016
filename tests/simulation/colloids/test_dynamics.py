import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy.spatial.distance import pdist

from colloidfp.simulation.colloids.dynamics import TRAP, longest_step_s, step
from colloidfp.simulation.colloids.hydrodynamics import new_coupling
from colloidfp.simulation.colloids.medium import medium_of
from colloidfp.simulation.colloids.mobility import pair_mobility
from tests.simulation.colloids.setups import protocol


def stepped(xy, medium, kicks, step_s):
    moved = xy.copy()
    step(moved, np.zeros(len(xy), TRAP), kicks, 0.0, step_s, medium, new_coupling(len(xy), medium))
    return moved


def test_a_step_has_the_covariance_of_the_mobility_and_the_measured_self_diffusion():
    medium = medium_of(protocol({"particles.hard_cores": False}))
    xy = np.random.default_rng(0).uniform(-2, 2, (5, 2))
    centre = stepped(xy, medium, np.zeros(10), 0.01)
    response = np.column_stack([(stepped(xy, medium, kick, 0.01) - centre).ravel() for kick in np.eye(10)])

    def block(r):
        a, c, _ = pair_mobility(r @ r, 0.8 / 0.75)
        return (a * np.eye(2) + c * np.outer(r, r)) / 0.53039

    mobility = np.block([[block((one - other) / 0.75) for other in xy] for one in xy])
    covariance = response @ response.T / (2 * 0.164 * 0.01)
    assert np.diag(covariance) == pytest.approx(1)
    assert covariance == pytest.approx(mobility, abs=2e-5)


@njit
def confined_separations(medium, traps, flow, rng, steps, drift):
    """A pair whose separation is reflected at 3 um. Without `drift`, that term is taken out again."""
    xy, apart, step_s = np.zeros((2, 2)), np.empty(steps), medium.contact_step_s
    kicks, xy[1, 0] = np.empty(4), 2.0
    for index in range(steps):
        for k in range(4):
            kicks[k] = rng.standard_normal()
        step(xy, traps, kicks, 0.0, step_s, medium, flow)
        undone = 0.0 if drift else 2 * medium.diffusion_um2_s * step_s
        x, y = xy[1, 0] - xy[0, 0], xy[1, 1] - xy[0, 1]
        x, y = x - undone * flow.divergence[1, 0], y - undone * flow.divergence[1, 1]
        r = np.hypot(x, y)
        apart[index] = min(r, 6 - r)
        xy[0, 0], xy[0, 1], xy[1, 0], xy[1, 1] = 0, 0, x * apart[index] / r, y * apart[index] / r
    return apart


@pytest.mark.parametrize("drift", [True, False])
def test_the_equilibrium_pair_distribution_is_flat_only_with_the_drift_term(drift):
    medium = medium_of(protocol())
    arguments = np.zeros(2, TRAP), new_coupling(2, medium), np.random.default_rng(1)
    apart = confined_separations(medium, *arguments, 2_000_000, drift).reshape(40, -1)
    edges = np.sqrt(np.linspace(1.5**2, 3**2, 6))
    density = np.array([5 * np.histogram(batch, edges)[0] / len(batch) for batch in apart])
    errors = np.abs(density.mean(axis=0) - 1) / (density.std(axis=0) / np.sqrt(40))
    assert errors.max() < 4 if drift else errors.max() > 10


@given(st.integers(0, 10**6), st.booleans())
def test_cores_never_overlap_in_a_crowd(seed, hydrodynamics):
    crowded = protocol({"traps.hexagon_spacing_um": 1.5, "particles.hydrodynamics": hydrodynamics})
    medium, rng = medium_of(crowded), np.random.default_rng(seed)
    xy = np.vstack([crowded.homes_um, [0, 0]])
    for _ in range(10):
        xy = stepped(xy, medium, rng.standard_normal(14), medium.contact_step_s)
        assert pdist(xy).min() >= 1.5 - 1e-9


def test_the_step_grows_with_the_closest_separation_and_scales_with_the_setting():
    def allowed_s(apart_um, changes):
        return longest_step_s(
            np.array([[0, 0], [apart_um, 0.0]]), np.zeros(2, TRAP), 0.0, medium_of(protocol(changes))
        )

    assert allowed_s(1.5, {"simulation.time_step_s": 0.01}) == pytest.approx(0.01)
    assert allowed_s(15, {"simulation.time_step_s": 0.02}) == pytest.approx(2)

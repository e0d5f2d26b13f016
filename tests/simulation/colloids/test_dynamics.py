"""Single steps of the wall model, driven by given noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy.spatial.distance import pdist

from colloidfp.simulation.colloids.lanes import DIVERGENCE, NOISE, XY, new_batch
from colloidfp.simulation.colloids.medium import medium_of
from colloidfp.simulation.colloids.mobility import pair_mobility
from colloidfp.simulation.colloids.stepper import step
from tests.simulation.colloids.setups import protocol

stepped = njit(lambda batch: step(batch))


def batch_at(xy, changes=()):
    keys = protocol(
        {"traps.hexagon_spacing_um": None, "traps.positions_um": [[-2 * i, 0] for i in range(len(xy))]},
        dict(changes),
    )
    batch = new_batch(keys, medium_of(keys), np.random.default_rng(0))
    batch.each[:, XY : XY + 2], batch.end_s[:] = np.asarray(xy)[..., None], np.inf
    return batch


def moved(batch, kicks):
    """Positions of shape (N, 2, lanes) after a step."""
    batch.each[:, NOISE : NOISE + 2] = kicks
    stepped(batch)
    return batch.each[:, XY : XY + 2].astype(float)


def test_a_step_has_the_covariance_of_the_mobility_and_the_measured_self_diffusion():
    """The tables hold the mobility in cells, at whose edges it is off by up to 1e-3."""
    xy = np.random.default_rng(0).uniform(-4, 4, (5, 2))
    batch = batch_at(xy, {"particles.hard_cores": False})
    ends = moved(batch, np.eye(10, 16).reshape(5, 2, 16)).reshape(10, 16)
    response = ends[:, :10] - ends[:, -1:]

    def block(r):
        a, c, _ = pair_mobility(r @ r, 0.8 / 0.75)
        return (a * np.eye(2) + c * np.outer(r, r)) / 0.53039

    mobility = np.block([[block((one - other) / 0.75) for other in xy] for one in xy])
    covariance = response @ response.T / (2 * 0.164 * batch.now_s[0])
    assert np.diag(covariance) == pytest.approx(1, abs=1e-5)
    assert covariance == pytest.approx(mobility, abs=1e-3)


@pytest.mark.parametrize("drift", [True, False])
def test_the_equilibrium_pair_distribution_is_flat_only_with_the_drift_term(drift):
    """A pair whose separation is reflected at 3 um. Without `drift`, that term is taken out again."""
    batch, rng = batch_at([[0, 0], [2, 0]]), np.random.default_rng(1)
    apart = confined_separations(batch, rng, 125_000, drift).T.reshape(80, -1)
    edges = np.sqrt(np.linspace(1.5**2, 3**2, 6))
    density = np.array([5 * np.histogram(part, edges)[0] / len(part) for part in apart])
    errors = np.abs(density.mean(axis=0) - 1) / (density.std(axis=0) / np.sqrt(80))
    assert errors.max() < 4 if drift else errors.max() > 10


@njit
def confined_separations(batch, rng, steps, drift):
    each, apart, step_s = batch.each, np.empty((steps, 16)), batch.medium.contact_step_s
    undone = 0.0 if drift else 2 * batch.medium.diffusion_um2_s * step_s
    for index in range(steps):
        for lane in range(16):
            batch.now_s[lane], batch.end_s[lane] = 0, step_s
            for k in range(4):
                each[k // 2, NOISE + k % 2, lane] = rng.standard_normal()
        step(batch)
        for lane in range(16):
            x = each[1, XY, lane] - each[0, XY, lane] - undone * each[1, DIVERGENCE, lane]
            y = each[1, XY + 1, lane] - each[0, XY + 1, lane] - undone * each[1, DIVERGENCE + 1, lane]
            r = np.hypot(x, y)
            apart[index, lane] = kept = min(r, 6 - r)
            each[0, XY, lane] = each[0, XY + 1, lane] = 0
            each[1, XY, lane], each[1, XY + 1, lane] = x * kept / r, y * kept / r
    return apart


@given(st.integers(0, 10**6), st.booleans())
def test_cores_never_overlap_in_a_crowd_beyond_rounding(seed, hydrodynamics):
    crowd = np.vstack([protocol({"traps.hexagon_spacing_um": 1.5}).homes_um, [0, 0]])
    batch, rng = batch_at(crowd, {"particles.hydrodynamics": hydrodynamics}), np.random.default_rng(seed)
    for _ in range(10):
        assert pdist(moved(batch, rng.standard_normal((7, 2, 1)))[..., 0]).min() >= 1.5 * (1 - 2e-5)


def test_the_step_grows_with_the_closest_separation_and_scales_with_the_setting():
    def allowed_s(apart_um, step_s):
        batch = batch_at([[0, 0], [apart_um, 0]], {"simulation.time_step_s": step_s})
        moved(batch, 0)
        return batch.now_s[0]

    assert allowed_s(1.5, 0.01) == pytest.approx(0.01, rel=0.01)  # to a cell of the tables
    assert allowed_s(15, 0.02) == pytest.approx(2, rel=0.01)

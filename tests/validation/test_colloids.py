"""Long checks of the interacting colloids, and of the analysis without a reset log."""

import numpy as np
import pytest

from colloidfp.simulation.colloids import run_chunk
from colloidfp.simulation.colloids.mobility import pair_mobility, self_mobility
from colloidfp.simulation.lab import record
from tests.simulation.colloids.setups import TRIANGLE, deviations, protocol, ranked
from tests.validation.colloid_steps import SAMPLES, halving_shifts, sample
from tests.validation.transport_bias import paired_differences

pytestmark = pytest.mark.slow

DIFFUSION, RADIUS, HEIGHT = 0.164, 0.75, 0.8 / 0.75


def coupling(r):
    """The pair mobility over the self term, for separations of shape (runs, 2) in um."""
    grid = np.linspace(1, 20, 4000)
    a, c, _ = np.array([pair_mobility(x * x, HEIGHT) for x in grid]).T / self_mobility(HEIGHT)
    a, c = (np.interp(np.hypot(*r.T) / RADIUS, grid, values)[:, None, None] for values in (a, c))
    return a * np.eye(2) + c * r[:, :, None] * r[:, None] / RADIUS**2


def plain_pair(homes, line, duration, runs, rng, step=0.003, stiffness=500.0):
    """Times of crossing, capped at `duration`, by Euler steps with a stiff spring for the cores.

    The spring is widened to have the hard cores' second virial coefficient, the line is moved in to undo the
    step's bias, and the drift term comes from a random finite difference.
    """
    xy, time = np.tile(homes, (runs, 1, 1)), np.full((runs, 2), duration)
    reach, width = 2 * RADIUS + np.sqrt(np.pi / (2 * stiffness)), np.sqrt(2 * DIFFUSION * step)
    for now in np.arange(step, duration, step):
        r, probe = xy[:, 0] - xy[:, 1], rng.standard_normal((runs, 2))
        pair, nudged = np.split(coupling(np.vstack([r, r + 1e-4 * probe])), 2)
        mobility = np.block(
            [[np.tile(np.eye(2), (runs, 1, 1)), pair], [pair, np.tile(np.eye(2), (runs, 1, 1))]]
        )
        apart = np.hypot(*r.T)[:, None]
        force = stiffness * np.maximum(reach - apart, 0) * r / apart
        slope = ((nudged - pair) @ probe[..., None])[..., 0] / 1e-4
        drift = (mobility @ np.hstack([force, -force])[..., None])[..., 0] + np.hstack([-slope, slope])
        kicks = (np.linalg.cholesky(mobility) @ rng.standard_normal((runs, 4, 1)))[..., 0]
        xy += (DIFFUSION * step * drift + width * kicks).reshape(runs, 2, 2)
        time = np.where(xy[..., 0] >= line - 0.5826 * width, np.minimum(time, now), time)
    return time


def test_a_pair_near_contact_agrees_with_a_plain_integrator():
    homes, line = np.array([[0.0, 0.0], [-1.2, 1.1]]), 0.6
    changes = {"traps.positions_um": homes.tolist(), "target.distance_um": line, "simulation.max_time_s": 4}
    plain = plain_pair(homes, line, 4.0, 15_000, np.random.default_rng(0))
    full, control = (
        run_chunk(protocol(TRIANGLE, changes), 0, 400_000, np.random.SeedSequence(0), control)[0]
        for control in (False, True)
    )
    assert deviations(plain, full).max() < 4
    assert deviations(plain, control).max() > 8


@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_lab_and_the_simulation_agree_with_interactions(scope):
    same = protocol(TRIANGLE, {"reset.scope": scope, "camera.fps": 10, "simulation.camera_sampling": True})
    _, time_s, _ = next(record(same, 0.1, 200_000, noise_um=0, trap_spread_um=0).arrivals.by_rate())
    assert deviations(np.sort(time_s[:-1], axis=1), ranked(same, 0.1, 20_000, control=False)).max() < 4


def test_halving_the_step_moves_no_mean_by_more_than_its_error_at_20000_runs():
    shifts, errors = halving_shifts([sample(*settings) for settings in SAMPLES])
    assert (np.abs(shifts) + 2 * errors).max() < 1


@pytest.mark.parametrize("scope", ["global", "local"])
def test_rank_means_without_a_log_are_those_with_it(scope, tmp_path):
    differences, errors = paired_differences(scope, 0.05, 10, tmp_path)
    assert (np.abs(differences) < 0.25 * errors).all()

"""A pair of colloids near a wall by short Euler steps, with none of the package's dynamics."""

import numpy as np

from colloidfp.simulation.colloids.mobility import pair_mobility, self_mobility

HOMES, LINE = np.array([[0.0, 0.0], [-1.2, 1.1]]), 0.6
DIFFUSION, RADIUS, HEIGHT = 0.164, 0.75, 0.8 / 0.75
GRID = np.linspace(1, 20, 4000)
TERMS = np.array([pair_mobility(x * x, HEIGHT) for x in GRID]).T / self_mobility(HEIGHT)


def coupling(r):
    """The pair mobility over the self term, for separations of shape (runs, 2) in um."""
    a, c = (np.interp(np.hypot(*r.T) / RADIUS, GRID, values)[:, None, None] for values in TERMS[:2])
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

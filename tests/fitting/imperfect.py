"""Synthetic recordings of particles that do not interact, with a lab's imperfections drawn at random."""

from dataclasses import replace

import numpy as np

from tests.fitting import plain_colloids as plain


def imperfect(seconds, seed):
    """Return positions, the log, the frame rate and each position's id."""
    rng = np.random.default_rng([seed, 1])
    fps = int(rng.choice([5, 10, 30]))
    physics = replace(
        plain.FREE,
        diffusion=plain.D0 * np.exp(rng.normal(0, 0.07, 6)),
        flow=tuple(rng.normal(0, rng.choice([0, 0.02]), 2)),
    )
    camera = {"fps": fps, "exposure": rng.choice([0.0, 0.5, 1.0]), "noise_um": rng.uniform(0.005, 0.05)}
    xy, log = plain.record(physics, seconds, seed, rate=rng.choice([0.025, 0.05, 0.15]), **camera)
    ids = swapped_ids(xy, rng, rng.choice([0, 30]) * seconds / 3600)
    if rng.random() < 0.5:
        lose_at_random(xy, rng, 1 / 60 / fps)
    return xy, log, fps, ids


def swapped_ids(xy, rng, swaps):
    """Swap the ids of two particles that are within 1.6 um, about so many times."""
    ids = np.tile(np.arange(6), (len(xy), 1))
    for frame in np.sort(rng.integers(len(xy), size=rng.poisson(4 * swaps))):
        i, j = rng.choice(6, 2, replace=False)
        if len(near := np.flatnonzero(np.hypot(*(xy[frame:, i] - xy[frame:, j])[:200].T) < 1.6)):
            ids[frame + near[0] :, [i, j]] = ids[frame + near[0] :, [j, i]]
    return ids


def lose_at_random(xy, rng, chance):
    """Lose a particle for four frames, with this chance in each frame."""
    for frame, particle in np.argwhere(rng.random(xy.shape[:2]) < chance):
        xy[frame : frame + 4, particle] = np.nan


def lose_at_contact(xy, within_um):
    """Lose one of any two particles that are this near."""
    near = np.linalg.norm(xy[:, :, None] - xy[:, None], axis=-1) < within_um
    xy[np.tril(near, -1).any(axis=-1)] = np.nan

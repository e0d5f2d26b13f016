"""Protocols and comparisons that the colloid and lab tests share."""

import numpy as np

from colloidfp.protocol import load_protocol
from colloidfp.simulation.colloids import run_chunk

FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False}
INSTANT = {"reset.return_time_s": 0, "reset.hold_s": 0}
TRIANGLE = {
    "traps.hexagon_spacing_um": None,
    "traps.positions_um": [[0.0, 0.0], [-0.4, 1.6], [-0.9, -1.5]],
    "target.distance_um": 0.6,
}
"""Three traps near the line and each other, so that runs are short and every rule matters."""


def protocol(*changes):
    return load_protocol("colloids-L3", {key: value for change in changes for key, value in change.items()})


def ranked(protocol, rate_per_s, runs, control=True, seed=0):
    time_s, arrived = run_chunk(protocol, rate_per_s, runs, np.random.SeedSequence(seed), control)
    assert arrived.all()
    return np.sort(time_s, axis=1)


def deviations(sample, other):
    """Differences of column means in standard errors; `other` is a second sample or the exact means."""
    other = np.asarray(other)
    variance = sample.var(axis=0) / len(sample) + (other.var(axis=0) / len(other) if other.ndim == 2 else 0)
    return np.abs(sample.mean(axis=0) - (other.mean(axis=0) if other.ndim == 2 else other)) / np.sqrt(
        variance
    )

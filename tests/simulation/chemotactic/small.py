"""A small chemotactic system, whose runs take milliseconds."""

import numpy as np

from colloidfp import load_protocol

UNCOUPLED = dict.fromkeys(
    ["translational_response", "rotational_response", "repulsion", "target_reversal", "target_amplification"],
    False,
)


def small(overrides=(), distance_um=0.5, **particles):
    keys = {f"particles.{key}": value for key, value in ({"count": 8, "box_um": 2.0} | particles).items()}
    return load_protocol("chemotactic-L3", keys | {"target.distance_um": distance_um} | dict(overrides))


def seed(number=0):
    return np.random.SeedSequence(number)

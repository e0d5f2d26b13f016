"""Example runs: the positions of one run of any model, to save and to draw."""

import numpy as np

from ..protocol import Protocol
from ..tables import Trajectories
from .models import model_of


def example_run(
    protocol: Protocol, rate_per_s: float, seed: np.random.SeedSequence, control: bool, fps: float
) -> Trajectories:
    """Return the positions of one run, from its release to its last arrival."""
    model = model_of(protocol)
    if not model.filmed_in_lab:
        return model.trajectories(protocol, rate_per_s, seed, control, fps)
    from .lab.filming import filmed_run  # only now, as it loads the colloids' kernels

    return filmed_run(protocol, rate_per_s, seed, control, fps)

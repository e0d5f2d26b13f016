"""A model from outside the package: independent searchers that jump to the line at a constant rate."""

from typing import ClassVar, Literal

import numpy as np

from colloidfp.simulation.models import Model, Particles


class Jumpers(Particles):
    reset_defaults: ClassVar = {"scope": "local", "hold_s": 0.0}

    model: Literal["jumpers"] = "jumpers"
    count: int = 3
    jump_time_s: float = 2.0

    def homes_um(self, traps):
        return np.zeros((self.count, 2))


def mean_s(protocol, rate_per_s, control):
    """Least at 0.1 /s. The control is half as fast."""
    return protocol.particles.jump_time_s * (1 + np.log(rate_per_s / 0.1) ** 2) * (1 + control)


def run_chunk(protocol, rate_per_s, runs, seed, control):
    time_s = np.random.default_rng(seed).exponential(
        mean_s(protocol, rate_per_s, control), (runs, protocol.count)
    )
    return time_s, np.ones(time_s.shape, bool)


MODEL = Model(keys=Jumpers, title="jumpers", run_chunk=run_chunk, chunk_runs=lambda *_: 500, rule="grid")

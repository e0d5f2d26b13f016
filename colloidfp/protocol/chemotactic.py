"""Keys of the autochemotactic model. The defaults are the paper's, with lengths in um and times in s."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from ..system.section import NonNegative, Positive
from ..system.traps import Traps
from .particles import Particles

MAX_SEARCHERS = 4096  # 64 times the paper's swarm
MAX_EXCURSIONS = 20_000_000  # 50 times the default pool, which is held in memory whole


class Chemotactic(Particles):
    """``[particles]`` for autochemotactic searchers, which all start at the origin."""

    reset_defaults: ClassVar[Mapping[str, Any]] = {"scope": "local", "return_time_s": 0.0, "hold_s": 0.0}

    model: Literal["chemotactic"]
    count: int = Field(64, ge=1, le=MAX_SEARCHERS)
    speed_um_s: Positive = 0.16
    rotational_diffusion_per_s: Positive = 0.16
    box_um: Positive = 32.0

    secretion_per_s: NonNegative = 0.0025
    trail_width_um: Positive = 0.01
    decay_time_s: Positive = 625.0
    noise_level_per_um2: Positive = 0.001

    translational_response: bool = True
    translational_sensitivity_um: NonNegative = 0.008
    rotational_response: bool = True
    rotational_sensitivity_um_s: NonNegative = 0.032
    torque: Literal["half", "printed"] = "half"
    repulsion: bool = True
    repulsion_strength: NonNegative = 10.0
    repulsion_range_um: Positive = 0.01
    target_reversal: bool = True
    target_amplification: bool = True
    amplification: NonNegative = Field(100.0, le=1e6)
    amplification_time_s: Positive | None = None
    """Left out, it is the time of a straight run to the target and back."""

    scheme: Literal["euler", "second-order"] = "second-order"
    """Steps of second order give the limit of small steps; Euler's give the paper's times."""
    grid_refinement: int = Field(1, ge=1, le=4)
    pool_excursions: int = Field(400_000, ge=1000, le=MAX_EXCURSIONS)

    def homes_um(self, traps: Traps | None) -> np.ndarray:
        """Return the origin for each searcher."""
        if traps is not None:
            raise ValueError("chemotactic searchers all start at the origin: remove [traps]")
        return np.zeros((self.count, 2))

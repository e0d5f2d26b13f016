"""Keys of the active Brownian model."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from ..system.section import NonNegative, Positive
from .particles import Particles


class Abp(Particles):
    """``[particles]`` for active Brownian particles. The defaults are the paper's."""

    reset_defaults: ClassVar[Mapping[str, Any]] = {
        "scope": "local",
        "return_to": "nearest",
        "return_time_s": 4.0,
        "transport": "counted",
        "hold_s": 0.0,
    }

    model: Literal["abp"]
    radius_um: Positive = 10.0
    speed_um_s: NonNegative = 12.0
    diffusion_um2_s: Positive = 0.22
    rotational_diffusion_per_s: Positive = 0.16
    wca: bool = True
    reset_clock: Literal["suspended", "running"] = "suspended"
    """Whether the next wait starts when a reset's return ends, or when it begins."""

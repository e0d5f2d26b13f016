"""Keys of the active Brownian model."""

from typing import Literal

from ..system.section import NonNegative, Positive, Section

RESET_DEFAULTS = {
    "scope": "local",
    "return_to": "nearest",
    "return_time_s": 4.0,
    "transport": "counted",
    "hold_s": 0.0,
}
"""What the keys of ``[reset]`` are for this model when they are left out."""


class Abp(Section):
    """``[particles]`` for active Brownian particles. The defaults are the paper's."""

    model: Literal["abp"]
    radius_um: Positive = 10.0
    speed_um_s: NonNegative = 12.0
    diffusion_um2_s: Positive = 0.22
    rotational_diffusion_per_s: Positive = 0.16
    wca: bool = True
    reset_clock: Literal["suspended", "running"] = "suspended"
    """Whether the next wait starts when a reset's return ends, or when it begins."""

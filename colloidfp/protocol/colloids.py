"""Keys of the colloid model and of the virtual lab that films it."""

from typing import Literal

from .section import Positive, Section


class Colloids(Section):
    """``[particles]`` for Brownian spheres near a wall."""

    model: Literal["colloids"] = "colloids"
    radius_um: Positive
    diffusion_um2_s: Positive | None = None

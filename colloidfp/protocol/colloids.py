"""Keys of the colloid model and of the virtual lab that films it."""

from typing import Literal, Self

from pydantic import model_validator

from ..system.section import Positive
from .particles import Particles


class Colloids(Particles):
    """``[particles]`` for Brownian spheres near a wall."""

    model: Literal["colloids"] = "colloids"
    radius_um: Positive
    diffusion_um2_s: Positive | None = None
    """Self diffusion along the wall, as measured: not the bulk value."""
    hard_cores: bool = True
    hydrodynamics: bool = True
    height_um: Positive | None = None
    """Height of the centres above the wall. The default is 16/15 of the radius."""

    @model_validator(mode="after")
    def _above_the_wall(self) -> Self:
        if self.height_um is not None and self.height_um < self.radius_um:
            raise ValueError("height_um is that of the centres, so it must be at least radius_um")
        return self

    @property
    def brownian_diffusion_um2_s(self) -> float | None:
        """The diffusion coefficient, if it is given."""
        return self.diffusion_um2_s

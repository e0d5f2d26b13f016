"""Keys of the colloid model and of the virtual lab that films it."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ..system.section import NonNegative, Number, Point, Positive, Section
from ..system.traps import Traps
from .particles import Particles

MAX_PAIR_ROWS = 10_000  # a measured table has about a hundred
_MOST_COUPLING = (
    1.5  # none exceeds 1, and noise cannot carry a measured one this far: such a table has other units
)


class Pairs(Section):
    """``[particles.pairs]``: interactions against the separation of two centres, linear between the rows."""

    separation_um: tuple[NonNegative, ...] = Field(min_length=2, max_length=MAX_PAIR_ROWS)
    along: tuple[Number, ...] | None = None
    across: tuple[Number, ...] | None = None
    """Pair mobility over self mobility, along and across the line of centres. The default is the wall model."""
    energy_kt: tuple[Number, ...] | None = None
    contact_um: Positive | None = None
    """Where hard cores touch. The default is two radii."""

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        rows = len(self.separation_um)
        if not (np.diff(self.separation_um) > 0).all():
            raise ValueError("separation_um must increase from each value to the next")
        if (self.along is None) != (self.across is None):
            raise ValueError("give both along and across, or neither")
        for name, column in ("along", self.along), ("across", self.across), ("energy_kT", self.energy_kt):
            if column is not None and len(column) != rows:
                raise ValueError(f"{name} has {len(column)} values for {rows} separations: give one for each")
        if np.abs([*(self.along or [0]), *(self.across or [0])]).max() > _MOST_COUPLING:
            raise ValueError("along and across must lie between -1 and 1: divide them by the self mobility")
        return self


class Colloids(Particles):
    """``[particles]`` for Brownian spheres near a wall."""

    model: Literal["colloids"] = "colloids"
    radius_um: Positive
    diffusion_um2_s: Positive | None = None
    """Self diffusion along the wall, as measured: not the bulk value."""
    own_diffusion_um2_s: tuple[Positive, ...] | None = Field(None, min_length=1)
    """Each particle's D, in the order of the traps that they start in. A simulation then uses these alone."""
    flow_um_s: Point = (0.0, 0.0)
    """The sample's velocity, in the protocol's axes."""
    hard_cores: bool = True
    hydrodynamics: bool = True
    pairs: Pairs | None = None
    pair_energy: bool = True
    """Whether the energy in `pairs` acts."""
    height_um: Positive | None = None
    """Height of the centres above the wall. The default is 16/15 of the radius."""

    @model_validator(mode="after")
    def _above_the_wall(self) -> Self:
        if self.height_um is not None and self.height_um < self.radius_um:
            raise ValueError("height_um is that of the centres, so it must be at least radius_um")
        return self

    @model_validator(mode="after")
    def _mean_diffusion(self) -> Self:
        if self.own_diffusion_um2_s and self.diffusion_um2_s is None:  # frozen, and still counted as unset
            self.__dict__["diffusion_um2_s"] = float(np.mean(self.own_diffusion_um2_s))
        return self

    def homes_um(self, traps: Traps | None) -> np.ndarray:
        """Return the traps, shape (N, 2). Raise `ValueError` unless any list of D has one for each."""
        homes, own = super().homes_um(traps), self.own_diffusion_um2_s
        if own and len(own) != len(homes):
            raise ValueError(
                f"particles.own_diffusion_um2_s has {len(own)} values for {len(homes)} traps: give one for each"
            )
        return homes

    @property
    def brownian_diffusion_um2_s(self) -> float | None:
        """The diffusion coefficient, if it is given; the mean, if each particle has its own."""
        return float(np.mean(self.own_diffusion_um2_s)) if self.own_diffusion_um2_s else self.diffusion_um2_s

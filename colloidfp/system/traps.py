"""The layout of the traps. `assignment` gives them to particles, and `origin` finds them in a recording."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from .section import Point, Positive, Section

MAX_TRAPS = 10_000  # far above the few hundred that holographic tweezers hold


class Traps(Section):
    """``[traps]``: a hexagon, with trap m at m * 60 degrees, or any list of positions."""

    hexagon_spacing_um: Positive | None = None
    positions_um: tuple[Point, ...] | None = Field(None, min_length=1, max_length=MAX_TRAPS)

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if (self.hexagon_spacing_um is None) == (self.positions_um is None):
            raise ValueError("give exactly one of hexagon_spacing_um and positions_um")
        return self

    @property
    def xy_um(self) -> np.ndarray:
        """Trap positions, shape (N, 2)."""
        if self.hexagon_spacing_um is None:
            return np.array(self.positions_um, dtype=float)
        half = math.sqrt(3) / 2
        corners = [(1, 0), (0.5, half), (-0.5, half), (-1, 0), (-0.5, -half), (0.5, -half)]
        return self.hexagon_spacing_um * np.array(corners)

"""The ``[particles.landscape]`` table, which holds a `Landscape`."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..system.section import NonNegative, Number, Positive, Section

MAX_NODES = 500  # along each axis, and of age
MAX_DRIFTS = 8  # each costs a simulation two look-ups a step
MAX_VALUES = 200_000  # five times those of a fitted landscape; more would not fit in a protocol's file

Factor = Annotated[Number, Field(ge=0.01, le=100)]


class Drift(Section):
    """One ``[[particles.landscape.drift]]``: a velocity at the nodes, in a row for each x."""

    x_um_s: tuple[tuple[Number, ...], ...] | None = None
    y_um_s: tuple[tuple[Number, ...], ...] | None = None
    fade_s: Positive | None = None
    """The drift falls as exp(-age / fade_s). Left out, it is steady."""


class LandscapeTable(Section):
    """``[particles.landscape]``. What is left out has no effect."""

    x_um: tuple[Number, ...] = Field((0.0,), min_length=1, max_length=MAX_NODES)
    y_um: tuple[Number, ...] = Field((0.0,), min_length=1, max_length=MAX_NODES)
    drift: tuple[Drift, ...] = Field((), max_length=MAX_DRIFTS)
    diffusion_by_place: tuple[tuple[Factor, ...], ...] | None = None
    age_s: tuple[NonNegative, ...] | None = Field(None, min_length=1, max_length=MAX_NODES)
    diffusion_by_age: tuple[Factor, ...] | None = None

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        for name, nodes in ("x_um", self.x_um), ("y_um", self.y_um), ("age_s", self.age_s or ()):
            if not (np.diff(nodes) > 0).all():
                raise ValueError(f"{name} must increase from each value to the next")
        ages, factors = len(self.age_s or ()), len(self.diffusion_by_age or ())
        if ages != factors:
            raise ValueError(f"diffusion_by_age has {factors} values for {ages} in age_s: give one for each")
        grids = {"diffusion_by_place": self.diffusion_by_place}
        for k, drift in enumerate(self.drift):
            grids |= {f"drift.{k}.x_um_s": drift.x_um_s, f"drift.{k}.y_um_s": drift.y_um_s}
        rows, columns, values = len(self.x_um), len(self.y_um), 0
        for name, grid in grids.items():
            if grid is not None and [len(row) for row in grid] != [columns] * rows:
                raise ValueError(
                    f"{name} does not match the nodes: give a row for each of the {rows} in x_um, "
                    f"with a value for each of the {columns} in y_um"
                )
            values += rows * columns * (grid is not None)
        if values > MAX_VALUES:
            raise ValueError(
                f"its {values:,} values are more than the {MAX_VALUES:,} allowed: use fewer nodes"
            )
        return self

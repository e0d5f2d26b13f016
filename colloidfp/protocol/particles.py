"""What the ``[particles]`` table of any model states, and which models a protocol may name."""

from collections.abc import Mapping
from typing import Any, ClassVar, get_args

import numpy as np

from ..system.section import Section
from ..system.traps import Traps


class Particles(Section):
    """Base of each model's ``[particles]``. A subclass names its model by ``model: Literal["name"]``."""

    model: str

    reset_defaults: ClassVar[Mapping[str, Any]] = {}
    """What keys of ``[reset]`` are for this model when they are left out, where that is not the usual."""

    @classmethod
    def model_name(cls) -> str:
        """Return what ``particles.model`` says to choose this table."""
        names = get_args(cls.model_fields["model"].annotation)
        if len(names) != 1 or names[0] != str(names[0]).strip().lower():
            raise TypeError(f'{cls.__name__} must declare `model: Literal["name"]`, in lower case')
        return names[0]

    @property
    def brownian_diffusion_um2_s(self) -> float | None:
        """D, if a lone particle does nothing but diffuse and D is given. None for active particles."""
        return None

    def homes_um(self, traps: Traps | None) -> np.ndarray:
        """Return where each particle starts, shape (N, 2). Raise `ValueError` if the traps do not suit."""
        if traps is None:
            raise ValueError("the table [traps] is missing: add hexagon_spacing_um or positions_um")
        return traps.xy_um


TABLES: dict[str, type[Particles]] = {}
"""The table of each known model, by name. `colloidfp.simulation.models.register_model` adds to it."""

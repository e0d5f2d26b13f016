"""The ``[particles]`` table of each model. Reading a protocol imports no kernel, so the keys are all here.

The defaults of the two active models are the paper's, with lengths in um and times in s.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from ..system.section import NonNegative, Number, Point, Positive, Section
from ..system.traps import Traps
from .landscape import LandscapeTable

MAX_PAIR_ROWS = 10_000  # a measured table has about a hundred
_MOST_COUPLING = 1.5  # none exceeds 1, and noise cannot carry one this far: the table has other units

MAX_SEARCHERS = 4096  # 64 times the paper's swarm
MAX_EXCURSIONS = 20_000_000  # 50 times the default pool, which is held in memory whole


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
    landscape: LandscapeTable | None = None
    """How a particle's drift and D depend on its place and its age."""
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


BUNDLED_TABLES = {table.model_name(): table for table in (Colloids, Abp, Chemotactic)}
"""The models that ship with the package. Each is run by the package ``colloidfp.simulation.NAME``."""
TABLES: dict[str, type[Particles]] = dict(BUNDLED_TABLES)
"""The table of each known model, by name. `colloidfp.simulation.models.register_model` adds to it."""

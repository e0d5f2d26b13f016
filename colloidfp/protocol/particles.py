"""The ``[particles]`` table of each model. Reading a protocol imports no kernel, so the keys are all here.

The defaults of the two active models are the paper's, with lengths in um and times in s.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, PrivateAttr, model_validator

from ..system.section import NonNegative, Number, Point, Positive, Section
from ..system.swimming import Swimming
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


class Spheres(Particles):
    """The keys that colloids and swimmers share. A key ``own_NAME`` gives NAME for each particle."""

    own_diffusion_um2_s: tuple[Positive, ...] | None = Field(None, min_length=1)
    """Each particle's D, in the order of the traps that they start in. A simulation then uses these alone."""
    flow_um_s: Point = (0.0, 0.0)
    """The sample's velocity, in the protocol's axes."""
    pairs: Pairs | None = None
    pair_energy: bool = True
    """Whether the energy in `pairs` acts."""

    def _own_values(self) -> dict[str, tuple[float, ...]]:
        return {name[4:]: values for name, values in self if name.startswith("own_") and values}

    @model_validator(mode="after")
    def _means(self) -> Self:
        for name, values in self._own_values().items():
            if name not in self.model_fields_set or getattr(self, name) is None:
                self.__dict__[name] = float(np.mean(values))  # frozen, and still counted as unset
        return self

    def homes_um(self, traps: Traps | None) -> np.ndarray:
        """Return the traps, shape (N, 2). Raise `ValueError` unless every list of values has one for each."""
        homes = super().homes_um(traps)
        for name, values in self._own_values().items():
            if len(values) != len(homes):
                raise ValueError(
                    f"particles.own_{name} has {len(values)} values for {len(homes)} traps: give one for each"
                )
        return homes


class Colloids(Spheres):
    """``[particles]`` for Brownian spheres near a wall."""

    model: Literal["colloids"] = "colloids"
    radius_um: Positive
    diffusion_um2_s: Positive | None = None
    """Self diffusion along the wall, as measured: not the bulk value."""
    landscape: LandscapeTable | None = None
    """How a particle's drift and D depend on its place and its age."""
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
    def swimming(self) -> Swimming | None:
        """How they swim, if they are `Protocol.colloids` of the model "abp" and its speed and D_R are given."""
        return None

    @property
    def brownian_diffusion_um2_s(self) -> float | None:
        """The diffusion coefficient, if it is given; the mean, if each particle has its own."""
        return float(np.mean(self.own_diffusion_um2_s)) if self.own_diffusion_um2_s else self.diffusion_um2_s


class _SwimmingColloids(Colloids):
    """The spheres of an `Abp` table, for the code that colloids and swimmers share."""

    _swimming: Swimming | None = PrivateAttr(None)

    @property
    def swimming(self) -> Swimming | None:
        return self._swimming


class Abp(Spheres):
    """``[particles]`` for active Brownian particles. The defaults are the paper's, unless they are `recorded`."""

    reset_defaults: ClassVar[Mapping[str, Any]] = {
        "scope": "local",
        "return_to": "nearest",
        "return_time_s": 4.0,
        "transport": "counted",
        "hold_s": 0.0,
    }

    model: Literal["abp"]
    recorded: bool = False
    """Whether these are a lab's swimmers, for which none of the paper's values stands in. Recordings set it."""
    radius_um: Positive = 10.0
    speed_um_s: NonNegative | None = 12.0
    diffusion_um2_s: Positive | None = 0.22
    rotational_diffusion_per_s: Positive | None = 0.16
    angular_speed_per_s: Number = 0.0
    """Steady turning, positive from +x toward +y."""
    own_speed_um_s: tuple[NonNegative, ...] | None = Field(None, min_length=1)
    own_rotational_diffusion_per_s: tuple[Positive, ...] | None = Field(None, min_length=1)
    own_angular_speed_per_s: tuple[Number, ...] | None = Field(None, min_length=1)
    release_heading: Point = (0.0, 0.0)
    """The mean unit vector of the headings that a release gives afresh."""
    heading_survival: Number = Field(0.0, ge=0, le=1)
    """The share of headings that a transport leaves as they were."""
    wca: bool = True
    hard_cores: bool | None = None
    """If this or `pairs` is given, they act in place of WCA, as they do between colloids."""
    hydrodynamics: bool | None = None
    """Whether `along` and `across` in `pairs` act. Swimmers have no other coupling."""
    reset_clock: Literal["suspended", "running"] = "suspended"
    """Whether the next wait starts when a reset's return ends, or when it begins."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        if np.hypot(*self.release_heading) > 1 + 1e-3:  # a unit vector may have been rounded
            raise ValueError("release_heading is a mean of unit vectors, so its length must be at most 1")
        if self.hydrodynamics and not (self.pairs and self.pairs.along):
            raise ValueError(
                "swimmers have no wall model: give along and across in pairs, or drop hydrodynamics"
            )
        if not self.recorded:
            return self
        if "radius_um" not in self.model_fields_set:
            raise ValueError("radius_um is missing, and recorded swimmers need it")
        for name in {"speed_um_s", "diffusion_um2_s", "rotational_diffusion_per_s"} - self.model_fields_set:
            if not getattr(self, f"own_{name}"):
                self.__dict__[name] = None  # frozen, and still counted as unset
        return self

    def as_colloids(self, count: int) -> Colloids:
        """Return `count` of these particles as colloids that swim. WCA becomes a table of energies."""
        keys = {name: getattr(self, name) for name in Colloids.model_fields.keys() & Abp.model_fields.keys()}
        keys["hydrodynamics"] = bool(self.pairs and self.pairs.along) and self.hydrodynamics is not False
        keys["hard_cores"] = bool(self.pairs) if self.hard_cores is None else self.hard_cores
        if self.wca and self.pairs is None and self.hard_cores is None:
            keys["pairs"] = _wca_table(2 * self.radius_um)
        del keys["model"]
        colloids = _SwimmingColloids.model_construct(**keys)
        each = [getattr(self, f"own_{name}") or getattr(self, name) for name in Swimming.OF_EACH]
        if None not in each and np.any(each[0]):
            speed, rotation, turning = (np.full(count, values, float) for values in each)
            colloids._swimming = Swimming(
                speed, rotation, turning, self.release_heading, self.heading_survival
            )
        return colloids


@lru_cache(maxsize=8)
def _wca_table(sigma_um: float) -> Pairs:
    """The potential of Weeks, Chandler and Andersen, with an energy of kT, from 0.4 sigma to its end."""
    separation = np.append(np.linspace(0.4, 0.6, 50, endpoint=False), np.linspace(0.6, 2 ** (1 / 6), 400))
    energy_kt = (2 * separation**-6 - 1) ** 2
    return Pairs(separation_um=tuple(sigma_um * separation), energy_kt=(*energy_kt[:-1], 0.0))


def swimming_keys(swimming: Swimming) -> dict[str, Any]:
    """Return the keys of ``[particles]``, with the model, for a lab's particles that swim so."""
    keys: dict[str, Any] = {"model": "abp", "recorded": True}
    for name in Swimming.OF_EACH:
        values = getattr(swimming, name)
        keys |= {f"own_{name}": values.tolist()} if np.ptp(values) else {name: float(values[0])}
    heading = np.array(swimming.heading) / max(1.0, np.hypot(*swimming.heading))
    return keys | {
        "release_heading": heading.tolist(),
        "heading_survival": float(np.clip(swimming.survival, 0, 1)),
    }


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

"""The protocol, and the tables that every model shares."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, PrivateAttr, Tag, field_validator, model_validator

from ..errors import InputError
from . import abp, chemotactic
from .abp import Abp
from .analysis import Analysis
from .chemotactic import Chemotactic
from .colloids import Colloids
from .schedule import ScheduleSettings
from .section import NonNegative, Number, Point, Positive, Section
from .simulation import Simulation
from .tracking import Tracking

FORMAT_VERSION = 1
MAX_TRAPS = 10_000
_RESET_DEFAULTS = {"abp": abp.RESET_DEFAULTS, "chemotactic": chemotactic.RESET_DEFAULTS}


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


class Target(Section):
    """``[target]``: the line ``x cos(angle) + y sin(angle) = distance``."""

    distance_um: Number
    angle_deg: Number = 0.0

    @property
    def normal(self) -> np.ndarray:
        """Unit vector that points across the line, away from the traps."""
        angle = math.radians(self.angle_deg)
        return np.array([math.cos(angle), math.sin(angle)]).round(15)

    def gap_um(self, xy_um: np.ndarray) -> np.ndarray:
        """Distance left to the line from points of shape (..., 2); zero or less on or past it."""
        normal = self.normal
        gap = xy_um[..., 0] * -normal[0]
        if normal[1]:
            gap -= xy_um[..., 1] * normal[1]
        gap += self.distance_um
        return gap


class Reset(Section):
    """``[reset]``: who is reset, when, and how they are returned."""

    scope: Literal["global", "local"] = "global"
    rates_per_s: tuple[NonNegative, ...] = ()
    waits: Literal["poisson", "periodic", "gamma"] = "poisson"
    gamma_shape: Positive = 2.0
    return_to: Literal["own", "nearest"] = "own"
    transport: Literal["removed", "counted"] = "removed"
    return_speed_um_s: Positive = 0.8
    return_time_s: NonNegative | None = None
    """If given, every return takes this long, and the speed is not used."""
    hold_s: NonNegative = 1.0


class Camera(Section):
    """``[camera]``. Position is ``(pixel - origin_px) * pixel_size_um``, negated on a flipped axis."""

    fps: Positive | None = None
    pixel_size_um: Positive | None = None
    origin_px: Point | None = None
    flip_x: bool = False
    flip_y: bool = False

    @property
    def axis_signs(self) -> np.ndarray:
        """+1 or -1 for x and for y."""
        return np.where([self.flip_x, self.flip_y], -1.0, 1.0)


class RecordingEntry(Section):
    """One ``[[recordings]]`` entry. Paths are as written: `Protocol.locate` resolves them."""

    path: str | Annotated[tuple[str, ...], Field(min_length=1)]
    rate_per_s: NonNegative
    reset_log: str | None = None
    log_offset_s: Number = 0.0
    schedule: str | None = None
    columns: str | None = None
    origin_px: Point | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _join_columns(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in table.items()}


def _model_name(particles: Any) -> str | None:
    if isinstance(particles, dict):
        return str(_lowered(particles).get("model", "colloids")).strip().lower()
    return getattr(particles, "model", None)


class Protocol(Section):
    """An experiment or a simulation. Make one with `load_protocol`; docs/protocol.md lists the keys."""

    format_version: int = FORMAT_VERSION
    title: str = ""
    particles: Annotated[
        Annotated[Colloids, Tag("colloids")]
        | Annotated[Abp, Tag("abp")]
        | Annotated[Chemotactic, Tag("chemotactic")],
        Discriminator(
            _model_name,
            custom_error_type="model",
            custom_error_message='model must be "colloids", "abp" or "chemotactic"',
        ),
    ]
    traps: Traps | None = None
    target: Target
    reset: Reset = Reset()
    camera: Camera = Camera()
    tracking: Tracking = Tracking()
    analysis: Analysis = Analysis()
    simulation: Simulation = Simulation()
    schedule: ScheduleSettings = ScheduleSettings()
    recordings: tuple[RecordingEntry, ...] = ()

    _source: str = PrivateAttr("protocol")
    _file: Path | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        version = data.get("format_version", FORMAT_VERSION) if isinstance(data, dict) else FORMAT_VERSION
        if str(version).strip() != str(FORMAT_VERSION):
            raise ValueError(f"format_version {version} is not one this release reads: upgrade colloidfp")
        return data

    @model_validator(mode="before")
    @classmethod
    def _model_defaults(cls, data: Any) -> Any:
        tables = _lowered(data) if isinstance(data, dict) else {}
        reset = tables.get("reset", {})
        defaults = _RESET_DEFAULTS.get(_model_name(tables.get("particles")) or "")
        if not defaults or not isinstance(reset, dict):
            return data
        return tables | {"reset": defaults | _lowered(reset)}

    @model_validator(mode="after")
    def _traps_before_line(self) -> Self:
        if isinstance(self.particles, Chemotactic):
            if self.traps is not None:
                raise ValueError("chemotactic searchers all start at the origin: remove [traps]")
        elif self.traps is None:
            raise ValueError("the table [traps] is missing: add hexagon_spacing_um or positions_um")
        trap = int(np.argmin(self.distances_um))
        if self.distances_um[trap] <= 0:
            x, y = self.homes_um[trap]
            raise ValueError(
                f"trap {trap} at ({x:g}, {y:g}) um is on or past the target line: "
                "raise target.distance_um or move the trap"
            )
        return self

    @property
    def colloids(self) -> Colloids:
        """``[particles]``, for work that only colloids allow. Any other model raises `InputError`."""
        if not isinstance(self.particles, Colloids):
            cause = f'the model is "{self.particles.model}", which can only be simulated'
            raise InputError(
                self.source, cause, 'For recordings of any spheres, set particles.model = "colloids".'
            )
        return self.particles

    @property
    def homes_um(self) -> np.ndarray:
        """Where each particle starts, shape (N, 2)."""
        if isinstance(self.particles, Chemotactic):
            return np.zeros((self.particles.count, 2))
        assert self.traps is not None
        return self.traps.xy_um

    @property
    def count(self) -> int:
        """The number of particles, N."""
        return len(self.homes_um)

    @property
    def distances_um(self) -> np.ndarray:
        """Distance from each home to the line, shape (N,)."""
        return self.target.gap_um(self.homes_um).round(12)

    @property
    def source(self) -> str:
        """The file or bundled name that this came from, for messages."""
        return self._source

    @property
    def file(self) -> Path | None:
        """The file that this came from, if any."""
        return self._file

    def locate(self, path: str) -> Path:
        """Resolve a path written in the protocol, with either kind of slash, against its folder."""
        folder = self._file.parent if self._file else Path()
        return folder / Path(path.replace("\\", "/")).expanduser()

    def require(self, key: str, purpose: str) -> Any:
        """Return the optional ``table.key``, or raise `InputError` saying that `purpose` needs it."""
        table, name = key.split(".")
        value = getattr(getattr(self, table), name)
        if value is None or value == ():
            raise InputError(
                self.source, f"{key} is missing, and {purpose} needs it", f"Add it to [{table}]."
            )
        return value

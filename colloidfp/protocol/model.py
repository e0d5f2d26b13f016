"""The protocol, and the tables that every model shares."""

import glob
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, SerializeAsAny, ValidationError, field_validator, model_validator

from ..errors import InputError
from ..system.camera import Camera
from ..system.reset import Reset
from ..system.section import NonNegative, Number, Point, Section
from ..system.target import Target
from ..system.traps import Traps
from .particles import TABLES, Abp, Colloids, Particles, Spheres
from .settings import Analysis, ScheduleSettings, Simulation, Tracking

FORMAT_VERSION = 1


class RecordingEntry(Section):
    """One ``[[recordings]]`` entry. Paths are as written: `Protocol.locate` resolves them."""

    path: str | Annotated[tuple[str, ...], Field(min_length=1)]
    rate_per_s: NonNegative | None = None
    """Only a table of arrival times, with rates of its own, may leave it out."""
    reset_log: str | tuple[str, ...] | None = None
    log_offset_s: Number = 0.0
    schedule: str | None = None
    columns: str | None = None
    origin_px: Point | None = None
    exclude_s: tuple[tuple[float, float], ...] = ()

    @field_validator("exclude_s", mode="before")
    @classmethod
    def _one_stretch(cls, value: Any) -> Any:
        flat = isinstance(value, list | tuple) and len(value) == 2 and np.isscalar(value[0])
        return [value] if flat else value

    @field_validator("exclude_s")
    @classmethod
    def _forwards(cls, stretches: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        for start, stop in stretches:
            if not start < stop:
                raise ValueError(f"[{start:g}, {stop:g}] is no stretch of time: write [from, to], in seconds")
        return stretches

    @field_validator("columns", mode="before")
    @classmethod
    def _join_columns(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _lowered(table: dict[str, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in table.items()}


def _table_of(particles: Any) -> type[Particles] | None:
    if isinstance(particles, dict):
        return TABLES.get(str(_lowered(particles).get("model", Colloids.model_name())).strip().lower())
    return TABLES.get(particles.model) if isinstance(particles, Particles) else None


def _explain(error: ValidationError) -> str:
    faults = []
    for fault in error.errors()[:3]:
        where, message = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            faults.append(f"{where} is missing")
            continue
        if not isinstance(fault["input"], dict | list):
            message += f" (it is {fault['input']!r})"
        faults.append(f"{where}: {message}" if where else message)
    return "; ".join(faults)


class Protocol(Section):
    """An experiment or a simulation. Make one with `load_protocol`; docs/reference/protocol.md lists the keys.

    It is frozen: for a changed copy, give it to `load_protocol` with overrides.

    Attributes
    ----------
    particles
        The keys of the model that ``particles.model`` names.
    traps, target, reset, camera
        Where the particles start, the line, the rules of resetting, and the camera.
    tracking, analysis, simulation, schedule
        The settings of those steps.
    recordings
        The files of the experiment, each with its rate.

    Raises
    ------
    InputError
        If a key is unknown, missing or impossible.

    Examples
    --------
    >>> protocol = cfp.Protocol(
    ...     particles={"radius_um": 0.75},
    ...     traps={"positions_um": [[0, 0], [-2, 0]]},
    ...     target={"distance_um": 3},
    ... )
    >>> protocol.count, protocol.distances_um.tolist()
    (2, [3.0, 5.0])
    """

    format_version: int = FORMAT_VERSION
    title: str = ""
    particles: SerializeAsAny[Particles]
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

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            raise InputError(
                "protocol", _explain(error), "docs/reference/protocol.md lists every key."
            ) from None

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, data: Any) -> Any:
        version = data.get("format_version", FORMAT_VERSION) if isinstance(data, dict) else FORMAT_VERSION
        if str(version).strip() != str(FORMAT_VERSION):
            raise ValueError(f"format_version {version} is not one this release reads: upgrade colloidfp")
        return data

    @model_validator(mode="before")
    @classmethod
    def _recorded_swimmers(cls, data: Any) -> Any:
        """Mark the swimmers of recordings, so that they stay a lab's in a copy that lists none."""
        tables = _lowered(data) if isinstance(data, dict) else {}
        if not tables.get("recordings") or _table_of(particles := tables.get("particles")) is not Abp:
            return data
        keys = particles.model_dump(exclude_unset=True) if isinstance(particles, Abp) else tables["particles"]
        return tables | {"particles": _lowered(keys) | {"recorded": True}}

    @model_validator(mode="after")
    def _model_defaults(self) -> Self:
        """Fill in the model's keys of ``[reset]``. They still count as left out, so a copy decides afresh."""
        given, defaults = self.reset.model_fields_set, dict(self.particles.reset_defaults)
        if isinstance(self.particles, Abp) and "return_speed_um_s" in given:
            del defaults["return_time_s"]
        if defaults and not getattr(self.particles, "recorded", False):
            keys = dict(self.reset) | {key: value for key, value in defaults.items() if key not in given}
            self.__dict__["reset"] = type(self.reset).model_construct(set(given), **keys)
        return self

    @field_validator("particles", mode="before")
    @classmethod
    def _keys_of_the_model(cls, particles: Any) -> Particles:
        if (table := _table_of(particles)) is None:
            *others, last = (f'"{name}"' for name in TABLES)
            raise ValueError(f"model must be {', '.join(others)} or {last}")
        return table.model_validate(particles)

    @model_validator(mode="after")
    def _homes_before_line(self) -> Self:
        trap = int(np.argmin(self.distances_um))
        if self.distances_um[trap] <= 0:
            x, y = self.homes_um[trap]
            raise ValueError(
                f"trap {trap} at ({x:g}, {y:g}) µm is on or past the target line: "
                "raise target.distance_um or move the trap"
            )
        return self

    @model_validator(mode="after")
    def _rule_of_colloids(self) -> Self:
        if not isinstance(self.particles, Spheres) and self.reset.return_rule != Reset().return_rule:
            raise ValueError("reset.return_rule is for colloids and swimmers only: remove it")
        return self

    @property
    def colloids(self) -> Colloids:
        """``[particles]``, as colloids, which swim if the model is "abp". Any other model raises `InputError`."""
        if isinstance(self.particles, Abp):
            return self.particles.as_colloids(self.count)
        if not isinstance(self.particles, Colloids):
            cause = f'the model is "{self.particles.model}", which can only be simulated'
            raise InputError(
                self.source, cause, 'For recordings, set particles.model = "colloids", or "abp" if they swim.'
            )
        return self.particles

    @property
    def homes_um(self) -> np.ndarray:
        """Where each particle starts, shape (N, 2)."""
        return self.particles.homes_um(self.traps)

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

    @property
    def any_recorded(self) -> bool:
        """Whether any recording that it lists is on disk yet."""
        names = ([each.path] if isinstance(each.path, str) else each.path for each in self.recordings)
        paths = map(self.locate, chain.from_iterable(names))
        return any(path.exists() or glob.glob(str(path)) for path in paths)  # noqa: PTH207

    def locate(self, path: str) -> Path:
        """Resolve a path written in the protocol, with either kind of slash, against its folder."""
        folder = self._file.parent if self._file else Path()
        return folder / Path(path.replace("\\", "/")).expanduser()

    def require(self, key: str, purpose: str) -> Any:
        """Return the optional ``table.key``, or raise `InputError` saying that `purpose` needs it."""
        table, name = key.split(".")
        value = getattr(getattr(self, table), name, None)
        if value is None or value == ():
            raise InputError(
                self.source, f"{key} is missing, and {purpose} needs it", f"Add it to [{table}]."
            )
        return value

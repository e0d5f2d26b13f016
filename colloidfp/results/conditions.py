"""The conditions under which a result was obtained."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..protocol import Protocol, load_protocol
from ..protocol.particles import Chemotactic, Spheres
from ..system.landscape import Landscape
from ..system.reset import Reset
from ..system.swimming import Swimming

_MEASURED_SIGMAS = 3  # a D that is not this many errors above zero is no measurement
_FINER = (
    "own_diffusion_um2_s", "own_diffusion_sem_um2_s", "flow_um_s", "flow_sem_um_s", "noise_um2",
    "release_spread_um", "release_lag_s", "traps_um", "flow_swing_um_s", "hidden_um",
)  # fmt: skip
"""The fields that a record keeps under their own names. The first release's records lack them."""


@dataclass(frozen=True, eq=False)
class Conditions:
    """Geometry, motion, reset rules and camera: all that a matched reference must share with a result.

    Attributes
    ----------
    distances_um, distance_sem_um
        Distance from each trap to the line and its error, shape (N,), as measured if they were.
    diffusion_um2_s, diffusion_sem_um2_s
        D and its error. D is None for chemotactic searchers, and where it is not known.
    fps
        The rate at which crossings were looked for; None if none can have been missed.
    interpolated
        Whether an arrival is timed between two frames, and not at the first frame past the line.
    model, reset
        The kind of particles, and the rules of resetting.
    own_diffusion_um2_s
        The D of the particle that starts from each trap, shape (N,); None if all have the same.
    flow_um_s
        The sample's velocity, toward the line and along it.
    noise_um2
        What the camera adds to the variance of each coordinate: the square of the localisation noise, less
        2 R D / fps for motion blur of coefficient R. It is minus the covariance of successive steps.
    release_spread_um
        The standard deviation of each true coordinate about the trap at a release.
    release_lag_s
        How long after the start of its clock a search is seen to begin. Every arrival is so much later.
    traps_um
        The traps in the plane, shape (N, 2), if they were measured; else they are the protocol's.
    own_diffusion_sem_um2_s, flow_sem_um_s
        The errors of each particle's D and of either part of the flow, if these were measured.
    landscape
        How the drift and D depend on place and age; None if they do not.
    flow_swing_um_s
        The standard deviation of the flow toward the line, over times much longer than a run.
    hidden_um
        How much farther the line seems, beyond what `fps` and `noise_um2` explain: smoothed tracks hide crossings.
    swimming
        How the particles swim; None if they do not. `diffusion_um2_s` is then D_T.
    normal, homes_um
        The line's normal and the traps, as the protocol has them. They place the searchers in a landscape.
    """

    distances_um: np.ndarray
    distance_sem_um: np.ndarray
    diffusion_um2_s: float | None = None
    diffusion_sem_um2_s: float = 0.0
    fps: float | None = None
    interpolated: bool = False
    model: str = "colloids"
    reset: Reset = field(default_factory=Reset)
    own_diffusion_um2_s: np.ndarray | None = None
    flow_um_s: tuple[float, float] = (0.0, 0.0)
    noise_um2: float = 0.0
    release_spread_um: float = 0.0
    traps_um: np.ndarray | None = None
    own_diffusion_sem_um2_s: np.ndarray | None = None
    flow_sem_um_s: float = 0.0
    release_lag_s: float = 0.0
    landscape: Landscape | None = None
    flow_swing_um_s: float = 0.0
    hidden_um: float = 0.0
    normal: tuple[float, float] = (1.0, 0.0)
    homes_um: np.ndarray | None = None
    swimming: Swimming | None = None

    @classmethod
    def simulated(cls, protocol: Protocol) -> "Conditions":
        """Return the conditions of a simulation of the protocol."""
        particles = protocol.colloids if isinstance(protocol.particles, Spheres) else protocol.particles
        own = getattr(protocol.particles, "own_diffusion_um2_s", None)
        table = getattr(protocol.particles, "landscape", None)
        toward, along = protocol.target.axes @ getattr(protocol.particles, "flow_um_s", (0.0, 0.0))
        return cls(
            distances_um=protocol.distances_um,
            distance_sem_um=np.zeros(protocol.count),
            diffusion_um2_s=particles.brownian_diffusion_um2_s,
            fps=protocol.camera.fps if protocol.simulation.camera_sampling else None,
            model=protocol.particles.model,
            reset=protocol.reset,
            own_diffusion_um2_s=None if own is None else np.array(own),
            flow_um_s=(float(toward), float(along)),
            landscape=_landscape(table and table.model_dump(exclude_defaults=True)),
            normal=tuple(protocol.target.normal.tolist()),
            homes_um=protocol.homes_um,
            swimming=_stated_swimming(protocol),
        )

    @classmethod
    def filmed(cls, protocol: Protocol, diffusion_um2_s: float | None, fps: float | None) -> "Conditions":
        """Return the conditions of an experiment that is just as the protocol says, with this D and camera."""
        crossing = protocol.analysis.crossing
        return replace(
            cls.simulated(protocol),
            diffusion_um2_s=diffusion_um2_s,
            fps=None if crossing == "bridge" else fps,
            interpolated=crossing == "interpolate",
        )

    @classmethod
    def measured(cls, protocol: Protocol, settings: Mapping[str, Any]) -> "Conditions":
        """Return what the tracks show, as a record keeps it, with the protocol's values where they show nothing."""
        distances = np.array(settings["measured_distances_um"], float)
        distance_sem = np.array(settings["distance_sem_um"], float)
        known = (distances > 0) & np.isfinite(distance_sem)
        diffusion, sem = settings["measured_diffusion_um2_s"] or 0.0, settings["diffusion_sem_um2_s"] or 0.0
        if not diffusion > _MEASURED_SIGMAS * sem * (not settings.get("swimming")):  # D_T may be near 0
            diffusion, sem = settings["diffusion_um2_s"], 0.0
        return replace(
            cls.filmed(load_protocol(protocol, settings["returns"]), diffusion, settings["fps"]),
            distances_um=np.where(known, distances, protocol.distances_um),
            distance_sem_um=np.where(known, distance_sem, 0.0),
            diffusion_sem_um2_s=sem,
            landscape=_landscape(settings.get("landscape")),
            swimming=_swimming(settings.get("swimming")),
            **{name: _restored(name, settings[name]) for name in _FINER if name in settings},
        )

    def as_settings(self) -> dict[str, Any]:
        """Return the values that `measured` reads, as JSON can hold them."""
        values = {
            "fps": self.fps,
            "diffusion_um2_s": self.diffusion_um2_s,
            "diffusion_sem_um2_s": self.diffusion_sem_um2_s or None,
            "measured_diffusion_um2_s": self.diffusion_um2_s if self.diffusion_sem_um2_s else None,
            "measured_distances_um": self.distances_um,
            "distance_sem_um": self.distance_sem_um,
        } | {name: getattr(self, name) for name in _FINER}
        plain = {name: np.asarray(value).tolist() for name, value in values.items()}
        if self.swimming:
            plain["swimming"] = {
                name: np.asarray(part).tolist() for name, part in asdict(self.swimming).items()
            }
        return plain | {"landscape": self.landscape and self.landscape.as_keys()}

    @property
    def count(self) -> int:
        """The number of particles, N."""
        return len(self.distances_um)

    def with_reset(self, **keys: Any) -> "Conditions":
        """Return these conditions with other keys of ``[reset]``."""
        return replace(self, reset=self.reset.model_copy(update=keys))

    def without_errors(self) -> "Conditions":
        """Return these conditions as if they were known exactly."""
        return replace(
            self,
            distance_sem_um=np.zeros(self.count),
            diffusion_sem_um2_s=0.0,
            own_diffusion_sem_um2_s=None,
            flow_sem_um_s=0.0,
            swimming=self.swimming and replace(self.swimming, sem=None),
        )


def _stated_swimming(protocol: Protocol) -> Swimming | None:
    keys = protocol.particles
    if isinstance(keys, Chemotactic):  # as they would without their trails
        return Swimming(
            *np.outer([keys.speed_um_s, keys.rotational_diffusion_per_s, 0.0], np.ones(keys.count))
        )
    return protocol.colloids.swimming if isinstance(keys, Spheres) else None


def _landscape(keys: Mapping[str, Any] | None) -> Landscape | None:
    return Landscape.from_keys(keys) if keys else None


def _swimming(keys: Mapping[str, Any] | None) -> Swimming | None:
    return Swimming(**{name: _restored(name, value) for name, value in keys.items()}) if keys else None


def _restored(name: str, value: Any) -> Any:
    if not isinstance(value, list):
        return value
    return tuple(value) if name in ("flow_um_s", "heading") else np.array(value, float)

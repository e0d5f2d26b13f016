"""What the virtual lab hands over: the positions, the log and the truth."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arguments import ArgumentError, positive_number
from ...errors import DataWarning
from ...io.output import PathLike
from ...protocol import Protocol
from ...tables import Arrivals, Trajectories
from .truth import arrivals_in


@dataclass(frozen=True, eq=False)
class LabRecording:
    """A synthetic recording, with the truth about it.

    Attributes
    ----------
    trajectories, true
        Positions in um from the protocol's origin: as the camera locates them, and without its noise, blur
        and drift.
    reset_log
        Columns ``start_s, end_s, particle``; the particle is an index, or -1 for all. The first row is the
        opening hold, and the last may end after the recording does.
    image_px
        Width and height of the camera's image.
    drift_um_h, linger_s, mishaps
        As given to `record`.
    """

    protocol: Protocol
    rate_per_s: float
    seed: int
    trajectories: Trajectories
    true: Trajectories
    reset_log: pd.DataFrame
    image_px: tuple[int, int]
    drift_um_h: tuple[float, float] = (0.0, 0.0)
    linger_s: float = 0.0
    mishaps: dict[int, tuple[str, float]] = field(default_factory=dict)

    @cached_property
    def arrivals(self) -> Arrivals:
        """The true arrivals: each particle's first free frame past the line, up to any mishap."""
        return self._arrivals_in(self.true)

    @cached_property
    def seen_arrivals(self) -> Arrivals:
        """The same by the noisy positions: what a faultless analysis of `tracks` finds."""
        return self._arrivals_in(self.trajectories)

    def _arrivals_in(self, film: Trajectories) -> Arrivals:
        sound_s = min((when_s for _, when_s in self.mishaps.values()), default=np.inf)
        return arrivals_in(_before(film, sound_s), self.reset_log, self.protocol, self.rate_per_s)[0]

    def until(self, end_s: float) -> "LabRecording":
        """Return the recording as if the camera had stopped at this time, which may be during a transport."""
        if positive_number(end_s, "end_s") <= self.true.time_s[1]:
            raise ArgumentError("end_s", f"{end_s:g} s is shorter than two frames", "Stop later.")
        return replace(
            self,
            trajectories=_before(self.trajectories, end_s),
            true=_before(self.true, end_s),
            reset_log=self.reset_log[self.reset_log["start_s"] < end_s],
        )

    @property
    def origin_px(self) -> tuple[float, float]:
        """The protocol's origin in the image: as its camera gives it, or the centre."""
        return self.protocol.camera.origin_px or (self.image_px[0] / 2, self.image_px[1] / 2)

    @property
    def tracks(self) -> pd.DataFrame:
        """The track table in pixels: ``frame, particle, x, y, time_s``."""
        seen = self.trajectories
        return Trajectories(seen.frame, seen.time_s, self.to_pixels(seen.xy_um), seen.particles).to_table()

    def to_pixels(self, xy_um: np.ndarray) -> np.ndarray:
        """Return where the camera sees points of shape (..., 2)."""
        return xy_um * (self.protocol.camera.axis_signs / self._pixel_size_um) + self.origin_px

    def save(
        self,
        folder: PathLike,
        movie: bool | str = False,
        *,
        tracks: str = ".csv",
        log: bool | str = True,
        **habits: Any,
    ) -> Path:
        """Write the recording and a protocol that lists it; return the protocol. See `save_recordings`."""
        from .saving import save_recordings  # which takes this class

        return save_recordings([self], folder, movie, tracks=tracks, log=log, **habits)

    def write_movie(self, path: PathLike) -> None:
        """Write the bright-field movie, in the format that the suffix names."""
        from ..render import render_frames, write_movie

        xy_px = self.to_pixels(self.true.xy_um + self.true.time_s[:, None, None] / 3600 * self.drift_um_h)
        radius_px = self.protocol.require("particles.radius_um", "a movie") / self._pixel_size_um
        outside = ((xy_px < radius_px) | (xy_px > np.subtract(self.image_px, radius_px))).any(axis=(1, 2))
        if outside.any():
            warnings.warn(
                f"A particle is out of view in {outside.sum():,} frames of the synthetic movie: raise image_px.",
                DataWarning,
                stacklevel=2,
            )
        xy_px[np.isnan(self.trajectories.xy_um)] = (
            -max(self.image_px) - 10 * radius_px
        )  # lost: far out of view
        frames = render_frames(xy_px, self.image_px[::-1], radius_px, seed=self.seed)
        write_movie(frames, Path(path), self.protocol.require("camera.fps", "a movie"))

    @property
    def _pixel_size_um(self) -> float:
        return self.protocol.require("camera.pixel_size_um", "a recording in pixels")


def _before(film: Trajectories, end_s: float) -> Trajectories:
    kept = slice(np.searchsorted(film.time_s, end_s))
    return Trajectories(film.frame[kept], film.time_s[kept], film.xy_um[kept], film.particles)

"""What the virtual lab hands over, and how it is saved for `analyze`."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from ...arguments import ArgumentError
from ...errors import DataWarning
from ...io.output import PathLike, output_folder, table_suffix, write_table
from ...protocol import Protocol
from ...tables import Arrivals, Trajectories
from .truth import arrivals_in
from .tweezers import ALL

PROTOCOL_NAME = "protocol.toml"
_HEADER = "# SYNTHETIC DATA, made by the virtual lab of colloidfp. No real sample was filmed.\n"


@dataclass(frozen=True, eq=False)
class LabRecording:
    """A synthetic recording, with the truth about it.

    Attributes
    ----------
    trajectories, true
        Positions in um from the protocol's origin: as the camera locates them, and without that noise.
    reset_log
        Columns ``start_s, end_s, particle``; the particle is an index, or -1 for all. The first row is the
        opening hold, and the last may end after the recording does.
    image_px
        Width and height of the camera's image.
    """

    protocol: Protocol
    rate_per_s: float
    seed: int
    trajectories: Trajectories
    true: Trajectories
    reset_log: pd.DataFrame
    image_px: tuple[int, int]

    @cached_property
    def arrivals(self) -> Arrivals:
        """The true arrivals: each particle's first free frame past the line, by the noise-free positions."""
        return arrivals_in(self.true, self.reset_log, self.protocol, self.rate_per_s)[0]

    @cached_property
    def seen_arrivals(self) -> Arrivals:
        """The same by the noisy positions: what a faultless analysis of `tracks` finds."""
        return arrivals_in(self.trajectories, self.reset_log, self.protocol, self.rate_per_s)[0]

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
        self, folder: PathLike, movie: bool | str = False, *, tracks: str = ".csv", log: bool = True
    ) -> Path:
        """Write the recording and a protocol that lists it; return the protocol. See `save_recordings`."""
        return save_recordings([self], folder, movie, tracks=tracks, log=log)

    def write_movie(self, path: PathLike) -> None:
        """Write the bright-field movie, in the format that the suffix names."""
        from ..render import render_frames, write_movie

        xy_px = self.to_pixels(self.true.xy_um)
        radius_px = self.protocol.require("particles.radius_um", "a movie") / self._pixel_size_um
        outside = ((xy_px < radius_px) | (xy_px > np.subtract(self.image_px, radius_px))).any(axis=(1, 2))
        if outside.any():
            warnings.warn(
                f"A particle is out of view in {outside.sum():,} frames of the synthetic movie: raise image_px.",
                DataWarning,
                stacklevel=2,
            )
        frames = render_frames(xy_px, self.image_px[::-1], radius_px, seed=self.seed)
        write_movie(frames, Path(path), self.protocol.require("camera.fps", "a movie"))

    @property
    def _pixel_size_um(self) -> float:
        return self.protocol.require("camera.pixel_size_um", "a recording in pixels")


def save_recordings(
    recordings: Sequence[LabRecording],
    folder: PathLike,
    movie: bool | str = False,
    *,
    tracks: str = ".csv",
    log: bool = True,
) -> Path:
    """Write recordings of one protocol into a folder, with ``protocol.toml``; return that file's path.

    Each gives ``synthetic-tracks``, ``synthetic-resets.csv`` and ``synthetic-true-arrivals.csv``, numbered
    from 0 if there are several.

    Parameters
    ----------
    movie
        True, or a suffix such as ".tif": also write ``synthetic-movie``, and list it in place of the tracks.
    tracks
        Suffix of the track tables; ".parquet" suits long ones.
    log
        If False, the protocol does not name the reset logs, so that `analyze` finds transport itself.
    """
    if len({(one.protocol.model_dump_json(), one.origin_px) for one in recordings}) != 1:
        raise ArgumentError("recordings", "they must share one protocol", "Save each in a folder of its own.")
    table_suffix(f"tracks{tracks}")
    first = recordings[0]
    settings = {"synthetic": True, "seeds": [one.seed for one in recordings]}
    with output_folder(
        folder, "virtual-lab", protocol=first.protocol, seed=first.seed, settings=settings
    ) as stage:
        entries = [
            _write_files(one, stage, f"-{number}" if len(recordings) > 1 else "", movie, tracks, log)
            for number, one in enumerate(recordings)
        ]
        (stage / PROTOCOL_NAME).write_text(_protocol_text(first, entries), encoding="utf-8")
    return Path(folder) / PROTOCOL_NAME


def _write_files(
    recording: LabRecording, folder: Path, number: str, movie: bool | str, tracks: str, log: bool
) -> dict[str, Any]:
    """Write one recording's files, and return its entry in the protocol."""
    path, log_path = f"synthetic-tracks{number}{tracks}", f"synthetic-resets{number}.csv"
    write_table(recording.tracks, folder / path)
    write_table(_log_as_filed(recording), folder / log_path)
    write_table(recording.arrivals.table, folder / f"synthetic-true-arrivals{number}.csv")
    if movie:
        path = f"synthetic-movie{number}{'.mp4' if movie is True else movie}"
        recording.write_movie(folder / path)
    return {"path": path, "rate_per_s": recording.rate_per_s} | ({"reset_log": log_path} if log else {})


def _log_as_filed(recording: LabRecording) -> pd.DataFrame:
    log = recording.reset_log
    if recording.protocol.reset.scope == "global":
        return log.drop(columns="particle")
    return log.assign(particle=log["particle"].astype("Int64").mask(log["particle"] == ALL))


def _protocol_text(recording: LabRecording, entries: list[dict[str, Any]]) -> str:
    protocol = recording.protocol
    keys = protocol.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    keys["title"] = f"Synthetic recording from the virtual lab. {protocol.title}".strip()
    keys["camera"]["origin_px"] = list(recording.origin_px)
    keys.pop("recordings", None)
    tables = (f"\n[[recordings]]\n{tomli_w.dumps(entry)}" for entry in entries)
    return _HEADER + tomli_w.dumps(keys) + "".join(tables)

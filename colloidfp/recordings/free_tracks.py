"""First passage and diffusion from tracks of free particles: one epoch, with no protocol and no resets."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.output import PathLike
from ..io.sheets import table_or_path
from ..io.tracks import standard_tracks
from ..system.camera import Camera
from ..system.target import Target
from ..tables import Trajectories
from .crossings import ON_LINE_UM
from .diffusion import Diffusion, free_diffusion
from .trajectories import to_trajectories


def first_passage(
    tracks: pd.DataFrame | PathLike,
    distance_um: float,
    *,
    pixel_size_um: float | None = None,
    fps: float | None = None,
    angle_deg: float = 0.0,
    origin_px: tuple[float, float] = (0.0, 0.0),
) -> pd.DataFrame:
    """Return the time from the first frame to each particle's first frame on or past a line.

    Parameters
    ----------
    tracks
        A track table, or its file.
    distance_um, angle_deg
        The line ``x cos(angle) + y sin(angle) = distance``, measured from `origin_px`.
    pixel_size_um, fps
        The calibration, where the table does not carry its own.

    Returns
    -------
    DataFrame
        Columns ``rank, particle, time_s, arrived``, earliest first. A particle that never arrives has no
        rank, and the time at which it was last seen. One that starts past the line arrives at once.
    """
    trajectories = _trajectories(tracks, pixel_size_um, fps)
    if any(origin_px) and pixel_size_um is None:
        raise InputError("origin_px", "it cannot be used without a pixel size", "Give pixel_size_um.")
    origin_um = np.multiply(origin_px, pixel_size_um or 0.0)
    line = Target.checked(distance_um=distance_um, angle_deg=angle_deg)
    gap = line.gap_um(trajectories.xy_um - origin_um)
    past = gap <= ON_LINE_UM
    arrived = past.any(axis=0)
    last_seen = len(gap) - 1 - np.argmax(~np.isnan(gap[::-1]), axis=0)
    time_s = trajectories.time_s[np.where(arrived, past.argmax(axis=0), last_seen)] - trajectories.time_s[0]

    table = pd.DataFrame({"particle": trajectories.particles, "time_s": time_s, "arrived": arrived})
    table = table.sort_values(["arrived", "time_s"], ascending=[False, True], ignore_index=True)
    table.insert(0, "rank", pd.Series(table.index + 1, dtype="Int64").where(table["arrived"]))
    return table


def diffusion(
    tracks: pd.DataFrame | PathLike,
    *,
    pixel_size_um: float | None = None,
    fps: float | None = None,
    remove_drift: bool = False,
) -> Diffusion:
    """Return D, its standard error and the localisation noise, from tracks of freely diffusing particles.

    `remove_drift` subtracts the mean step of each frame, which suits a flowing sample of many particles.
    """
    return free_diffusion(_trajectories(tracks, pixel_size_um, fps), remove_drift=remove_drift)


def _trajectories(
    tracks: pd.DataFrame | PathLike, pixel_size_um: float | None, fps: float | None
) -> Trajectories:
    camera = Camera.checked(fps=fps, pixel_size_um=pixel_size_um)
    given = table_or_path(tracks, "tracks")
    source = "tracks" if isinstance(given, pd.DataFrame) else given
    return to_trajectories(standard_tracks(given, None, "tracks"), camera, source)

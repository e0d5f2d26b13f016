"""First passage and diffusion from tracks of free particles: one epoch, with no protocol and no resets."""

import numpy as np
import pandas as pd

from ..arguments import ArgumentError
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
        A table of linked tracks, such as trackpy's, or its file; it is read as `read_tracks` does.
    distance_um, angle_deg
        The line ``x cos(angle) + y sin(angle) = distance``, measured from `origin_px`.
    pixel_size_um, fps
        The calibration, where the table does not carry its own.
    origin_px
        The pixel at which x and y are zero.

    Returns
    -------
    DataFrame
        Columns ``rank, particle, time_s, arrived``, earliest first. A particle that never arrives has no
        rank, and the time at which it was last seen. One that starts past the line arrives at once.

    Raises
    ------
    InputError
        If an argument is impossible, or the table is unreadable, unlinked or of unknown calibration.

    Examples
    --------
    >>> tracks = pd.DataFrame({"frame": [0, 1, 2] * 2, "particle": [0, 0, 0, 1, 1, 1], "y": 0.0})
    >>> tracks["x"] = [0, 5, 10, 0, 25, 15]
    >>> cfp.first_passage(tracks, distance_um=2.0, pixel_size_um=0.1, fps=2)
       rank  particle  time_s  arrived
    0     1         1     0.5     True
    1  <NA>         0     1.0    False
    """
    camera = Camera.checked(fps=fps, pixel_size_um=pixel_size_um, origin_px=origin_px)
    line = Target.checked(distance_um=distance_um, angle_deg=angle_deg)
    origin_um = np.zeros(2)
    if camera.origin_px and any(camera.origin_px):
        if camera.pixel_size_um is None:
            raise ArgumentError(
                "origin_px", "it cannot be used without a pixel size", "Give `pixel_size_um`."
            )
        origin_um = camera.to_um(camera.origin_px)
    trajectories = _trajectories(tracks, camera)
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

    This is the covariance-based estimator [1]_, which neither localisation noise nor motion blur biases. Its
    steps span about 0.15 s, and 1 to 4 frames. The error comes from batches of frames.

    Parameters
    ----------
    tracks
        A table of linked tracks, such as trackpy's, or its file; it is read as `read_tracks` does.
    pixel_size_um, fps
        The calibration, where the table does not carry its own.
    remove_drift
        Subtract the mean step of each frame, which suits a flowing sample of many particles.

    Returns
    -------
    Diffusion
        ``value_um2_s``, ``sem_um2_s`` and ``noise_um``.

    Raises
    ------
    InputError
        If an argument is impossible, or the table is unreadable, unlinked or of unknown calibration.

    References
    ----------
    .. [1] C. L. Vestergaard, P. C. Blainey and H. Flyvbjerg, "Optimal estimation of diffusion coefficients
       from single-particle trajectories", Phys. Rev. E 89, 022726 (2014).

    Examples
    --------
    A synthetic walk with D = 0.25 um^2/s:

    >>> x_um, y_um = np.random.default_rng(0).normal(0, np.sqrt(2 * 0.25 / 5), (2, 20_000)).cumsum(axis=1)
    >>> tracks = pd.DataFrame({"frame": range(20_000), "particle": 0, "x_um": x_um, "y_um": y_um})
    >>> round(cfp.diffusion(tracks, fps=5).value_um2_s, 2)
    0.25
    """
    camera = Camera.checked(fps=fps, pixel_size_um=pixel_size_um)
    return free_diffusion(_trajectories(tracks, camera), remove_drift=remove_drift)


def _trajectories(tracks: pd.DataFrame | PathLike, camera: Camera) -> Trajectories:
    given = table_or_path(tracks, "tracks")
    source = "tracks" if isinstance(given, pd.DataFrame) else given
    return to_trajectories(standard_tracks(given, None, "tracks"), camera, source)

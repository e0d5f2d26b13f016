"""First passage and diffusion from tracks of free particles: one epoch, with no protocol and no resets."""

import warnings

import numpy as np
import pandas as pd

from ..arguments import ArgumentError
from ..errors import DataWarning
from ..io.output import PathLike
from ..system.camera import Camera
from ..system.target import Target
from .crossings import ON_LINE_UM
from .diffusion import Diffusion, free_diffusion
from .held import FreeTracks, load_free_tracks

_SIGMAS, _FEWEST_STEPS = 4.5, 30  # chance gives so many errors once in 1e5, if as many steps give the error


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

    Time in which a particle is stuck or held is taken off its clock, and one that is never free is left out.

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

    Warns
    -----
    DataWarning
        If particles are stuck or held, or a flow carries them toward the line or away from it.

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
    rows = load_free_tracks(tracks, camera)
    _warn_of_flow(rows, line)
    seen = pd.DataFrame({"track": rows.track, "time_s": rows.time_s[rows.frame] - rows.time_s[0]})
    held_s = seen.groupby("track")["time_s"].diff(-1).fillna(0).mask(rows.free, 0)
    seen["time_s"] += held_s.groupby(rows.track).cumsum()
    seen["arrived"] = line.gap_um(rows.xy_um - origin_um) <= ON_LINE_UM
    seen = seen[rows.free]
    first, last = seen[seen["arrived"]].drop_duplicates("track"), seen.drop_duplicates("track", keep="last")
    table = pd.concat([first, last]).drop_duplicates("track").sort_values("track")
    table.insert(0, "particle", rows.particles[table.pop("track")])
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
    steps span about 0.15 s, and 1 to 4 frames. The error comes from batches of frames. A steady flow is
    allowed for, and particles that are stuck or held are left out, as in `interactions`.

    Parameters
    ----------
    tracks
        A table of linked tracks, such as trackpy's, or its file; it is read as `read_tracks` does.
    pixel_size_um, fps
        The calibration, where the table does not carry its own.
    remove_drift
        Subtract the mean step of each frame, which suits many particles in a flow that varies.

    Returns
    -------
    Diffusion
        ``value_um2_s``, ``sem_um2_s`` and ``noise_um``.

    Raises
    ------
    InputError
        If an argument is impossible, or the table is unreadable, unlinked or of unknown calibration.

    Warns
    -----
    DataWarning
        If particles are stuck or held.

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
    return free_diffusion(load_free_tracks(tracks, camera).trajectories(), remove_drift=remove_drift)


def _warn_of_flow(rows: FreeTracks, line: Target) -> None:
    """A flow is part of a first passage, so it cannot be subtracted as it is from a step."""
    free = pd.DataFrame({"time_s": rows.time_s[rows.frame], "toward_um": line.toward_um(rows.xy_um)})
    steps = free.where(pd.Series(rows.free), axis=0).groupby(rows.track).diff().dropna()
    if len(steps) < _FEWEST_STEPS:
        return
    total_s = steps["time_s"].sum()
    speed = steps["toward_um"].sum() / total_s
    misses = (steps["toward_um"] - speed * steps["time_s"]).groupby(rows.frame[steps.index]).sum()
    if abs(speed) > _SIGMAS * (sem := np.linalg.norm(misses) / total_s) and len(misses) >= _FEWEST_STEPS:
        warnings.warn(
            f"{rows.source}: the particles drift toward the line at {speed:.2g} +- {sem:.1g} um/s. The times include "
            "that, so they are not those of diffusion alone.",
            DataWarning,
            stacklevel=3,
        )

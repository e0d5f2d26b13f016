"""First passage and diffusion from any table of tracks: one epoch, with no protocol and no resets.

Rows in which a particle is stuck, in a trap, or dragged by one are left out.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arguments import ArgumentError
from ..errors import DataWarning, InputError
from ..io.output import PathLike
from ..io.sheets import table_or_path
from ..io.tracks import standard_tracks
from ..system.camera import Camera
from ..system.target import Target
from ..tables import Trajectories
from .free_motion import FreeMotion, free_motion
from .runs import ON_LINE_UM
from .trajectories import frame_axis, frame_times, positions_um, refuse_one_frame, refuse_size

_WINDOW, _QUIET = 16, 0.3
"""So many steps scatter about their mean by less than this share of the usual variance in one free window of
10,000, or of 2000 with blur. A held particle's scatter is only the camera's noise and its trap's."""
_SAMPLE = 20_000  # steps that give a median to 1%
_DRIVEN, _ROAMING_SHARE = 100.0, 0.02
"""Over half of the free windows have a squared net step of over half their scatter, and hardly any held one does.
That of a drag, or of a flow of over two steps a frame, is far larger still."""
_LONG_STEPS, _CONFINED = 200, 1.0
"""A track of so many steps whose positions spread by less than this many usual steps is held, however noisy. A
free one spreads six times as far, and so little less than once in 1e20."""
_SWIMMING = 4.0  # one free window in 40 has a squared net step of so many times its scatter
_HALTED = 0.1  # of a swimmer's usual squared steps
_BY_CHANCE = 0.02  # chance makes under 1% of the rows of free particles look held,
_LASTING = 3 * _WINDOW  # and never so many in a row

_FLOW_ERRORS, _FEWEST_STEPS = (
    4.5,
    30,
)  # chance gives so many errors once in 1e5, if as many steps give the error


class FreeTracks(NamedTuple):
    """The rows of a table in order of time. `frame` indexes `numbers` and `time_s`, and `track` the `particles`."""

    source: object
    numbers: np.ndarray
    time_s: np.ndarray
    particles: np.ndarray
    frame: np.ndarray
    track: np.ndarray
    xy_um: np.ndarray
    free: np.ndarray

    def trajectories(self) -> Trajectories:
        """Return the free positions, laid out by frame and particle."""
        refuse_size(len(self.numbers), len(self.particles), self.source)
        xy_um = np.full((len(self.numbers), len(self.particles), 2), np.nan)
        xy_um[self.frame[self.free], self.track[self.free]] = self.xy_um[self.free]
        return Trajectories(self.numbers, self.time_s, xy_um, self.particles)


def load_free_tracks(tracks: pd.DataFrame | PathLike, camera: Camera) -> FreeTracks:
    """Read and calibrate linked tracks, mark the rows in which a particle diffuses, and warn of the others."""
    given = table_or_path(tracks, "tracks")
    source = "tracks" if isinstance(given, pd.DataFrame) else given
    table = standard_tracks(given, None, "tracks")
    if "particle" not in table:
        raise InputError(source, "the column particle is missing", "Give a table of linked tracks.")
    if table["particle"].hasnans:
        table = table[table["particle"].notna()]
    if table.empty:
        raise InputError(source, "the table has no row of a particle", "Give a table of linked tracks.")
    x, y, scale = positions_um(table, camera, source)
    numbers, frame = frame_axis(table["frame"].to_numpy(np.int64))
    refuse_one_frame(numbers, source)
    time_s = frame_times(table, numbers, frame, camera.fps, source)
    track, particles = pd.factorize(table["particle"], sort=True)
    cell = frame * len(particles) + track
    rows = np.argsort(cell, kind="stable")
    if not np.diff(cell[rows]).all():
        raise InputError(source, "a (particle, frame) pair is repeated", "Keep one row for each pair.")
    frame, track, xy_um = frame[rows], track[rows], np.column_stack([x[rows], y[rows]]) * scale
    if (held := _held_rows(track, xy_um)).any():
        names = np.asarray(particles)[np.unique(track[held])]
        listed = ", ".join(map(str, names[:5])) + ", ..." * (len(names) > 5)
        warnings.warn(
            f"{source}: in {max(held.mean(), 0.01):.0%} of the rows a particle hardly diffuses, as if stuck or "
            f"in a trap (particle {listed}). They are left out, but a short hold or drag may remain. For recordings "
            "with resets, use `analyze` or `fit`.",
            DataWarning,
            stacklevel=3,
        )
    return FreeTracks(source, numbers, time_s, np.asarray(particles), frame, track, xy_um, ~held)


def _held_rows(track: np.ndarray, xy_um: np.ndarray) -> np.ndarray:
    """Mark the rows, which are in order of time, of particles that move far less freely than most."""
    order = np.argsort(track, kind="stable")
    track, place = track[order], (xy_um[:, 0] + 1j * xy_um[:, 1])[order]
    linked = track[1:] == track[:-1]
    step = np.diff(place) * linked
    held = np.zeros(len(track), bool)
    if linked.sum() <= _WINDOW:
        return held
    total_um2 = np.append(0.0, np.cumsum(step.real**2 + step.imag**2))
    net, whole = place[_WINDOW:] - place[:-_WINDOW], track[_WINDOW:] == track[:-_WINDOW]
    net_um2 = net.real**2 + net.imag**2
    scatter_um2 = total_um2[_WINDOW:] - total_um2[:-_WINDOW] - net_um2 / _WINDOW
    sample = step[linked][:: linked.sum() // _SAMPLE + 1]
    flow = np.median(sample.real) + 1j * np.median(sample.imag)
    usual_um2 = _variance_um2(sample - flow)
    # A swimmer's run is as straight as a drag, but fills most of its track, and is no part of the usual scatter.
    runs = whole & (np.minimum(net_um2, np.abs(net - _WINDOW * flow) ** 2) > _SWIMMING * scatter_um2)
    owner = track[:-_WINDOW]
    windows, running = np.bincount(owner, whole), np.bincount(owner, runs)
    swims = (running > np.maximum(windows / 2, _WINDOW))[owner] & whole
    if swims.any():
        usual_um2 = min(usual_um2, _variance_um2(np.diff(step)[linked[1:] & linked[:-1]]) / 2)
    roaming = np.flatnonzero(whole & (net_um2 > scatter_um2 / 2) & (net_um2 < _DRIVEN * scatter_um2))
    # Where many are stuck, only the others show the usual step.
    if len(roaming) > max(_ROAMING_SHARE * whole.sum(), _LONG_STEPS):
        roaming = roaming[:: len(roaming) // _SAMPLE + 1]
        free_um2 = _variance_um2(step[roaming + _WINDOW // 2] - net[roaming] / _WINDOW)
        usual_um2 = free_um2 if free_um2 > 1.5 * usual_um2 else usual_um2
    quiet = whole & (scatter_um2 < _QUIET * (_WINDOW - 1) * usual_um2)
    if swims.any():
        path_um2 = scatter_um2 + net_um2 / _WINDOW
        own_um2 = (np.bincount(owner, path_um2 * runs) / np.maximum(running, 1))[owner]
        quiet[swims] = (path_um2 < np.maximum(_QUIET * _WINDOW * usual_um2, _HALTED * own_um2))[swims]
    held[(np.flatnonzero(quiet)[:, None] + np.arange(_WINDOW + 1)).ravel()] = True

    first = np.flatnonzero(np.append(True, ~linked))
    count = np.diff(first, append=len(track))
    moved = place - np.repeat(np.add.reduceat(place, first) / count, count)
    spread_um2 = np.add.reduceat(moved.real**2 + moved.imag**2, first) / count
    confined = (count > _LONG_STEPS) & (spread_um2 < _CONFINED * usual_um2)
    held |= np.repeat(confined, count)

    spells = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
    lasting = np.isin(track[first], track[spells[np.diff(spells)[:, 0] >= _LASTING, 0]])
    own = np.add.reduceat(held, first, dtype=int)
    often = (own > np.maximum(_BY_CHANCE * count, _LASTING)) | ((own == count) & (held.mean() > _BY_CHANCE))
    found = np.empty_like(held)
    found[order] = held & np.repeat(lasting | often, count)
    return found


def _variance_um2(steps_um: np.ndarray) -> float:
    """The mean square of Gaussian steps in the plane, from their median, which wrong links do not move."""
    return float(np.median(np.abs(steps_um) ** 2) / np.log(2))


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
) -> FreeMotion:
    """Return D, its standard error and the localisation noise from free tracks, and how any swimmers swim.

    This is the covariance-based estimator [1]_, which neither localisation noise nor motion blur biases. Its
    steps span about 0.15 s, and 1 to 4 frames. The error comes from batches of frames. A steady flow is
    allowed for, and particles that are stuck or held are left out, as in `interactions`.

    If the steps plainly keep their direction, their autocorrelation gives the speed, D_R and steady turning of
    active Brownian particles, and D is then D_T. See docs/methods/swimming.md.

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
        It unpacks as ``value_um2_s``, ``sem_um2_s`` and ``noise_um``. It also has ``speed_um_s``,
        ``rotational_diffusion_per_s`` and ``angular_speed_per_s``, their errors, and the table ``particles``.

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
    return free_motion(load_free_tracks(tracks, camera).trajectories(), remove_drift=remove_drift)


def _warn_of_flow(rows: FreeTracks, line: Target) -> None:
    """A flow is part of a first passage, so it cannot be subtracted as it is from a step."""
    free = pd.DataFrame({"time_s": rows.time_s[rows.frame], "toward_um": line.toward_um(rows.xy_um)})
    steps = free.where(pd.Series(rows.free), axis=0).groupby(rows.track).diff().dropna()
    if len(steps) < _FEWEST_STEPS:
        return
    total_s = steps["time_s"].sum()
    speed = steps["toward_um"].sum() / total_s
    misses = (steps["toward_um"] - speed * steps["time_s"]).groupby(rows.frame[steps.index]).sum()
    if abs(speed) > _FLOW_ERRORS * (sem := np.linalg.norm(misses) / total_s) and len(misses) >= _FEWEST_STEPS:
        warnings.warn(
            f"{rows.source}: the particles drift toward the line at {speed:.2g} ± {sem:.1g} µm/s. The times include "
            "that, so they are not those of diffusion alone.",
            DataWarning,
            stacklevel=3,
        )

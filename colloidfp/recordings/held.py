"""Any table of tracks as rows of free motion: without the particles that are stuck, in a trap, or dragged by one."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError
from ..io.output import PathLike
from ..io.sheets import table_or_path
from ..io.tracks import standard_tracks
from ..system.camera import Camera
from ..tables import Trajectories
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
_BY_CHANCE = 0.02  # chance makes under 1% of the rows of free particles look held,
_LASTING = 3 * _WINDOW  # and never so many in a row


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
    if (held := held_rows(track, xy_um)).any():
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


def held_rows(track: np.ndarray, xy_um: np.ndarray) -> np.ndarray:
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
    usual_um2 = _variance_um2(sample - np.median(sample.real) - 1j * np.median(sample.imag))
    roaming = np.flatnonzero(whole & (net_um2 > scatter_um2 / 2) & (net_um2 < _DRIVEN * scatter_um2))
    # Where many are stuck, only the others show the usual step.
    if len(roaming) > max(_ROAMING_SHARE * whole.sum(), _LONG_STEPS):
        roaming = roaming[:: len(roaming) // _SAMPLE + 1]
        free_um2 = _variance_um2(step[roaming + _WINDOW // 2] - net[roaming] / _WINDOW)
        usual_um2 = free_um2 if free_um2 > 1.5 * usual_um2 else usual_um2
    quiet = whole & (scatter_um2 < _QUIET * (_WINDOW - 1) * usual_um2)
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

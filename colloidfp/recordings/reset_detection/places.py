"""Where the traps lie in the image over time, from points at which particles were probably home.

Neither the layout nor the particles' identities are used, and a minority of the points may be anywhere.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from ...tables import ADJACENT_FRAMES, Trajectories
from ..drift import follow_origin
from ..recording import ALL

_SEED_VISITS, _VISITS = 3, 30  # to each trap: so few that drift is slight, and enough to miss no trap
_LEAST_SHARE = 0.15  # of the busiest trap's points: a smaller cluster is of strays
_SMOOTHED_BLOCKS = 5  # their median outvotes two bad blocks, and leaves a steady drift as it is
_TIGHTER = 0.85  # following traps that stand still brings the points only a few percent nearer


class Places(NamedTuple):
    """The traps, and a shift that they share at a series of times. Points are complex numbers."""

    homes: np.ndarray
    time_s: np.ndarray = np.zeros(1)
    shift: np.ndarray = np.zeros(1, complex)

    def shift_at(self, time_s: np.ndarray) -> np.ndarray:
        """Return the shift at these times."""
        return np.interp(time_s, self.time_s, self.shift)

    def sites(self, time_s: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the index of the trap nearest to each point; any, if the point is NaN."""
        return _tree(self.homes).query(_plane(np.nan_to_num(points - self.shift_at(time_s))))[1]

    def misses(self, time_s: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return each point's displacement from the nearest trap."""
        return points - self.shift_at(time_s) - self.homes[self.sites(time_s, points)]


def members(rows: pd.DataFrame, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the particle, for each particle that each transport moves."""
    particle = rows["particle"].to_numpy(int)
    size = np.where(particle == ALL, count, 1)
    row = np.repeat(np.arange(len(rows)), size)
    return row, np.where(
        particle[row] == ALL, np.arange(len(row)) - (np.cumsum(size) - size)[row], particle[row]
    )


def some_of(count: int, most: int) -> np.ndarray:
    """Return indices in order, the same each time. An even stride could fall on the same particles throughout."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def points_at(tracks: Trajectories, frame: np.ndarray, particle: np.ndarray) -> np.ndarray:
    """Return positions as complex numbers; NaN for a frame outside the recording."""
    inside = frame.clip(0, len(tracks.time_s) - 1)
    xy = tracks.xy_um[inside, particle]
    return np.where(frame == inside, xy[..., 0] + 1j * xy[..., 1], np.nan)


def released_points(tracks: Trajectories, rows: pd.DataFrame, lag: int = 0) -> tuple[np.ndarray, ...]:
    """Return the row, the time and the position of each particle, `lag` frames after the first of its search."""
    row, particle = members(rows, len(tracks.particles))
    end_s = rows["end_s"].to_numpy(float)[row]
    frame = np.searchsorted(tracks.time_s, end_s) + lag
    time_s = tracks.time_s[frame.clip(0, len(tracks.time_s) - 1)]
    filmed = np.abs(time_s - end_s) <= (abs(lag) + ADJACENT_FRAMES) * tracks.frame_interval_s
    return row, end_s, np.where(filmed, points_at(tracks, frame, particle), np.nan)


def places_of(tracks: Trajectories, rows: pd.DataFrame, reach_um: float) -> Places | None:
    """Return the traps to which these transports lead; None if no release was filmed.

    They are placed by the end of the holds if those are on film, and else by the first free frames.
    Points within `reach_um` of each other are taken to be of one trap.
    """
    fits: list[tuple[float, int, Places]] = []
    for lag in (0, -2):
        _, time_s, points = released_points(tracks, rows, lag)
        seen = np.flatnonzero(np.isfinite(points))
        seen = seen[np.argsort(time_s[seen], kind="stable")]
        if len(seen) and (not fits or 2 * len(seen) > fits[0][1]):
            places = _fit(time_s[seen], points[seen], len(tracks.particles), reach_um)
            fits.append((_scatter(places, time_s[seen], points[seen]), len(seen), places))
    if len(fits) == 2 and fits[0][1] < _SEED_VISITS * len(tracks.particles):  # so few points fit any traps
        apart = _scatter(fits[0][2], time_s[seen], points[seen])
        return fits[int(apart < reach_um)][2]
    return min(fits, key=lambda fit: fit[0])[2] if fits else None


def _fit(time_s: np.ndarray, points: np.ndarray, count: int, reach_um: float) -> Places:
    """Traps that stand still, unless following them lays the points clearly nearer."""
    spread = some_of(len(points), _VISITS * count)
    still = _centred(Places(_clusters(points[spread], count, reach_um)), time_s, points, reach_um)
    size = max(count, 3)
    if len(points) < _SMOOTHED_BLOCKS * size:
        return still
    block = np.arange(len(points) // size * size).reshape(-1, size)
    block_s = time_s[block].mean(axis=1)
    first = _clusters(points[: _SEED_VISITS * count], count, reach_um)
    visit = np.arange(len(points) // len(first) * len(first)).reshape(-1, len(first))
    origin = follow_origin(_plane(points[visit]), _plane(first), reach_um)
    moving = Places(first, time_s[visit].mean(axis=1), origin @ np.array([1, 1j]))
    steadied = points - moving.shift_at(time_s)
    moving = moving._replace(homes=_clusters(steadied[spread], count, reach_um))
    shift = moving.shift_at(block_s) + _median(moving.misses(time_s, points)[block], axis=1)
    shift = median_filter(_plane(shift), (_SMOOTHED_BLOCKS, 1), mode="nearest") @ np.array([1, 1j])
    moving = _centred(Places(moving.homes, block_s, shift), time_s, points, reach_um)
    return moving if _scatter(moving, time_s, points) < _TIGHTER * _scatter(still, time_s, points) else still


def _clusters(points: np.ndarray, most: int, reach_um: float) -> np.ndarray:
    """The centres of the densest clusters."""
    neighbours = _tree(points).query_ball_point(_plane(points), reach_um)
    sizes = np.array([len(near) for near in neighbours])
    taken, centres = np.zeros(len(points), bool), list[np.ndarray]()
    for at in np.argsort(-sizes, kind="stable"):
        if len(centres) == most or sizes[at] < _LEAST_SHARE * sizes.max():
            break
        if not taken[neighbours[at]].mean() > 0.5:
            centres.append(_median(points[neighbours[at]]))
            taken[neighbours[at]] = True
    return np.array(centres)


def _centred(places: Places, time_s: np.ndarray, points: np.ndarray, reach_um: float) -> Places:
    """Move each trap to the mean of its points, strays apart."""
    site, misses = places.sites(time_s, points), places.misses(time_s, points)
    near = np.abs(misses) <= min(4 * np.median(np.abs(misses)), 2 * reach_um)
    moves = np.zeros(len(places.homes), complex)
    np.add.at(moves, site[near], misses[near])
    return places._replace(homes=places.homes + moves / np.bincount(site[near], minlength=len(moves)).clip(1))


def _scatter(places: Places, time_s: np.ndarray, points: np.ndarray) -> float:
    return float(np.median(np.abs(places.misses(time_s, points))))


def _median(points: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.median(points.real, axis=axis) + 1j * np.median(points.imag, axis=axis)


def _plane(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(_plane(points))

"""Finding where the pattern of traps lies among particles. Any one unit of length will do.

Which finder serves depends on what is known: the positions of held particles (`origin_of_held`), only features
frame by frame (`origin_when_filled`), or tracks whose holds are yet to be found (`origin_of_visits`).
"""

import numpy as np
from scipy.spatial.distance import cdist

from .assignment import assign_sites

_STRAY_MEDIANS = 4  # Gaussian jitter passes four median misses once in 2^16: such a return failed
_SEARCHED_FRAMES = 1000  # holds fill some percent of a film, so that many of these show one
_MOST_DISTANCES = 3e7  # a fraction of a second
_MOST_LOOKUPS = 1_000_000  # of cells, held at once
_BUSIEST_CELLS = 50  # one trap among them is enough, since each is tried as every trap
_JUMP_STEPS = 4.5  # a free step is this many widths long once in 25,000
_JUMP_VISITS = 30.0  # an instant return shows no hold, so its end counts as a second's hold at 30 frames/s
_CELL_KEY = 2**31  # packs a cell's two indices into one int64


def seen_mean(values: np.ndarray) -> np.ndarray:
    """Mean over the first axis that skips NaN, and is NaN where nothing is left."""
    counts = np.isfinite(values).sum(axis=0)
    return np.nansum(values, axis=0) / np.where(counts, counts, np.nan)


def origin_of_held(held: np.ndarray, traps: np.ndarray) -> np.ndarray:
    """Return the origin that best lays the traps on held positions, of shape (N, 2) or (rows, N, 2).

    The particles may be in any order. The result is NaN if some particle is never seen held.
    """
    points = held.reshape(-1, len(traps), 2)
    whole = points[~np.isnan(points).any(axis=(1, 2))]
    centres = whole.mean(axis=1) if len(whole) else seen_mean(points).mean(axis=0, keepdims=True)
    origin = np.median(centres, axis=0) - traps.mean(axis=0)
    if np.isnan(origin).any():
        return origin
    site = assign_sites(points - origin, traps)
    misses = (points - origin - traps[site])[site >= 0]
    distance = np.linalg.norm(misses, axis=1)
    return origin + misses[distance <= _STRAY_MEDIANS * np.median(distance) + 1e-9].mean(axis=0)


def origin_when_filled(
    frame: np.ndarray, xy: np.ndarray, traps: np.ndarray, within: float
) -> np.ndarray | None:
    """Return the origin in the frame whose features best fill the traps; None if they never do `within` an rms.

    The features come in order of frame. Fewer than three traps form no pattern to recognise.
    """
    if len(traps) < 3 or not len(frame):
        return None
    edges = np.flatnonzero(np.diff(frame, prepend=-1, append=-1))
    tries = int(np.clip(_MOST_DISTANCES / (np.diff(edges).max() ** 2 * len(traps)), 1, _SEARCHED_FRAMES))
    best, origin = within**2, None
    for index in np.unique(np.linspace(0, len(edges) - 2, tries).astype(int)):
        points = xy[edges[index] : edges[index + 1]]
        laid = points[:, None] + (traps - traps[0])  # each particle in turn as that of trap 0
        nearest = cdist(laid.reshape(-1, 2), points).argmin(axis=1).reshape(len(points), -1)
        origins = points[nearest] - traps
        scatter = origins.var(axis=1).sum(axis=1)
        if scatter.min() < best:
            best, origin = scatter.min(), origins[scatter.argmin()].mean(axis=0)
    return origin


def origin_of_visits(xy: np.ndarray, traps: np.ndarray, step: float) -> np.ndarray:
    """Return the origin that puts the traps on the cells that tracks of shape (frames, N, 2) visit most.

    `step` is the width of a free step. The end of a jump counts as many visits.
    """
    jumped = (np.diff(xy, axis=0) ** 2).sum(axis=-1) > (_JUMP_STEPS * step) ** 2
    seen = ~np.isnan(xy[1:, :, 0])
    points, weight = xy[1:][seen], 1 + _JUMP_VISITS * jumped[seen]

    def keys(places: np.ndarray) -> np.ndarray:
        cells = np.floor(places / (2 * step)).clip(-_CELL_KEY // 2, _CELL_KEY // 2).astype(np.int64)
        return cells[..., 0] * _CELL_KEY + cells[..., 1]

    cells, cell = np.unique(keys(points), return_inverse=True)
    visits = np.bincount(cell, weight)
    busiest = np.argsort(-visits)[: max(1, min(_BUSIEST_CELLS, _MOST_LOOKUPS // len(traps) ** 2))]
    centres = np.column_stack([np.bincount(cell, weight * axis) for axis in points.T]) / visits[:, None]
    origins = (centres[busiest, None] - traps).reshape(-1, 2)
    wanted = keys(origins[:, None] + traps)
    found = np.searchsorted(cells, wanted).clip(max=len(cells) - 1)
    return origins[np.sqrt(visits[found] * (cells[found] == wanted)).sum(axis=1).argmax()]

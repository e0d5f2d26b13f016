"""The shortest way for one disk among disks that stand still."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

TOLERANCE_UM = 1e-9  # so that rounding does not make touching disks overlap

_CORNERS = 16  # such a polygon lies within 2% of its circle
_ANGLES = 2 * np.pi * np.arange(_CORNERS) / _CORNERS
_POLYGON = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) * 1.001 / np.cos(np.pi / _CORNERS)
"""Its sides clear the unit circle by a thousandth, so that rounding cannot block them."""


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Distances from each of the points `a` (..., n, 2) to each of `b` (..., m, 2), shape (..., n, m)."""
    return np.linalg.norm(a[..., :, None, :] - b[..., None, :, :], axis=-1)


def corners_around(centres: np.ndarray, radius: float) -> np.ndarray:
    """Corners of polygons that just enclose a circle about each centre, less those inside another circle."""
    corners = (centres[:, None] + radius * _POLYGON).reshape(-1, 2)
    return corners[(distances(corners, centres) >= radius).all(axis=1)]


def route(start: np.ndarray, goals: np.ndarray, obstacles: np.ndarray, clearance: float) -> np.ndarray | None:
    """Return the corners of the shortest path to any of `goals` that keeps `clearance` from every obstacle.

    An obstacle that is nearer than that at the start is not approached. None if there is no such path.
    """
    goals = goals[(distances(goals, obstacles) >= clearance - TOLERANCE_UM).all(axis=1)]
    if not len(goals):
        return None
    keep_off = np.minimum(clearance, distances(start[None], obstacles)[0])
    if len(goals) == 1 and _clear(start, goals, obstacles, keep_off)[0]:
        return np.array([start, goals[0]])
    nodes = np.vstack([start, goals, corners_around(obstacles, clearance)])
    seen = [_clear(node, nodes, obstacles, clearance if at else keep_off) for at, node in enumerate(nodes)]
    lengths = np.where(seen, distances(nodes, nodes) + 1e-6, 0.0)
    length, before = dijkstra(lengths, indices=0, return_predecessors=True)
    way = [1 + int(np.argmin(length[1 : 1 + len(goals)]))]
    if np.isinf(length[way[0]]):
        return None
    while way[-1]:
        way.append(before[way[-1]])
    return nodes[way[::-1]]


def _clear(
    start: np.ndarray, ends: np.ndarray, obstacles: np.ndarray, keep_off: np.ndarray | float
) -> np.ndarray:
    """Whether the straight line from `start` to each of `ends` keeps off every obstacle."""
    along, offset = ends - start, obstacles - start
    share = np.clip(along @ offset.T / np.maximum((along**2).sum(axis=1), 1e-30)[:, None], 0, 1)
    gap = np.linalg.norm(share[..., None] * along[:, None] - offset, axis=-1)
    return (gap >= keep_off - TOLERANCE_UM).all(axis=1)


def in_steps(corners: np.ndarray, step: float) -> np.ndarray:
    """Points along a path, its ends included, evenly spaced and no more than `step` apart."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    at = np.linspace(0, along[-1], int(np.ceil(along[-1] / step)) + 1)
    return np.column_stack([np.interp(at, along, axis) for axis in corners.T])

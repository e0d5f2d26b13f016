"""Which particle goes to which trap. Any one unit of length will do. It imports scipy, which `traps` does not."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_MOST_DISTANCES = 2_000_000  # held at once: 16 MB

Rule = Callable[[np.ndarray], np.ndarray]
"""From distances of shape (particles, traps), with no fewer traps than particles, to each particle's trap."""


def _least_squares(distance: np.ndarray) -> np.ndarray:
    return linear_sum_assignment(distance**2)[1]


def _least_distance(distance: np.ndarray) -> np.ndarray:
    return linear_sum_assignment(distance)[1]


def _closest_pair_first(distance: np.ndarray) -> np.ndarray:
    site, left = np.empty(len(distance), int), distance.copy()
    for _ in range(len(distance)):
        particle, trap = divmod(int(left.argmin()), left.shape[1])
        site[particle] = trap
        left[particle] = left[:, trap] = np.inf
    return site


def _one_by_one(distance: np.ndarray) -> np.ndarray:
    site, left = np.empty(len(distance), int), distance.copy()
    for particle in range(len(distance)):
        site[particle] = left[particle].argmin()
        left[:, site[particle]] = np.inf
    return site


RULES: dict[str, Rule] = {
    "least total squared distance": _least_squares,
    "least total distance": _least_distance,
    "closest pair first": _closest_pair_first,
    "one particle after another": _one_by_one,
}
"""What a lab's controller may mean by the nearest trap. All agree where no two particles want the same one."""


def nearest_traps(xy: np.ndarray, traps: np.ndarray, within: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance to the nearest trap, and its index, for points of shape (..., 2).

    A point that is NaN has the distance NaN, and one with no trap `within` reach has inf. Both have the index -1.
    """
    unseen = np.isnan(xy[..., 0])
    distance, site = KDTree(traps).query(
        np.nan_to_num(xy) if unseen.any() else xy, distance_upper_bound=within
    )
    return np.where(unseen, np.nan, distance), np.where(unseen | np.isinf(distance), -1, site)


def match_traps(xy: np.ndarray, traps: np.ndarray, rule: Rule = _least_squares) -> np.ndarray:
    """Give each of M points a trap of its own among N >= M; by default, with the least sum of squared paths."""
    return rule(cdist(xy, traps))


def assign_sites(xy: np.ndarray, traps: np.ndarray, rule: Rule = _least_squares) -> np.ndarray:
    """Match positions of shape (rows, N, 2) to traps, no trap twice in a row; -1 where one is NaN."""
    site = nearest_traps(xy, traps)[1]
    ordered = np.sort(site, axis=1)
    contested = np.flatnonzero(((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1))
    for rows in np.array_split(contested, 1 + len(contested) * len(traps) ** 2 // _MOST_DISTANCES):
        distances = cdist(xy[rows].reshape(-1, 2), traps).reshape(len(rows), xy.shape[1], len(traps))
        for row, distance, whole in zip(rows, distances, ordered[rows, 0] >= 0, strict=True):
            seen = slice(None) if whole else site[row] >= 0
            site[row, seen] = rule(distance[seen])
    return site

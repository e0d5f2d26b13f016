"""Nearest-trap returns at the ages where the recording did not reset, from the positions that it shows."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..tables import Epochs, Trajectories
from .pool import Returns, by_trap

_AGE_RATIO = 1.2

Rule = Callable[[np.ndarray], np.ndarray]
"""From distances between particles and traps, shape (N, N), to each particle's trap."""


def _least_squares(distance: np.ndarray) -> np.ndarray:
    return linear_sum_assignment(distance**2)[1]


def _least_distance(distance: np.ndarray) -> np.ndarray:
    return linear_sum_assignment(distance)[1]


def _closest_pair_first(distance: np.ndarray) -> np.ndarray:
    site, left = np.empty(len(distance), int), distance.copy()
    for _ in range(len(distance)):
        particle, trap = divmod(int(left.argmin()), len(distance))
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


def fit_rule(films: Sequence[tuple[Trajectories, Epochs]], homes_um: np.ndarray) -> tuple[str, float]:
    """Name the rule that best explains the recorded returns, and give the share of them that it gets right."""
    xy_um, site = [], []
    for trajectories, epochs in films:
        xy_um.append(_positions(trajectories, epochs.start_s[:-1] + epochs.duration_s[:-1]))
        site.append(epochs.site[1:])
    every = max(1, sum(map(len, site)) // 1000)
    ends, recorded = np.concatenate(xy_um)[::every], np.concatenate(site)[::every]
    right = {
        name: (_assign(ends, np.full_like(recorded, -1), homes_um, rule) == recorded).all(axis=1).sum()
        for name, rule in RULES.items()
    }
    best = max(right, key=right.__getitem__)
    return best, right[best] / max(np.isfinite(ends).all(axis=(1, 2)).sum(), 1)


def tabulate_returns(
    films: Sequence[tuple[Trajectories, Epochs]], homes_um: np.ndarray, rule: str
) -> Returns:
    """Apply a rule to the positions in each epoch at a ladder of ages. Later ages repeat an epoch's last."""
    longest_s = max(epochs.observed_s.max(initial=0.0) for _, epochs in films)
    shortest_s = min(min(trajectories.frame_interval_s for trajectories, _ in films), longest_s / 2)
    age_s = np.geomspace(shortest_s, longest_s, int(np.log(longest_s / shortest_s) / np.log(_AGE_RATIO)) + 2)
    tables = []
    for trajectories, epochs in films:
        site, columns = epochs.site.copy(), []
        for earlier, age in zip(np.append(0.0, age_s[:-1]), age_s, strict=True):
            rows = epochs.observed_s > earlier
            xy_um = _positions(trajectories, (epochs.start_s + np.minimum(age, epochs.observed_s))[rows])
            site[rows] = _assign(xy_um, site[rows], homes_um, RULES[rule])
            columns.append(by_trap(site, epochs.site).astype(np.int16))
        tables.append(np.stack(columns, axis=1))
    return Returns(age_s, np.concatenate(tables))


def _positions(trajectories: Trajectories, time_s: np.ndarray) -> np.ndarray:
    """Positions in the last frame before each time."""
    return trajectories.xy_um[np.maximum(np.searchsorted(trajectories.time_s, time_s) - 1, 0)]


def _assign(xy_um: np.ndarray, unseen: np.ndarray, homes_um: np.ndarray, rule: Rule) -> np.ndarray:
    """Each particle's trap, shape (rows, N); a row in which one is out of view is taken from `unseen`."""
    site = unseen.copy()
    rows = np.flatnonzero(np.isfinite(xy_um).all(axis=(1, 2)))
    for part in np.array_split(rows, 1 + len(rows) * len(homes_um) ** 2 // 2_000_000):
        distance = np.linalg.norm(xy_um[part, :, None] - homes_um, axis=-1)
        site[part] = distance.argmin(axis=-1)
        for contested in np.flatnonzero((np.diff(np.sort(site[part], axis=1)) == 0).any(axis=1)):
            site[part[contested]] = rule(distance[contested])
    return site

"""Nearest-trap returns at the ages where the recording did not reset, from the positions that it shows."""

from collections.abc import Sequence

import numpy as np

from ..system.assignment import RULES, Rule, assign_sites
from ..tables import Epochs, Trajectories
from .pool import Returns, by_trap

_AGE_RATIO = 1.2  # between rungs: the spread of the particles, which decides their traps, grows by a tenth
_FITTED_RETURNS = 1000  # enough to tell rules apart whose shares differ by a few percent


def fit_rule(films: Sequence[tuple[Trajectories, Epochs]], homes_um: np.ndarray) -> tuple[str, float]:
    """Name the rule that best explains the recorded returns, and give the share of them that it gets right."""
    xy_um, site = [], []
    for trajectories, epochs in films:
        xy_um.append(_positions(trajectories, epochs.start_s[:-1] + epochs.duration_s[:-1]))
        site.append(epochs.site[1:])
    every = max(1, sum(map(len, site)) // _FITTED_RETURNS)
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
    rows = np.isfinite(xy_um).all(axis=(1, 2))
    site[rows] = assign_sites(xy_um[rows], homes_um, rule)
    return site

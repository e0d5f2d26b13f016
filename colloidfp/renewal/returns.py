"""Nearest-trap returns at the ages where the recording did not reset, from the positions that it shows."""

from collections.abc import Sequence

import numpy as np

from ..system.assignment import RULES, Rule, assign_sites
from ..tables import Epochs, Trajectories
from .pool import Returns, by_trap

_FIRST_AGE_S = 0.01  # no colloid has left its trap by then
_AGE_RATIO = (
    1.2  # between tabulated ages: the spread of the particles, which decides their traps, grows by a tenth
)


def tabulate_returns(trajectories: Trajectories, epochs: Epochs, homes_um: np.ndarray, rule: str) -> Returns:
    """Apply a rule to the positions in each epoch at a geometric grid of ages. Later ages repeat an epoch's last."""
    longest_s = max(epochs.observed_s.max(initial=0.0), 2 * _FIRST_AGE_S)
    age_s = _FIRST_AGE_S * _AGE_RATIO ** np.arange(
        int(np.log(longest_s / _FIRST_AGE_S) / np.log(_AGE_RATIO)) + 2
    )
    site, columns = epochs.site.copy(), []
    for earlier, age in zip(np.append(0.0, age_s[:-1]), age_s, strict=True):
        rows = epochs.observed_s > earlier
        xy_um = _positions(trajectories, (epochs.start_s + np.minimum(age, epochs.observed_s))[rows])
        site[rows] = _assign(xy_um, site[rows], homes_um, RULES[rule])
        columns.append(by_trap(site, epochs.site).astype(np.int16))
    return Returns(age_s, np.stack(columns, axis=1))


def own_returns(epochs: Epochs) -> Returns:
    """Return the table of epochs after which each particle goes back to its own trap."""
    size, count = epochs.site.shape
    return Returns(np.array([_FIRST_AGE_S]), np.tile(np.arange(count, dtype=np.int16), (size, 1, 1)))


def join_returns(parts: Sequence[Returns]) -> Returns:
    """Put the tables of several recordings one after another, on the longest grid of ages."""
    age_s = max((part.age_s for part in parts), key=len)
    padded = (part.site[:, np.minimum(np.arange(len(age_s)), len(part.age_s) - 1)] for part in parts)
    return Returns(age_s, np.concatenate(list(padded)))


def _positions(trajectories: Trajectories, time_s: np.ndarray) -> np.ndarray:
    """Positions in the last frame before each time."""
    return trajectories.xy_um[np.maximum(np.searchsorted(trajectories.time_s, time_s) - 1, 0)]


def _assign(xy_um: np.ndarray, unseen: np.ndarray, homes_um: np.ndarray, rule: Rule) -> np.ndarray:
    """Each particle's trap, shape (rows, N); a row in which one is out of view is taken from `unseen`."""
    site = unseen.copy()
    rows = np.isfinite(xy_um).all(axis=(1, 2))
    site[rows] = assign_sites(xy_um[rows], homes_um, rule)
    return site

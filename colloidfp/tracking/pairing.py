"""Which of the particles found in a frame is which, when following alone cannot tell."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .kernels import SEEN, X, Y
from .stepping import MISSING, VARIANCE, VX, VY

_FORBIDDEN = 1e9  # above any sum of real costs, and finite, as the solver needs
_USUAL_STEPS = 3.5  # a free step is longer than this many widths once in 450
_RIVAL_JUMP = 1.5
"""Another pairing is credible if none of its jumps is more than this many times the longest in the best."""


def match(
    slots: np.ndarray, found: np.ndarray, elapsed: int, diameter: float, strays: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair followed particles with the fits found in a frame.

    A particle either diffuses, with the variance s^2 of its usual steps, or is carried, with the variance
    c^2 of this frame's jumps. The pairing maximises the product over particles of

        p N(d; s^2) + (1 - p) N(d; c^2),

    where d is the distance from its expected path and p the share of particles that stayed put. A fit far
    from a missing particle is left unpaired: whether it is that particle shows only later, if none returns.

    Parameters
    ----------
    strays
        Whether other particles may come into view. If so, a lone distant fit is taken to be one of them.

    Returns
    -------
    slot, fit, guessed
        Indices of the pairs, and for each whether another pairing is credible.
    """
    if not len(slots) or not len(found):
        return np.empty(0, int), np.empty(0, int), np.empty(0, bool)
    gap = _distances(slots, found, elapsed)
    frames = slots[:, MISSING] + elapsed
    spread = np.sqrt(np.maximum(slots[:, VARIANCE], (0.07 * diameter) ** 2) * frames)[:, None]
    seen = slots[:, SEEN] > 0
    stays = _stayers(gap < _USUAL_STEPS * spread, seen)
    share = float(np.clip(stays[seen].mean() if seen.any() else 0.5, 0.05, 0.95))
    cost = _cost(gap, spread, share, diameter)
    movers = np.sum(seen & ~stays)
    if not movers:  # none is displaced just to make room for a missing one
        cost[seen[:, None] & (gap >= _USUAL_STEPS * spread)] = _FORBIDDEN
    may_jump = seen & (movers > 1 or (not strays and ~stays))
    cost[(gap > 3 * diameter + 5 * spread) & ~may_jump[:, None]] = _FORBIDDEN
    slot, fit = _best_pairs(cost, seen)
    far = ~seen[slot] & (gap[slot, fit] > 2 * diameter + 5 * spread[slot, 0])
    return slot, fit, far | _has_rival(gap, spread, seen, slot, fit, share)


def match_nearby(
    slots: np.ndarray, found: np.ndarray, elapsed: int, diameter: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair particles with fits within the reach of diffusion, closest first, at a cost linear in their number.

    The result is that of `match`.
    """
    spread = np.sqrt(slots[:, VARIANCE] * (slots[:, MISSING] + elapsed))
    reach = np.minimum(0.5 * diameter + _USUAL_STEPS * spread, 2 * diameter)
    expected = KDTree(slots[:, [X, Y]] + elapsed * slots[:, [VX, VY]])
    near = expected.sparse_distance_matrix(KDTree(found[:, [X, Y]]), reach.max(), output_type="ndarray")
    near = np.sort(near[near["v"] <= reach[near["i"]]], order=["v", "i", "j"])
    chosen: dict[int, int] = {}
    taken = set()
    for i, j in zip(near["i"].tolist(), near["j"].tolist(), strict=True):
        if i not in chosen and j not in taken:
            chosen[i] = j
            taken.add(j)
    slot, fit = np.array(list(chosen.items()), int).reshape(-1, 2).T
    return slot, fit, (np.bincount(near["i"])[slot] > 1) | (np.bincount(near["j"])[fit] > 1)


def _distances(slots: np.ndarray, found: np.ndarray, elapsed: int) -> np.ndarray:
    """Distance of each fit from each particle's path, were it to keep its velocity or stop on the way."""
    offset = found[None, :, [X, Y]] - slots[:, None, [X, Y]]
    path = elapsed * slots[:, None, [VX, VY]]
    along = np.clip((offset * path).sum(axis=2) / ((path**2).sum(axis=2) + 1e-12), 0, 1)
    return np.linalg.norm(offset - along[..., None] * path, axis=2)


def _stayers(near: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Mark as many particles in view as can each be given a fit of their own near their last place."""
    near = near & seen[:, None]
    slot, fit = linear_sum_assignment(near, maximize=True)
    stays = np.zeros(len(seen), bool)
    stays[slot] = near[slot, fit]
    return stays


def _cost(gap: np.ndarray, spread: np.ndarray, share: float, diameter: float) -> np.ndarray:
    jumps = gap[linear_sum_assignment(gap**2)]
    carried = spread**2 + max(float(jumps.max()), diameter) ** 2 / 2
    diffuses = np.log(share / spread**2) - gap**2 / (2 * spread**2)
    return -np.logaddexp(diffuses, np.log((1 - share) / carried) - gap**2 / (2 * carried))


def _best_pairs(cost: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve the assignment. Leaving a particle unpaired costs more if it was in view a frame ago."""
    unpaired = np.full((len(cost), len(cost)), _FORBIDDEN)
    np.fill_diagonal(unpaired, np.where(seen, 30.0, 25.0))
    slot, fit = linear_sum_assignment(np.hstack([cost, unpaired]))
    return slot[fit < cost.shape[1]], fit[fit < cost.shape[1]]


def _has_rival(
    gap: np.ndarray, spread: np.ndarray, seen: np.ndarray, slot: np.ndarray, fit: np.ndarray, share: float
) -> np.ndarray:
    """Mark the pairs that lie on a cycle of credible exchanges, or have an unpaired rival."""
    jump = gap[slot, fit]
    longest = np.where(seen, jump[seen[slot]].max(initial=0), jump.max(initial=0))
    credible = gap <= np.maximum(_RIVAL_JUMP * longest[:, None], _USUAL_STEPS * spread)
    if share > 0.5:  # most stayed, so one that is still in its place is itself
        settled = seen[slot] & (jump < _USUAL_STEPS * spread[slot, 0])
        credible[slot[settled]] = False
        credible[:, fit[settled]] = False
    _, cycle = connected_components(credible[np.ix_(slot, fit)], connection="strong")
    rival_particle = np.delete(credible, slot, axis=0)[:, fit].any(axis=0)
    rival_fit = np.delete(credible, fit, axis=1)[slot].any(axis=1)
    return (np.bincount(cycle, minlength=1)[cycle] > 1) | rival_particle | rival_fit

r"""Soft repulsion, :math:`f = U_0 (1 - r / \sigma)` for :math:`0 < r < \sigma`, from a list of near pairs."""

import math
from typing import NamedTuple

import numpy as np

from .kernel import inlined, kernel
from .parameters import Parameters


class Neighbours(NamedTuple):
    """The pairs that may touch while the list lives, and the hash table of square cells that finds them."""

    pairs: np.ndarray
    length: np.ndarray
    life_steps: int
    """Searchers move at constant speed, so a list is complete for a known time, unless one of them jumps."""
    steps_left: np.ndarray
    latest_in_bucket: np.ndarray
    earlier_in_bucket: np.ndarray


def new_neighbours(count: int) -> Neighbours:
    """Return an expired list, with room for all pairs, as all searchers start at one point."""
    side = 1 << math.ceil(math.log2(8 * math.sqrt(count)))
    return Neighbours(
        pairs=np.empty((count * (count - 1) // 2 + 1, 2), np.uint16),
        length=np.zeros(1, np.int64),
        life_steps=min(
            max(4096 // count, 2), 16
        ),  # a crowd needs a thin skin, or the list grows as N squared
        steps_left=np.zeros(1, np.int64),
        latest_in_bucket=np.empty((side, side), np.int16),
        earlier_in_bucket=np.empty(count, np.int16),
    )


@kernel
def _rebuild(near: Neighbours, x_um: np.ndarray, y_um: np.ndarray, reach_um: float) -> None:
    """List the pairs within reach. Cells are two reaches wide, so a searcher's partners lie in four."""
    wrap = len(near.latest_in_bucket) - 1
    near.latest_in_bucket.fill(-1)
    length = 0
    for i in range(len(x_um)):
        x, y = x_um[i] / (2 * reach_um), y_um[i] / (2 * reach_um)
        left, bottom = math.floor(x - 0.5), math.floor(y - 0.5)
        for cell in range(4):
            j = near.latest_in_bucket[(left + cell % 2) & wrap, (bottom + cell // 2) & wrap]
            while j >= 0:
                near.pairs[length, 0], near.pairs[length, 1] = i, j
                length += (x_um[i] - x_um[j]) ** 2 + (y_um[i] - y_um[j]) ** 2 < reach_um**2
                j = near.earlier_in_bucket[j]
        own = math.floor(x) & wrap, math.floor(y) & wrap
        near.earlier_in_bucket[i] = near.latest_in_bucket[own]
        near.latest_in_bucket[own] = i
    near.length[0], near.steps_left[0] = length, near.life_steps


@inlined
def keep_complete(near: Neighbours, x_um: np.ndarray, y_um: np.ndarray, p: Parameters) -> None:
    """Count a step of the list's life, rebuilding it if that is over."""
    if near.steps_left[0] == 0:
        # Second-order steps look one step ahead, and their corrections add up to one stride along a path.
        skin_um = 2 * (near.life_steps + 2 * p.second_order) * p.speed_um_s * p.time_step_s
        _rebuild(near, x_um, y_um, p.repulsion_range_um + skin_um)
    near.steps_left[0] -= 1


@inlined
def repel(near: Neighbours, x_um: np.ndarray, y_um: np.ndarray, p: Parameters, force: np.ndarray) -> None:
    """Fill the two rows of `force` for one step."""
    keep_complete(near, x_um, y_um, p)
    force.fill(0.0)
    add_forces(near.pairs, near.length[0], x_um, y_um, p, force)


@inlined
def add_forces(
    pairs: np.ndarray, count: int, x_um: np.ndarray, y_um: np.ndarray, p: Parameters, force: np.ndarray
) -> None:
    """Add the repulsion of the first `count` pairs. Coincident searchers exert none."""
    for pair in range(count):
        i, j = pairs[pair, 0], pairs[pair, 1]
        dx, dy = x_um[i] - x_um[j], y_um[i] - y_um[j]
        squared = dx * dx + dy * dy
        if 0 < squared < p.repulsion_range_um**2:
            per_um = p.repulsion_strength * (1 / math.sqrt(squared) - 1 / p.repulsion_range_um)
            force[0, i] += per_um * dx
            force[1, i] += per_um * dy
            force[0, j] -= per_um * dx
            force[1, j] -= per_um * dy

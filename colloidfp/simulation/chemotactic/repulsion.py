r"""Soft repulsion, :math:`f = U_0 (1 - r / \sigma)` for :math:`0 < r < \sigma`, from a Verlet list of near pairs.

It rises to the strength of the propulsion within a tenth of its range, which is under half a step. So whole steps
make touching searchers rattle where they should slide, and that is most of Euler's error. The second-order scheme
follows them through a step in many short ones.
"""

import math
from typing import NamedTuple

import numpy as np

from .parameters import Parameters, inlined, kernel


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


_SUBSTEPS = 16  # the force then changes by about a quarter of the propulsion in each, at most
_TINY = 1e-300  # keeps a zero vector from dividing by zero, and changes no other


class Collisions(NamedTuple):
    """The work space: who touches, as flags and as a list, and where they are and what they feel meanwhile."""

    touches: np.ndarray
    members: np.ndarray
    xy_um: np.ndarray
    force: np.ndarray


def new_collisions(count: int) -> Collisions:
    """Return a work space in which nobody touches."""
    return Collisions(np.zeros(count, bool), np.empty(count, np.uint16), *np.zeros((2, 2, count)))


@inlined
def find_touching(
    work: Collisions,
    near: Neighbours,
    x_um: np.ndarray,
    y_um: np.ndarray,
    step_um: np.ndarray,
    range_um: float,
) -> int:
    """List the searchers that touch another before or after their free steps, and return how many they are."""
    count = 0
    for pair in range(near.length[0]):
        i, j = near.pairs[pair, 0], near.pairs[pair, 1]
        dx, dy = x_um[i] - x_um[j], y_um[i] - y_um[j]
        after = (dx + step_um[0, i] - step_um[0, j]) ** 2 + (dy + step_um[1, i] - step_um[1, j]) ** 2
        if min(dx * dx + dy * dy, after) < range_um**2:
            for one in (i, j):
                if not work.touches[one]:
                    work.touches[one], work.members[count], count = True, one, count + 1
                    work.xy_um[0, one], work.xy_um[1, one] = x_um[one], y_um[one]
    return count


@kernel
def slide(work: Collisions, count: int, near: Neighbours, drive: np.ndarray, p: Parameters) -> None:
    """Move the first `count` members through a step. `drive` is all that moves them but the repulsion."""
    pairs = _bring_forward(near, work.touches)
    stride_um, x_um, y_um = p.speed_um_s * p.time_step_s / _SUBSTEPS, work.xy_um[0], work.xy_um[1]
    for _ in range(_SUBSTEPS):
        for i in work.members[:count]:
            work.force[0, i], work.force[1, i] = drive[0, i], drive[1, i]
        add_forces(near.pairs, pairs, x_um, y_um, p, work.force)
        for i in work.members[:count]:
            ux, uy = work.force[0, i], work.force[1, i]
            length = stride_um / math.sqrt(ux * ux + uy * uy + _TINY)
            x_um[i], y_um[i] = x_um[i] + ux * length, y_um[i] + uy * length
    work.touches.fill(False)


@inlined
def _bring_forward(near: Neighbours, touches: np.ndarray) -> int:
    """Put the pairs of two members first in the list, and return their number."""
    count, pairs = 0, near.pairs
    for pair in range(near.length[0]):
        if touches[pairs[pair, 0]] and touches[pairs[pair, 1]]:
            for side in range(2):
                pairs[count, side], pairs[pair, side] = pairs[pair, side], pairs[count, side]
            count += 1
    return count

"""Searchers that touch, followed through a step in many short ones.

The repulsion rises to the strength of the propulsion within a tenth of its range, which is under half a step.
So whole steps make touching searchers rattle where they should slide, and that is most of Euler's error.
"""

import math
from typing import NamedTuple

import numpy as np

from .kernel import inlined, kernel
from .parameters import Parameters
from .repulsion import Neighbours, add_forces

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

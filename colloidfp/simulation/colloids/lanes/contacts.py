"""Hard cores, and repulsion too steep for a step, both by reflection.

For each step a pair may climb the steep energy by an exponential number of kT, and the separation at which
that runs out is its hard core for that step. This is slice sampling: it keeps Boltzmann's
distribution at any step, and for short steps it gives the drift of the force.
"""

import math

import numpy as np

from ...vectors import Lanes, below, choose, get, put, root
from ..dynamics import MAX_SWEEPS
from .coupling import response
from .noise import child, uniform
from .state import (
    APART,
    CORE,
    FREE,
    PACE,
    SCRATCH,
    XY,
    Batch,
    add_xy,
    cell_of,
    first_lane,
    inlined,
    inner,
    least,
    most,
    separation,
)  # fmt: skip

_TOUCHING = 1 - 2e-5  # of a squared separation: a lesser overlap is float32's rounding


@inlined
def _draw_cores(batch: Batch, ij: int, squared: Lanes) -> None:
    """Where a pair has climbed more than it may in this step, put its core where it had to stop."""
    pair, steep_kt, radius_um = batch.pair, batch.tables.steep_kt, batch.medium.radius_um
    limit = least(get(pair, ij, APART), batch.reach_um)
    nearer = below(squared, limit * limit)
    put(batch.system, 0, SCRATCH, root(squared))
    while nearer:
        lane, nearer = first_lane(nearer), nearer & (nearer - 1)
        inner, outer = (
            cell_of(batch.system[0, SCRATCH, lane], radius_um),
            cell_of(pair[ij, APART, lane], radius_um),
        )
        chance = uniform(child(batch.keys[lane], ij))
        if steep_kt[inner] - steep_kt[outer] <= 1 - chance:  # which is less than its logarithm
            continue
        level_kt = steep_kt[outer] - math.log(chance)
        if steep_kt[inner] > level_kt:
            while outer - inner > 1:
                middle = (inner + outer) // 2
                inner, outer = (middle, outer) if steep_kt[middle] > level_kt else (inner, middle)
            pair[ij, CORE, lane] = max(pair[ij, CORE, lane], np.float32(batch.tables.edges_um[inner]))


@inlined
def _push_apart(batch: Batch, i: int, j: int) -> None:
    """Mirror an overlap about contact, by the motion that a force between the two would give all.

    An overlap between two trapped particles is removed rather than mirrored.
    """
    each, pair, count = batch.each, batch.pair, len(batch.each)
    x, y, squared = separation(each, i, j, XY)
    apart = root(squared)
    x, y, overlap = x / apart, y / apart, most(get(pair, i * count + j, CORE) - apart, 0.0)
    rebound = choose(
        get(each, i, FREE) + get(each, j, FREE), 0.5, 0.0, least(overlap, batch.medium.radius_um)
    )
    pace_i, pace_j = get(each, i, PACE), get(each, j, PACE)
    drawn_x, drawn_y = response(pair, count, i, j, x, y)
    give = pace_i * pace_i + pace_j * pace_j - 2 * pace_i * pace_j * (drawn_x * x + drawn_y * y)
    force = (overlap + rebound) / give
    for k in range(count):
        if batch.medium.hydrodynamics or (k == i) | (k == j):
            (i_x, i_y), (j_x, j_y) = response(pair, count, k, i, x, y), response(pair, count, k, j, x, y)
            scale = force * get(each, k, PACE)
            add_xy(each, k, XY, scale * (pace_i * i_x - pace_j * j_x), scale * (pace_i * i_y - pace_j * j_y))


@inner
def reflect(batch: Batch) -> None:
    """Go round the pairs until none overlaps in any lane."""
    each, count = batch.each, len(batch.each)
    pairs = count * (count - 1) // 2
    i, j, clear = np.int64(1), np.int64(0), 0  # with Python's integers numba compiles each callee twice
    for _ in range(MAX_SWEEPS * pairs):
        squared = separation(each, i, j, XY)[2]
        if below(squared, batch.reach_um**2):
            _draw_cores(batch, i * count + j, squared)
        core = get(batch.pair, i * count + j, CORE)
        if below(squared, _TOUCHING * core * core):
            _push_apart(batch, i, j)
            clear = 0
        clear += 1
        if clear == pairs:
            return
        i, j = (i, j + 1) if j + 1 < i else (i + 1 if i + 1 < count else 1, 0)  # type: ignore[assignment]

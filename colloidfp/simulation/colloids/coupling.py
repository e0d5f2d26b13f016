"""The mobility of many colloids from that of a pair: its Cholesky factor, its divergence, and the forces.

A sum of arbitrary pair terms need not be positive definite. Where particle i, with all before it held still,
would keep less than `LEAST_PIVOT` of its mobility, its coupling to those is scaled down until it does. That
leaves each self mobility as it is, and gives a mobility that is continuous and positive definite everywhere.
Where it acts, the divergence is taken from a random finite difference, so that the
equilibrium remains Boltzmann's.
"""

import numpy as np

from ..vectors import Lanes, below, choose, every, get, look_up, put, put_whole, root
from .lanes import (
    ALL,
    APART,
    B_XX,
    B_XY,
    B_YX,
    B_YY,
    CLOSEST,
    DIFFERENCE,
    DIVERGENCE,
    FORCE,
    FREE,
    M_XX,
    M_XY,
    M_YY,
    NOISE,
    PER_PIVOT,
    PROBE,
    ROOT_MOBILITY,
    UNIT,
    XY,
    Batch,
    add_xy,
    first_lane,
    get_xy,
    inlined,
    inner,
    least,
    put_xy,
    separation,
)
from .pairs import CELLS, LEAST_PIVOT

_PROBE_RADII = 0.03  # a seventh of a step, and several cells of the tables


@inlined
def _measure(batch: Batch, where: int) -> None:
    """Write each pair's separation, direction and cell. In a loop of their own, these slow operations overlap."""
    each, pair, medium, count = batch.each, batch.pair, batch.medium, len(batch.each)
    closest, core = every(np.inf), every(medium.contact_um * medium.hard_cores)
    for i in range(count):
        for j in range(i):
            x, y, squared = separation(each, i, j, where)
            apart, ij = root(squared), i * count + j
            closest = least(apart, closest)
            put_xy(pair, ij, APART, apart, core)
            if medium.hydrodynamics or medium.pair_energy:
                padded = apart + 2 * medium.radius_um
                per_both = 1 / (apart * padded)
                put_xy(pair, ij, UNIT, x * (padded * per_both), y * (padded * per_both))
                put_whole(batch.cells, ij, least(CELLS * squared * per_both, CELLS - 1.0))
    put(batch.system, ALL, CLOSEST, closest)


@inner
def _fill(batch: Batch, where: int) -> None:
    """Write the pair terms for the positions in the field `where`. A trapped particle is coupled to none."""
    each, pair, medium, count, zero = batch.each, batch.pair, batch.medium, len(batch.each), every(0.0)
    _measure(batch, where)
    for i in range(count if medium.hydrodynamics or medium.pair_energy else 0):
        put_xy(each, i, DIVERGENCE, zero, zero)
        put_xy(each, i, FORCE, zero, zero)
        for j in range(i):
            ij = i * count + j
            across, excess, divergence, force = look_up(batch.tables.terms, batch.cells, ij)
            (x, y), free = get_xy(pair, ij, UNIT), get(each, i, FREE) * get(each, j, FREE)
            across, excess = across * free, excess * free
            put_xy(pair, ij, M_XX, across + excess * x * x, excess * x * y)
            put(pair, ij, M_YY, across + excess * y * y)
            _add_opposite(
                each,
                j,
                i,
                DIVERGENCE,
                divergence * free * get(each, i, ROOT_MOBILITY) * get(each, j, ROOT_MOBILITY),
                x,
                y,
            )
            if medium.pair_energy:
                _add_opposite(each, i, j, FORCE, force, x, y)


@inlined
def _add_opposite(
    each: np.ndarray, plus: int, minus: int, field: int, size: Lanes, x: Lanes, y: Lanes
) -> None:
    add_xy(each, plus, field, size * x, size * y)
    put_xy(each, minus, field, get(each, minus, field) - size * x, get(each, minus, field + 1) - size * y)


@inlined
def factor_block(pair: np.ndarray, ij: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return xx, xy, yx and yy of a block of B."""
    return get(pair, ij, B_XX), get(pair, ij, B_XY), get(pair, ij, B_YX), get(pair, ij, B_YY)


@inner
def _factorise(each: np.ndarray, pair: np.ndarray) -> int:
    """Write the lower triangular B with B B^T = M, a particle at a time. Return the lanes in which M was shrunk."""
    count, shrunk, zero = len(each), 0, every(0.0)
    for i in range(count):
        used_xx = used_xy = used_yy = zero
        for j in range(i):
            ij = i * count + j
            xx, xy, yx, yy = (
                get(pair, ij, M_XX),
                get(pair, ij, M_XY),
                get(pair, ij, M_XY),
                get(pair, ij, M_YY),
            )
            for k in range(j):
                a, b, c, d = factor_block(pair, i * count + k)
                e, f, g, h = factor_block(pair, j * count + k)
                xx, xy, yx, yy = (
                    xx - a * e - b * f,
                    xy - a * g - b * h,
                    yx - c * e - d * f,
                    yy - c * g - d * h,
                )
            (per_x, per_y), shear = get_xy(each, j, PER_PIVOT), get(pair, j * count + j, B_YX)
            xx, yx = xx * per_x, yx * per_x
            xy, yy = (xy - xx * shear) * per_y, (yy - yx * shear) * per_y
            put_xy(pair, ij, B_XX, xx, xy)
            put_xy(pair, ij, B_YX, yx, yy)
            used_xx, used_yy = used_xx + xx * xx + xy * xy, used_yy + yx * yx + yy * yy
            used_xy = used_xy + xx * yx + xy * yy
        if below(1 - LEAST_PIVOT, used_xx + used_yy):
            half = 0.5 * (used_xx - used_yy)
            largest = used_yy + half + root(half * half + used_xy * used_xy)
            shrunk |= below(1 - LEAST_PIVOT, largest)
            kept = choose(largest, 1 - LEAST_PIVOT, 1.0, (1 - LEAST_PIVOT) / largest)
            used_xx, used_xy, used_yy, scale = used_xx * kept, used_xy * kept, used_yy * kept, root(kept)
            for j in range(i):
                for field in range(M_XX, B_YY + 1):
                    put(pair, i * count + j, field, scale * get(pair, i * count + j, field))
        pivot_x = root(1 - used_xx)
        per_x = 1 / pivot_x
        shear = zero - used_xy * per_x
        pivot_y = root(1 - used_yy - shear * shear)
        put(pair, i * count + i, B_XX, pivot_x)
        put_xy(pair, i * count + i, B_YX, shear, pivot_y)
        put_xy(each, i, PER_PIVOT, per_x, 1 / pivot_y)
    return shrunk


@inlined
def response(
    pair: np.ndarray, count: int, moved: int, pushed: int, x: Lanes, y: Lanes
) -> tuple[Lanes, Lanes]:
    """The velocity of one particle under the force (x, y) on another, if both have the largest D."""
    ij = max(moved, pushed) * count + min(moved, pushed)
    xx, xy, yy = get(pair, ij, M_XX), get(pair, ij, M_XY), get(pair, ij, M_YY)
    return xx * x + xy * y, xy * x + yy * y


@inner
def _add_response_to_noise(each: np.ndarray, pair: np.ndarray, weight: float) -> None:
    for i in range(len(each)):
        for j in range(len(each)):
            push_x, push_y = get_xy(each, j, NOISE)
            x, y = response(pair, len(each), i, j, push_x, push_y)
            scale = weight * get(each, i, ROOT_MOBILITY) * get(each, j, ROOT_MOBILITY)
            add_xy(each, i, DIFFERENCE, scale * x, scale * y)


@inlined
def couple(batch: Batch) -> None:
    """Write all that a step takes from the positions, given fresh `NOISE`."""
    each, pair = batch.each, batch.pair
    _fill(batch, XY)
    shrunk = _factorise(each, pair) if batch.medium.hydrodynamics else 0
    if not shrunk:
        return
    probe_um = _PROBE_RADII * batch.medium.radius_um
    for i in range(len(each)):
        (x, y), (noise_x, noise_y) = get_xy(each, i, XY), get_xy(each, i, NOISE)
        put_xy(each, i, PROBE, x + probe_um * noise_x, y + probe_um * noise_y)
        put_xy(each, i, DIFFERENCE, every(0.0), every(0.0))
    for where, sign in (PROBE, 1.0), (XY, -1.0):
        _fill(batch, where)
        _factorise(each, pair)
        _add_response_to_noise(each, pair, sign / probe_um)
    while shrunk:
        lane, shrunk = first_lane(shrunk), shrunk & (shrunk - 1)
        for i in range(len(each)):
            for axis in range(2):
                each[i, DIVERGENCE + axis, lane] = each[i, DIFFERENCE + axis, lane]

"""The landscape's part in a step: each free particle's drift and D, and how long the step may be.

The drift is the mean of those at the start and at the predicted end (Heun's method, of second order). D is that
of the place at the start, as Itô's rule has it, and of the age at the middle. What was read at one step's
predicted end serves as the start of the next, which halves the look-ups and keeps the order.
"""

import math

import numpy as np

from ..vectors import LANES, Lanes, below, choose, every, get, look_up, put, put_whole, root
from .lanes import (
    AGE_S,
    ALL,
    BY_PLACE,
    CARRIED,
    DRIFT,
    FREE,
    GAIN,
    LONGEST_S,
    ROOT_LEFT,
    ROOT_MOBILITY,
    SLOWING,
    STALE,
    STEP_S,
    TRAPPED_MOBILITY,
    XY,
    Batch,
    add_xy,
    decayed,
    get_xy,
    inlined,
    inner,
    least,
    most,
)
from .terrain import FINE

_GONE = 10.0  # fade times, after which 5e-5 of a drift is left
_ROOT_TRAPPED = math.sqrt(TRAPPED_MOBILITY)


@inlined
def _put_fine_cell(cells: np.ndarray, row: int, offset_um: Lanes, scale_um: float) -> None:
    share = offset_um / (most(offset_um, 0.0 - offset_um) + scale_um)
    put_whole(cells, row, least(FINE / 2 * (1 + share), FINE - 1.0))


@inlined
def _find_cells(batch: Batch) -> None:
    """Write particle i's cell of the terrain in row N N + i of `cells`. Row N (N + 1) + i is work space."""
    each, cells, terrain, count = batch.each, batch.cells, batch.terrain, len(batch.each)
    carried_x, carried_y = get_xy(batch.system, ALL, CARRIED)
    carried_x, carried_y = carried_x - terrain.middle_x_um, carried_y - terrain.middle_y_um
    for i in range(count):
        _put_fine_cell(cells, count * count + i, get(each, i, XY) + carried_x, terrain.scale_um)
        _put_fine_cell(cells, count * (count + 1) + i, get(each, i, XY + 1) + carried_y, terrain.scale_um)
    across, up = terrain.columns[0], terrain.columns[1]
    for i in range(count):
        own, spare = cells[count * count + i], cells[count * (count + 1) + i]
        for lane in range(np.uint64(LANES)):
            own[lane] = across[own[lane]] + up[spare[lane]]


@inlined
def _is_new_age(each: np.ndarray, i: int) -> bool:
    """Whether particle i differs in age from the one before it. Under global resets only the first does."""
    own, other = get(each, i, AGE_S), get(each, max(i - 1, 0), AGE_S)
    return (i == 0) | (below(own, other) | below(other, own) != 0)


@inlined
def _at_age(batch: Batch, age_s: Lanes) -> tuple[Lanes, Lanes]:
    """The factor on D, and the pace."""
    row = len(batch.cells) - 1
    put_whole(batch.cells, row, least(FINE * age_s / (age_s + batch.terrain.scale_s), FINE - 1.0))
    factor, pace, _, _ = look_up(batch.terrain.ages, batch.cells, row)
    return factor, pace


@inlined
def _at_place(batch: Batch, i: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The drift's x and y, the factor on D and the pace, in the cell that was found for particle i."""
    places, row = batch.terrain.places, len(batch.pair) + i
    x, y, factor, pace = look_up(places[0], batch.cells, row)
    for field in range(1, len(places)):
        root_left = get(batch.system, ALL, ROOT_LEFT + field)
        if below(0.0, root_left):
            own_x, own_y, _, own_pace = look_up(places[field], batch.cells, row)
            left = root_left * root_left
            x, y, pace = x + left * own_x, y + left * own_y, most(pace, root_left * own_pace)
    return x, y, factor, pace


@inlined
def _set_diffusion(batch: Batch, i: int, gain: Lanes) -> None:
    put(batch.each, i, GAIN, gain)
    root_mobility = batch.medium.root_mobility[i] * root(gain)
    put(batch.each, i, ROOT_MOBILITY, choose(get(batch.each, i, FREE), 0.5, _ROOT_TRAPPED, root_mobility))


@inlined
def _renew(array: np.ndarray, item: int, field: int, stale: Lanes, lanes: Lanes) -> None:
    put(array, item, field, choose(stale, 0.5, get(array, item, field), lanes))


@inlined
def _survey(batch: Batch, after_step: bool) -> None:
    """Write each particle's drift and D, and their limits to the next step.

    After a step that is done in all lanes, and the step's drift is corrected. Else it is for the `STALE` ones.
    """
    each, system, fading_per_s = batch.each, batch.system, batch.terrain.fading_per_s
    stale = every(1.0) if after_step else get(system, ALL, STALE)
    half_s = 0.5 * get(system, ALL, STEP_S) if after_step else every(0.0)
    fastest, largest, by_age, age_pace = every(0.0), every(1.0), every(1.0), every(0.0)
    _find_cells(batch)
    for i in range(len(each)):
        if _is_new_age(each, i):
            by_age, age_pace = _at_age(batch, get(each, i, AGE_S))
            for field in range(1, len(fading_per_s)):
                fades = get(each, i, AGE_S) * fading_per_s[field]
                put(system, ALL, ROOT_LEFT + field, choose(fades, _GONE, decayed(0.5 * fades), 0.0))
        x, y, by_place, pace = _at_place(batch, i)
        (old_x, old_y), free = get_xy(each, i, DRIFT), get(each, i, FREE)
        add_xy(each, i, XY, free * half_s * (x - old_x), free * half_s * (y - old_y))
        _renew(each, i, DRIFT, stale, x)
        _renew(each, i, DRIFT + 1, stale, y)
        _renew(each, i, BY_PLACE, stale, by_place)
        if not after_step:  # the coupling of the next step reads D before `grow_older` sets it
            _set_diffusion(batch, i, choose(stale, 0.5, get(each, i, GAIN), by_place * by_age))
        fastest, largest = most(fastest, free * most(pace, age_pace)), most(largest, free * by_place * by_age)
    _renew(system, ALL, LONGEST_S, stale, 1 / fastest)
    _renew(system, ALL, SLOWING, stale, 1 / largest)
    put(system, ALL, STALE, every(0.0))


@inner
def settle_in(batch: Batch) -> None:
    """Read the landscape in the lanes that were loaded since the last step."""
    _survey(batch, np.bool_(False))


@inlined
def grow_older(batch: Batch) -> None:
    """Once the step is chosen, take D from its middle, and advance the ages."""
    each, step_s, by_age = batch.each, get(batch.system, ALL, STEP_S), every(1.0)
    for i in range(len(each)):
        if _is_new_age(each, i):
            by_age = _at_age(batch, get(each, i, AGE_S) + 0.5 * step_s)[0]
        _set_diffusion(batch, i, by_age * get(each, i, BY_PLACE))
    for i in range(len(each)):
        put(each, i, AGE_S, get(each, i, AGE_S) + step_s)


@inlined
def drift(batch: Batch) -> None:
    """After the free particles have diffused, add their drift."""
    each, step_s = batch.each, get(batch.system, ALL, STEP_S)
    for i in range(len(each)):
        (x, y), free_s = get_xy(each, i, DRIFT), get(each, i, FREE) * step_s
        add_xy(each, i, XY, free_s * x, free_s * y)
    _survey(batch, np.bool_(True))

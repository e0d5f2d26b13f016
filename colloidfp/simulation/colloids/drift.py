"""The landscape's part in a step: each free particle's drift and D, and how long the step may be.

The drift is the mean of those at the start and at the predicted end (Heun's method, of second order). D is that
of the place at the start, as Itô's rule has it, and of the age at the middle.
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
    ROOT_MOBILITY,
    SLOWING,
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
    put_xy,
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
def _at_place(batch: Batch, i: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The drift's x and y, the factor on D and the pace, in the cell that was found for particle i."""
    terrain, row = batch.terrain, len(batch.pair) + i
    x, y, factor, pace = look_up(terrain.places[0], batch.cells, row)
    for field in range(1, len(terrain.places)):
        fades = get(batch.each, i, AGE_S) * terrain.fading_per_s[field]
        if below(fades, _GONE):
            own_x, own_y, _, own_pace = look_up(terrain.places[field], batch.cells, row)
            root_left = choose(fades, _GONE, decayed(0.5 * fades), 0.0)
            left = root_left * root_left
            x, y, pace = x + left * own_x, y + left * own_y, most(pace, root_left * own_pace)
    return x, y, factor, pace


@inlined
def _set_diffusion(batch: Batch, i: int, age_s: Lanes) -> Lanes:
    """Give particle i the D of this age, and return the age's pace."""
    each, row = batch.each, len(batch.pair) + len(batch.each) + i
    put_whole(batch.cells, row, least(FINE * age_s / (age_s + batch.terrain.scale_s), FINE - 1.0))
    factor, pace, _, _ = look_up(batch.terrain.ages, batch.cells, row)
    gain = factor * get(each, i, BY_PLACE)
    put(each, i, GAIN, gain)
    root_mobility = batch.medium.root_mobility[i] * root(gain)
    put(each, i, ROOT_MOBILITY, choose(get(each, i, FREE), 0.5, _ROOT_TRAPPED, root_mobility))
    return pace


@inner
def survey(batch: Batch) -> None:
    """Before a step, write the drift and D of each particle, and the limits that they set to the step."""
    each, fastest, largest = batch.each, every(0.0), every(1.0)
    _find_cells(batch)
    for i in range(len(each)):
        x, y, factor, pace = _at_place(batch, i)
        put_xy(each, i, DRIFT, x, y)
        put(each, i, BY_PLACE, factor)
        pace, free = most(pace, _set_diffusion(batch, i, get(each, i, AGE_S))), get(each, i, FREE)
        fastest, largest = most(fastest, free * pace), most(largest, free * get(each, i, GAIN))
    put(batch.system, ALL, LONGEST_S, 1 / fastest)
    put(batch.system, ALL, SLOWING, 1 / largest)


@inner
def grow_older(batch: Batch) -> None:
    """Once the step is chosen, take D from its middle, and advance the ages."""
    each, step_s = batch.each, get(batch.system, ALL, STEP_S)
    for i in range(len(each)):
        _set_diffusion(batch, i, get(each, i, AGE_S) + 0.5 * step_s)
        put(each, i, AGE_S, get(each, i, AGE_S) + step_s)


@inner
def drift(batch: Batch) -> None:
    """After the free particles have diffused, add their drift."""
    each, step_s = batch.each, get(batch.system, ALL, STEP_S)
    for i in range(len(each)):
        (x, y), free_s = get_xy(each, i, DRIFT), get(each, i, FREE) * step_s
        add_xy(each, i, XY, free_s * x, free_s * y)
    _find_cells(batch)
    for i in range(len(each)):
        (x, y), half_s = get_xy(each, i, DRIFT), get(each, i, FREE) * (0.5 * step_s)
        end_x, end_y, _, _ = _at_place(batch, i)
        add_xy(each, i, XY, half_s * (end_x - x), half_s * (end_y - y))

r"""The attractant field, on a grid.

.. math:: \partial_t c = -c / \tau_c + \sum_j \beta_j \, e^{-|x - r_j|^2 / 2 R_c^2} / (2 \pi R_c^2)

A deposit is spread over the grid as a Gaussian of width :math:`R_c / \sqrt 2`, and the field is read through
the same Gaussian. The two convolve to width :math:`R_c`, which lets a grid of spacing :math:`0.8 R_c` give c
and its gradient to a few parts in a thousand. Decay never touches the grid: one factor scales all of it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...protocol import Protocol
from ..vectors import (
    WIDTH,
    aligned_zeros,
    as_columns,
    as_rows,
    column_sums,
    load_patch,
    load_row,
    prefetch,
    spread,
    store,
)
from .kernel import inlined, kernel
from .parameters import searchers

SPACING_IN_WIDTHS = 0.8  # the 8 nodes of a stencil then span 4.5 standard deviations on either side
_OFFSET_BITS = 8  # rounds a position by 0.2% of a cell, below the grid's own error
_OFFSETS = 1 << _OFFSET_BITS
"""Positions within a cell for which the weights are tabulated."""
_SMALLEST_SCALE = 1e-18  # the square root of float32's range, which leaves the other half to the field


class Field(NamedTuple):
    """The grid, and the separable stencil through which it is written and read."""

    cells: np.ndarray
    """Indexed [x // 8, y, x % 8]: in strips, a stencil touches two pages of memory and not eight."""
    scale: np.ndarray
    """One number: the amount of attractant that a unit in `cells` now stands for."""
    weights: np.ndarray
    """For each offset within a cell, the Gaussian at the stencil's nodes (1/um), between runs of 8 zeros."""
    slopes: np.ndarray
    """Its derivative with respect to the searcher's position."""
    refinement: tuple[int, ...]
    """Has one item for each 8 nodes of the stencil. A length is known to the compiler, which unrolls by it."""
    corner_um: float
    """Both coordinates of the first node."""
    spacing_um: float
    width_um: float


class Probes(NamedTuple):
    """What N points read of the field, and the work space of the reading."""

    sensed: np.ndarray
    """The rows c, dc/dx and dc/dy."""
    sums: np.ndarray
    stencils: np.ndarray


def new_probes(count: int) -> Probes:
    """Return probes that have sensed nothing."""
    return Probes(aligned_zeros((3, count)), aligned_zeros((3, count, WIDTH)), np.zeros((3, count), np.int64))


def grid_shape(protocol: Protocol) -> tuple[int, int, int]:
    """Return the shape of cells that cover the box up to the target, with a stencil's margin all round."""
    keys = searchers(protocol)
    spacing_um = SPACING_IN_WIDTHS * keys.trail_width_um / keys.grid_refinement
    margins = 2 * WIDTH * keys.grid_refinement
    columns = (keys.box_um / 2 + protocol.target.distance_um) / spacing_um + margins
    # An odd number of rows keeps neighbouring strips from competing for one cache set.
    return math.ceil(columns / WIDTH) + 1, math.ceil(keys.box_um / spacing_um + margins) | 1, WIDTH


def new_field(protocol: Protocol, *, with_cells: bool = True) -> Field:
    """Return a field with no attractant in it. One without cells stands for no field at all."""
    keys = searchers(protocol)
    nodes = WIDTH * keys.grid_refinement
    spacing_um = SPACING_IN_WIDTHS * keys.trail_width_um / keys.grid_refinement
    offsets = (np.arange(_OFFSETS)[:, None] + 0.5) / _OFFSETS
    to_node_um = (np.arange(nodes) - (nodes // 2 - 1) - offsets) * spacing_um
    variance_um2 = keys.trail_width_um**2 / 2
    weights = np.exp(-(to_node_um**2) / (2 * variance_um2)) / math.sqrt(2 * math.pi * variance_um2)
    return Field(
        cells=aligned_zeros(grid_shape(protocol) if with_cells else (0, 0, WIDTH)),
        scale=np.ones(1),
        weights=_between_zeros(weights),
        slopes=_between_zeros(weights * to_node_um / variance_um2),
        refinement=(0,) * keys.grid_refinement,
        corner_um=-keys.box_um / 2 - nodes * spacing_um,
        spacing_um=spacing_um,
        width_um=keys.trail_width_um,
    )


def _between_zeros(rows: np.ndarray) -> np.ndarray:
    table = aligned_zeros((len(rows) + 1, WIDTH + rows.shape[1]))
    table[:-1, WIDTH:] = rows
    return table


@inlined
def _locate(field: Field, position_um: float) -> tuple[int, int]:
    """Along one axis, return the stencil's first node and where its weights start in the tables."""
    nodes = WIDTH * len(field.refinement)
    fine = int((position_um - field.corner_um) * (_OFFSETS / field.spacing_um))
    return (fine >> _OFFSET_BITS) - (nodes // 2 - 1), (fine & (_OFFSETS - 1)) * (nodes + WIDTH) + WIDTH


@inlined
def _stencil(field: Field, x_um: float, y_um: float) -> tuple[int, int, int]:
    """Return where the stencil's first strip starts in the flat cells, and its x and y weights in the tables."""
    column, at_x = _locate(field, x_um)
    row, at_y = _locate(field, y_um)
    return ((column // WIDTH) * field.cells.shape[1] + row) * WIDTH, at_x - column % WIDTH, at_y


@kernel
def exchange(
    field: Field, probes: Probes, x_um: np.ndarray, y_um: np.ndarray, gain: np.ndarray, amount: float
) -> None:
    """At each point of the box in turn, read the field into `probes`, and then lay ``gain * amount``.

    Three short loops keep the processor busier than one long one would.
    """
    stencils = probes.stencils
    for i in range(len(gain)):
        stencils[0, i], stencils[1, i], stencils[2, i] = _stencil(field, x_um[i], y_um[i])
    _read_and_write(field, probes, gain, amount / field.scale[0])
    unit = np.float32(field.scale[0] * field.spacing_um**2)
    sums, sensed = probes.sums.flat, probes.sensed.flat
    for at in range(probes.sensed.size):
        total = np.float32(0)
        for lane in range(WIDTH):
            total += sums[at * WIDTH + lane]
        sensed[at] = unit * total


@kernel
def _read_and_write(field: Field, probes: Probes, gain: np.ndarray, units: float) -> None:
    count = len(gain)
    for i in range(count):
        start, first_x, first_y = probes.stencils[0, i], probes.stencils[1, i], probes.stencils[2, i]
        value = along_x = along_y = spread(0)
        laid = spread(gain[i] * units)
        for strip in range(len(field.refinement) + 1):
            weight_x = load_row(field.weights, first_x + strip * WIDTH)
            slope_x = load_row(field.slopes, first_x + strip * WIDTH)
            for block in range(len(field.refinement)):
                weight_y = as_columns(load_row(field.weights, first_y + block * WIDTH))
                slope_y = as_columns(load_row(field.slopes, first_y + block * WIDTH))
                at = start + (strip * field.cells.shape[1] + block * WIDTH) * WIDTH
                cells = load_patch(field.cells, at)
                value = value + column_sums(cells * weight_y) * weight_x
                along_x = along_x + column_sums(cells * weight_y) * slope_x
                along_y = along_y + column_sums(cells * slope_y) * weight_x
                store(field.cells, at, cells + weight_y * as_rows(weight_x * laid))
        store(probes.sums, i * WIDTH, value)
        store(probes.sums, (count + i) * WIDTH, along_x)
        store(probes.sums, (2 * count + i) * WIDTH, along_y)


@inlined
def expect(field: Field, x_um: float, y_um: float) -> None:
    """Start fetching the cells about a point from memory, which would otherwise cost as much as the sums."""
    start = _stencil(field, x_um, y_um)[0]
    for strip in range(len(field.refinement) + 1):
        for row in range(0, WIDTH * len(field.refinement) + 1, 2):
            prefetch(field.cells, start + (strip * field.cells.shape[1] + row) * WIDTH)


@kernel
def decay(field: Field, factor: float) -> None:
    """Multiply the field by `factor`. Only when float32 is about to overflow are the cells rewritten."""
    field.scale[0] *= factor
    if field.scale[0] < _SMALLEST_SCALE:
        cells = field.cells.flat
        for at in range(field.cells.size):
            value = cells[at] * field.scale[0]
            cells[at] = value if value > _SMALLEST_SCALE else 0.0
        field.scale[0] = 1.0

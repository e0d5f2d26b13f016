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
from ..vectors import WIDTH, aligned_zeros, load_row, prefetch, row_sums, spread, store
from .kernel import inlined
from .parameters import searchers

SPACING_IN_WIDTHS = 0.8  # the 8 nodes of a stencil then span 4.5 standard deviations on either side
_OFFSET_BITS = 8  # rounds a position by 0.2% of a cell, below the grid's own error
_OFFSETS = 1 << _OFFSET_BITS
"""Positions within a cell for which the weights are tabulated."""
_SMALLEST_SCALE = 1e-18  # the square root of float32's range, which leaves the other half to the field
_LINE = 16  # the cells in a cache line
_FORESIGHT_STEPS = 10
"""A stencil's 8 rows are fetched one a step, so a searcher must look further ahead than that."""


class Field(NamedTuple):
    """The grid, and the separable stencil through which it is written and read."""

    cells: np.ndarray
    """Indexed [y, x]."""
    scale: np.ndarray
    """One number: the amount of attractant that a unit in `cells` now stands for."""
    weights: np.ndarray
    """For each offset within a cell, the Gaussian at the stencil's nodes (1/um)."""
    nodes: np.ndarray
    """0, 1, 2, ..., for each node of the stencil."""
    refinement: tuple[int, ...]
    """Has one item for each 8 nodes of the stencil. A length is known to the compiler, which unrolls by it."""
    corner_um: float
    """Both coordinates of the first node."""
    spacing_um: float
    width_um: float


class Probes(NamedTuple):
    """What N points read of the field, and the work space of the reading. Rows are padded to whole vectors."""

    sensed: np.ndarray
    """The rows c, dc/dx and dc/dy."""
    laid: np.ndarray
    columns: np.ndarray
    """For each stencil, its cells summed along y: with their weights, and with their first moments."""
    sums: np.ndarray
    """The three rows of `sensed`, yet to be summed along x."""
    stencils: np.ndarray
    """The rows: a stencil's first cell, its offset along x and along y, and a cell that it will soon need."""


def new_probes(count: int, refinement: int) -> Probes:
    """Return probes that have sensed nothing, for a grid of this refinement."""
    padded = WIDTH * math.ceil(count / WIDTH)
    return Probes(
        sensed=aligned_zeros((3, padded)),
        laid=aligned_zeros((count,)),
        columns=aligned_zeros((padded, refinement, 2, WIDTH)),
        sums=aligned_zeros((3, padded, WIDTH)),
        stencils=np.zeros((4, padded), np.uint32),
    )


def grid_shape(protocol: Protocol) -> tuple[int, int]:
    """Return the shape of cells that cover the box up to the target, with a stencil's margin all round."""
    keys = searchers(protocol)
    spacing_um = SPACING_IN_WIDTHS * keys.trail_width_um / keys.grid_refinement
    margins = 2 * WIDTH * keys.grid_refinement
    columns = (keys.box_um / 2 + protocol.target.distance_um) / spacing_um + margins
    # An odd number of cache lines keeps a stencil's rows from competing for one cache set.
    return math.ceil(keys.box_um / spacing_um + margins) | 1, (math.ceil(columns / _LINE) | 1) * _LINE


def new_field(protocol: Protocol, *, with_cells: bool = True) -> Field:
    """Return a field with no attractant in it. One without cells stands for no field at all."""
    keys = searchers(protocol)
    nodes = WIDTH * keys.grid_refinement
    spacing_um = SPACING_IN_WIDTHS * keys.trail_width_um / keys.grid_refinement
    offsets = (np.arange(_OFFSETS)[:, None] + 0.5) / _OFFSETS
    to_node_um = (np.arange(nodes) - (nodes // 2 - 1) - offsets) * spacing_um
    variance_um2 = keys.trail_width_um**2 / 2
    weights = aligned_zeros(to_node_um.shape)
    weights[:] = np.exp(-(to_node_um**2) / (2 * variance_um2)) / math.sqrt(2 * math.pi * variance_um2)
    return Field(
        cells=aligned_zeros(grid_shape(protocol) if with_cells else (0, 0)),
        scale=np.ones(1),
        weights=weights,
        nodes=np.arange(nodes, dtype=np.float32),
        refinement=(0,) * keys.grid_refinement,
        corner_um=-keys.box_um / 2 - nodes * spacing_um,
        spacing_um=spacing_um,
        width_um=keys.trail_width_um,
    )


def cleared(field: Field) -> Field:
    """Empty a field for another run. Fresh memory would cost the system ten times as much."""
    field.cells.view(np.uint8).fill(0)  # bytes, for which NumPy calls memset
    field.scale[0] = 1
    return field


@inlined
def _locate(field: Field, position_um: float) -> tuple[int, int]:
    """Along one axis, return the stencil's first node and the position's offset within its cell."""
    fine = np.int32((position_um - field.corner_um) * (_OFFSETS / field.spacing_um))
    first = np.int32((fine >> _OFFSET_BITS) - (WIDTH * len(field.refinement) // 2 - 1))
    return first, fine & (_OFFSETS - 1)  # type: ignore[return-value]


@inlined
def foresee(
    field: Field, probes: Probes, x_um: np.ndarray, y_um: np.ndarray, step_um: np.ndarray, step: int
) -> None:
    """Name a row of cells that each moving point will soon need, for `exchange` to fetch. It changes no result."""
    for i in range(len(x_um)):
        column = _locate(field, x_um[i] + _FORESIGHT_STEPS * step_um[0, i])[0]
        row = _locate(field, y_um[i] + _FORESIGHT_STEPS * step_um[1, i])[0]
        probes.stencils[3, i] = (row + ((step - row) & (WIDTH - 1))) * field.cells.shape[1] + column


@inlined
def exchange(
    field: Field, probes: Probes, x_um: np.ndarray, y_um: np.ndarray, gain: np.ndarray, amount: float
) -> None:
    """At each point of the box in turn, read the field into `probes`, and then lay ``gain * amount``.

    Several short loops keep the processor busier than one long one would.
    """
    stencils = probes.stencils
    for i in range(len(gain)):
        column, stencils[1, i] = _locate(field, x_um[i])
        row, stencils[2, i] = _locate(field, y_um[i])
        stencils[0, i] = row * field.cells.shape[1] + column
    units = amount / field.scale[0]
    for i in range(len(gain)):
        probes.laid[i] = gain[i] * units
    _read_and_write(field, probes)
    _weigh_columns(field, probes)
    _gradients(field, probes)


@inlined
def _read_and_write(field: Field, probes: Probes) -> None:
    """Sum each stencil along y. A sum of the running sums is the first moment about its far end."""
    cells, weights, stencils, laid, sums = (
        field.cells,
        field.weights,
        probes.stencils,
        probes.laid,
        probes.columns,
    )
    nodes, stride = WIDTH * len(field.refinement), cells.shape[1]
    for i in range(len(laid)):
        prefetch(cells, stencils[3, i])
        prefetch(cells, stencils[3, i] + nodes - 1)
        start, first_x, first_y = stencils[0, i], stencils[1, i] * nodes, stencils[2, i] * nodes
        for block in range(0, nodes, WIDTH):
            weight_x = load_row(weights, first_x + block)
            deposit = weight_x * spread(laid[i])
            columns = moments = spread(-0.0)  # unlike 0.0, the compiler may drop it from a sum
            for row in range(nodes):
                at, weight_y = start + row * stride + block, spread(weights.flat[first_y + row])
                found = load_row(cells, at)
                store(cells, at, found + weight_y * deposit)
                columns = columns + weight_y * found
                moments = moments + columns
            store(sums, 2 * (i * nodes + block), columns)
            store(sums, 2 * (i * nodes + block) + WIDTH, moments)


@inlined
def _weigh_columns(field: Field, probes: Probes) -> None:
    nodes, padded = WIDTH * len(field.refinement), probes.sensed.shape[1]
    for i in range(padded):
        value = along_x = along_y = spread(-0.0)
        for block in range(0, nodes, WIDTH):
            weight_x = load_row(field.weights, probes.stencils[1, i] * nodes + block)
            columns = weight_x * load_row(probes.columns, 2 * (i * nodes + block))
            value = value + columns
            along_x = along_x + columns * load_row(field.nodes, block)
            along_y = along_y + weight_x * load_row(probes.columns, 2 * (i * nodes + block) + WIDTH)
        store(probes.sums, i * WIDTH, value)
        store(probes.sums, (padded + i) * WIDTH, along_x)
        store(probes.sums, (2 * padded + i) * WIDTH, along_y)


@inlined
def _gradients(field: Field, probes: Probes) -> None:
    """A Gaussian's slope is the Gaussian times the distance, so a gradient is a first moment about the point."""
    sensed, nodes = probes.sensed, WIDTH * len(field.refinement)
    for at in range(0, sensed.size, WIDTH):
        store(sensed, at, row_sums(probes.sums, at * WIDTH))
    unit = np.float32(field.scale[0] * field.spacing_um**2)
    per_um = np.float32(2 * field.spacing_um / field.width_um**2)
    middle, fine = np.float32(nodes // 2 - 1 + 0.5 / _OFFSETS), np.float32(1 / _OFFSETS)
    for i in range(sensed.shape[1]):
        value = unit * sensed[0, i]
        at_x = middle + fine * np.float32(np.int32(probes.stencils[1, i]))
        at_y = middle + fine * np.float32(np.int32(probes.stencils[2, i]))
        sensed[0, i] = value
        sensed[1, i] = per_um * (unit * sensed[1, i] - at_x * value)
        sensed[2, i] = per_um * ((np.float32(nodes) - at_y) * value - unit * sensed[2, i])


@inlined
def decay(field: Field, factor: float) -> None:
    """Multiply the field by `factor`. Only when float32 is about to overflow are the cells rewritten."""
    field.scale[0] *= factor
    if field.scale[0] < _SMALLEST_SCALE:
        cells = field.cells.flat
        for at in range(field.cells.size):
            value = cells[at] * field.scale[0]
            cells[at] = value if value > _SMALLEST_SCALE else 0.0
        field.scale[0] = 1.0

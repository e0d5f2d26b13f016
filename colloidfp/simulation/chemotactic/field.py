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
from ..vectors import WIDTH, Lanes, aligned_zeros, load_row, prefetch, row_sums, spread, store
from .parameters import inlined, searchers

SPACING_IN_WIDTHS = 0.8  # the 8 nodes of a stencil then span 4.5 standard deviations on either side
_OFFSET_BITS = 8  # rounds a position by 0.2% of a cell, below the grid's own error
_OFFSETS = 1 << _OFFSET_BITS
"""Positions within a cell for which the weights are tabulated."""
_SMALLEST_SCALE = 1e-18  # the square root of float32's range, which leaves the other half to the field
_LINE = 16  # the cells in a cache line
_FORESIGHT_STEPS = 12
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
    """0, 1, ..., 7."""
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
    sums: np.ndarray
    """The three rows of `sensed` for 8 points at a time, yet to be summed along x."""
    stencils: np.ndarray
    """The rows: a stencil's first cell, its place along x and along y, and a cell that it will soon need."""


def new_probes(count: int) -> Probes:
    """Return probes that have sensed nothing."""
    padded = WIDTH * math.ceil(count / WIDTH)
    return Probes(
        sensed=aligned_zeros((3, padded)),
        laid=aligned_zeros((count,)),
        sums=aligned_zeros((3, WIDTH, WIDTH)),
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
        nodes=np.arange(WIDTH, dtype=np.float32),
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
def _locate(field: Field, position_um: float) -> int:
    """Return a point's place along one axis: its stencil's first node, with its offset in the lowest bits."""
    per_um, nodes_before = _OFFSETS / field.spacing_um, WIDTH * len(field.refinement) // 2 - 1
    origin = -field.corner_um * per_um - _OFFSETS * nodes_before
    return np.int32(origin + position_um * per_um)  # type: ignore[return-value]


@inlined
def _offset(place: int) -> int:
    return place & (_OFFSETS - 1)


@inlined
def foresee(field: Field, probes: Probes, step_um: np.ndarray, step: int) -> None:
    """Name a row of cells that each moving point will soon need, for `exchange` to fetch. It changes no result."""
    ahead, stencils = np.float32(_FORESIGHT_STEPS * _OFFSETS / field.spacing_um), probes.stencils
    for i in range(step_um.shape[1]):
        column = np.int32(stencils[1, i] + np.int32(ahead * step_um[0, i])) >> _OFFSET_BITS
        row = np.int32(stencils[2, i] + np.int32(ahead * step_um[1, i])) >> _OFFSET_BITS
        stencils[3, i] = (row + ((step - row) & (WIDTH - 1))) * field.cells.shape[1] + column


@inlined
def exchange(
    field: Field, probes: Probes, x_um: np.ndarray, y_um: np.ndarray, gain: np.ndarray, amount: float
) -> None:
    """At each point of the box in turn, read the field into `probes`, and then lay ``gain * amount``."""
    stencils, sensed, units = probes.stencils, probes.sensed, amount / field.scale[0]
    for i in range(len(gain)):
        x, y = _locate(field, x_um[i]), _locate(field, y_um[i])
        stencils[0, i] = (y >> _OFFSET_BITS) * field.cells.shape[1] + (x >> _OFFSET_BITS)
        stencils[1, i], stencils[2, i] = x, y
    for i in range(len(gain)):
        probes.laid[i] = gain[i] * units
    numbers = load_row(field.nodes, 0)
    for first in range(0, len(gain), WIDTH):  # the sums of so few stay in the nearest cache
        for i in range(first, min(first + WIDTH, len(gain))):
            for row, sums in enumerate(_read_and_write(field, probes, i, numbers)):
                store(probes.sums, (row * WIDTH + i - first) * WIDTH, sums)
        for row in range(3):
            store(sensed, row * sensed.shape[1] + first, row_sums(probes.sums, row * WIDTH**2))
    _gradients(field, probes)


@inlined
def _read_and_write(field: Field, probes: Probes, i: int, numbers: Lanes) -> tuple[Lanes, ...]:
    """Sum a stencil along y, for c and its moments. A sum of running sums is the moment about the far end."""
    cells, weights, stencils = field.cells, field.weights, probes.stencils
    nodes, stride = WIDTH * len(field.refinement), cells.shape[1]
    at = np.uint64(i)  # numba would test a signed index for counting from the end
    prefetch(cells, stencils[3, at] - 1)  # a cell to spare on either side, as a searcher may turn
    prefetch(cells, stencils[3, at] + nodes)
    start, first_x, first_y = (
        stencils[0, at],
        _offset(stencils[1, at]) * nodes,
        _offset(stencils[2, at]) * nodes,
    )
    value = along_x = along_y = spread(-0.0)  # unlike 0.0, the compiler may drop it from a sum
    for block in range(0, nodes, WIDTH):
        weight_x = load_row(weights, first_x + block)
        deposit = weight_x * spread(probes.laid[at])
        columns = moments = spread(-0.0)
        for row in range(nodes):
            cell, weight_y = start + row * stride + block, spread(weights.flat[first_y + row])
            found = load_row(cells, cell)
            store(cells, cell, found + weight_y * deposit)
            columns = columns + weight_y * found
            moments = moments + columns
        columns = weight_x * columns
        value = value + columns
        along_x = along_x + columns * (numbers + spread(block))
        along_y = along_y + weight_x * moments
    return value, along_x, along_y


@inlined
def _gradients(field: Field, probes: Probes) -> None:
    """A Gaussian's slope is the Gaussian times the distance, so a gradient is a first moment about the point."""
    sensed, nodes = probes.sensed, WIDTH * len(field.refinement)
    unit = np.float32(field.scale[0] * field.spacing_um**2)
    per_um = np.float32(2 * field.spacing_um / field.width_um**2)
    middle, fine = np.float32(nodes // 2 - 1 + 0.5 / _OFFSETS), np.float32(1 / _OFFSETS)
    for i in range(sensed.shape[1]):
        value = unit * sensed[0, i]
        at_x = middle + fine * np.float32(np.int32(_offset(probes.stencils[1, i])))
        at_y = middle + fine * np.float32(np.int32(_offset(probes.stencils[2, i])))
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

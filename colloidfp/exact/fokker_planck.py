r"""The Fokker-Planck equation of one searcher in a landscape, up to its first passage.

.. math:: \partial_t p = -\nabla \cdot (v p) + \nabla^2 (D p)

The chance in each cell of a stretched grid flows to its neighbours at the rates of Scharfetter and Gummel, which
keep Boltzmann's law in a well. Time advances by Peaceman and Rachford's alternating directions, in growing steps.
The grid has the trap at its origin, and its first axis ends on the line. Its nodes are fixed in number and move
smoothly with every input, so that small differences between solutions are true derivatives.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..compiled import njit
from ..system.landscape import Landscape
from .passage import Passage
from .walk import OVERSHOOT

_DURATION = 400.0  # in d^2 / D of the farthest trap: a thousand waits at its best rate
_WIDTHS = 4.0  # of the last spread, to the grid's reflecting edge
_CELLS_AN_E_FOLD = 2.5  # empirical: weighs the distance from the trap against the landscape's own nodes
_EVEN_STEPS = 4.0  # in times to cross the smallest cell: steps are even up to this age, and then grow with it
_LEAST_PECLET = 0.01  # over the whole grid; a weaker drift far away, such as a well's tail, counts as none
_SAMPLES = np.linspace(0, 1, 160)  # at which the density of nodes is tabulated


class Resolution(NamedTuple):
    """The numbers of cells ahead of the trap, behind it and to either side, and of time steps."""

    ahead: int
    behind: int
    aside: int
    steps: int


FINE = Resolution(36, 56, 44, 240)
ROUGH = Resolution(16, 22, 18, 80)
"""Enough for the differences that carry errors."""


class Place(NamedTuple):
    """A trap in a landscape, the unit vectors across and along the line, and the flow along it."""

    trap_um: np.ndarray
    axes: np.ndarray
    along_um_s: float


class Solution(NamedTuple):
    """The chances of having crossed and of not, shape (2, T), with and without the landscape.

    `far_um_s` is the landscape's lasting drift toward the line, far behind the trap.
    """

    time_s: np.ndarray
    chances: np.ndarray
    flat_chances: np.ndarray
    far_um_s: float


def solve(law: Passage, landscape: Landscape, place: Place, farthest_um: float, size: Resolution) -> Solution:
    """Follow a searcher, whose law without the landscape is given.

    A camera moves the line out by a part of its step, which depends on the local D. The grid reaches to the
    least such shift, and its last link is stretched by the rest.
    """
    diffusion, (across, along), shift_um = law.diffusion_um2_s, place.axes, OVERSHOOT * law.step_um
    least_um = shift_um * np.sqrt(min(landscape.by_place.min() * landscape.by_age.min(), 1))
    line_um, farthest_um = law.distance_um + least_um, farthest_um + shift_um
    fastest = max(landscape.by_place.max() * landscape.by_age[-1], 1)
    edge_um = _WIDTHS * np.sqrt(2 * _DURATION * fastest) * farthest_um

    def ray(direction: np.ndarray, length_um: float, cells: int) -> np.ndarray:
        return _nodes(landscape, place.trap_um, direction, length_um, cells, line_um, farthest_um)

    x = np.append(-ray(-across, edge_um, size.behind)[:0:-1], ray(across, line_um, size.ahead))
    y = np.append(-ray(-along, edge_um, size.aside)[:0:-1], ray(along, edge_um, size.aside))
    first_s = _EVEN_STEPS / (diffusion * (np.diff(x).min() ** -2 + np.diff(y).min() ** -2))
    last_s = _DURATION * farthest_um**2 / diffusion
    time_s = first_s * np.expm1(np.linspace(0, np.log1p(last_s / first_s), size.steps + 1))

    start = np.outer(_released(x, law.spread_um), _released(y, law.spread_um))
    gone = ndtr(-(law.distance_um + shift_um) / law.spread_um) if law.spread_um else 0.0
    start[-2] += start[-1] - gone * start.sum(axis=0)

    def propagate(chance: np.ndarray, y: np.ndarray, *motion: np.ndarray) -> np.ndarray:
        found = _propagate(chance, x, y, *motion, diffusion * np.diff(time_s), shift_um, least_um)
        found[0] += gone
        return found

    # Without a landscape the motion along the line does not matter, and one row of cells serves.
    row, ones = np.ones((len(x), 1)), np.ones(size.steps)
    one_row = (
        row[None, 1:],
        np.zeros((1, 0, len(x) - 1)),
        row,
        ones[:, None] * law.flow_um_s / diffusion,
        ones,
    )
    flat = propagate(start[:-1].sum(axis=1, keepdims=True), np.zeros(1), *one_row)

    fields, fade_s = _fields(landscape, place, law.flow_um_s)
    nodes = (np.asarray(each, float) for each in (landscape.x_um, landscape.y_um))
    x_links, y_links, factor = _links(*nodes, fields, place.trap_um, place.axes, x, y)
    strengths, by_age = _in_steps(landscape, fade_s, time_s)
    chances = propagate(
        start[:-1], y, x_links, y_links, factor, strengths / (diffusion * by_age[:, None]), by_age
    )
    far_um_s = x_links[0, 0, size.aside] * factor[0, size.aside] - law.flow_um_s
    felt = abs(far_um_s) * edge_um > _LEAST_PECLET * diffusion
    return Solution(time_s[1:], chances, flat, float(far_um_s) if felt else 0.0)


def _nodes(
    landscape: Landscape,
    trap_um: np.ndarray,
    direction: np.ndarray,
    length_um: float,
    cells: int,
    near_um: float,
    far_um: float,
) -> np.ndarray:
    """Distances of nodes from the trap: close near it, and where the landscape's are, up to a few `far_um`."""
    inner_um = near_um / 3
    at_um = inner_um * np.expm1(_SAMPLES * np.log1p(length_um / inner_um))
    squared = np.zeros_like(at_um)
    for nodes, start, part in zip((landscape.x_um, landscape.y_um), trap_um, direction, strict=True):
        if len(nodes) > 2 and part:
            middles, place = (nodes[1:] + nodes[:-1]) / 2, start + part * at_um
            beyond = np.maximum(np.maximum(nodes[0] - place, place - nodes[-1]), 0)
            squared += (part / (np.interp(place, middles, nodes[1:] - nodes[:-1]) + beyond)) ** 2
    density = np.sqrt(squared / (1 + (at_um / far_um) ** 4) + (_CELLS_AN_E_FOLD / (at_um + inner_um)) ** 2)
    count = np.append(0, np.cumsum((density[1:] + density[:-1]) * (at_um[1:] - at_um[:-1])))
    return np.interp(np.arange(cells + 1) * count[-1] / cells, count, at_um)


def _released(nodes_um: np.ndarray, spread_um: float) -> np.ndarray:
    """The chance of a release in each node's cell."""
    if not spread_um:
        return (nodes_um == 0).astype(float)
    return np.diff(ndtr((nodes_um[1:] + nodes_um[:-1]) / (2 * spread_um)), prepend=0, append=1)


def _fields(landscape: Landscape, place: Place, toward_um_s: float) -> tuple[np.ndarray, np.ndarray]:
    """At each of the landscape's nodes, both parts of each drift and then the factor on D; and the drifts' fading.

    The first drift is all that lasts, with the flow.
    """
    drift, lasting = landscape.drift_um_s @ place.axes.T, np.isinf(landscape.fade_s)
    steady = drift[lasting].sum(axis=0) + np.array([toward_um_s, place.along_um_s])
    fields = np.dstack([steady, *drift[~lasting], landscape.by_place])
    return np.ascontiguousarray(fields), landscape.fade_s[~lasting]


def _in_steps(landscape: Landscape, fade_s: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over each step of each drift's strength, shape (T, K), and of the factor on D."""
    step_s = np.diff(time_s)[:, None]
    fading = (
        np.exp(-np.minimum(time_s[:-1, None] / fade_s, 100)) * -np.expm1(-step_s / fade_s) * fade_s / step_s
    )
    ages_s = np.union1d(time_s, np.maximum(landscape.age_s, 0))
    factor = np.interp(ages_s, landscape.age_s, landscape.by_age)
    clock_s = np.append(0, np.cumsum(np.diff(ages_s) * (factor[1:] + factor[:-1]) / 2))
    by_age = np.diff(np.interp(time_s, ages_s, clock_s)) / step_s[:, 0]
    return np.hstack([np.ones_like(step_s), fading]), by_age


@njit(cache=True, error_model="numpy")
def _cell(nodes: np.ndarray, at: float, guess: int) -> tuple[int, int, float]:
    """The nodes on either side of a place, found from a guess of the first, and the second's weight."""
    while guess > 0 and at < nodes[guess]:
        guess -= 1
    while guess < len(nodes) - 1 and at >= nodes[guess + 1]:
        guess += 1
    if guess == len(nodes) - 1:
        return guess, guess, 0.0
    return guess, guess + 1, max(at - nodes[guess], 0.0) / (nodes[guess + 1] - nodes[guess])


@njit(cache=True, error_model="numpy")
def _links(
    x_um: np.ndarray,
    y_um: np.ndarray,
    fields: np.ndarray,
    trap_um: np.ndarray,
    axes: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each drift over the factor on D, averaged by Simpson's rule along the links between nodes; and that factor.

    The shapes are (K, X - 1, Y), (K, Y - 1, X - 1) and (X, Y).
    """
    count = fields.shape[2] // 2
    seen, a, c = np.empty((2 * len(x) - 1, 2 * len(y) - 1, fields.shape[2])), 0, 0
    for i in range(seen.shape[0]):
        for j in range(0, seen.shape[1], 1 + i % 2):
            across, along = (x[i // 2] + x[(i + 1) // 2]) / 2, (y[j // 2] + y[(j + 1) // 2]) / 2
            a, b, u = _cell(x_um, trap_um[0] + across * axes[0, 0] + along * axes[1, 0], a)
            c, d, v = _cell(y_um, trap_um[1] + across * axes[0, 1] + along * axes[1, 1], c)
            for k in range(2 * count + 1):
                low = fields[a, c, k] + v * (fields[a, d, k] - fields[a, c, k])
                seen[i, j, k] = low + u * (fields[b, c, k] + v * (fields[b, d, k] - fields[b, c, k]) - low)
            for k in range(2 * count):
                seen[i, j, k] /= seen[i, j, -1]
    x_links, y_links = np.empty((count, len(x) - 1, len(y))), np.empty((count, len(y) - 1, len(x) - 1))
    for k in range(count):
        for i in range(len(x) - 1):
            for j in range(len(y)):
                p, q, r = 2 * i, 2 * j, 2 * k
                x_links[k, i, j] = (seen[p, q, r] + 4 * seen[p + 1, q, r] + seen[p + 2, q, r]) / 6
                if j:
                    r += 1
                    y_links[k, j - 1, i] = (seen[p, q - 2, r] + 4 * seen[p, q - 1, r] + seen[p, q, r]) / 6
    return x_links, y_links, seen[::2, ::2, -1].copy()


@njit(cache=True, error_model="numpy", fastmath=True)
def _rates(
    links: np.ndarray,
    strengths: np.ndarray,
    lengths: np.ndarray,
    mobile: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
) -> None:
    """Fill in the rates, in units of D, at which each cell's chance moves up and down the first axis."""
    for i in range(links.shape[1]):
        for j in range(up.shape[1]):
            up[i, j] = 0.0
        for k in range(len(links)):
            for j in range(up.shape[1]):
                up[i, j] += strengths[k] * links[k, i, j]
        for j in range(up.shape[1]):
            drift = up[i, j]
            z = abs(drift) * lengths[i, j]  # the link's Peclet number; the series is that of (e^z - 1) / z
            series = 1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z / 5040)))))
            against = 1 / (lengths[i, j] * series)
            up[i, j] = (against + max(drift, 0.0)) * mobile[i, j]
            down[i + 1, j] = (against + max(-drift, 0.0)) * mobile[i + 1, j]


@njit(cache=True, error_model="numpy", fastmath=True)
def _implicit(chance: np.ndarray, up: np.ndarray, down: np.ndarray, step: float, work: np.ndarray) -> None:
    """Take a backward Euler step along the first axis, in place, by Thomas's algorithm."""
    rows, columns = chance.shape
    for j in range(columns):
        work[0, j] = 1 / (1 + step * up[0, j])
        chance[0, j] *= work[0, j]
    for i in range(1, rows):
        for j in range(columns):
            inflow = step * up[i - 1, j]
            work[i, j] = 1 / (1 + step * (up[i, j] + down[i, j] * (1 - inflow * work[i - 1, j])))
        for j in range(columns):
            chance[i, j] = (chance[i, j] + step * up[i - 1, j] * chance[i - 1, j]) * work[i, j]
    for i in range(rows - 2, -1, -1):
        for j in range(columns):
            chance[i, j] += step * down[i + 1, j] * work[i, j] * chance[i + 1, j]


@njit(cache=True, error_model="numpy")
def _widths(nodes: np.ndarray) -> np.ndarray:
    widths = np.ones(len(nodes))
    for i in range(len(nodes) if len(nodes) > 1 else 0):
        widths[i] = (nodes[min(i + 1, len(nodes) - 1)] - nodes[max(i - 1, 0)]) / 2
    return widths


@njit(cache=True, error_model="numpy", fastmath=True)
def _propagate(
    chance: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    x_links: np.ndarray,
    y_links: np.ndarray,
    factor: np.ndarray,
    strengths: np.ndarray,
    by_age: np.ndarray,
    steps_um2: np.ndarray,
    shift_um: float,
    least_um: float,
) -> np.ndarray:
    """The chances of having crossed and of not, after each step of D dt. Arrays for moves along y are transposed."""
    rows, columns = chance.shape
    x_lengths, x_mobile = np.empty((rows + 1, columns)), np.empty((rows + 1, columns))
    y_lengths, y_mobile = np.empty((columns, rows)), np.empty((columns, rows))
    x_widths, y_widths, turned = _widths(x), _widths(y), np.empty((columns, rows))
    for i in range(rows + 1):
        for j in range(columns):
            x_lengths[i, j], x_mobile[i, j] = x[min(i + 1, rows)] - x[i], factor[i, j] / x_widths[i]
            if i < rows:
                y_lengths[j, i], y_mobile[j, i] = (
                    y[min(j + 1, columns - 1)] - y[j],
                    factor[i, j] / y_widths[j],
                )
                turned[j, i] = chance[i, j]
    x_up, x_down, x_work = np.zeros_like(x_mobile), np.zeros_like(x_mobile), np.zeros_like(x_mobile)
    y_up, y_down, y_work = np.zeros_like(turned), np.zeros_like(turned), np.zeros_like(turned)
    given, found, crossed = np.empty_like(turned), np.empty((2, len(steps_um2))), 0.0
    for n in range(len(steps_um2)):
        changed = n == 0
        for k in range(strengths.shape[1]):
            changed |= abs(strengths[n, k] - strengths[n - 1, k]) > 1e-12 * abs(strengths[0, k])
        if changed or abs(by_age[n] - by_age[n - 1]) > 1e-12:
            for j in range(columns):  # a camera misses more crossings where the steps are longer
                missed_um = shift_um * np.sqrt(by_age[n] * factor[rows, j]) - least_um
                x_lengths[rows - 1, j] = x[rows] - x[rows - 1] + missed_um
            _rates(x_links, strengths[n], x_lengths, x_mobile, x_up, x_down)
            _rates(y_links, strengths[n], y_lengths, y_mobile, y_up, y_down)
        half = by_age[n] * steps_um2[n] / 2
        for i in range(rows):
            given[0, i] = turned[0, i]
        for j in range(columns - 1):
            for i in range(rows):
                moved = half * (y_up[j, i] * turned[j, i] - y_down[j + 1, i] * turned[j + 1, i])
                given[j, i] -= moved
                given[j + 1, i] = turned[j + 1, i] + moved
        for i in range(rows):
            for j in range(columns):
                chance[i, j] = given[j, i]
        _implicit(chance, x_up, x_down, half, x_work)
        left = 0.0
        for j in range(columns):
            crossed += 2 * half * x_up[rows - 1, j] * chance[rows - 1, j]
            for i in range(rows):
                turned[j, i] = 2 * chance[i, j] - given[j, i]
                left += turned[j, i]
        _implicit(turned, y_up, y_down, half, y_work)
        found[0, n], found[1, n] = crossed, left
    return found

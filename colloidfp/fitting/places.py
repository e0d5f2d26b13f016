"""All that the steps tell of one particle alone, as sums by place and age that add over recordings.

A step counts at its midpoint. The camera's errors are alike forward and backward in time, so there they only smear
the sums. At a step's start they would pass for a drift.
"""

import math
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ..compiled import njit
from ..protocol import Protocol
from ..recordings.diffusion import EDGE_S
from ..recordings.recording import Recording
from ..results import Conditions
from ..system.assignment import nearest_traps
from .steps import REGULAR

# Times are in units of the diffusion time, d^2 / D for the traps' mean distance d: 100 s in the paper.
FIRST_AGE = 0.004  # younger steps may be mixed with the hold by a filter; they count as one, from the trap
AGES = 9  # classes, each twice as old as the last
_LONGEST_MEMORY = 0.025  # D is taken at this lag, well below any arrival's time,
_FILTER_FRAMES, _FILTER_S, _FEWEST_FRAMES = (
    32,
    3.2,
    8,
)  # or beyond what a tracker's filter reaches, if that is later
MEMORIES = 6
FADES = np.inf, 0.01, 0.08  # a drift may die away with age as any mixture of these exponentials
STRETCH = 0.2  # over which the scatter of the steps is judged

_CORE_CELLS, _MARGIN_CELLS = 48, 6  # even cells, over the traps and the target
_OUTER_CELLS, _GROWTH = 16, 1.2  # and widening ones, which reach 100 cells farther
_MOST_TRAPS = 24  # beyond this, each trap's D is left as the recordings measured it
PER_OCTAVE, SEPARATIONS = 8, 32  # bins of separation, from one radius to sixteen
_PAIR_STRIDE = 4  # neighbours hardly move in so many frames
_CLEAR_STEPS = 2.0  # a neighbour this many of a pair's steps beyond contact seldom gets there
_WRONG_LINK = 25.0  # times the median square: diffusion passes this once in 30 million

# Columns of `PlaceSums.steps`
TIME, AREA, AGE, CURRENT, CLEAR, SQUARE, CLEAR_CURRENT = 0, 1, 2, 3, 5, 6, 7


class Grid(NamedTuple):
    """The edges of the cells along x and y. The even ones are `cell_um` wide."""

    x_um: np.ndarray
    y_um: np.ndarray
    cell_um: float

    @classmethod
    def of(cls, protocol: Protocol) -> Self:
        """Return the grid that all recordings of a protocol share. A trap's light is about a radius wide."""
        homes = protocol.homes_um
        points = np.vstack([homes, protocol.target.placed_at(homes, np.zeros(len(homes)))])
        low, high = points.min(axis=0), points.max(axis=0)
        cell_um = min(protocol.colloids.radius_um / 3, protocol.distances_um.mean() / 8)
        cell_um = max(cell_um, (high - low).max() / (_CORE_CELLS - 2 * _MARGIN_CELLS))
        outer = _GROWTH ** np.arange(1, _OUTER_CELLS + 1)
        edges = []
        for middle, span in zip((low + high) / 2, high - low, strict=True):
            even = np.ones(math.ceil(span / cell_um - 1e-6) + 2 * _MARGIN_CELLS)
            along = cell_um * np.cumsum([0, *outer[::-1], *even, *outer])
            edges.append(middle + along - along[-1] / 2)
        return cls(edges[0], edges[1], float(cell_um))

    @property
    def centres_um(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells' middles along x and y."""
        return (self.x_um[1:] + self.x_um[:-1]) / 2, (self.y_um[1:] + self.y_um[:-1]) / 2

    @property
    def shape(self) -> tuple[int, int]:
        """The number of cells along x and y."""
        return len(self.x_um) - 1, len(self.y_um) - 1


@dataclass(frozen=True, eq=False)
class PlaceSums:
    """Sums over the free steps. A step's area is D dt, with the D that its recording's short steps gave.

    Attributes
    ----------
    steps
        By trap, age class and cell: ``TIME``, ``AREA``, ``AGE`` times the time, and the x and y of ``CURRENT``,
        the sum of the steps. Of those that no neighbour could touch, ``CLEAR`` is the area, ``SQUARE`` a
        quarter of the square, and ``CLEAR_CURRENT`` the sum.
    memories
        For all steps, then for the clear ones, by memory and cell: the area, and the x and y of w dt. Here w leads
        to a step's midpoint from the particle's mean place over a range of lags, which is that memory.
    recalled
        In the same way but by trap and age class: the area, and half the product of w with the step. That product
        is the slope of the mean square displacement over the range of lags.
    scatter
        The covariance of those products' sums, for plain diffusion: shape (2, memories, memories).
    lags
        The end of each memory's range of lags, in s, times the total area.
    neighbours
        By separation and cell: the area of pairs.
    neighbour_ages
        The same by separation and age class.
    away
        By fade, separation and cell: the direction away from the neighbour, times that area and the fade.
    starts
        Of the first steps from the traps: their number, ages, areas, and the sums of their squares along one axis,
        of the spread at release in those, and of their variances.
    dispersion
        The squared scatter of stretches' ``SQUARE`` about each particle's mean, and what independent steps give.
    stretches
        In order of time: rows of the time and the x and y of the current, summed over the particles.
    """

    steps: np.ndarray
    memories: np.ndarray
    recalled: np.ndarray
    scatter: np.ndarray
    lags: np.ndarray
    neighbours: np.ndarray
    neighbour_ages: np.ndarray
    away: np.ndarray
    starts: np.ndarray
    dispersion: np.ndarray
    stretches: np.ndarray

    @property
    def age_s(self) -> np.ndarray:
        """The mean age in each class; endless in one that is empty."""
        time_s, age = self.steps[..., [TIME, AGE]].sum(axis=(0, 2)).T
        return np.where(time_s > 0, age / np.maximum(time_s, 1e-300), 1e300)

    @property
    def lags_s(self) -> np.ndarray:
        """The end of each memory's range of lags. The first is one frame."""
        return self.lags / self.recalled[0, 0, ..., 0].sum()

    @property
    def inflation(self) -> float:
        """How many times the variance of a mean square exceeds that of as many independent steps."""
        return float(max(self.dispersion[0] / max(self.dispersion[1], 1e-300), 1.0))

    def __add__(self, later: Self) -> Self:
        added = [getattr(self, each.name) + getattr(later, each.name) for each in fields(self)[:-1]]
        return type(self)(*added, np.vstack([self.stretches, later.stretches]))  # type: ignore[call-arg]

    @classmethod
    def of(cls, recording: Recording, conditions: Conditions, protocol: Protocol) -> Self:
        """Return the sums over a recording's steps while all particles are free."""
        time_s, xy_um = recording.trajectories.time_s, recording.trajectories.xy_um
        interval_s, diffusion = recording.trajectories.frame_interval_s, conditions.diffusion_um2_s
        assert diffusion is not None and conditions.traps_um is not None
        grid, unit_s = Grid.of(protocol), protocol.distances_um.mean() ** 2 / diffusion
        first_s, count = max(FIRST_AGE * unit_s, 2 * interval_s), protocol.count
        filter_frames = np.clip(_FILTER_S / interval_s, _FEWEST_FRAMES, _FILTER_FRAMES)
        lags = max(_LONGEST_MEMORY * unit_s / interval_s, filter_frames) ** np.linspace(0, 1, MEMORIES)
        lags = np.maximum(np.append(0, lags.round().astype(np.int64)), np.arange(MEMORIES + 1))
        clear_um = 2 * protocol.colloids.radius_um + _CLEAR_STEPS * np.sqrt(
            4 * diffusion * interval_s * lags[1:]
        )

        used = recording.all_free_frames(
            min(EDGE_S, first_s / 2)
        )  # a drag's first step would pass for a drift
        due = used[1:] & used[:-1] & (np.abs(np.diff(time_s) / interval_s - 1) < REGULAR)
        some = np.flatnonzero(due)[:: len(due) // 5000 + 1]
        squares = ((xy_um[some + 1] - xy_um[some]) ** 2).sum(axis=-1)
        longest_um2 = _WRONG_LINK * max(_median(squares), 2 * diffusion * interval_s)
        frames = max(round(STRETCH * unit_s / interval_s), _FILTER_FRAMES)

        traps, cells = count if count <= _MOST_TRAPS else 1, math.prod(grid.shape)
        steps, memories = np.zeros((traps, AGES, cells, 9)), np.zeros((cells, 2, MEMORIES, 3))
        recalled, by_age = np.zeros((traps, AGES, 2, MEMORIES, 2)), np.zeros((SEPARATIONS, AGES))
        neighbours = np.zeros((cells, SEPARATIONS, 1 + 2 * len(FADES)))
        stretches = np.zeros((count, len(due) // frames + 1, 5))
        starts = []
        for i in range(count):
            start_s, first, end, trap, miss_um2 = _epochs(recording, i, first_s, conditions.traps_um)
            starts.append((time_s[first] - start_s, miss_um2))
            _add_particle(
                time_s, xy_um, due, i, start_s, first, end, trap % traps, grid.x_um, grid.y_um, lags, clear_um**2,
                diffusion, unit_s, longest_um2, protocol.colloids.radius_um, frames,
                steps, memories, recalled, neighbours, by_age, stretches[i],
            )  # fmt: skip
        memories[:, 0] += memories[:, 1]  # so far the first held only the steps that were not clear
        recalled[:, :, 0] += recalled[:, :, 1]
        areas = recalled[..., 0].sum(axis=(0, 1))
        scatter = diffusion * interval_s * _overlaps(lags) * np.minimum(areas[:, None], areas[..., None])
        moved = stretches[..., :3].sum(axis=0)
        return cls(
            steps,
            memories.transpose(1, 2, 0, 3),
            recalled.transpose(2, 3, 0, 1, 4),
            scatter,
            interval_s * lags[1:] * areas[0, 0],
            neighbours[..., 0].T,
            by_age,
            neighbours[..., 1:].reshape(cells, SEPARATIONS, -1, 2).transpose(2, 1, 0, 3),
            _starts(np.hstack(starts), conditions),
            _dispersion(stretches[..., 3], stretches[..., 4], diffusion * interval_s),
            moved[moved[:, 0] > 0],
        )


def _median(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else 0.0


def _epochs(
    recording: Recording, particle: int, first_s: float, traps_um: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Of each epoch that outlasts `first_s`: its start, the frames from that age up to its end, and its trap.

    Also the squared distance from the trap along one axis in the first of those frames; NaN if that comes late.
    """
    time_s, xy_um = recording.trajectories.time_s, recording.trajectories.xy_um[:, particle]
    start_s, stop_s = recording.free_intervals(particle)
    released, start_s = np.searchsorted(time_s, start_s), start_s + recording.release_lag_s
    first, end = np.searchsorted(time_s, start_s + first_s), np.searchsorted(time_s, stop_s, "right")
    start_s, released, first, end = (each[first < end] for each in (start_s, released, first, end))
    begun_um = np.where(np.isnan(xy_um[released]), xy_um[first], xy_um[released])
    trap = nearest_traps(np.where(np.isnan(begun_um), traps_um[particle], begun_um), traps_um)[1]
    miss_um2 = ((xy_um[first] - traps_um[trap]) ** 2).mean(axis=-1)
    return start_s, first, end, trap, np.where(time_s[first] - start_s < 2 * first_s, miss_um2, np.nan)


def _starts(firsts: np.ndarray, conditions: Conditions) -> np.ndarray:
    age_s, miss_um2 = firsts
    kept = miss_um2 < _WRONG_LINK * _median(miss_um2)  # a failed return begins elsewhere
    count, age, total = kept.sum(), age_s[kept].sum(), miss_um2[kept].sum()
    spread_um2 = count * conditions.release_spread_um**2
    return np.array(
        [count, age, conditions.diffusion_um2_s * age, total, spread_um2, total**2 / max(count, 1)]
    )


def _overlaps(lags: np.ndarray) -> np.ndarray:
    """The covariance of two memories' products in one step: they share the earlier steps that both reach."""
    earlier = np.arange(1, lags[-1])
    shares = np.array([np.clip((high - earlier) / (high - low), 0, 1) for low, high in pairwise(lags)])
    return 1 + 2 * shares @ shares.T


def _dispersion(area: np.ndarray, square: np.ndarray, step_area: float) -> np.ndarray:
    """From sums by particle and stretch. The square of one normal step in the plane scatters by its own mean."""
    total = np.maximum(area.sum(axis=1, keepdims=True), 1e-300)
    mean = square.sum(axis=1, keepdims=True) / total
    return np.array(
        [np.sum((square - mean * area) ** 2), np.sum(mean**2 * step_area * area * (1 - area / total))]
    )


@njit(cache=True, error_model="numpy")
def _add_particle(
    time_s: np.ndarray, xy: np.ndarray, due: np.ndarray, i: int,
    start_s: np.ndarray, first: np.ndarray, end: np.ndarray, trap: np.ndarray,
    x_edges: np.ndarray, y_edges: np.ndarray, lags: np.ndarray, clear_um2: np.ndarray,
    diffusion: float, unit_s: float, longest_um2: float, radius_um: float, stretch_frames: int,
    all_steps: np.ndarray, memories: np.ndarray, all_recalled: np.ndarray, neighbours: np.ndarray,
    neighbour_ages: np.ndarray, stretches: np.ndarray,
) -> None:  # fmt: skip
    """Add one particle's epochs. `past` holds running sums of its x and y, and its nearest neighbour's distance."""
    wrap = (2 << int(math.log2(lags[-1] + 1))) - 1
    past, faded, column, row = np.zeros((wrap + 1, 3)), np.ones(len(FADES)), 0, 0
    for epoch in range(len(first)):
        linked, aged, sum_x, sum_y = 0, 0, 0.0, 0.0
        steps, recalled = all_steps[trap[epoch]], all_recalled[trap[epoch]]
        for frame in range(first[epoch], end[epoch] - 1):
            x, y = xy[frame, i, 0], xy[frame, i, 1]
            dx, dy = xy[frame + 1, i, 0] - x, xy[frame + 1, i, 1] - y
            if not (due[frame] and dx * dx + dy * dy < longest_um2):
                linked = 0
                continue
            middle_x, middle_y, dt = x + dx / 2, y + dy / 2, time_s[frame + 1] - time_s[frame]
            if not (x_edges[0] <= middle_x < x_edges[-1] and y_edges[0] <= middle_y < y_edges[-1]):
                linked = 0
                continue
            while middle_x < x_edges[column] or middle_x >= x_edges[column + 1]:
                column += 1 if middle_x >= x_edges[column] else -1
            while middle_y < y_edges[row] or middle_y >= y_edges[row + 1]:
                row += 1 if middle_y >= y_edges[row] else -1
            cell, area = column * (len(y_edges) - 1) + row, diffusion * dt
            age_s = time_s[frame] + dt / 2 - start_s[epoch]
            while aged < AGES - 1 and age_s >= FIRST_AGE * unit_s * (2 << aged):
                aged += 1

            nearest = np.inf
            for fade in range(1, len(FADES) if frame % _PAIR_STRIDE == 0 else 0):
                faded[fade] = math.exp(-age_s / (FADES[fade] * unit_s))
            for j in range(xy.shape[1]):
                away_x, away_y = x - xy[frame, j, 0], y - xy[frame, j, 1]
                square = away_x * away_x + away_y * away_y
                if square > 0:
                    nearest = min(nearest, square)
                    if frame % _PAIR_STRIDE == 0:
                        apart = max(int(PER_OCTAVE / 2 * math.log2(square / radius_um**2)), 0)
                        if apart < SEPARATIONS:
                            weight = _PAIR_STRIDE * area
                            neighbours[cell, apart, 0] += weight
                            neighbour_ages[apart, aged] += weight
                            weight /= math.sqrt(square)
                            for fade in range(len(FADES)):
                                neighbours[cell, apart, 1 + 2 * fade] += weight * faded[fade] * away_x
                                neighbours[cell, apart, 2 + 2 * fade] += weight * faded[fade] * away_y

            past[linked & wrap, 0], past[linked & wrap, 1], past[linked & wrap, 2] = sum_x, sum_y, nearest
            sum_x, sum_y, linked = sum_x + x, sum_y + y, linked + 1
            past[linked & wrap, 0], past[linked & wrap, 1] = sum_x, sum_y
            for m in range(MEMORIES):
                if lags[m + 1] > linked:
                    break
                new, old, per = (
                    (linked - lags[m]) & wrap,
                    (linked - lags[m + 1]) & wrap,
                    1 / (lags[m + 1] - lags[m]),
                )
                w_x = middle_x - (past[new, 0] - past[old, 0]) * per
                w_y = middle_y - (past[new, 1] - past[old, 1]) * per
                clear = int(past[old, 2] > clear_um2[m])
                memories[cell, clear, m, 0] += area
                memories[cell, clear, m, 1] += w_x * dt
                memories[cell, clear, m, 2] += w_y * dt
                recalled[aged, clear, m, 0] += area
                recalled[aged, clear, m, 1] += (w_x * dx + w_y * dy) / 2

            here, stretch = steps[aged, cell], stretches[frame // stretch_frames]
            here[TIME] += dt
            here[AREA] += area
            here[AGE] += age_s * dt
            here[CURRENT] += dx
            here[CURRENT + 1] += dy
            stretch[0] += dt
            stretch[1] += dx
            stretch[2] += dy
            if nearest > clear_um2[0]:
                here[CLEAR] += area
                here[SQUARE] += (dx * dx + dy * dy) / 4
                here[CLEAR_CURRENT] += dx
                here[CLEAR_CURRENT + 1] += dy
                stretch[3] += area
                stretch[4] += (dx * dx + dy * dy) / 4

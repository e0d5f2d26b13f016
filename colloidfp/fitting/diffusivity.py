"""D of one particle: its level at the arrivals' time scale, and how it varies with trap, age and place.

The level is the slope of the mean square displacement at the longest lags, less what the drift adds there. What
shorter lags show beyond that is the camera's. The variations come from single steps, of which there are far more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import places as p
from .fields import scalar_fields
from .places import Grid, PlaceSums
from .shrinkage import FREE, Problem

UNEQUAL = "own"
_LARGEST = {
    "level": FREE,
    UNEQUAL: 0.5,
    "age": 1,
    "start": 3,
    "traps": 0.5,
    "linear": 0.2,
    "coarse": 0.3,
    "medium": 0.3,
}
"""The groups of ln D, each with its greatest size."""
_FADES = {"start": [p.FIRST_AGE / 3], "age": [0.007, 0.02, 0.06, 0.2]}  # in diffusion times
_NODES = np.append(0.0, np.geomspace(p.FIRST_AGE / 16, 1, 36))  # ages that resolve those

_CAMERA = {"level": FREE, "lag 0": FREE, "lag 1": 1, "lag 2": 0.5, "lag 3": 0.2, "lag 4": 0.1}
"""The change of the slope after each memory. Noise and blur set the first; filters seldom reach the last."""
_CAMERA_S = 1.9  # a camera's error that lasts longer is allowed for only if it shows
_RISING = 0.04  # of the slope, over the last memory: a filter would have to span seconds to give that
_SPITZER_FRAMES = 10_000  # the terms beyond add 1%


class Drifting(NamedTuple):
    """The whole drift in each age class, shape (ages, cells, 2), and its divergence."""

    um_s: np.ndarray
    divergence_per_s: np.ndarray


class Factors(NamedTuple):
    """D over its mean, by trap, at the ages of `DiffusivityModel.nodes_s`, in the age classes, and by cell."""

    by_trap: np.ndarray
    by_node: np.ndarray
    by_age: np.ndarray
    by_place: np.ndarray

    @property
    def table(self) -> np.ndarray:
        """Their product, in the shape of `PlaceSums.steps`."""
        return self.by_trap[:, None, None] * self.by_age[:, None] * self.by_place


class Level(NamedTuple):
    """The mean D and the slope over each memory, as multiples of the D by which the steps were scaled.

    `lasting` says that the camera's errors plainly outlast a frame, and `persistent` that the slope still
    rises at the longest lags, so that the particles do not just diffuse.
    """

    ratio: float
    sem: float
    slopes: np.ndarray
    lasting: bool
    persistent: bool

    def excess_s(self, sums: PlaceSums) -> np.ndarray:
        """Return what the camera adds to the mean square displacement at each memory's end, over twice that D."""
        return np.cumsum((self.slopes - self.ratio) * np.diff(sums.lags_s, prepend=0.0))


def measure_level(sums: PlaceSums, factors: Factors, drift: Drifting, clear: bool) -> Level:
    """Fit the level. If particles collide, only those steps count that began `clear` of all others."""
    time_s = sums.steps[..., p.TIME].sum(axis=0)
    share = time_s / np.maximum(time_s.sum(axis=0), 1e-300)
    velocity, divergence = (
        np.einsum("ac,acx->cx", share, drift.um_s),
        (share * drift.divergence_per_s).sum(axis=0),
    )
    by_cell, by_epoch = sums.memories[int(clear)], sums.recalled[int(clear)]
    area = np.maximum(by_cell[..., 0].sum(axis=1), 1e-300)
    expected = by_cell[..., 0] @ (factors.by_place * (1 + divergence * sums.lags_s[0] / 4)) / area
    expected *= np.einsum("mta,t,a->m", by_epoch[..., 0], factors.by_trap, factors.by_age) / area
    product = by_epoch[..., 1].sum(axis=(1, 2)) - np.tensordot(by_cell[..., 1:], velocity) / 2

    seen = np.flatnonzero(expected > 0)
    slope = product[seen] / (area * expected)[seen]
    scatter = sums.scatter[int(clear)][np.ix_(seen, seen)]
    # Noise, and a D that wavers, make the squares of single steps scatter more; every memory holds those.
    extra = max(sums.inflation * slope[0] ** 2 / slope.max() ** 2 - 1, 0.0) * scatter[0, 0] / area[0]
    covariance = slope.max() ** 2 * (scatter + extra * np.minimum.outer(area[seen], area[seen]))
    covariance /= np.outer(area[seen], area[seen])

    design = np.column_stack([np.ones(p.MEMORIES), np.triu(np.ones((p.MEMORIES, p.MEMORIES - 1)))])
    weighted = np.linalg.solve(covariance, design[seen])
    problem = Problem(design[seen].T @ weighted, slope @ weighted, np.array(list(_CAMERA)), _CAMERA)
    shown = problem.shown()
    likely = {name for name, lag_s in zip(list(_CAMERA)[1:], sums.lags_s, strict=False) if lag_s < _CAMERA_S}
    doubted = {name: size for name, size in problem.doubted(shown).items() if name in {*likely, *shown}}
    fit = problem.solved(doubted)
    return Level(
        float(fit.value[0]),
        float(np.linalg.norm(fit.root[0])),
        design @ fit.value,
        len(shown) > 2,
        "lag 4" in shown and -fit.value[-1] > _RISING * fit.value[0],
    )


def nearer_um(excess_um2: np.ndarray, frames: np.ndarray, step_um2: float) -> float:
    """Return how much nearer a line seems, if the camera adds this to the mean square displacement at some lags.

    By Spitzer's identity, the mean maximum of a walk is the sum over k of its spread after k steps, over k sqrt(2 pi).
    For steps that are correlated, that holds to first order.
    """
    lag = np.arange(1, _SPITZER_FRAMES + 1)
    seen_um2 = np.maximum(step_um2 * lag + np.interp(lag, frames, excess_um2), 0.0)
    return float(np.sum((np.sqrt(seen_um2) - np.sqrt(step_um2 * lag)) / lag) / np.sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class DiffusivityModel:
    """ln D as a sum of terms, each a function of the trap, of the age or of the place.

    `outflow` is the divergence of the clear steps' current. Where steps fan out, their midpoints seem to lie
    farther out the longer they are, which is no change of D.
    """

    sums: PlaceSums
    nodes_s: np.ndarray
    by_trap: np.ndarray
    by_node: np.ndarray
    by_age: np.ndarray
    by_place: np.ndarray
    group: np.ndarray
    outflow: np.ndarray

    @classmethod
    def of(
        cls, sums: PlaceSums, grid: Grid, traps_um: np.ndarray, diffusion_um2_s: float, length_um: float
    ) -> "DiffusivityModel":
        """Lay out the terms. `length_um` is the traps' mean distance from the target."""
        traps, unit_s = len(sums.steps), length_um**2 / diffusion_um2_s
        maps = scalar_fields(grid, traps_um, length_um)
        own = np.vstack([np.ones(traps), (np.eye(traps) - 1 / traps)[: traps * (traps > 1)]])
        fade_s = unit_s * np.concatenate(list(_FADES.values()))[:, None]
        counts = {"level": 1, UNEQUAL: len(own) - 1} | {
            name: len(each) for name, each in (_FADES | maps).items()
        }
        current = sums.steps[..., p.CLEAR_CURRENT :].reshape(traps, p.AGES, *grid.shape, 2)
        outflow = sum(
            np.gradient(current[..., axis] / size_um, axis=2 + axis)
            for axis, size_um in enumerate((np.diff(grid.x_um)[:, None], np.diff(grid.y_um)))
        )
        return cls(
            sums,
            unit_s * _NODES,
            own,
            np.exp(-unit_s * _NODES / fade_s),
            np.exp(-sums.age_s / fade_s),
            np.concatenate(list(maps.values())),
            np.repeat(list(counts), list(counts.values())),
            np.reshape(outflow, (traps, p.AGES, -1)),
        )

    def _logs(self, value: np.ndarray) -> Factors:
        own, aged, placed = np.split(value, np.cumsum([len(self.by_trap), len(self.by_age)]))
        return Factors(own @ self.by_trap, aged @ self.by_node, aged @ self.by_age, placed @ self.by_place)

    def factors(self, value: np.ndarray) -> Factors:
        """Return the factors, scaled so that their mean over the recorded time is one."""
        own, by_node, by_age, by_place = map(np.exp, self._logs(value))
        area = self.sums.steps[..., p.AREA]
        own, by_place = own / own.mean(), by_place * area.sum() / (area.sum(axis=(0, 1)) @ by_place)
        mean = own @ (area @ by_place) @ by_age / area.sum() if np.ptp(by_age) + np.ptp(by_place) else 1.0
        return Factors(own, by_node / mean, by_age / mean, by_place)

    def problem(self, value: np.ndarray, level: Level, drift: Drifting, diffusion_um2_s: float) -> Problem:
        """Return the equations of the single steps, linear about some coefficients (the Gauss-Newton method).

        Noise adds to every square, and so leaves a change of D as it is. A filter scales the change with the square.
        """
        area, square = self.sums.steps[..., p.CLEAR], self.sums.steps[..., p.SQUARE]
        mean = square.sum() / area.sum()
        slope, logs = min(mean, level.ratio), self._logs(value)
        log = logs.by_trap[:, None, None] + logs.by_age[:, None] + logs.by_place
        step_s = self.sums.lags_s[0]
        carried = np.einsum("tacx,acx->tac", self.sums.steps[..., p.CLEAR_CURRENT :], drift.um_s)
        square = square - step_s * (carried - level.ratio * diffusion_um2_s * self.outflow) / 4
        seen = (square - (mean - slope) * area) / slope - step_s * area * drift.divergence_per_s / 4
        per_area = (slope / mean) ** 2 / (diffusion_um2_s * step_s * self.sums.inflation)
        weight, target = per_area * area, per_area * (seen * np.exp(-log) + area * (log - 1))

        terms = self.by_trap, self.by_age, self.by_place

        def block(one: int, other: int) -> np.ndarray:
            summed = weight.sum(axis=tuple({0, 1, 2} - {one, other}))
            left = terms[one] * summed if one == other else terms[one] @ (summed if one < other else summed.T)
            return left @ terms[other].T

        information = np.block([[block(one, other) for other in range(3)] for one in range(3)])
        score = [terms[axis] @ target.sum(axis=tuple({0, 1, 2} - {axis})) for axis in range(3)]
        largest = {name: size for name, size in _LARGEST.items() if name in self.group}
        return Problem(information, np.concatenate(score), self.group, largest)

    def early(self, value: np.ndarray, age_s: float) -> tuple[float, np.ndarray]:
        """Return the mean of the age's factor up to an age, and the derivatives of its logarithm."""
        ages_s = np.linspace(0, age_s, 33)[1::2]
        terms = np.array([np.interp(ages_s, self.nodes_s, term) for term in self.by_node])
        factor = np.interp(ages_s, self.nodes_s, self.factors(value).by_node)
        slopes = np.zeros(len(value))
        slopes[len(self.by_trap) : len(self.by_trap) + len(terms)] = terms @ factor / factor.sum()
        return float(factor.mean()), slopes

r"""The drift of one particle, by place and age, from the weak form of the Fokker-Planck equation.

For any field f, summed over the steps at their midpoints,

.. math:: \sum f \cdot \Delta x = \sum (f \cdot v + D\,\nabla \cdot f)\,\Delta t + \text{noise},

and the noise has the variance :math:`2 D \sum f^2 \Delta t`. With the fields that v is made of, this is the
likelihood of the paths, as in Frishman and Ronceray, Phys. Rev. X 10, 021009 (2020).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from . import places as p
from .fields import drift_fields
from .places import Grid, PlaceSums
from .shrinkage import FREE, Problem

UNIFORM = "uniform"
_FADES = "", "brief ", "fading "  # what the groups of each of `places.FADES` are called
_LARGEST = {UNIFORM: FREE, "traps": 5, "linear": 2, "coarse": 2, "medium": 2, "fine": 2}
_LARGEST |= {f"{fade}{name}": 5 for fade in ("brief ", "fading ") for name in ("traps", UNIFORM)}
"""The groups, each with a size in kT beyond which it would be no imperfection, but another experiment."""

_SPREAD = 0.35  # D t over a cell's area, from which a sum over the cells is right to a thousandth
_STRETCHES = 10  # to a span in which the flow is taken to be steady: longer than most runs' epochs
_NEIGHBOURS = (
    2  # spans that are compared with each: so any change over half an hour shows, in the paper's units
)


@dataclass(frozen=True, eq=False)
class DriftModel:
    """The fields from which a drift is made: the parts of `Fields`, with their groups and layers.

    A layer is one way to fade with age. `weight` has its value in each age class. A class is `resolved` if its
    particles have spread over a cell. A younger one can show only the uniform flow.
    """

    sums: PlaceSums
    diffusion_um2_s: float
    vector: np.ndarray
    divergence: np.ndarray
    energy_kt: np.ndarray
    group: np.ndarray
    layer: np.ndarray
    fade_s: np.ndarray
    weight: np.ndarray
    resolved: np.ndarray

    @classmethod
    def of(
        cls, sums: PlaceSums, grid: Grid, traps_um: np.ndarray, diffusion_um2_s: float, length_um: float
    ) -> "DriftModel":
        """Lay out the fields. `length_um` is the traps' mean distance from the target."""
        named = drift_fields(grid, traps_um, diffusion_um2_s, length_um)
        rows = [
            (*fields, np.full(len(fields.vector), fade + name), np.full(len(fields.vector), layer))
            for layer, fade in enumerate(_FADES)
            for name, fields in named.items()
            if fade + name in _LARGEST
        ]
        vector, divergence, energy_kt, group, layer = map(np.concatenate, zip(*rows, strict=True))
        fade_s = np.array(p.FADES) * length_um**2 / diffusion_um2_s
        weight = np.exp(-sums.age_s / fade_s[:, None])
        return cls(
            sums,
            diffusion_um2_s,
            vector,
            divergence,
            energy_kt,
            group,
            layer,
            fade_s,
            weight,
            diffusion_um2_s * sums.age_s > _SPREAD * grid.cell_um**2,
        )

    @cached_property
    def _time_s(self) -> np.ndarray:
        return self.sums.steps[..., p.TIME].sum(axis=0)

    @cached_property
    def _information(self) -> np.ndarray:
        seen = np.flatnonzero(self._time_s.any(axis=0))
        parts = [self.vector[self.layer == layer][:, seen] for layer in range(len(self.fade_s))]

        def block(one: int, other: int) -> np.ndarray:
            root_s = np.sqrt(self.weight[one] * self.weight[other] * self.resolved @ self._time_s[:, seen])[
                :, None
            ]
            left = (parts[one] * root_s).reshape(len(parts[one]), -1)
            return left @ (left if one == other else (parts[other] * root_s).reshape(len(parts[other]), -1)).T

        layers = range(len(parts))
        upper = {(one, other): block(one, other) for one in layers for other in layers if one <= other}
        return np.block([[upper[a, b] if a <= b else upper[b, a].T for b in layers] for a in layers])

    @cached_property
    def mean_um_s(self) -> np.ndarray:
        """Each field's mean over the recorded time, shape (K, 2)."""
        time_s = (self.weight @ self._time_s)[self.layer]
        return np.einsum("kc,kca->ka", time_s, self.vector) / self._time_s.sum()

    def problem(self, factor: np.ndarray, pushed_um: np.ndarray) -> Problem:
        """Return the equations. `factor` turns each step's area into the true D dt.

        `pushed_um` is the part of each cell's current that the neighbours drove, faded as each layer is.
        """
        area = (self.sums.steps[..., p.AREA] * factor).sum(axis=0)
        current = self.sums.steps[..., p.CURRENT : p.CURRENT + 2].sum(axis=0)
        score = np.empty(len(self.layer))
        for layer, weight in enumerate(self.weight * self.resolved):
            rows = slice(*np.searchsorted(self.layer, [layer, layer + 1]))
            score[rows] = np.tensordot(self.vector[rows], np.tensordot(weight, current, 1) - pushed_um[layer])
            score[rows] -= self.divergence[rows] @ (weight @ area)
        variance = 2 * area.sum() / self._time_s.sum()
        uniform, information = np.flatnonzero(self.group == UNIFORM), self._information.copy()
        unit_um_s = self.vector[uniform, 0]
        score[uniform] += unit_um_s @ current[~self.resolved].sum(axis=(0, 1))
        information[np.ix_(uniform, uniform)] += unit_um_s @ unit_um_s.T * self._time_s[~self.resolved].sum()
        return Problem(information / variance, score / variance, self.group, _LARGEST)

    def layers(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each layer's drift, shape (layers, cells, 2), and its divergence. The steady uniform flow is apart."""
        each = (self.layer == np.arange(len(self.fade_s))[:, None]) * (self.group != UNIFORM) * value
        return np.tensordot(each, self.vector, 1), each @ self.divergence

    def flow_um_s(self, value: np.ndarray) -> np.ndarray:
        """Return the steady uniform flow."""
        return value[self.group == UNIFORM] @ self.vector[self.group == UNIFORM, 0]


def flow_variance_um2_s2(stretches: np.ndarray, diffusion_um2_s: float) -> float:
    """Return the variance of the mean velocity along one axis. Coupled particles give more than independent ones."""
    time_s, moved_um = stretches[:, 0], stretches[:, 1:]
    missed = np.sum((moved_um - np.outer(time_s, moved_um.sum(axis=0) / time_s.sum())) ** 2) / 2
    return float(max(missed, 2 * diffusion_um2_s * time_s.sum()) / time_s.sum() ** 2)


def swing(stretches: np.ndarray, direction: np.ndarray, variance_um2_s2: float) -> tuple[float, float]:
    """Return the variance over time of the flow along a direction, and its error; inf if the time is too short.

    It is the covariance of neighbouring spans, in which the noise of diffusion cancels.
    """
    firsts = np.arange(0, len(stretches), _STRETCHES)
    time_s, moved_um = np.add.reduceat([stretches[:, 0], stretches[:, 1:] @ direction], firsts, axis=1)
    moved_um -= time_s * moved_um.sum() / time_s.sum()
    lags = range(1, _NEIGHBOURS + 1)
    weight, product = (sum(each[lag:] @ each[:-lag] for lag in lags) for each in (time_s, moved_um))
    if len(time_s) <= 2 * _NEIGHBOURS:
        return 0.0, np.inf
    value = product / weight + variance_um2_s2  # the mean that was removed took so much with it
    noise = variance_um2_s2 * time_s.sum()
    return float(value), float(np.sqrt(noise**2 / weight + 4 * max(value, 0.0) * variance_um2_s2))

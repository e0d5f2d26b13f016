"""The drift, D and the pair terms, fitted together.

Each of the three fits takes out what the other two explain, and a few rounds of that settle them. This is
backfitting (Hastie and Tibshirani, Generalized Additive Models, 1990).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from ..protocol import Protocol
from ..results import Conditions
from ..system.landscape import Landscape
from . import places as p
from .diffusivity import UNEQUAL, DiffusivityModel, Drifting, Factors, Level, measure_level, nearer_um
from .drift import DriftModel, flow_variance_um2_s2
from .energy import Alone
from .evidence import Evidence
from .pairs import PairFit, fit_pairs
from .places import Grid, PlaceSums
from .shrinkage import Estimate, Problem
from .sums import EDGES_UM, OCCUPANCY

_FEWEST_STEPS = 2000  # clear of any neighbour: fewer give D to no better than a few percent
_ROUNDS = 3  # empirical: a well among hard spheres has settled by then
_IMPULSE_WIDTH = 0.1  # in ln(separation): a wall's push is shared among the pairs so near it


class Round(NamedTuple):
    """The equations of the drift and of D as they stand after a round, and what they plainly show."""

    drift_problem: Problem
    drift: Estimate
    diffusivity_problem: Problem
    diffusivity: Estimate
    level: Level
    spread_um2: float


@dataclass(frozen=True, eq=False)
class Models:
    """All that stays the same from round to round."""

    protocol: Protocol
    measured: Conditions
    sums: PlaceSums
    grid: Grid
    drift: DriftModel
    diffusivity: DiffusivityModel

    @classmethod
    def of(cls, sums: PlaceSums, measured: Conditions, protocol: Protocol) -> "Models | None":
        """Lay out the fits, unless the steps are too few."""
        area, time_s, clear, square = sums.steps[..., [p.AREA, p.TIME, p.CLEAR, p.SQUARE]].sum(axis=(0, 1, 2))
        if measured.traps_um is None or not (
            square > 0 and clear / area * time_s > _FEWEST_STEPS * sums.lags_s[0]
        ):
            return None
        grid = Grid.of(protocol)
        layout = sums, grid, measured.traps_um, float(area / time_s), float(protocol.distances_um.mean())
        return cls(protocol, measured, sums, grid, DriftModel.of(*layout), DiffusivityModel.of(*layout))

    def settled(self, evidence: Evidence) -> tuple[Round, PairFit | None]:
        """Return the last round, and the pairs. Free diffusion without pairs needs only the first."""
        fit, mixed = self._round(None, None, evidence), evidence.mixed.p_values
        pairs = fit_pairs(evidence.sums, mixed, Alone(fit.level.ratio, fit.level.sem))
        for _ in range(_ROUNDS):
            if len(fit.drift.variances) == len(fit.diffusivity.variances) == 1 and not (
                pairs and pairs.interacts
            ):
                break
            fit = self._round(fit, pairs, evidence)
            pairs = fit_pairs(evidence.sums, mixed, self._alone(fit))
        return fit, pairs

    @property
    def scale_um2_s(self) -> float:
        """The D by which the steps were scaled."""
        return self.drift.diffusion_um2_s

    @property
    def _separation_um(self) -> np.ndarray:
        return self.protocol.colloids.radius_um * 2 ** ((np.arange(p.SEPARATIONS) + 0.5) / p.PER_OCTAVE)

    def _drifting(self, value: np.ndarray) -> Drifting:
        layers, divergence = self.drift.layers(value)
        um_s = np.tensordot(self.drift.weight.T, layers, 1) + self.drift.flow_um_s(value)
        return Drifting(um_s, self.drift.weight.T @ divergence)

    def _round(self, before: Round | None, pairs: PairFit | None, evidence: Evidence) -> Round:
        """Fit D's level, its variations and the drift in turn, each given the latest of the others."""
        drift = self._drifting(before.drift.value if before else np.zeros(len(self.drift.group)))
        value = before.diffusivity.value if before else np.zeros(len(self.diffusivity.group))
        collides = bool(pairs and pairs.forced)
        level = measure_level(self.sums, self.diffusivity.factors(value), drift, collides)
        equations = self.diffusivity.problem(value, level, drift, self.scale_um2_s)
        equations, spread_um2 = self._with_starts(equations, value, level, drift, collides)
        diffusivity = equations.solved(equations.shown())
        factor = level.ratio * self.diffusivity.factors(diffusivity.value).table
        currents = self.drift.problem(factor, self._pushed_um(pairs, evidence))
        return Round(currents, currents.solved(currents.shown()), equations, diffusivity, level, spread_um2)

    def _with_starts(
        self, equations: Problem, value: np.ndarray, level: Level, drift: Drifting, collides: bool
    ) -> tuple[Problem, float]:
        """Add the equation of the first steps, from the traps. Also return the squared spread at release.

        That was taken from the first free frames, which a filter mixes with later ones; if so, it is found again.
        """
        count, *totals = self.sums.starts
        if count < 1:
            return equations, self.measured.release_spread_um**2
        age_s, area, seen_um2, spread_um2, fourth = np.divide(totals, count)
        gap_um = pdist(self.protocol.homes_um).min(initial=np.inf) - 2 * self.protocol.colloids.radius_um
        if collides and gap_um < 3 * np.sqrt(area):  # they would have met by then
            return equations, spread_um2
        time_s = self.sums.steps[..., p.TIME].sum(axis=0)
        first = int(time_s.any(axis=1).argmax())
        young = time_s[first] / time_s[first].sum()
        mean, slopes = self.diffusivity.early(value, age_s)
        free_um2 = 2 * level.ratio * area * mean * (young @ self.diffusivity.factors(value).by_place)
        free_um2 *= np.exp(young @ drift.divergence_per_s[first] * age_s / 2)
        carried_um2 = young @ (drift.um_s[first] ** 2).sum(axis=-1) * age_s**2 / 2
        camera_um2 = self.scale_um2_s * level.excess_s(self.sums)[-1]
        miss_um2 = seen_um2 - (spread_um2 + free_um2 + carried_um2 + camera_um2)
        if level.lasting:
            mended_um2 = max(min(miss_um2, 0.0), -spread_um2)
            spread_um2, miss_um2 = spread_um2 + mended_um2, miss_um2 - mended_um2
        weight = free_um2**2 / (fourth / count + (0.3 * camera_um2) ** 2 + (0.01 * free_um2) ** 2)
        information = equations.information + weight * np.outer(slopes, slopes)
        score = equations.score + weight * slopes * (slopes @ value + miss_um2 / free_um2)
        return replace(equations, information=information, score=score), spread_um2

    def _pushed_um(self, pairs: PairFit | None, evidence: Evidence) -> np.ndarray:
        """The part of each cell's current that neighbours drove, by their force and by the coupling's divergence."""
        area, away = self.sums.neighbours.sum(axis=1), self.sums.away
        if pairs is None:
            return np.zeros_like(away[:, 0])
        at_um, reach_um = pairs.cells.edges_um[:-1], self._separation_um[-1] * 2 ** (0.5 / p.PER_OCTAVE)
        travel_um = pairs.forced * pairs.energy.forced_um + pairs.coupled * pairs.energy.coupled_um
        near = np.exp(
            -(np.minimum(np.abs(np.log(self._separation_um[:, None] / at_um)) / _IMPULSE_WIDTH, 20) ** 2) / 2
        )
        per_area = near @ (travel_um * (at_um < reach_um) / np.maximum(area @ near, 1e-300))
        watched = np.interp(reach_um, EDGES_UM[1:], np.cumsum(evidence.sums.visits[:, OCCUPANCY]))
        return np.tensordot(per_area, away, (0, 1)) * area.sum() / max(watched, 1e-300)

    def _alone(self, fit: Round) -> Alone:
        """Return what each particle's own motion does to the separation of a pair."""
        factors, layers = (
            self.diffusivity.factors(fit.diffusivity.value),
            self.drift.layers(fit.drift.value)[0],
        )
        area, by_age = self.sums.neighbours, self.sums.neighbour_ages
        seen = area.sum(axis=1) > 0
        if not seen.any():
            return Alone(fit.level.ratio, fit.level.sem)
        total = area.sum(axis=1)[seen]
        factor = (area @ factors.by_place * (by_age @ factors.by_age))[seen] / total**2
        outward = np.einsum("lscx,lcx->s", self.sums.away, layers)[seen] / total
        return Alone(
            fit.level.ratio,
            fit.level.sem,
            self._separation_um[seen],
            factor,
            outward / (fit.level.ratio * self.scale_um2_s),
        )

    def conditions(self, fit: Round, drift: np.ndarray, diffusivity: np.ndarray) -> Conditions:
        """Return the conditions that some coefficients give."""
        measured, factors = self.measured, self.diffusivity.factors(diffusivity)
        mean, own = fit.level.ratio * self.scale_um2_s, None
        if diffusivity[self.diffusivity.group == UNEQUAL].any():
            own = mean * factors.by_trap
        elif len(factors.by_trap) < measured.count and measured.own_diffusion_um2_s is not None:
            own = fit.level.ratio * measured.own_diffusion_um2_s
        toward, along = self.protocol.target.axes @ self.drift.flow_um_s(drift)
        return replace(
            measured,
            diffusion_um2_s=mean,
            diffusion_sem_um2_s=fit.level.sem * self.scale_um2_s,
            own_diffusion_um2_s=own,
            flow_um_s=(float(toward), float(along)),
            flow_sem_um_s=float(np.sqrt(flow_variance_um2_s2(self.sums.stretches, mean))),
            release_spread_um=float(np.sqrt(fit.spread_um2)),
            landscape=self.landscape(self.drift.layers(drift)[0], factors),
            hidden_um=self._hidden_um(fit.level),
        )

    def landscape(self, layers: np.ndarray, factors: Factors) -> Landscape | None:
        """Return these layers of drift and factors on D as a landscape; None if that is flat."""
        kept, shape = np.array([layer.any() for layer in layers]), self.grid.shape
        if not (kept.any() or np.ptp(factors.by_place) or np.ptp(factors.by_node)):
            return None
        kept[0] = True
        drift_um_s, by_place = layers[kept].reshape(-1, *shape, 2), factors.by_place.reshape(shape)
        by_age = self.diffusivity.nodes_s, factors.by_node
        return Landscape(*self.grid.centres_um, drift_um_s, self.drift.fade_s[kept], by_place, *by_age)

    def _hidden_um(self, level: Level) -> float:
        if not (level.lasting and self.measured.fps):
            return 0.0
        frames, step_um2 = (
            self.sums.lags_s / self.sums.lags_s[0],
            2 * level.ratio * self.scale_um2_s * self.sums.lags_s[0],
        )
        explained_um = nearer_um(np.full(len(frames), 2 * self.measured.noise_um2), frames, step_um2)
        return explained_um - nearer_um(2 * self.scale_um2_s * level.excess_s(self.sums), frames, step_um2)

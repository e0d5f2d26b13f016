"""The Motion of one particle alone, fitted together with the pair terms.

Each of the three fits, of the drift, of D and of the pairs, takes out what the other two explain. A few rounds of
that settle them (backfitting).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from ..protocol import Protocol
from ..results import Conditions
from ..system.landscape import Landscape
from . import places as p
from .diffusivity import UNEQUAL, DiffusivityModel, Drifting, Factors, Level, measure_level, nearer_um
from .drift import UNIFORM, DriftModel, flow_variance_um2_s2, swing
from .energy import Alone
from .evidence import Evidence
from .pairs import PairFit, fit_pairs
from .places import Grid, PlaceSums
from .shrinkage import Estimate, Problem
from .sums import EDGES_UM, OCCUPANCY
from .words import camera_in_words, cell_in_words

LANDSCAPE, UNEVEN, FLOW = "landscape", "uneven D", "flow"
"""The causes of a shift, and the sources of error, that belong to the cell."""

_FEWEST_STEPS = 2000  # clear of any neighbour: fewer give D to no better than a few percent
_ROUNDS = 3  # a fourth moves no optimum by a tenth of its error
_DRAWS = {LANDSCAPE: (8, 24), UNEVEN: (4, 8)}
"""Random errors whose effects are added up: few where nothing is shown, since the flow's error is then greater."""
_PLAIN_FLOW = 11.6  # chi-squared of its two parts, which chance passes in 0.3% of recordings
_IMPULSE_WIDTH = 0.1  # in ln(separation): a wall's push is shared among the pairs so near it


@dataclass(frozen=True, eq=False)
class Motion:
    """How one particle moves alone, and how the camera sees it.

    Attributes
    ----------
    shown
        The parts that the steps plainly show. In a clean cell this is free diffusion, which has an exact theory.
    best
        All parts, each shrunk by its evidence, with the errors of D and the flow. It has a flow however small.
    errors
        By source, the independent errors of the landscape: the fields of `best` that each changes, with the number
        of standard errors that they are then off.
    swing_um_s
        The swing of the flow, were its square one standard error greater.
    pairs
        The interactions; None for a lone particle, or if the steps of pairs are too few.
    stepwise_um2_s
        The D that short steps gave.
    camera_um2
        What the camera adds to the variance of a coordinate, over long times.
    persistent
        Whether the particles keep their direction for so long that they have no D.
    cell, camera
        What is shown, in sentences.
    """

    shown: Conditions
    best: Conditions
    errors: dict[str, list[tuple[float, dict[str, Any]]]]
    swing_um_s: float
    pairs: PairFit | None
    stepwise_um2_s: float
    camera_um2: float
    persistent: bool
    cell: tuple[str, ...]
    camera: tuple[str, ...]


class _Fit(NamedTuple):
    """The equations of the drift and of D as they stand after a round, and what they plainly show."""

    drift_problem: Problem
    drift: Estimate
    diffusivity_problem: Problem
    diffusivity: Estimate
    level: Level
    spread_um2: float


@dataclass(frozen=True, eq=False)
class _Models:
    """All that stays the same from round to round. `measured` has the D by which the steps were scaled."""

    protocol: Protocol
    measured: Conditions
    sums: PlaceSums
    grid: Grid
    drift: DriftModel
    diffusivity: DiffusivityModel

    @property
    def scale_um2_s(self) -> float:
        return self.drift.diffusion_um2_s

    @property
    def separation_um(self) -> np.ndarray:
        return self.protocol.colloids.radius_um * 2 ** ((np.arange(p.SEPARATIONS) + 0.5) / p.PER_OCTAVE)

    def drifting(self, value: np.ndarray) -> Drifting:
        layers, divergence = self.drift.layers(value)
        um_s = np.tensordot(self.drift.weight.T, layers, 1) + self.drift.flow_um_s(value)
        return Drifting(um_s, self.drift.weight.T @ divergence)

    def round(self, before: _Fit | None, pairs: PairFit | None, evidence: Evidence) -> _Fit:
        """Fit D's level, its variations and the drift in turn, each given the latest of the others."""
        drift = self.drifting(before.drift.value if before else np.zeros(len(self.drift.group)))
        value = before.diffusivity.value if before else np.zeros(len(self.diffusivity.group))
        collides = bool(pairs and pairs.forced)
        level = measure_level(self.sums, self.diffusivity.factors(value), drift, collides)
        equations = self.diffusivity.problem(value, level, drift, self.scale_um2_s)
        equations, spread_um2 = self._with_starts(equations, value, level, drift, collides)
        diffusivity = equations.solved(equations.shown())
        factor = level.ratio * self.diffusivity.factors(diffusivity.value).table
        currents = self.drift.problem(factor, self._pushed_um(pairs, evidence))
        return _Fit(currents, currents.solved(currents.shown()), equations, diffusivity, level, spread_um2)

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
        if collides and pdist(
            self.protocol.homes_um
        ).min() < 2 * self.protocol.colloids.radius_um + 3 * np.sqrt(area):
            return equations, spread_um2
        young = self.sums.steps[:, 0, :, p.TIME].sum(axis=0)
        young /= young.sum()
        mean, slopes = self.diffusivity.early(value, age_s)
        free_um2 = 2 * level.ratio * area * mean * (young @ self.diffusivity.factors(value).by_place)
        free_um2 *= np.exp(young @ drift.divergence_per_s[0] * age_s / 2)
        carried_um2 = young @ (drift.um_s[0] ** 2).sum(axis=-1) * age_s**2 / 2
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
        at_um, reach_um = pairs.cells.edges_um[:-1], self.separation_um[-1] * 2 ** (0.5 / p.PER_OCTAVE)
        travel_um = pairs.forced * pairs.energy.forced_um + pairs.coupled * pairs.energy.coupled_um
        near = np.exp(
            -(np.minimum(np.abs(np.log(self.separation_um[:, None] / at_um)) / _IMPULSE_WIDTH, 20) ** 2) / 2
        )
        per_area = near @ (travel_um * (at_um < reach_um) / np.maximum(area @ near, 1e-300))
        watched = np.interp(reach_um, EDGES_UM[1:], np.cumsum(evidence.sums.visits[:, OCCUPANCY]))
        return np.tensordot(per_area, away, (0, 1)) * area.sum() / max(watched, 1e-300)

    def alone(self, fit: _Fit) -> Alone:
        """Return what each particle's own motion does to the separation of a pair."""
        factors, layers = (
            self.diffusivity.factors(fit.diffusivity.value),
            self.drift.layers(fit.drift.value)[0],
        )
        area, by_age = self.sums.neighbours, self.sums.neighbour_ages
        seen = area.sum(axis=1) > 0
        total = area.sum(axis=1)[seen]
        factor = (area @ factors.by_place * (by_age @ factors.by_age))[seen] / total**2
        outward = np.einsum("lscx,lcx->s", self.sums.away, layers)[seen] / total
        return Alone(
            fit.level.ratio,
            fit.level.sem,
            self.separation_um[seen],
            factor,
            outward / (fit.level.ratio * self.scale_um2_s),
        )

    def conditions(self, fit: _Fit, drift: np.ndarray, diffusivity: np.ndarray) -> Conditions:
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
            landscape=self._landscape(self.drift.layers(drift)[0], factors),
            hidden_um=self._hidden_um(fit.level),
        )

    def _landscape(self, layers: np.ndarray, factors: Factors) -> Landscape | None:
        kept, shape = layers.any(axis=(1, 2)), self.grid.shape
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


def measure_motion(evidence: Evidence, measured: Conditions, protocol: Protocol) -> Motion | None:
    """Fit the Motion and the pairs, given the recordings' mean conditions. Return None if the steps are too few."""
    sums = evidence.places
    if sums is None or measured.traps_um is None or not measured.diffusion_sem_um2_s:
        return None
    area, time_s, clear, square = sums.steps[..., [p.AREA, p.TIME, p.CLEAR, p.SQUARE]].sum(axis=(0, 1, 2))
    if not (square > 0 and clear / area * time_s > _FEWEST_STEPS * sums.lags_s[0]):
        return None
    grid = Grid.of(protocol)
    layout = sums, grid, measured.traps_um, float(area / time_s), float(protocol.distances_um.mean())
    models = _Models(protocol, measured, sums, grid, DriftModel.of(*layout), DiffusivityModel.of(*layout))

    fit = models.round(None, None, evidence)
    pairs = fit_pairs(evidence.sums, evidence.mixed.p_values, Alone(fit.level.ratio, fit.level.sem))
    for _ in range(_ROUNDS):
        if len(fit.drift.variances) == len(fit.diffusivity.variances) == 1 and not (
            pairs and pairs.interacts
        ):
            break
        fit = models.round(fit, pairs, evidence)
        pairs = fit_pairs(evidence.sums, evidence.mixed.p_values, models.alone(fit))
    return _concluded(models, fit, pairs)


def _concluded(models: _Models, fit: _Fit, pairs: PairFit | None) -> Motion:
    """Give what is not shown its doubt, unless the sample is stated to be still: then nothing drifts unseen."""
    still, currents = models.protocol.analysis.still_sample, fit.drift_problem
    unflowing = currents.solved({**fit.drift.variances, UNIFORM: 0.0})
    drift = unflowing if still else currents.solved(currents.doubted(fit.drift.variances))
    diffusivity = fit.diffusivity_problem.solved(fit.diffusivity_problem.doubted(fit.diffusivity.variances))
    best = models.conditions(fit, drift.value, diffusivity.value)
    shown = models.conditions(fit, fit.drift.value, fit.diffusivity.value)
    if np.sum(np.square(shown.flow_um_s)) < _PLAIN_FLOW * _flow_variance(models, fit.drift, best):
        shown = models.conditions(fit, unflowing.value, fit.diffusivity.value)

    plain, variance, sem = _swing(models, best)
    shown = replace(shown, flow_swing_um_s=plain * np.sqrt(variance))
    own_sem = best.diffusion_um2_s * np.linalg.norm(
        models.diffusivity.by_trap[1:].T @ diffusivity.root[1 : len(models.diffusivity.by_trap)], axis=1
    )
    best = replace(
        best,
        flow_swing_um_s=(plain or not still) * np.sqrt(variance),
        flow_sem_um_s=best.flow_sem_um_s * (not still),
        own_diffusion_sem_um2_s=own_sem
        if len(own_sem) == best.count
        else models.measured.own_diffusion_sem_um2_s,
    )

    def moved(**changes: np.ndarray) -> dict[str, Any]:
        other = models.conditions(fit, **{"drift": drift.value, "diffusivity": diffusivity.value} | changes)
        return {"landscape": other.landscape, "flow_um_s": other.flow_um_s}

    rng = np.random.default_rng(0)
    errors = {
        LANDSCAPE: [
            (size, moved(drift=drift.value + (draw if still else _without_mean(models.drift, draw))))
            for size, draw in _draws(drift, _DRAWS[LANDSCAPE][len(fit.drift.variances) > 1], rng)
        ],
        UNEVEN: [
            (size, moved(diffusivity=diffusivity.value + draw))
            for size, draw in _draws(diffusivity, _DRAWS[UNEVEN][len(fit.diffusivity.variances) > 1], rng)
        ],
    }
    swing_um_s = np.sqrt(variance + sem) if plain or not still else 0.0
    camera_um2 = float(models.scale_um2_s * fit.level.excess_s(models.sums)[-1])
    cell = cell_in_words(
        shown, models.grid, models.drift, fit.drift, models.diffusivity, set(fit.diffusivity.variances)
    )
    return Motion(
        shown,
        best,
        errors,
        swing_um_s,
        pairs,
        models.scale_um2_s,
        camera_um2,
        fit.level.persistent,
        cell,
        camera_in_words(shown.hidden_um, camera_um2),
    )


def _flow_variance(models: _Models, drift: Estimate, conditions: Conditions) -> float:
    """Of one part of the uniform flow: as the fit has it, and what the particles' coupling adds."""
    unit_um_s = models.drift.vector[0, 0, 0]
    fitted = unit_um_s**2 * np.sum(drift.root[models.drift.group == UNIFORM] ** 2) / 2
    independent = 2 * conditions.diffusion_um2_s / models.sums.stretches[:, 0].sum()
    return float(fitted + conditions.flow_sem_um_s**2 - independent)


def _draws(estimate: Estimate, count: int, rng: np.random.Generator) -> Iterator[tuple[float, np.ndarray]]:
    """Errors of the coefficients whose squares add up to the variance, once each is divided by its size."""
    for _ in range(count * bool(estimate.root.size)):
        yield np.sqrt(count), estimate.root @ rng.choice([-1.0, 1.0], estimate.root.shape[1])


def _without_mean(model: DriftModel, error: np.ndarray) -> np.ndarray:
    """An error of the drift, less its mean velocity. That part is independent of the rest, and is the flow's error."""
    uniform, error = model.group == UNIFORM, error.copy()
    error[uniform] -= np.linalg.solve(model.mean_um_s[uniform].T, error @ model.mean_um_s)
    return error


def _swing(models: _Models, conditions: Conditions) -> tuple[bool, float, float]:
    """Whether the flow toward the line plainly varies with time, its variance, and the error of that."""
    unit = (models.scale_um2_s / models.protocol.distances_um.mean()) ** 2
    value, sem = np.divide(
        swing(models.sums.stretches, models.protocol.target.normal, conditions.flow_sem_um_s**2), unit
    )
    problem = Problem(np.array([[sem**-2 + 1e-9]]), np.array([value / sem**2]), np.array([FLOW]), {FLOW: 0.5})
    fit = problem.solved(problem.doubted({}))
    return (
        bool(problem.shown()) and value > 0,
        unit * max(fit.value[0], 0.0),
        unit * float(np.linalg.norm(fit.root)),
    )

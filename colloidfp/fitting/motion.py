"""The Motion: how one particle moves alone, how the camera sees it, and how well both are known."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..recordings.headings import PLAIN_SQUARE
from ..recordings.measurement import Measurement
from ..results import Conditions
from .backfitting import Models, Round
from .diffusivity import UNEQUAL
from .drift import UNIFORM, DriftModel, swing
from .evidence import Evidence
from .pairs import PairFit
from .shrinkage import Estimate, Problem
from .swimmers import fit_swimming_pairs
from .words import camera_in_words, cell_in_words, flow_in_words, shared_in_words

LANDSCAPE, UNEVEN, FLOW = "landscape", "uneven D", "flow"
"""The causes of a shift, and the sources of error, that belong to the cell."""

_DRAWS = {LANDSCAPE: (8, 24), UNEVEN: (2, 8)}
"""Random errors whose effects are added up: few where nothing is shown, since the flow's error is then greater."""


@dataclass(frozen=True, eq=False)
class Motion:
    """How one particle moves alone, and how the camera sees it.

    Attributes
    ----------
    shown
        The parts that the steps plainly show. In a clean cell this is free diffusion, which has an exact theory.
    best
        All parts, each shrunk by its evidence, with the errors of D and the flow. It has a flow however small.
    pairs
        The interactions; None for a lone particle, or if the steps of pairs are too few.
    stepwise_um2_s
        The D that short steps gave.
    errors
        By source, the independent errors of the landscape: the fields of `best` that each changes, with the number
        of standard errors that they are then off.
    swing_um_s
        The swing of the flow, were its square one standard error greater.
    camera_um2
        What the camera adds to the variance of a coordinate, over long times.
    persistent
        Whether the particles keep their direction for so long that they have no D.
    cell, camera
        What is shown, in sentences.
    """

    shown: Conditions
    best: Conditions
    pairs: PairFit | None
    stepwise_um2_s: float
    errors: dict[str, list[tuple[float, dict[str, Any]]]] = field(default_factory=dict)
    swing_um_s: float = 0.0
    camera_um2: float = 0.0
    persistent: bool = False
    cell: tuple[str, ...] = ()
    camera: tuple[str, ...] = ()

    @property
    def flow(self) -> tuple[str, ...]:
        """The uniform flow that is shown, in sentences."""
        return flow_in_words(self.shown)


def measure_motion(evidence: Evidence, measurement: Measurement) -> Motion | None:
    """Fit the Motion and the pairs. Return None if the steps are too few."""
    measured, protocol = measurement.conditions, measurement.protocol
    if measured.swimming:
        return _of_swimmers(evidence, measurement)
    models = (
        evidence.places and measured.diffusion_sem_um2_s and Models.of(evidence.places, measured, protocol)
    )
    return _concluded(models, *models.settled(evidence)) if models else None


def _of_swimmers(evidence: Evidence, measurement: Measurement) -> Motion:
    """Swimmers cross any landscape too fast to feel it, so of the cell only a uniform flow is measured."""
    shown, protocol = measurement.conditions, measurement.protocol
    best = replace(shown, flow_um_s=measurement.stepwise.flow_um_s)
    if protocol.analysis.still_sample:
        best = replace(shown, flow_um_s=(0.0, 0.0), flow_sem_um_s=0.0)
    pairs = fit_swimming_pairs(
        evidence.sums, evidence.forces, evidence.mixed.p_values, shown, protocol.colloids.radius_um
    )
    return Motion(shown, best, pairs, shown.diffusion_um2_s or np.nan, camera_um2=shown.noise_um2)


def _concluded(models: Models, fit: Round, pairs: PairFit | None) -> Motion:
    """Give what is not shown its doubt, unless the sample is stated to be still: then nothing drifts unseen."""
    still, currents = models.protocol.analysis.still_sample, fit.drift_problem
    unflowing = currents.solved({**fit.drift.variances, UNIFORM: 0.0})
    drift = unflowing if still else currents.solved(currents.doubted(fit.drift.variances))
    diffusivity = fit.diffusivity_problem.solved(fit.diffusivity_problem.doubted(fit.diffusivity.variances))
    best = models.conditions(fit, drift.value, diffusivity.value)
    shown = models.conditions(fit, fit.drift.value, fit.diffusivity.value)
    if np.sum(np.square(shown.flow_um_s)) < PLAIN_SQUARE * _flow_variance(models, fit.drift, best):
        shown = models.conditions(fit, unflowing.value, fit.diffusivity.value)

    plain, variance, sem = _swing(models, best)
    shown = replace(shown, flow_swing_um_s=plain * np.sqrt(variance))
    best = replace(
        best,
        flow_swing_um_s=(plain or not still) * np.sqrt(variance),
        flow_sem_um_s=best.flow_sem_um_s * (not still),
    )
    if len(own := models.diffusivity.by_trap[1:]) == best.count:
        share = np.linalg.norm(own.T @ diffusivity.root[models.diffusivity.group == UNEQUAL], axis=1)
        best = replace(best, own_diffusion_sem_um2_s=share * best.diffusion_um2_s)

    layers, factors = models.drift.layers(drift.value)[0], models.diffusivity.factors(diffusivity.value)

    def drifted(error: np.ndarray) -> dict[str, Any]:
        value = drift.value + (error if still else _without_mean(models.drift, error))
        flow_um_s = tuple((models.protocol.target.axes @ models.drift.flow_um_s(value)).tolist())
        return {"landscape": models.landscape(models.drift.layers(value)[0], factors), "flow_um_s": flow_um_s}

    rng = np.random.default_rng([models.protocol.analysis.seed, len(models.sums.stretches)])
    errors = {
        LANDSCAPE: [
            (size, drifted(draw))
            for size, draw in _draws(drift, _DRAWS[LANDSCAPE][len(fit.drift.variances) > 1], rng)
        ],
        UNEVEN: [
            (
                size,
                {"landscape": models.landscape(layers, models.diffusivity.factors(diffusivity.value + draw))},
            )
            for size, draw in _draws(
                diffusivity, _DRAWS[UNEVEN][still or len(fit.diffusivity.variances) > 1], rng
            )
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
        pairs,
        models.scale_um2_s,
        errors,
        swing_um_s,
        camera_um2,
        fit.level.persistent,
        cell,
        (*camera_in_words(shown.hidden_um, camera_um2), *shared_in_words(pairs)),
    )


def _flow_variance(models: Models, drift: Estimate, conditions: Conditions) -> float:
    """Of one part of the uniform flow: as the fit has it, and what the particles' coupling adds."""
    unit_um_s = models.drift.vector[0, 0, 0]
    fitted = unit_um_s**2 * np.sum(drift.root[models.drift.group == UNIFORM] ** 2) / 2
    independent = 2 / models.sums.stretches[:, 0].sum() * np.float64(conditions.diffusion_um2_s)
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


def _swing(models: Models, conditions: Conditions) -> tuple[bool, float, float]:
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

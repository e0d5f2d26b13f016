"""From the evidence to a checked model, which is built up from non-interacting searchers one cause at a time."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..curves import RankCurves
from ..errors import DataWarning, Gravity, InputError, Note, StatisticalWarning, gravity_of
from ..recordings.measurement import Measurement
from ..reference import NonInteracting, Reference
from ..renewal.prediction import MAX_RATES
from ..results import Conditions, Record
from ..tables import OPTIMA_COLUMNS, with_every_rank
from .agreement import LEVEL, Agreement, agreement
from .curves import (
    PIXEL,
    SIMULATION,
    UncertainCurves,
    alike,
    change,
    condition_errors,
    exact_curves,
    ideal,
    plain_curves,
    rate_grid,
    unlikeness,
)
from .evidence import Evidence
from .interactions import Interactions
from .model import FittedModel
from .motion import FLOW, LANDSCAPE, UNEVEN, Motion
from .pairs import PairFit
from .result import Fit
from .runs import curves_through
from .simulated import MAX_PARTICLES, ModelSimulation, brief_effort

CAUSES = ("none", "unequal particles", FLOW, LANDSCAPE, UNEVEN, "repulsion", "hydrodynamics")
"""In the order in which they are switched on. Each but the first also names the errors that come with it."""

FEWEST_STEPS = 20_000
"""Of a pair: 45 s of six particles at 30 frames/s. From fewer, an interaction could be missed and taken for none."""

_IDEAL_EFFORT = 0.35  # the ideal cell serves only to compare
_MATTERS = 0.03  # a cell that moves no optimum by this share gets no ideal one beside it


class Stage(NamedTuple):
    """The means of a model, and where they are least.

    Attributes
    ----------
    gridded, asked
        The curves on a grid, and at the rates asked.
    log_optima
        Shape (N,); NaN where a rank has none.
    errors
        For each source, how each of its M independent errors moves `log_optima`, shape (M, N). Stages share them.
    noise
        Names the simulation's random numbers: stages share its errors only if they share those.
    """

    gridded: UncertainCurves
    asked: UncertainCurves
    log_optima: np.ndarray
    errors: dict[str, np.ndarray]
    noise: str

    @property
    def optima(self) -> pd.DataFrame:
        """The optima table."""
        return self.gridded.optima().filter([*OPTIMA_COLUMNS, "reason"])

    @property
    def ranks(self) -> np.ndarray:
        """The numbers 1 to N."""
        return np.arange(len(self.log_optima)) + 1


class Stages(NamedTuple):
    """The stage after each cause, that of an ideal cell if it differs, and each optimum's shift for the `PIXEL`."""

    by_cause: dict[str, Stage]
    ideal: Stage | None
    pixel_shift: np.ndarray


def stages(
    model: FittedModel, asked_per_s: np.ndarray, seed: int, reference: Reference | None, effort: float
) -> Stages:
    """Switch on the causes in turn. A `reference` under the same conditions may spare a simulation."""
    grid = rate_grid(model.conditions)
    rates = np.union1d(grid, asked_per_s)
    simulation, errors = ModelSimulation(model, rates, seed, effort), condition_errors(model.motion, rates)
    pixel = errors.pop(PIXEL)
    if model.interacts:
        errors |= simulation.interaction_errors()
    free = _free_curves(model, rates, asked_per_s, reference)
    found, latest = dict[str, Stage](), model
    for index, (cause, variant) in enumerate(zip(CAUSES, _variants(model), strict=True)):
        own = {name: modes for name, modes in errors.items() if name not in CAUSES[index + 1 :]}
        if variant is None and cause not in errors:
            found[cause] = found[CAUSES[index - 1]]
            continue
        latest = variant or latest
        if latest.interacts:
            curves, noise = simulation.curves(latest, asked_per_s), "epochs" if simulation.renews else cause
        else:
            curves, noise = free(latest.conditions), "free"
        found[cause] = _stage(curves.moved(**own), grid, asked_per_s, noise)

    perfect = None
    if (model.motion.cell or model.motion.flow) and (
        np.abs(found[UNEVEN].log_optima - found[CAUSES[1]].log_optima) > _MATTERS
    ).any():
        perfect = found[CAUSES[1]]
        if model.interacts:
            tidy = replace(model, conditions=ideal(model.conditions))
            again = ModelSimulation(tidy, rates, seed, _IDEAL_EFFORT * effort).curves(tidy, asked_per_s)
            kept = {name: modes for name, modes in errors.items() if name not in (FLOW, LANDSCAPE, UNEVEN)}
            perfect = _stage(again.moved(**kept), grid, asked_per_s, "ideal")
    return Stages(found, perfect, np.expm1(curves.moved(pixel=pixel).at(grid).log_optima()[1][PIXEL][0]))


def _variants(model: FittedModel) -> Iterator[FittedModel | None]:
    """The model after each cause; None where that changes nothing."""
    conditions, landscape = model.conditions, model.conditions.landscape
    free = replace(model, coupling=None, energy_kt=None, assumes_cores=False)
    still, flowing = ideal(conditions), replace(conditions, landscape=None)
    even = landscape and replace(landscape, by_place=landscape.by_place**0, by_age=landscape.by_age**0)
    yield replace(free, conditions=alike(still))
    yield replace(free, conditions=still) if unlikeness(conditions) > 1e-9 else None
    yield (
        replace(free, conditions=flowing) if any(conditions.flow_um_s) or conditions.flow_swing_um_s else None
    )
    yield (
        replace(free, conditions=replace(conditions, landscape=even))
        if even and even.drift_um_s.any()
        else None
    )
    yield free if landscape else None
    yield replace(model, coupling=None) if model.repels else None
    yield None if model.coupling is None else model


def _free_curves(
    model: FittedModel, rates_per_s: np.ndarray, asked_per_s: np.ndarray, reference: Reference | None
) -> Callable[[Conditions], UncertainCurves]:
    """Without interactions: the theory, or where there is none, one simulation that the theory moves."""
    searchers = NonInteracting(model.conditions, model.base)
    middle_per_s = [np.median(rate_grid(model.conditions))]
    if not searchers.assumptions and np.isfinite(searchers.reachable_means_s(middle_per_s)).any():
        return lambda conditions: exact_curves(conditions, rates_per_s)
    simulated = model.motion.shown if reference else model.conditions
    table = (reference or searchers.tabulated(asked_per_s.tolist())).curves
    curves = curves_through(table, plain_curves(simulated, rates_per_s))
    return lambda conditions: curves.moved(change(simulated, conditions, rates_per_s))


def _stage(curves: UncertainCurves, grid: np.ndarray, asked_per_s: np.ndarray, noise: str) -> Stage:
    gridded = curves.at(grid)
    return Stage(gridded, curves.at(asked_per_s), *gridded.log_optima(), noise)


def causes_table(found: dict[str, Stage]) -> pd.DataFrame:
    """Return each rank's optimum after each cause, and the shift from the stage before, as a share."""
    rows, before = [], found[CAUSES[0]]
    for cause, stage in found.items():
        variance = np.zeros(len(stage.log_optima))
        for name, modes in stage.errors.items():
            earlier = before.errors.get(name, np.zeros_like(modes))
            if name == SIMULATION and stage.noise != before.noise:
                variance += np.sum(modes**2, axis=0) + np.sum(earlier**2, axis=0)
            else:
                variance += np.sum((modes - earlier) ** 2, axis=0)
        ratio = np.exp(stage.log_optima - before.log_optima)
        columns = {"rank": stage.ranks, "cause": cause, "rate_per_s": np.exp(stage.log_optima)}
        rows.append(pd.DataFrame(columns | {"shift": ratio - 1, "shift_sem": ratio * np.sqrt(variance)}))
        before = stage
    return pd.concat(rows).sort_values("rank", kind="stable", ignore_index=True)


def errors_table(stage: Stage) -> pd.DataFrame:
    """Return each source's part in the relative error of each rank's optimum."""
    parts = {name: np.linalg.norm(modes, axis=0) for name, modes in stage.errors.items()}
    return pd.DataFrame({"rank": stage.ranks, **parts})


def fit_model(
    measurement: Measurement,
    evidence: Evidence,
    motion: Motion | None,
    rates_per_s: Sequence[float] | None = None,
    reference: Reference | None = None,
    *,
    brief: bool = False,
    faulty: bool = False,
) -> Fit:
    """Fit, check and predict. Raise `InputError` if the tracks cannot give a model.

    A `brief` simulation is only as long as the errors of the recordings warrant.
    Each doubt gets a warning, unless a fault of the recordings is known, which is its likelier cause.
    """
    protocol, seed = measurement.protocol, measurement.protocol.analysis.seed
    model, check = checked_model(measurement, evidence, motion)
    recorded = [each.rate_per_s for each in measurement.recordings]
    asked = np.unique(
        [*recorded, *protocol.reset.rates_per_s[:MAX_RATES]] if rates_per_s is None else rates_per_s
    )
    effort = brief_effort(model.conditions) if brief else 1.0
    # With the seed alone, every lab's model would share one simulation's error.
    found, perfect, pixel_shift = stages(model, asked, seed + evidence.sums.count, reference, effort)
    last, kept = found[CAUSES[-1]], slice(0 if check.p_value < LEVEL else None)
    settings = measurement.settings | {
        "rates_per_s": asked.tolist(),
        "search_s": sum(each.search_s for each in measurement.recordings),
    }
    record = Record.of("fit", protocol, seed, settings, measurement.inputs)
    fit = Fit(
        record=record,
        conditions=model.stated,
        curves=RankCurves(last.gridded.table.dropna(ignore_index=True)),
        _asked=last.asked.table,
        optima=with_every_rank(last.optima[kept], protocol.count),
        interactions=Interactions.of(
            model.pairs,
            record=Record("interactions", protocol, None, {}, record.inputs),
            warnings=tuple(model.pairs.doubts),
        ),
        causes=causes_table(found)[kept],
        errors=errors_table(last)[kept],
        ideal_optima=with_every_rank(perfect.optima, protocol.count)
        if perfect and kept.stop is None
        else None,
        pixel_shift=pixel_shift,
        cell=(*model.motion.flow, *model.motion.cell, *model.motion.camera),
        model=model.protocol,
        agreement=check.table,
        agreement_p_value=check.p_value,
        arrivals_p_value=check.arrivals_p_value,
        positions_p_value=check.positions_p_value,
        recorded=measurement.ranks,
        method=_method(model, effort),
    )
    _warn(fit, model, faulty)
    return fit


def checked_model(
    measurement: Measurement, evidence: Evidence, motion: Motion | None
) -> tuple[FittedModel, Agreement]:
    """Return the model that the steps give, and its test against the recorded epochs."""
    protocol = measurement.protocol
    model = FittedModel.of(protocol, *_required(measurement, evidence, motion))
    if model.interacts and protocol.count > MAX_PARTICLES:
        cause = f"a fit simulates {MAX_PARTICLES} interacting particles at most, not {protocol.count}"
        raise InputError(protocol.source, cause, "In Python, colloidfp.interactions measures any number.")
    fps = 1 / np.nanmedian([each.frame_interval_s for each in measurement.recordings])
    restarts = any(each.waits and len(each.waits.cut_s) for each in measurement.recordings)
    return model, agreement(model, evidence.moments, float(fps), protocol.analysis.seed, restarts=restarts)


def _required(measurement: Measurement, evidence: Evidence, motion: Motion | None) -> tuple[Motion, PairFit]:
    source, count = measurement.protocol.source, evidence.sums.count
    if measurement.protocol.count < 2:
        raise InputError(source, "a lone particle has no interactions to fit", "Use `colloidfp predict`.")
    if not any(each.steps for each in measurement.recordings):
        raise InputError(source, "a fit needs tracks, and it lists only arrival times", "List the tracks.")
    if count < FEWEST_STEPS or not (motion and motion.pairs):
        cause = f"a fit needs {FEWEST_STEPS:,} free steps of a pair at varied separations, and there are {count:,}"
        raise InputError(source, cause, "Record for longer, or at a lower rate.")
    if motion.persistent:
        raise InputError(
            source, "the particles keep their direction for seconds, yet do not move as swimmers do"
        )
    return motion, motion.pairs


def _method(model: FittedModel, effort: float) -> str:
    base, parts = model.base, []
    if model.interacts:
        parts.append("The model's curves are simulated, with the measured interactions and conditions.")
        if effort < 1:
            parts.append(
                "The simulation is only as long as the flow's error warrants; `colloidfp fit` runs a longer one."
            )
    else:
        parts.append("The model has no interactions, so its curves are those of non-interacting searchers.")
    if base.analysis.still_sample:
        parts.append("The sample is taken to be still, as the protocol states.")
    else:
        parts.append(
            "The flow is fitted, which widens the intervals; analysis.still_sample states that there is none."
        )
    if model.interacts and base.reset.scope == "local":
        parts.append(
            "Under local resets a particle is dragged through the others. That is modelled from the protocol's "
            "[reset], not measured."
        )
    return " ".join([*parts, *model.pairs.doubts])


def _warn(fit: Fit, model: FittedModel, faulty: bool) -> None:
    doubts = [] if faulty else model.pairs.doubts
    if model.assumes_cores:
        doubts.append(
            f"No two particles were seen within {model.pairs.cells.edges_um[0]:.2g} µm, so the model takes them for "
            "hard spheres of the stated radius. Record at a lower rate to measure their contact."
        )
    if model.base.analysis.still_sample and any((shown := model.motion.shown).flow_um_s):
        speed, sem = np.hypot(*shown.flow_um_s), shown.flow_sem_um_s
        text = (
            f"analysis.still_sample states that there is no flow, but the steps show {speed:.2g} ± {sem:.1g} µm/s. "
            "The model leaves it out, so its optima may be far off: remove that key."
        )
        doubts.append(Note(text, Gravity.FAULT))
    for doubt in doubts:
        warnings.warn(Note(doubt, gravity_of(doubt)), DataWarning, stacklevel=4)
    if fit.withheld and not faulty:
        worst = fit.agreement.loc[
            ((fit.agreement["recorded"] - fit.agreement["model"]) / fit.agreement["sem"]).abs().idxmax()
        ]
        warnings.warn(
            f"{fit.verdict} The worst is '{worst['measure']}' at {worst['age_s']:g} s after a release: "
            f"{worst['recorded']:.3g}, for the model's {worst['model']:.3g} ± {worst['sem']:.1g}.",
            StatisticalWarning,
            stacklevel=4,
        )

"""The model built up from non-interacting searchers, one cause at a time. The last stage is its prediction."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..reference import NonInteracting, Reference
from ..results import Conditions
from ..tables import OPTIMA_COLUMNS
from .model import FittedModel
from .runs import curves_through
from .simulated import Simulation
from .theory import change, condition_errors, exact_curves, plain_curves, rate_grid
from .uncertain import SIMULATION, UncertainCurves

CAUSES = ("none", "unequal particles", "flow", "repulsion", "hydrodynamics")
"""In the order in which they are switched on. Each but the first also names the errors that come with it."""


class Stage(NamedTuple):
    """The means and optima of a model.

    Attributes
    ----------
    curves, ranks
        Ranks tables on a grid, and at the rates asked.
    log_optima
        Shape (N,); NaN where a rank has none.
    errors
        For each source, how each of its M independent errors moves `log_optima`, shape (M, N). Stages share them.
    noise
        Names the simulation's random numbers: stages share its errors only if they share those.
    """

    curves: pd.DataFrame
    ranks: pd.DataFrame
    optima: pd.DataFrame
    log_optima: np.ndarray
    errors: dict[str, np.ndarray]
    noise: str


def stages(
    model: FittedModel, asked_per_s: np.ndarray, seed: int, reference: Reference | None, effort: float
) -> dict[str, Stage]:
    """Return the stage after each cause. A `reference` under the same conditions may spare a simulation."""
    grid = rate_grid(model.conditions)
    rates = np.union1d(grid, asked_per_s)
    simulation, errors = Simulation(model, rates, seed, effort), condition_errors(model.conditions, rates)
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
    return found


def _variants(model: FittedModel) -> Iterator[FittedModel | None]:
    """The model after each cause; None where that changes nothing."""
    conditions = model.conditions
    free = replace(model, coupling=None, energy_kt=None, assumes_cores=False)
    still = replace(conditions, flow_um_s=(0.0, 0.0))
    yield replace(free, conditions=replace(still, own_diffusion_um2_s=None))
    yield None if conditions.own_diffusion_um2_s is None else replace(free, conditions=still)
    yield free if any(conditions.flow_um_s) else None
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
    simulated = model.measured if reference else model.conditions
    table = (reference or searchers.tabulated(asked_per_s.tolist())).curves
    curves = curves_through(table, plain_curves(simulated, rates_per_s))
    return lambda conditions: curves.moved(change(simulated, conditions, rates_per_s))


def _stage(curves: UncertainCurves, grid: np.ndarray, asked_per_s: np.ndarray, noise: str) -> Stage:
    gridded = curves.at(grid)
    table, optima = (
        gridded.table.dropna(ignore_index=True),
        gridded.optima().filter([*OPTIMA_COLUMNS, "reason"]),
    )
    return Stage(table, curves.at(asked_per_s).table, optima, *gridded.log_optima(), noise)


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
        columns = {"rank": stage.optima["rank"], "cause": cause, "rate_per_s": np.exp(stage.log_optima)}
        rows.append(pd.DataFrame(columns | {"shift": ratio - 1, "shift_sem": ratio * np.sqrt(variance)}))
        before = stage
    return pd.concat(rows).sort_values("rank", kind="stable", ignore_index=True)


def errors_table(stage: Stage) -> pd.DataFrame:
    """Return each source's part in the relative error of each rank's optimum."""
    parts = {name: np.linalg.norm(modes, axis=0) for name, modes in stage.errors.items()}
    return pd.DataFrame({"rank": stage.optima["rank"], **parts})

"""The model built up from non-interacting searchers, one cause at a time. The last stage is its prediction."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import unwarned
from ..ranks.optima import find_optima
from ..reference import NonInteracting, Reference
from ..results import Conditions
from ..tables import OPTIMA_COLUMNS, with_every_rank
from .model import Model
from .simulated import Simulation
from .theory import change, condition_errors, exact_curves, rate_grid
from .uncertain import UncertainCurves

CAUSES = ("none", "unequal particles", "flow", "repulsion", "hydrodynamics")
"""In the order in which they are switched on. Each but the first also names the errors that come with it."""

SIMULATION = "simulation"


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
    """

    curves: pd.DataFrame
    ranks: pd.DataFrame
    optima: pd.DataFrame
    log_optima: np.ndarray
    errors: dict[str, np.ndarray]


def stages(model: Model, asked_per_s: np.ndarray, seed: int, reference: Reference | None) -> dict[str, Stage]:
    """Return the stage after each cause. A `reference` under the same conditions may spare a simulation."""
    grid = rate_grid(model.conditions)
    rates = np.union1d(grid, asked_per_s)
    simulation, errors = Simulation(model, rates, seed), condition_errors(model.conditions, rates)
    if model.interacts:
        errors |= simulation.interaction_errors()
    free = _free_curves(model, rates, asked_per_s, reference)
    proxy = cache(lambda: exact_curves(model.conditions.with_reset(scope="local", waits="poisson"), rates))
    found, latest = dict[str, Stage](), model
    for index, (cause, variant) in enumerate(zip(CAUSES, _variants(model), strict=True)):
        own = {name: modes for name, modes in errors.items() if name not in CAUSES[index + 1 :]}
        if variant is None and cause not in errors:
            found[cause] = found[CAUSES[index - 1]]
            continue
        latest = variant or latest
        if not latest.interacts:
            made = free(latest.conditions)
        elif latest.base.reset.scope == "global" and latest.base.reset.transport == "removed":
            made = simulation.curves(latest)
        else:
            made = simulation.ranks_from_runs(latest, asked_per_s)
        if isinstance(made, UncertainCurves):
            found[cause] = _of_curves(made.moved(**own), grid, asked_per_s)
        else:
            found[cause] = _of_runs(made, proxy().moved(**own), grid, asked_per_s)
    return found


def _variants(model: Model) -> Iterator[Model | None]:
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
    model: Model, rates_per_s: np.ndarray, asked_per_s: np.ndarray, reference: Reference | None
) -> Callable[[Conditions], UncertainCurves | pd.DataFrame]:
    """Without interactions: the theory, or where there is none, one simulation that the theory moves."""
    searchers = NonInteracting(model.conditions, model.base)
    middle_per_s = [np.median(rate_grid(model.conditions))]
    if not searchers.assumptions and np.isfinite(searchers.reachable_means_s(middle_per_s)).any():
        return lambda conditions: exact_curves(conditions, rates_per_s)
    simulated = model.measured if reference else model.conditions
    table = (reference or searchers.tabulated(asked_per_s.tolist())).curves

    def moved(conditions: Conditions) -> pd.DataFrame:
        factor = np.exp(change(simulated, conditions, table["rate_per_s"].unique())).ravel()
        return table.assign(mean_s=table["mean_s"] * factor, sem_s=table["sem_s"] * factor)

    return moved


def _of_curves(curves: UncertainCurves, grid: np.ndarray, asked_per_s: np.ndarray) -> Stage:
    gridded = curves.at(grid)
    table, optima = gridded.table.dropna(ignore_index=True), gridded.optima()[OPTIMA_COLUMNS]
    return Stage(table, curves.at(asked_per_s).table, optima, *gridded.log_optima())


def _of_runs(table: pd.DataFrame, proxy: UncertainCurves, grid: np.ndarray, asked_per_s: np.ndarray) -> Stage:
    """Fit the rule smooth to simulated means. The fit's errors move them as they move the `proxy`."""
    count = proxy.log_mean.shape[1]
    with unwarned():
        optima = with_every_rank(find_optima(table.dropna(), "smooth"), count)[OPTIMA_COLUMNS]
    rate, low, high = (optima[name].to_numpy(float) for name in OPTIMA_COLUMNS[1:4])
    rate = np.where(optima["status"] == "resolved", rate, np.nan)
    errors = proxy.at(grid).log_optima()[1]
    fitted = np.linalg.norm(np.nan_to_num(np.vstack([np.zeros(count), *errors.values()])), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        below, above = np.nan_to_num(np.log([rate / low, high / rate]))
    optima["low_per_s"] = low * np.exp(below - np.hypot(below, fitted))
    optima["high_per_s"] = high * np.exp(np.hypot(above, fitted) - above)
    errors[SIMULATION] = np.array([(below + above) / 2])

    ranks = proxy.at(asked_per_s).table
    share = (ranks["sem_s"] / ranks["mean_s"]).fillna(0.0)
    ranks = ranks[["rate_per_s", "rank"]].merge(table, how="left")
    ranks["sem_s"] = np.hypot(
        ranks["sem_s"], (share * ranks["mean_s"]).where(np.isfinite(ranks["mean_s"]), 0)
    )
    return Stage(table.dropna(ignore_index=True), ranks, optima, np.log(rate), errors)


def causes_table(found: dict[str, Stage]) -> pd.DataFrame:
    """Return each rank's optimum after each cause, and the shift from the stage before, as a share."""
    rows, before = [], found[CAUSES[0]]
    for cause, stage in found.items():
        variance = np.zeros(len(stage.log_optima))
        for name, modes in stage.errors.items():
            earlier = before.errors.get(name, np.zeros_like(modes))
            if name == SIMULATION and len(modes) == 1:  # runs share no noise, unless they are the same runs
                variance += (modes[0] ** 2 + earlier[0] ** 2) * (cause in CAUSES[3:] and stage is not before)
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

"""A theory or a simulation, as the camera of the recording that it is compared with would see it.

A camera misses the crossings between its frames, which delays every arrival as an interaction might.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..exact import TooLargeError
from ..ranks.means import ordered_times
from ..reference import NonInteracting, TheoryResult
from ..results import Conditions, Result
from ..simulation.result import SimulationResult
from ..tables import OPTIMA_COLUMNS, Runs, exact_optima_table
from .common_rates import means_at
from .rank_means import RankMeans

_COMPUTED = TheoryResult | SimulationResult
_OF_THE_CAMERA = ("fps", "interpolated", "noise_um2", "release_lag_s")


def lent_camera(result: Result, other: Result) -> Conditions | None:
    """The conditions of a computed result that has no camera, with the other's, if that is a recording."""
    own, filmed = result.conditions, other.conditions
    if not isinstance(result, _COMPUTED) or isinstance(other, _COMPUTED):
        return None
    if own is None or filmed is None or own.fps or not (filmed.fps and own.diffusion_um2_s):
        return None
    return replace(own, **{name: getattr(filmed, name) for name in _OF_THE_CAMERA})


def through_camera(means: RankMeans, result: Result, filmed: Conditions) -> RankMeans:
    """Return a result's means, runs and optima under the conditions that `lent_camera` gave.

    A theory is computed again. A simulation is scaled by what the camera does to the theory of its particles.
    For a control that is exact in the mean. Otherwise it is right to first order, since crossings are missed
    within a frame's step of the line, where a particle moves almost freely.
    """
    assert means.conditions is not None
    label, rates = f"{means.label} seen through the recording's camera", means.rates_per_s
    pair = NonInteracting(means.conditions), NonInteracting(filmed)
    try:
        before, after = (each.exact_optima().rate_per_s for each in pair)
    except TooLargeError:
        pair = _own_clocks(pair[0]), _own_clocks(pair[1])
        before, after = (each.exact_optima().rate_per_s for each in pair)
    known = (before > 0) & (after > 0) & np.isfinite(before + after)
    shift = np.divide(after, before, out=np.ones_like(after), where=known)
    optima = means.optima.assign(**{name: means.optima[name] * shift for name in OPTIMA_COLUMNS[1:4]})
    if isinstance(result, TheoryResult):
        if pair[1].conditions is filmed:
            optima = exact_optima_table(after, pair[1].highest_rate_per_s)
        return means_at(replace(result, conditions=filmed, optima=optima, label=label), rates)
    if not getattr(result, "control", False):
        label += " (to first order)"
    with np.errstate(
        invalid="ignore"
    ):  # without resets the last means are infinite, and a neighbour stands in
        factor = pair[1].reachable_means_s(rates) / pair[0].reachable_means_s(rates)
    factor = pd.DataFrame(factor).ffill(axis=1).ffill().fillna(1.0).to_numpy()
    return replace(
        means,
        label=label,
        conditions=filmed,
        optima=optima,
        mean_s=means.mean_s * factor,
        sem_s=means.sem_s * factor,
        runs={index: _stretched(runs, factor[index]) for index, runs in means.runs.items()},
    )


def _own_clocks(searchers: NonInteracting) -> NonInteracting:
    """The searchers whose theory is cheap for any N."""
    return searchers.with_reset(scope="local", waits="poisson")


def _stretched(runs: Runs, factor: np.ndarray) -> Runs:
    """Stretch each rank by its factor. A run that was cut short still ends after its last arrival."""
    time_s, arrived = ordered_times(*runs)
    time_s = time_s * factor
    return np.where(arrived, time_s, time_s.max(axis=1, keepdims=True)), arrived

"""The two sides of a comparison: any two results, brought to the same rates and the same camera."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arguments import same_rates
from ..exact import TooLargeError
from ..ranks.means import ordered_times
from ..reference import NonInteracting
from ..results import Conditions, Result
from ..results.rank_means import RankMeans, Sampler, within
from ..tables import OPTIMA_COLUMNS, Runs, exact_optima_table
from .differences import unlike_swimming
from .units import on_scale_of

_NO_RATES = np.empty(0)  # asks a result only what kind of means it has
_TRAP_GROUPS = 8  # each costs one evaluation of the theory, and traps at like distances act alike
_STEP = 1e-3  # of a derivative: far above the theory's error, and far below its curvature

_OF_THE_CAMERA = ("fps", "interpolated", "noise_um2", "release_lag_s")


def is_sampled(result: Result) -> bool:
    """Whether a result is known only at the rates of its table, unlike a theory or a prediction."""
    return result.means_at(_NO_RATES).span_per_s is None


def method_of(result: Result) -> str:
    """How all of a result's optima were got; empty if its table says so rank by rank, or if that is unknown."""
    return result.means_at(_NO_RATES).method


def covers(result: Result, rates_per_s: np.ndarray) -> np.ndarray:
    """Whether the result can be had at each rate."""
    if span_per_s := result.means_at(_NO_RATES).span_per_s:
        return within(rates_per_s, *span_per_s)
    return np.count_nonzero(same_rates(rates_per_s, result.rates_per_s), axis=1) > 0


def both_sides(result: Result, reference: Result) -> tuple[RankMeans, RankMeans]:
    """Return two results on one scale, at the rates that both cover, through one camera, with their calibration."""
    result, reference = on_scale_of(reference, result), on_scale_of(result, reference)
    rates = _common_rates(result, reference)
    one, other = result.means_at(rates), reference.means_at(rates)
    return _completed(one, other), _completed(other, one)


def _completed(means: RankMeans, other: RankMeans) -> RankMeans:
    if means.method:
        means = replace(means, optima=means.optima.assign(method=means.method))
    own, filmed = means.conditions, other.conditions
    if own is None or not own.diffusion_um2_s:
        return means
    means = replace(means, calibration=_calibration(own, means.rates_per_s))
    if means.resampled_s is not None:
        means = replace(means, sampler=_stand_in_sampler(means, own))
    if (
        means.computed
        and not own.fps
        and not other.computed
        and filmed
        and filmed.fps
        and not unlike_swimming(own, filmed)
    ):
        return _through_camera(
            means, replace(own, **{name: getattr(filmed, name) for name in _OF_THE_CAMERA})
        )
    return means


def _common_rates(result: Result, reference: Result) -> np.ndarray:
    """The rates to compare at: those of a sampled result, which has no others, or else any that were asked."""
    pair = result, reference
    sampled = list(filter(is_sampled, pair))
    for candidates in (each.rates_per_s for each in sampled or pair):
        if (covered := covers(result, candidates) & covers(reference, candidates)).any():
            return candidates[covered]
    if sampled:
        return np.empty(0)
    optimal = pd.concat([each.optima["rate_per_s"] for each in pair]).to_numpy(float)
    optimal = optimal[(optimal > 0) & covers(result, optimal) & covers(reference, optimal)]
    return np.unique(np.geomspace(optimal.min(), optimal.max(), 3)) if len(optimal) else optimal


def _stand_in_sampler(means: RankMeans, conditions: Conditions) -> Sampler:
    """Runs for a prediction: those of independent searchers, stretched rank by rank to its means.

    They lend it a realistic scatter and skew, which a handful of runs on the other side cannot show.
    """
    free = NonInteracting(conditions).with_reset(
        scope="local", waits="poisson", return_to="own", transport="removed"
    )

    def draw(rate_per_s: float, runs: int, limit_s: float, rng: np.random.Generator) -> Runs:
        stretch = means.mean_s[means.rates_per_s == rate_per_s][0] / free.reachable_means_s([rate_per_s])[0]
        stretch = pd.Series(stretch).ffill().fillna(1.0).to_numpy()
        time_s = np.sort(free.runs(rate_per_s, runs, 2 * limit_s / stretch.min(), rng)[0], axis=1) * stretch
        return np.minimum(time_s, limit_s), time_s < limit_s

    return draw


def _calibration(conditions: Conditions, rates_per_s: np.ndarray) -> np.ndarray | None:
    """How ln(mean) moves with one standard error of D, flow, swimming and each trap's distance, shape (P, R, N).

    Many traps move in groups of like distance.
    """
    diffusion, distances_um, own = (
        conditions.diffusion_um2_s,
        conditions.distances_um,
        conditions.own_diffusion_um2_s,
    )
    if not diffusion or not (conditions.diffusion_sem_um2_s or conditions.distance_sem_um.any()):
        return None
    faster = replace(
        conditions,
        diffusion_um2_s=diffusion * (1 + _STEP),
        own_diffusion_um2_s=None if own is None else own * (1 + _STEP),
    )
    moved = [(faster, conditions.diffusion_sem_um2_s / diffusion)]
    if conditions.flow_sem_um_s:
        speed, (toward, along) = diffusion / distances_um.max(), conditions.flow_um_s
        moved.append(
            (replace(conditions, flow_um_s=(toward + _STEP * speed, along)), conditions.flow_sem_um_s / speed)
        )
    if (how := conditions.swimming) and how.sem is not None:
        for name, sem in zip(how.OF_EACH[:2], how.sem, strict=False):
            values = getattr(how, name)
            swimming = replace(how, **{name: values * (1 + _STEP)})
            moved.append((replace(conditions, swimming=swimming), np.linalg.norm(sem) / values.sum()))
    for group in np.array_split(np.argsort(distances_um), min(conditions.count, _TRAP_GROUPS)):
        distances = distances_um.copy()
        distances[group] *= 1 + _STEP
        error = np.linalg.norm(conditions.distance_sem_um[group]) / distances_um[group].sum()
        moved.append((replace(conditions, distances_um=distances), float(error)))
    changed, errors = zip(*moved, strict=True)
    return (
        NonInteracting(conditions).log_slopes(rates_per_s, changed) * np.reshape(errors, (-1, 1, 1)) / _STEP
    )


def _through_camera(means: RankMeans, filmed: Conditions) -> RankMeans:
    """A theory or a simulation as a recording's camera would see it, which misses the crossings between frames.

    A theory is computed again. A simulation is scaled by what the camera does to the theory of its particles.
    For a control that is exact in the mean. Otherwise it is right to first order, since crossings are missed
    within a frame's step of the line, where a particle moves almost freely.
    """
    assert means.conditions is not None
    label, rates = f"{means.label} seen through the recording's camera", means.rates_per_s
    pair = [NonInteracting(means.conditions), NonInteracting(filmed)]
    try:
        before, after = (each.exact_optima().rate_per_s for each in pair)
    except TooLargeError:
        pair = [each.with_reset(scope="local", waits="poisson") for each in pair]  # cheap for any N
        before, after = (each.exact_optima().rate_per_s for each in pair)
    known = (before > 0) & (after > 0) & np.isfinite(before + after)
    shift = np.divide(after, before, out=np.ones_like(after), where=known)
    optima = means.optima.assign(**{name: means.optima[name] * shift for name in OPTIMA_COLUMNS[1:4]})
    seen = replace(means, label=label, conditions=filmed, optima=optima)
    if means.method == "exact":
        searchers = NonInteracting(filmed)
        if pair[1].conditions is filmed:
            optima = exact_optima_table(after, searchers.highest_rate_per_s).assign(method="exact")
        return replace(seen, optima=optima, mean_s=searchers.reachable_means_s(rates), sampler=searchers.runs)
    # Without resets the last means are infinite, and a neighbour stands in.
    with np.errstate(invalid="ignore"):
        factor = pair[1].reachable_means_s(rates) / pair[0].reachable_means_s(rates)
    factor = pd.DataFrame(factor).ffill(axis=1).ffill().fillna(1.0).to_numpy()
    return replace(
        seen,
        label=label if means.control else f"{label} (to first order)",
        mean_s=means.mean_s * factor,
        sem_s=means.sem_s * factor,
        runs={index: _stretched(runs, factor[index]) for index, runs in means.runs.items()},
    )


def _stretched(runs: Runs, factor: np.ndarray) -> Runs:
    """Stretch each rank by its factor. A run that was cut short still ends after its last arrival."""
    time_s, arrived = ordered_times(*runs)
    time_s = time_s * factor
    return np.where(arrived, time_s, time_s.max(axis=1, keepdims=True)), arrived

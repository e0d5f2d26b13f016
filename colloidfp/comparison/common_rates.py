"""Bringing any kind of result to the rates of a comparison."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arguments import SAME_RATE, same_rates
from ..ranks.correlation import correlation_columns, rate_correlation
from ..reference import NonInteracting, TheoryResult
from ..renewal.estimate import relative_error
from ..renewal.prediction import Prediction
from ..results import Conditions, Result
from ..simulation.result import SimulationResult
from ..tables import Runs
from .rank_means import RankMeans, Sampler

_TRAP_GROUPS = 8  # each costs one evaluation of the theory, and traps at like distances act alike
_STEP = 1e-3  # of a derivative: far above the theory's error, and far below its curvature


def is_sampled(result: Result) -> bool:
    """Whether a result is known only at the rates of its table, unlike a theory or a prediction."""
    return not isinstance(result, TheoryResult | Prediction)


def method_of(result: Result) -> str:
    """How all of a result's optima were got; empty if its table says so rank by rank, or if that is unknown."""
    if isinstance(result, SimulationResult):
        return "predicted" if result.pooled else "direct" if result.direct_optima is None else "smooth"
    return {"theory": "exact", "predict": "predicted", "fit": "model"}.get(result.record.command, "")


def covers(result: Result, rates_per_s: np.ndarray) -> np.ndarray:
    """Whether the result can be had at each rate."""
    if isinstance(result, TheoryResult):
        return np.ones(len(rates_per_s), bool)
    if isinstance(result, Prediction):
        return _within(rates_per_s, result.resamples()["rate_per_s"].to_numpy(float))
    return np.count_nonzero(same_rates(rates_per_s, result.rates_per_s), axis=1) > 0


def _within(rates_per_s: np.ndarray, known: np.ndarray) -> np.ndarray:
    low, high = known.min(initial=np.inf), known.max(initial=0.0)
    return (rates_per_s >= low * (1 - SAME_RATE)) & (rates_per_s <= high * (1 + SAME_RATE))


def common_rates(result: Result, reference: Result) -> np.ndarray:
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


def means_at(result: Result, rates_per_s: np.ndarray) -> RankMeans:
    """Return a result at rates that it covers: looked up, computed afresh, or interpolated."""
    mean_s, sem_s = np.full((2, len(rates_per_s), result.count), np.nan)
    calibration = _calibration(result.conditions, rates_per_s) if result.conditions else None
    optima = result.optima.assign(method=method) if (method := method_of(result)) else result.optima
    means = RankMeans(
        result.label, result.conditions, optima, rates_per_s, mean_s, sem_s, calibration=calibration
    )
    if isinstance(result, TheoryResult):
        searchers = NonInteracting(result.conditions)
        mean_s = searchers.reachable_means_s(rates_per_s)
        return replace(means, mean_s=mean_s, sem_s=np.zeros_like(mean_s), sampler=searchers.runs)
    if isinstance(result, Prediction):
        curves = _interpolated(result.resamples(), rates_per_s, result.count)
        means = replace(means, mean_s=curves[0], sem_s=curves[0] * relative_error(curves[1:]))
        return replace(means, resampled_s=curves[1:], sampler=_stand_in_sampler(means))
    ranks = result.ranks
    index, row = np.nonzero(same_rates(rates_per_s, ranks["rate_per_s"].to_numpy(float)))
    rank = ranks["rank"].to_numpy(int)[row] - 1
    mean_s[index, rank], sem_s[index, rank] = ranks[["mean_s", "sem_s"]].to_numpy(float)[row].T
    runs: dict[int, Runs] = {}
    for rate, time_s, arrived in result.arrivals.by_rate() if result.arrivals else ():
        for place in np.flatnonzero(same_rates(rates_per_s, [rate])):
            runs[int(place)] = time_s, arrived
    protocol = result.record.protocol
    paired = (
        bool(protocol and protocol.simulation.share_random_numbers)
        and getattr(result, "excursions", None) is None
    )
    correlation = _rate_correlations(ranks, rates_per_s, result.count)
    return replace(means, runs=runs, rate_correlation=correlation, paired_runs=paired)


def _rate_correlations(ranks: pd.DataFrame, rates_per_s: np.ndarray, count: int) -> np.ndarray | None:
    if not correlation_columns(ranks):
        return None
    matrices = np.tile(np.eye(len(rates_per_s)), (count, 1, 1))
    for rank, rows in ranks.groupby("rank"):
        matrices[int(rank) - 1] = rate_correlation(rows, rates_per_s)
    return matrices


def _interpolated(resamples: pd.DataFrame, rates_per_s: np.ndarray, count: int) -> np.ndarray:
    """A prediction's smooth curves within the rates that support each rank: itself, then each resample."""
    from scipy.interpolate import CubicSpline  # slow to import, and an analysis never needs it

    means = np.full((resamples["resample"].nunique() or 2, len(rates_per_s), count), np.nan)
    for rank, rows in resamples.groupby("rank"):
        curves = rows.pivot(index="resample", columns="rate_per_s", values="mean_s")
        knots = curves.columns.to_numpy(float)
        distinct = np.diff(np.log(knots), prepend=-np.inf) > SAME_RATE
        inside = _within(rates_per_s, knots)
        if distinct.sum() > 1:
            logs = np.log(np.minimum(curves.to_numpy(), 10 * curves.to_numpy()[0]))[:, distinct]
            spline = CubicSpline(np.log(knots[distinct]), logs, axis=1)
            means[:, inside, int(rank) - 1] = np.exp(spline(np.log(rates_per_s[inside])))
    return means


def _simplest(conditions: Conditions) -> NonInteracting:
    """The searchers whose theory is the cheapest, and close enough for a slope or a scatter."""
    return NonInteracting(conditions).with_reset(
        scope="local", waits="poisson", return_to="own", transport="removed"
    )


def _stand_in_sampler(means: RankMeans) -> Sampler | None:
    """Runs for a prediction: those of independent searchers, stretched rank by rank to its means.

    They lend it a realistic scatter and skew, which a handful of runs on the other side cannot show.
    """
    if means.conditions is None or not means.conditions.diffusion_um2_s:
        return None
    free = _simplest(means.conditions)

    def draw(rate_per_s: float, runs: int, limit_s: float, rng: np.random.Generator) -> Runs:
        stretch = means.mean_s[means.rates_per_s == rate_per_s][0] / free.reachable_means_s([rate_per_s])[0]
        stretch = pd.Series(stretch).ffill().fillna(1.0).to_numpy()
        time_s = np.sort(free.runs(rate_per_s, runs, 2 * limit_s / stretch.min(), rng)[0], axis=1) * stretch
        return np.minimum(time_s, limit_s), time_s < limit_s

    return draw


def _calibration(conditions: Conditions, rates_per_s: np.ndarray) -> np.ndarray | None:
    """How ln(mean) moves with one standard error of D, of the flow and of each trap's distance, shape (P, R, N).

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
    for group in np.array_split(np.argsort(distances_um), min(conditions.count, _TRAP_GROUPS)):
        distances = distances_um.copy()
        distances[group] *= 1 + _STEP
        error = np.linalg.norm(conditions.distance_sem_um[group]) / distances_um[group].sum()
        moved.append((replace(conditions, distances_um=distances), float(error)))
    changed, errors = zip(*moved, strict=True)
    return (
        NonInteracting(conditions).log_slopes(rates_per_s, changed) * np.reshape(errors, (-1, 1, 1)) / _STEP
    )

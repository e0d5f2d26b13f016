"""The kinds of result that can be compared, each brought to the rates of a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from .. import exact
from ..renewal.estimate import relative_error
from ..simulation.free_searchers import FreeSearchers
from ..system.waits import WaitLaw
from ..tables import Arrivals
from .mismatches import Setup
from .rank_means import Runs, Sampler, Side

SAME_RATE = 1e-4
"""Rates that differ by less than this fraction are one rate."""

_TRAP_GROUPS = 8
_STEP = 1e-3


@dataclass(frozen=True, eq=False)
class Source:
    """A result known at the rates of its ranks table only, and perhaps the arrivals or the model behind it."""

    label: str
    setup: Setup | None
    ranks: pd.DataFrame
    optima: pd.DataFrame
    arrivals: Arrivals | None = None
    sampler: Sampler | None = None

    @property
    def rates_per_s(self) -> np.ndarray:
        """The rates of the ranks table."""
        return np.unique(self.ranks["rate_per_s"].to_numpy(float))

    @property
    def count(self) -> int:
        """The number of particles, N."""
        return len(self.setup.distances_um) if self.setup else int(self.ranks["rank"].max())

    def covers(self, rates_per_s: np.ndarray) -> np.ndarray:
        """Whether the result can be had at each rate."""
        return np.count_nonzero(_matches(rates_per_s, self.rates_per_s), axis=1) > 0

    def at(self, rates_per_s: np.ndarray) -> Side:
        """Return the result at rates that it covers."""
        mean_s, sem_s = np.full((2, len(rates_per_s), self.count), np.nan)
        index, row = np.nonzero(_matches(rates_per_s, self.ranks["rate_per_s"].to_numpy(float)))
        rank = self.ranks["rank"].to_numpy(int)[row] - 1
        mean_s[index, rank], sem_s[index, rank] = self.ranks[["mean_s", "sem_s"]].to_numpy(float)[row].T
        runs: dict[int, Runs] = {}
        for rate, time_s, arrived in self.arrivals.by_rate() if self.arrivals else ():
            for place in np.flatnonzero(_matches(rates_per_s, np.array([rate]))):
                runs[int(place)] = time_s, arrived
        return replace(self._side(rates_per_s, mean_s, sem_s), runs=runs)

    def _side(self, rates_per_s: np.ndarray, mean_s: np.ndarray, sem_s: np.ndarray) -> Side:
        calibration = _calibration(self.setup, rates_per_s) if self.setup else None
        return Side(
            self.label,
            self.setup,
            self.optima,
            rates_per_s,
            mean_s,
            sem_s,
            sampler=self.sampler,
            calibration=calibration,
        )


@dataclass(frozen=True, eq=False)
class TheorySource(Source):
    """Exact theory, which is computed afresh at any rate."""

    def covers(self, rates_per_s: np.ndarray) -> np.ndarray:
        return np.ones(len(rates_per_s), bool)

    def at(self, rates_per_s: np.ndarray) -> Side:
        assert self.setup is not None
        mean_s = _exact_means(self.setup, rates_per_s)
        waits = WaitLaw(np.inf if self.setup.waits == "periodic" else 1.0)
        return replace(
            self._side(rates_per_s, mean_s, np.zeros_like(mean_s)), sampler=free_sampler(self.setup, waits)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PredictedSource(Source):
    """A prediction, whose smooth curves are interpolated within the rates that support each rank."""

    resamples: pd.DataFrame

    def covers(self, rates_per_s: np.ndarray) -> np.ndarray:
        return _within(rates_per_s, self.resamples["rate_per_s"].to_numpy(float))

    def at(self, rates_per_s: np.ndarray) -> Side:
        means = np.full((self.resamples["resample"].nunique() or 2, len(rates_per_s), self.count), np.nan)
        for rank, rows in self.resamples.groupby("rank"):
            curves = rows.pivot(index="resample", columns="rate_per_s", values="mean_s")
            knots = curves.columns.to_numpy(float)
            distinct = np.diff(np.log(knots), prepend=-np.inf) > SAME_RATE
            inside = _within(rates_per_s, knots)
            if distinct.sum() > 1:
                logs = np.log(np.minimum(curves.to_numpy(), 10 * curves.to_numpy()[0]))[:, distinct]
                spline = CubicSpline(np.log(knots[distinct]), logs, axis=1)
                means[:, inside, int(rank) - 1] = np.exp(spline(np.log(rates_per_s[inside])))
        side = self._side(rates_per_s, means[0], means[0] * relative_error(means[1:]))
        return replace(side, resampled_s=means[1:], sampler=_stand_in_sampler(side))


def _matches(rates_per_s: np.ndarray, known: np.ndarray) -> np.ndarray:
    return np.isclose(rates_per_s[:, None], known, rtol=SAME_RATE, atol=0)


def _within(rates_per_s: np.ndarray, known: np.ndarray) -> np.ndarray:
    low, high = known.min(initial=np.inf), known.max(initial=0.0)
    return (rates_per_s >= low * (1 - SAME_RATE)) & (rates_per_s <= high * (1 + SAME_RATE))


def common_rates(source: Source, reference: Source) -> np.ndarray:
    """The rates to compare at: those of a sampled result, which has no others, or else any that were asked."""
    pair = source, reference
    sampled = [each for each in pair if type(each) is Source]
    for candidates in (each.rates_per_s for each in sampled or pair):
        if (covered := source.covers(candidates) & reference.covers(candidates)).any():
            return candidates[covered]
    if sampled:
        return np.empty(0)
    optimal = pd.concat([each.optima["rate_per_s"] for each in pair]).to_numpy(float)
    optimal = optimal[(optimal > 0) & source.covers(optimal) & reference.covers(optimal)]
    return np.unique(np.geomspace(optimal.min(), optimal.max(), 3)) if len(optimal) else optimal


def free_sampler(setup: Setup, waits: WaitLaw) -> Sampler:
    """Return a source of runs of non-interacting searchers that return to their own traps."""
    assert setup.diffusion_um2_s is not None
    shift_um = exact.camera_shift_um(setup.diffusion_um2_s, setup.fps)
    searchers = FreeSearchers(setup.distances_um + shift_um, setup.diffusion_um2_s)
    return lambda rate, runs, limit_s, rng: searchers.runs(rate, waits, setup.scope, runs, limit_s, rng)


def _stand_in_sampler(side: Side) -> Sampler | None:
    """Runs for a prediction: those of independent searchers, stretched rank by rank to its means.

    They lend it a realistic scatter and skew, which a handful of runs on the other side cannot show.
    """
    if side.setup is None or not side.setup.diffusion_um2_s:
        return None
    plain = replace(side.setup, scope="local", waits="poisson")
    free = free_sampler(plain, WaitLaw())

    def draw(rate_per_s: float, runs: int, limit_s: float, rng: np.random.Generator) -> Runs:
        stretch = side.mean_s[side.rates_per_s == rate_per_s][0] / _exact_means(plain, [rate_per_s])[0]
        stretch = pd.Series(stretch).ffill().fillna(1.0).to_numpy()
        time_s = np.sort(free(rate_per_s, runs, 2 * limit_s / stretch.min(), rng)[0], axis=1) * stretch
        return np.minimum(time_s, limit_s), time_s < limit_s

    return draw


def _exact_means(setup: Setup, rates_per_s: Sequence[float] | np.ndarray) -> np.ndarray:
    """The theory's means, shape (R, N); NaN at a rate that is out of its reach."""
    assert setup.diffusion_um2_s is not None
    means = np.full((len(rates_per_s), len(setup.distances_um)), np.nan)
    clock: dict[str, Any] = {"scope": setup.scope, "waits": setup.waits, "fps": setup.fps}
    for row, rate in zip(means, rates_per_s, strict=True):
        try:
            row[:] = exact.mean_times(setup.distances_um, setup.diffusion_um2_s, [rate], **clock)[0]
        except exact.TooLargeError:
            continue
    return means


def _calibration(setup: Setup, rates_per_s: np.ndarray) -> np.ndarray | None:
    """How ln(mean) moves with one standard error of D and of each trap's distance, shape (P, R, N).

    The slopes are those of independent searchers on Poisson clocks, which is close enough for an error. Many
    traps move in groups of like distance.
    """
    diffusion = setup.diffusion_um2_s
    if not diffusion or not (setup.diffusion_sem_um2_s or setup.distance_sem_um.any()):
        return None
    plain = replace(setup, scope="local", waits="poisson")
    moved = [(replace(plain, diffusion_um2_s=diffusion * (1 + _STEP)), setup.diffusion_sem_um2_s / diffusion)]
    for group in np.array_split(np.argsort(setup.distances_um), min(len(setup.distances_um), _TRAP_GROUPS)):
        distances = setup.distances_um.copy()
        distances[group] *= 1 + _STEP
        error = np.linalg.norm(setup.distance_sem_um[group]) / setup.distances_um[group].sum()
        moved.append((replace(plain, distances_um=distances), float(error)))
    base = _exact_means(plain, rates_per_s)
    base[np.isinf(base)] = np.nan
    slopes = [np.log(_exact_means(other, rates_per_s) / base) * error / _STEP for other, error in moved]
    return np.nan_to_num(np.array(slopes))

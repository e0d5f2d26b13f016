"""Mean ordered arrival times and their errors, from runs that may be cut short.

Survival curves are those of Kaplan and Meier, J. Am. Stat. Assoc. 53, 457 (1958).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..tables import RANK_COLUMNS, Arrivals

SAMPLED_COLUMNS = [*RANK_COLUMNS, "runs", "censored", "tail_share"]

_WIDTH = 1.5  # in ln r; empirical: a run's relative scatter changes by about a quarter over this distance
_OWN_RUNS = 50  # with this many runs a rate's own scatter counts double; with ten times more, nearly alone


class Survival(NamedTuple):
    """Times in order, whether each is an event, the number still at risk at it, and the survival just after."""

    time_s: np.ndarray
    event: np.ndarray
    at_risk: np.ndarray
    share: np.ndarray


def product_limit(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """Return the survival after each step along the first axis. A step with none at risk changes nothing."""
    return np.cumprod(1 - events / np.maximum(at_risk, 1e-300), axis=0)


def kaplan_meier(time_s: np.ndarray, event: np.ndarray, *, events_first: bool = True) -> Survival:
    """Return the survival curve. Of equal times the events come first, unless `events_first` is false."""
    order = np.lexsort((event != events_first, time_s))
    at_risk = np.arange(len(order), 0, -1, dtype=float)
    return Survival(time_s[order], event[order], at_risk, product_limit(event[order], at_risk))


class MeanEstimate(NamedTuple):
    """A mean, its standard error, and the share of it that lies beyond the longest time observed."""

    mean_s: float
    sem_s: float
    tail_share: float


def ordered_times(time_s: np.ndarray, arrived: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn per-particle times of shape (runs, N) into rank sequences of the same shape.

    Returns the times T_(k) and whether each was observed. T_(k) is known only if it precedes the earliest
    censoring in its run; otherwise it is known to exceed the k-th smallest of all the run's times.
    """
    ordered = np.sort(time_s, axis=1)
    if arrived.all():
        return ordered, np.ones(ordered.shape, bool)
    horizon = np.where(arrived, np.inf, time_s).min(axis=1, keepdims=True)
    known = (arrived & (time_s <= horizon)).sum(axis=1, keepdims=True)
    return ordered, np.arange(time_s.shape[1]) < known


def censored_mean(time_s: np.ndarray, observed: np.ndarray) -> MeanEstimate:
    r"""Estimate a mean from right-censored times: Kaplan-Meier, completed by an exponential tail.

    .. math:: \langle T \rangle = \int_0^{t_{max}} S(t)\,dt + S(t_{max}) / h

    Resetting makes the tail exponential; its hazard h is events over exposure after the median event. The
    error is Greenwood's, with each late event's effect on h added to its effect on S. Without censoring these
    are the plain mean and its standard error. With no event the mean is NaN, and with one event its error is.
    """
    events = int(observed.sum())
    if events == 0:
        return MeanEstimate(np.nan, np.nan, np.nan)
    if events == len(time_s):
        sem = time_s.std(ddof=1) / np.sqrt(events) if events > 1 else np.nan
        return MeanEstimate(float(time_s.mean()), float(sem), 0.0)

    times, seen, at_risk, survival = kaplan_meier(time_s, observed)

    early = events // 2
    knee = times[seen][early - 1] if early else 0.0
    tail = survival[-1] * np.maximum(times - knee, 0).sum() / (events - early)

    areas = np.append(survival[:-1] * np.diff(times), tail)
    area_after = np.cumsum(areas[::-1])[::-1]
    mean = times[0] + area_after[0]
    through_curve = area_after / np.sqrt(at_risk * np.maximum(at_risk - 1, 1))
    through_tail = np.where(np.cumsum(seen) > early, tail / (events - early), 0.0)
    variance = np.sum((through_curve + through_tail)[seen] ** 2)
    sem = np.sqrt(variance * events / (events - 1)) if events > 1 else np.nan
    return MeanEstimate(float(mean), float(sem), float(tail / mean) if mean else 0.0)


def rank_means(arrivals: Arrivals) -> pd.DataFrame:
    """Return the ranks table: for each rate and rank, the mean, its error and the runs behind it.

    ``runs`` counts all runs, and ``censored`` those among them that ended before that rank arrived.
    """
    rows = []
    for rate, time_s, arrived in arrivals.by_rate():
        ordered, observed = ordered_times(time_s, arrived)
        for rank, (times, seen) in enumerate(zip(ordered.T, observed.T, strict=True), start=1):
            mean, sem, tail_share = censored_mean(times, seen)
            rows.append((rate, rank, mean, sem, len(times), int((~seen).sum()), tail_share))
    return pd.DataFrame(rows, columns=SAMPLED_COLUMNS)


def pooled_errors(
    rate_per_s: np.ndarray, mean_s: np.ndarray, sem_s: np.ndarray, runs: np.ndarray
) -> np.ndarray:
    """Return errors from the relative scatter of one run, averaged over neighbouring rates.

    Arrival times are skewed, so a few runs that are short by chance also agree by chance, and their own error
    would give the most weight to the means that are most too low. Rate 0, where tails are long, keeps its own.
    """
    usable = (runs >= 1) & (mean_s > 0) & np.isfinite(mean_s) & (rate_per_s > 0)
    x, count = np.log(rate_per_s[usable]), runs[usable]
    scatter = (sem_s[usable] / mean_s[usable]) ** 2 * count
    freedom = np.where(scatter > 0, count - 1, 0)
    if not freedom.any():
        return sem_s
    scatter = np.nan_to_num(scatter * (1 + scatter.clip(max=1) / count))  # unbiased for exponential times
    weight = freedom / (1 + ((x - x[:, None]) / _WIDTH) ** 4) + np.diag(freedom**2 / _OWN_RUNS)
    errors = sem_s.copy()
    errors[usable] = mean_s[usable] * np.sqrt(weight @ scatter / weight.sum(axis=1) / count)
    return errors

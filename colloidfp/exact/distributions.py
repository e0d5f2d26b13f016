"""Distributions of arrival times under local Poisson resetting, or without resetting at rate zero.

Every function takes each searcher's distance from the line, the diffusion coefficient and one reset rate.
For a camera, add `camera_shift_um` to the distances. Chances are right to about 1e-13, and survivals keep
that as a relative accuracy far into the tail.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from . import independent, quadrature, single
from .counting import arrived_counts, blocks, others_arrived
from .searchers import Searchers, TooLargeError, as_numbers, checked_number

MAX_SEARCHERS = independent.MAX_MIXED
RAREST = 1e-8
"""Quantiles are given for probabilities at least this far from 0 and from 1."""


def _prepared(distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float) -> tuple[Searchers, float]:
    searchers = Searchers.at(distances_um, diffusion_um2_s)
    if searchers.count > MAX_SEARCHERS:
        raise TooLargeError(
            "distances_um",
            f"distributions take up to {MAX_SEARCHERS:,} searchers, and there are {searchers.count:,}",
            "Use `colloidfp simulate --control`.",
        )
    return searchers, checked_number(rate_per_s, "rate_per_s", zero=True)


def _times(time_s: ArrayLike) -> np.ndarray:
    times = as_numbers(time_s, "time_s")
    if not times.size or not ((times >= 0) & (times <= independent.HORIZON_S)).all():
        raise InputError(
            "time_s", "there is no time, or one is negative or not finite", "Give times from 0 up."
        )
    return np.maximum(times, 1e-200)  # nothing has happened by then, and it can be divided by


def survival(
    distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    """Return the chance that each searcher has not arrived by each time, shape (times, N)."""
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    return np.exp(independent.log_survival(searchers.diffusion_time_s, rate, _times(time_s)))[
        searchers.group
    ].T


def density(
    distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    """Return each searcher's first-passage density in 1/s, shape (times, N)."""
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    return single.poisson_density(searchers.diffusion_time_s, rate, _times(time_s))[searchers.group].T


def _counts(searchers: Searchers, rate_per_s: float, time_s: np.ndarray) -> np.ndarray:
    """The chance that m = 0..N have arrived by each time, shape (N + 1, T)."""
    logs = independent.log_survival(searchers.diffusion_time_s, rate_per_s, time_s)
    return np.hstack(
        [arrived_counts(searchers.sizes, logs[:, part]) for part in blocks(len(time_s), searchers.count)]
    )


def rank_survival(
    distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    """Return Pr[T_(k) > t], the chance that fewer than k have arrived, shape (times, N)."""
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    return np.minimum(np.cumsum(_counts(searchers, rate, _times(time_s)), axis=0)[:-1].T, 1)


def _rank_flux(
    searchers: Searchers, rate_per_s: float, time_s: np.ndarray
) -> Iterator[tuple[int, slice, np.ndarray]]:
    """Yield a group, a block of times, and the density with which a member arrives then as each rank."""
    groups = searchers.diffusion_time_s
    for part in blocks(len(time_s), searchers.count):
        arriving = single.poisson_density(groups, rate_per_s, time_s[part])
        logs = independent.log_survival(groups, rate_per_s, time_s[part])
        for group, others in enumerate(others_arrived(searchers.sizes, logs)):
            yield group, part, arriving[group] * others


def rank_density(
    distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    r"""Return the density of T_(k) in 1/s, shape (times, N).

    .. math:: f_{(k)}(t) = \sum_i f_i(t) \Pr[\text{exactly } k - 1 \text{ others have arrived by } t]
    """
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    times = _times(time_s)
    total = np.zeros((len(times), searchers.count))
    for group, part, flux in _rank_flux(searchers, rate, times):
        total[part] += searchers.sizes[group] * flux.T
    return total


def _whole_history(searchers: Searchers, rate_per_s: float) -> quadrature.Rule:
    """A quadrature by whose end everyone has arrived."""
    rule = independent.poisson_rule(searchers, rate_per_s)
    at_end = independent.log_survival(searchers.diffusion_time_s, rate_per_s, rule.nodes[-1:])
    waiting = independent.still_waiting(searchers, at_end)
    independent.check_representable(np.where(waiting, np.inf, 0), rate_per_s)
    return rule


def rank_probabilities(distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float) -> np.ndarray:
    """Return the chance that searcher i is the k-th to arrive, at [i, k - 1]. Rows and columns sum to 1."""
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    time_s, weights_s = _whole_history(searchers, rate)
    chances = np.zeros((len(searchers.sizes), searchers.count))
    for group, part, flux in _rank_flux(searchers, rate, time_s):
        chances[group] += flux @ weights_s[part]
    return chances[searchers.group]


def rank_variances(distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float) -> np.ndarray:
    """Return the variance of T_(k) in s^2, shape (N,). It is inf for the last four ranks at rate zero."""
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    square_s2 = independent.check_representable(independent.mean_squares(searchers, rate), rate)
    mean_s = independent.means(searchers, rate, "poisson")
    return square_s2 - np.where(np.isinf(square_s2), 0, mean_s) ** 2


def rank_quantiles(
    distances_um: ArrayLike, diffusion_um2_s: float, rate_per_s: float, probabilities: ArrayLike
) -> np.ndarray:
    """Return the time by which the k-th has arrived with each probability, shape (probabilities, N).

    The log odds of every rank are tabulated once, and ln t is interpolated in them, to about 1e-7.
    """
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    chances = checked_fractions(probabilities, "probabilities")
    nodes = _whole_history(searchers, rate).nodes
    log_time = np.linspace(np.log(nodes[0]), np.log(nodes[-1]), 3 * len(nodes))
    counts = _counts(searchers, rate, np.exp(log_time))
    with np.errstate(divide="ignore"):
        log_odds = np.log(np.cumsum(counts[::-1], axis=0)[-2::-1]) - np.log(np.cumsum(counts, axis=0)[:-1])
    targets = np.log(chances / (1 - chances))
    return np.exp([_interpolate(log_odds, log_time, target) for target in targets]).reshape(
        -1, searchers.count
    )


def _interpolate(rising: np.ndarray, values: np.ndarray, target: float) -> np.ndarray:
    """Return the value at which each row of `rising` reaches `target`, by Neville's scheme on 8 points."""
    near = np.argmax(rising >= target, axis=1)[:, None] + np.arange(-4, 4)
    x, y = np.take_along_axis(rising, near, axis=1) - target, values[near]
    for span in range(1, near.shape[1]):
        y = (x[:, span:] * y[:, :-1] - x[:, :-span] * y[:, 1:]) / (x[:, span:] - x[:, :-span])
    return y[:, 0]


def checked_fractions(values: ArrayLike, name: str) -> np.ndarray:
    """Return numbers that lie between 0 and 1, and not within `RAREST` of either."""
    fractions = as_numbers(values, name)
    if not ((fractions >= RAREST) & (fractions <= 1 - RAREST)).all():
        raise InputError(name, f"each must lie from {RAREST:g} to 1 - {RAREST:g}", "Write 50% as 0.5.")
    return fractions

"""Distributions of arrival times under local Poisson resetting, or without resetting at rate zero.

Every function takes each searcher's distance from the line, the diffusion coefficient and one reset rate.
A camera is allowed for, to first order, by adding `camera_shift_um` to the distances.
Chances are right to about 1e-13, and survivals keep that as a relative accuracy far into the tail.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import ArgumentError, numbers, positive_number
from . import independent, quadrature, single
from .counting import arrived_counts, blocks, others_arrived
from .searchers import SIMULATE_INSTEAD, Searchers, TooLargeError

MAX_SEARCHERS = independent.MAX_MIXED
RAREST = 1e-8
"""Quantiles are given for probabilities at least this far from 0 and from 1, where 1e-13 is still small."""


def _prepared(
    distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float
) -> tuple[Searchers, float]:
    searchers = Searchers.at(distances_um, diffusion_um2_s)
    if searchers.count > MAX_SEARCHERS:
        raise TooLargeError(
            "distances_um",
            f"distributions take up to {MAX_SEARCHERS:,} searchers, and there are {searchers.count:,}",
            SIMULATE_INSTEAD,
        )
    return searchers, positive_number(rate_per_s, "rate_per_s", zero=True)


def _times(time_s: ArrayLike) -> np.ndarray:
    times = numbers(time_s, "time_s")
    if not times.size or not ((times >= 0) & (times <= independent.HORIZON_S)).all():
        raise ArgumentError(
            "time_s", "there is no time, or one is negative or not finite", "Give times from 0 up."
        )
    return np.maximum(times, 1e-200)  # nothing has happened by then, and it can be divided by


def survival(
    distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    """Return the chance that each searcher has not arrived by each time.

    Its Laplace transform [1]_ is inverted numerically.

    Parameters
    ----------
    distances_um, diffusion_um2_s
        Each searcher's distance from its trap to the line, and the diffusion coefficient of all or of each.
    rate_per_s
        The rate of local Poisson resetting; zero for none.
    time_s
        Times since the release.

    Returns
    -------
    numpy.ndarray
        Shape (times, N).

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    References
    ----------
    .. [1] M. R. Evans and S. N. Majumdar, "Diffusion with stochastic resetting",
       Phys. Rev. Lett. 106, 160601 (2011).

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.survival([2.0], 1.0, 0.0, [1.0]).round(4)  # erf(1)
    array([[0.8427]])
    """
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    return np.exp(independent.log_survival(searchers.diffusion_time_s, rate, _times(time_s)))[
        searchers.group
    ].T


def density(
    distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    """Return each searcher's first-passage density.

    Its Laplace transform [1]_ is inverted numerically.

    Parameters
    ----------
    distances_um, diffusion_um2_s, rate_per_s, time_s
        As for `survival`.

    Returns
    -------
    numpy.ndarray
        In 1/s, shape (times, N).

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    References
    ----------
    .. [1] M. R. Evans and S. N. Majumdar, "Diffusion with stochastic resetting",
       Phys. Rev. Lett. 106, 160601 (2011).

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.density([2.0], 1.0, 0.0, [1.0]).round(4)  # 1 / (e sqrt(pi))
    array([[0.2076]])
    """
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    return single.poisson_density(searchers.diffusion_time_s, rate, _times(time_s))[searchers.group].T


def _counts(searchers: Searchers, rate_per_s: float, time_s: np.ndarray) -> np.ndarray:
    """The chance that m = 0..N have arrived by each time, shape (N + 1, T)."""
    logs = independent.log_survival(searchers.diffusion_time_s, rate_per_s, time_s)
    return np.hstack(
        [arrived_counts(searchers.sizes, logs[:, part]) for part in blocks(len(time_s), searchers.count)]
    )


def rank_survival(
    distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    """Return Pr[T_(k) > t], the chance that fewer than k have arrived.

    Parameters
    ----------
    distances_um, diffusion_um2_s, rate_per_s, time_s
        As for `survival`.

    Returns
    -------
    numpy.ndarray
        Shape (times, N), with rank k in column k - 1.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.rank_survival([2.0, 2.0], 1.0, 0.0, [1.0]).round(3)  # erf(1)^2, and 1 - erfc(1)^2
    array([[0.71 , 0.975]])
    """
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
    distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float, time_s: ArrayLike
) -> np.ndarray:
    r"""Return the density of T_(k), the time of the k-th arrival.

    .. math:: f_{(k)}(t) = \sum_i f_i(t) \Pr[\text{exactly } k - 1 \text{ others have arrived by } t]

    Parameters
    ----------
    distances_um, diffusion_um2_s, rate_per_s, time_s
        As for `survival`.

    Returns
    -------
    numpy.ndarray
        In 1/s, shape (times, N), with rank k in column k - 1.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.rank_density([2.0, 2.0], 1.0, 0.0, [1.0]).round(3)
    array([[0.35 , 0.065]])
    """
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    times = _times(time_s)
    total = np.zeros((len(times), searchers.count))
    for group, part, flux in _rank_flux(searchers, rate, times):
        total[part] += searchers.sizes[group] * flux.T
    return total


def _whole_history(searchers: Searchers, rate_per_s: float) -> quadrature.Quadrature:
    """A quadrature by whose end everyone has arrived."""
    rule = independent.poisson_rule(searchers, rate_per_s)
    at_end = independent.log_survival(searchers.diffusion_time_s, rate_per_s, rule.nodes[-1:])
    waiting = independent.still_waiting(searchers, at_end)
    independent.check_representable(np.where(waiting, np.inf, 0), rate_per_s)
    return rule


def rank_probabilities(distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float) -> np.ndarray:
    """Return the chance that each searcher is the k-th to arrive.

    Parameters
    ----------
    distances_um, diffusion_um2_s, rate_per_s
        As for `survival`.

    Returns
    -------
    numpy.ndarray
        Shape (N, N), with searcher i and rank k at [i, k - 1]. Rows and columns sum to 1.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.rank_probabilities([1.0, 2.0], 1.0, 0.0)[0].round(3)  # the first is 2 arctan(2) / pi
    array([0.705, 0.295])
    """
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    time_s, weights_s = _whole_history(searchers, rate)
    chances = np.zeros((len(searchers.sizes), searchers.count))
    for group, part, flux in _rank_flux(searchers, rate, time_s):
        chances[group] += flux @ weights_s[part]
    return chances[searchers.group]


def rank_variances(distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float) -> np.ndarray:
    """Return the variance of the time of each arrival.

    Parameters
    ----------
    distances_um, diffusion_um2_s, rate_per_s
        As for `survival`.

    Returns
    -------
    numpy.ndarray
        In s^2, shape (N,). It is inf for the last four ranks at rate zero.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.rank_variances([1.0], 1.0, 1.0).round(3)  # e^2 - e - 1
    array([3.671])
    """
    searchers, rate = _prepared(distances_um, diffusion_um2_s, rate_per_s)
    square_s2 = independent.check_representable(independent.mean_squares(searchers, rate), rate)
    mean_s = independent.means(searchers, rate, "poisson")
    return square_s2 - np.where(np.isinf(square_s2), 0, mean_s) ** 2


def rank_quantiles(
    distances_um: ArrayLike, diffusion_um2_s: ArrayLike, rate_per_s: float, probabilities: ArrayLike
) -> np.ndarray:
    """Return the time by which the k-th has arrived with each probability.

    The log odds of every rank are tabulated once, and ln t is interpolated in them, to about 1e-7.

    Parameters
    ----------
    distances_um, diffusion_um2_s, rate_per_s
        As for `survival`.
    probabilities
        Each between 0 and 1.

    Returns
    -------
    numpy.ndarray
        In s, shape (probabilities, N).

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.rank_quantiles([1.0], 1.0, 0.0, [0.5]).round(3)  # the median
    array([[1.099]])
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
    fractions = numbers(values, name)
    if not ((fractions >= RAREST) & (fractions <= 1 - RAREST)).all():
        raise ArgumentError(name, f"each must lie from {RAREST:g} to 1 - {RAREST:g}", "Write 50% as 0.5.")
    return fractions

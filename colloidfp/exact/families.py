"""The paper's families of searchers: six distances with a given spread, and very many identical searchers.

Of very many, rank k = phi N arrives at one searcher's phi-quantile. Times are then in units of d^2 / D, and rates in
units of D / d^2.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import ArgumentError, choice, positive_number
from . import single
from .distributions import checked_fractions
from .means import optimal_rates
from .minimise import minimise
from .searchers import Scope, TooLargeError

FAMILIES = {
    "hexagon": (-2, -1, -1, 1, 1, 2),
    "bimodal": (-1, -1, -1, 1, 1, 1),
    "ramp": (-5, -3, -1, 1, 3, 5),
    "near-outlier": (-5, 1, 1, 1, 1, 1),
    "far-outlier": (-1, -1, -1, -1, -1, 5),
}
"""The shape of each family: deviations from the mean distance, on any scale."""

MAX_RATE = 2e5  # times grow as exp(sqrt(rate)), which must stay within the bisection, below exp(506)

_UNIT = np.ones(1)


def _deviations(family: str) -> np.ndarray:
    shape = np.array(FAMILIES[choice(family, "family", *FAMILIES)])
    return shape / shape.std()


def largest_cv(family: str) -> float:
    """Return the coefficient of variation at which a family's nearest searcher touches the line."""
    return float(-1 / _deviations(family).min())


def family_distances(family: str, cv: float) -> np.ndarray:
    """Return six distances of mean 1 with a given spread.

    Parameters
    ----------
    family
        ``"hexagon"``, ``"bimodal"``, ``"ramp"``, ``"near-outlier"`` or ``"far-outlier"``.
    cv
        Their standard deviation (over N, not N - 1).

    Returns
    -------
    numpy.ndarray
        Shape (6,), increasing.

    Raises
    ------
    InputError
        If the family is unknown, or the spread puts a searcher on or past the line.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.family_distances("bimodal", 0.2)
    array([0.8, 0.8, 0.8, 1.2, 1.2, 1.2])
    """
    cv = positive_number(cv, "cv", zero=True)
    if cv >= largest_cv(family):
        raise ArgumentError(
            "cv", f"at {cv:g} a searcher starts on or past the line", f"Stay below {largest_cv(family):.3f}."
        )
    return 1 + cv * _deviations(family)


def peak_rank(distances_um: ArrayLike, *, scope: Scope = "local") -> int:
    """Return the rank with the highest optimal rate. It does not depend on D or on the unit of length.

    Parameters
    ----------
    distances_um, scope
        As for `mean_times`.

    Returns
    -------
    int
        The rank, from 1.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.peak_rank([1.0] * 6)
    6
    """
    return int(np.argmax(optimal_rates(distances_um, 1.0, scope=scope))) + 1


def limit_times(fractions: ArrayLike, rate: float) -> np.ndarray:
    """Return the time by which each fraction of very many identical searchers has arrived.

    Parameters
    ----------
    fractions
        Shares k / N of the searchers, each between 0 and 1.
    rate
        The rate of local Poisson resetting, in units of D / d^2.

    Returns
    -------
    numpy.ndarray
        In units of d^2 / D, one for each fraction.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.limit_times([0.5], rate=0.0).round(3)
    array([1.099])
    """
    wanted, scaled = checked_fractions(fractions, "fractions"), positive_number(rate, "rate", zero=True)
    if scaled > MAX_RATE:
        raise TooLargeError("rate", f"above {MAX_RATE:g} the times outgrow floating point", "Check its unit.")
    return _quantiles(wanted, scaled)


def _quantiles(fractions: np.ndarray, rate: float) -> np.ndarray:
    """Bisect in ln t, from -6 to 506, and finish by Newton's method."""
    log_time, span = np.full(len(fractions), 250.0), 256.0
    while span > 0.01:
        span /= 2
        late = single.poisson_survival(_UNIT, rate, np.exp(log_time))[0] < 1 - fractions
        log_time += np.where(late, -span, span)
    time = np.exp(log_time)
    for _ in range(4):
        excess = single.poisson_survival(_UNIT, rate, time)[0] - (1 - fractions)
        time += excess / single.poisson_density(_UNIT, rate, time)[0]
    return time


def limit_optimal_rates(fractions: ArrayLike) -> np.ndarray:
    """Return the rate of local resetting that brings each fraction of very many searchers in soonest.

    Parameters
    ----------
    fractions
        Shares k / N of the searchers, each between 0 and 1.

    Returns
    -------
    numpy.ndarray
        In units of D / d^2, one for each fraction; exactly zero up to the `critical_fraction`.

    Raises
    ------
    InputError
        If an argument is impossible.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.limit_optimal_rates([0.2, 0.9]) > 0
    array([False,  True])
    """
    wanted = checked_fractions(fractions, "fractions")
    rates, helped = np.zeros(len(wanted)), wanted > critical_fraction()
    if helped.any():
        rates[helped] = minimise(lambda rate: _quantiles(wanted[helped], rate), 1e-5, 30.0, 0.5).rate_per_s
    return rates


def critical_fraction() -> float:
    r"""Return the fraction phi_c above which resetting helps.

    To first order in r, resetting changes the free survival Q by

    .. math:: r \left[ \int_0^t Q(s)\,Q(t - s)\,ds - t\,Q(t) \right],

    which turns negative at the time when the fraction phi_c has arrived.

    Returns
    -------
    float
        The share k / N, in the limit of many identical searchers.

    Examples
    --------
    >>> from colloidfp import exact
    >>> round(exact.critical_fraction(), 3)
    0.412
    """
    from scipy.integrate import quad
    from scipy.optimize import brentq

    def survival(time: float) -> float:
        return math.erf(0.5 / math.sqrt(time))

    def change(time: float) -> float:
        overlap = quad(lambda s: survival(s) * survival(time - s), 0, time, epsabs=1e-13, epsrel=1e-12)[0]
        return overlap - time * survival(time)

    return 1 - survival(brentq(change, 0.1, 10.0, xtol=1e-13))

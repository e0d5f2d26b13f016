"""Mean ordered arrival times and optimal rates, for every way of resetting."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import ArgumentError, choice, positive_numbers
from . import independent, shared_clock
from .minimise import SMALLEST_GAIN, minimise
from .searchers import SIMULATE_INSTEAD, Scope, Searchers, TooLargeError, Waits

MAX_RATES = 10_000  # far more than a curve needs; each is a solution of its own
MAX_RESETS_A_FRAME = 50  # with more, the phases of the first frame are too few for an epoch's few moments

# The span of r d^2 / D that is searched: lowest for the farthest searcher, highest for the nearest. It holds every
# optimum, unless a wide release or a strong flow away from the line makes still faster resets help.
_LOWEST, _HIGHEST = {"poisson": 1e-8, "periodic": 1e-3}, 30.0


class Optima(NamedTuple):
    """The optimum of every rank; each field has shape (N,).

    Attributes
    ----------
    rate_per_s
        The optimal rate; exactly zero where resetting does not help, and inf where the mean still falls at
        r d^2 / D = 30.
    mean_s
        The mean arrival time at that rate, or at the highest one tried.
    depth
        1 - mean(r*) / mean(0); NaN where the mean without resetting diverges.
    """

    rate_per_s: np.ndarray
    mean_s: np.ndarray
    depth: np.ndarray


def _solver(searchers: Searchers, scope: str, waits: str) -> Callable[[float, float], np.ndarray]:
    """Check the size, and return the means as a function of the rate and of the longest time of interest."""
    together = choice(scope, "scope", "local", "global") == "global" or waits == "periodic"
    in_step = together and searchers.frame_s > 0
    if together and waits == "poisson":
        shared_clock.check_size(searchers)
    else:
        independent.check_size(searchers, waits)
    if any(passage.outruns_table for passage in searchers.passages):
        cause = "between two frames the noise or the flow far outweighs diffusion"
        raise TooLargeError("fps", cause, SIMULATE_INSTEAD)

    def solve(rate_per_s: float, horizon_s: float) -> np.ndarray:
        if rate_per_s == 0 and in_step:
            return independent.unreset_means_in_step(searchers)
        if rate_per_s > 0 and together and waits == "poisson":
            return shared_clock.means(searchers, shared_clock.poisson_epoch(searchers, rate_per_s))
        if rate_per_s > 0 and in_step and shared_clock.fits(searchers):
            return shared_clock.means(searchers, shared_clock.periodic_epoch(searchers, rate_per_s))
        return independent.means(searchers, rate_per_s, waits, horizon_s)

    return solve


def means_of(searchers: Searchers, rates_per_s: ArrayLike, scope: str, waits: str) -> np.ndarray:
    """Return `mean_times` for any searchers."""
    solve = _solver(searchers, scope, choice(waits, "waits", "poisson", "periodic"))
    rates = positive_numbers(rates_per_s, "rates_per_s", zero=True)
    if len(rates) > MAX_RATES:
        raise ArgumentError("rates_per_s", f"there are {len(rates):,} rates", f"Give {MAX_RATES:,} at most.")
    if rates.max(initial=0) * searchers.frame_s > MAX_RESETS_A_FRAME:
        cause = f"at {rates.max():g}/s there are over {MAX_RESETS_A_FRAME} resets between two frames"
        raise TooLargeError("rates_per_s", cause, "Leave out this rate, and check the units.")
    means_s = np.empty((len(rates), searchers.count))
    for row, rate in zip(means_s, rates.tolist(), strict=True):
        row[:] = independent.check_representable(solve(rate, independent.HORIZON_S), rate)
    return means_s


def highest_rate_per_s(searchers: Searchers) -> float:
    """Return the rate up to which optima are looked for."""
    return _HIGHEST / float(searchers.diffusion_time_s[0])


def optima_of(states: Sequence[Searchers], scope: str, waits: str) -> Optima:
    """Return `optima` for any searchers. They minimise the average of the means over equally likely states."""
    kind, searchers = choice(waits, "waits", "poisson", "periodic"), states[0]
    solvers = [_solver(each, scope, kind) for each in states]

    def solve(rate_per_s: float, horizon_s: float) -> np.ndarray:
        return reduce(np.add, (each(rate_per_s, horizon_s) for each in solvers)) / len(solvers)

    farthest_s = float(searchers.diffusion_time_s[-1])
    unreset_s = solve(0.0, independent.HORIZON_S)

    def curves(rate_per_s: float) -> np.ndarray:
        """A rank still waiting at this horizon is far from its minimum, so inf serves as its mean."""
        return solve(rate_per_s, max(300 / rate_per_s, 1e4 * farthest_s)) if rate_per_s else unreset_s

    # A period can fit a whole number of times into a sharply timed arrival, which gives many narrow dips.
    step = 0.5 if kind == "poisson" else min(0.4, 1 / math.sqrt(searchers.count))
    span_per_s = _LOWEST[kind] / farthest_s, highest_rate_per_s(searchers)
    gain = SMALLEST_GAIN if all(each.are_plain for each in states) else searchers.passages[0].smallest_gain
    rates, means_s = minimise(curves, *span_per_s, step, gain)
    return Optima(rates, means_s, 1 - means_s / np.where(np.isinf(unreset_s), np.nan, unreset_s))


def mean_times(
    distances_um: ArrayLike,
    diffusion_um2_s: ArrayLike,
    rates_per_s: ArrayLike,
    *,
    scope: Scope,
    waits: Waits = "poisson",
    fps: float | None = None,
) -> np.ndarray:
    """Return the mean time of the k-th arrival of non-interacting Brownian searchers, in seconds.

    Parameters
    ----------
    distances_um
        Each searcher's distance from its trap to the line.
    diffusion_um2_s
        The diffusion coefficient, or one for each searcher.
    rates_per_s
        Reset rates per particle. Zero means no resetting.
    scope
        ``"global"`` for one clock that resets all, ``"local"`` for a clock each.
    waits
        ``"poisson"``, or ``"periodic"`` for a reset every 1 / r from the common release. Periodic clocks
        stay in step, so their two scopes are the same process.
    fps
        The frame rate of a camera, which sees an arrival at the first frame past the line. After each
        release the first frame comes at a random phase, the same for searchers that are released together.

    Returns
    -------
    numpy.ndarray
        Shape (rates, N). It is inf only where the mean diverges: for the last two ranks at rate zero.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        For too many searchers, or a finite mean too long for floating point.

    References
    ----------
    .. [1] M. R. Evans and S. N. Majumdar, "Diffusion with stochastic resetting",
       Phys. Rev. Lett. 106, 160601 (2011).

    Examples
    --------
    One searcher takes (exp(d sqrt(r / D)) - 1) / r [1]_:

    >>> from colloidfp import exact
    >>> exact.mean_times([1.0], 1.0, [1.0, 4.0], scope="local").round(3)
    array([[1.718],
           [1.597]])
    """
    return means_of(Searchers.at(distances_um, diffusion_um2_s, fps), rates_per_s, scope, waits)


def optima(
    distances_um: ArrayLike,
    diffusion_um2_s: ArrayLike,
    *,
    scope: Scope,
    waits: Waits = "poisson",
    fps: float | None = None,
) -> Optima:
    """Return each rank's optimal rate, its mean there and the depth of its minimum.

    A gain below one part in 1e10, or in 1e6 with a camera, counts as none. For one searcher, r d^2 / D is
    2.54 at the optimum [1]_.

    Parameters
    ----------
    distances_um, diffusion_um2_s, scope, waits, fps
        As for `mean_times`.

    Returns
    -------
    Optima
        ``rate_per_s``, ``mean_s`` and ``depth``, each of shape (N,).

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
    >>> best = exact.optima([1.0], 1.0, scope="local")
    >>> best.rate_per_s.round(2), best.mean_s.round(2)
    (array([2.54]), array([1.54]))
    """
    return optima_of([Searchers.at(distances_um, diffusion_um2_s, fps)], scope, waits)


def optimal_rates(
    distances_um: ArrayLike,
    diffusion_um2_s: ArrayLike,
    *,
    scope: Scope,
    waits: Waits = "poisson",
    fps: float | None = None,
) -> np.ndarray:
    """Return the rate that minimises each rank's mean.

    For one searcher, r d^2 / D is 2.54 at the optimum [1]_.

    Parameters
    ----------
    distances_um, diffusion_um2_s, scope, waits, fps
        As for `mean_times`.

    Returns
    -------
    numpy.ndarray
        In 1/s per particle, shape (N,); exactly zero where no rate helps.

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
    >>> exact.optimal_rates([2.0], 0.4, scope="global").round(3)
    array([0.254])
    """
    return optima(distances_um, diffusion_um2_s, scope=scope, waits=waits, fps=fps).rate_per_s

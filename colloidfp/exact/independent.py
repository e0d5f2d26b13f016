r"""Ranks of searchers whose arrival times are independent.

That holds without resetting, under local Poisson resetting, and under periodic resetting, whose clock is not
random. With M(t) the number that have arrived by t,

.. math:: \langle T_{(k)}^j \rangle = \int_0^\infty j\,t^{j-1} \Pr[M(t) < k]\,dt.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from . import inversion, quadrature, shared_clock, single
from .counting import arrived_counts, blocks
from .searchers import SIMULATE_INSTEAD, Searchers, TooLargeError
from .single import NEGLIGIBLE

MAX_IDENTICAL = 10_000  # each of these limits keeps a search for all optima within minutes
MAX_MIXED = 2_000  # the cost of a time grows as N^2 here, not as N
MAX_PERIODIC = 200  # sums over periods and phases, on a finer scan of rates
HORIZON_S = 1e250
"""No integral is followed beyond this time, which leaves its weights room below overflow."""
LONGEST_S = 1e240  # far enough below the horizon that a mean has converged


class Quadrature(NamedTuple):
    """Quadrature weights, shape (T,), and ln Q of each group at their times, the latest last."""

    weights: np.ndarray
    log_survival: np.ndarray


def check_size(searchers: Searchers, waits: str) -> None:
    """Raise `TooLargeError` for more searchers than can be handled in minutes."""
    limit, kind = MAX_MIXED, "searchers at mixed distances"
    if waits == "periodic":
        limit, kind = MAX_PERIODIC, "searchers under periodic resetting"
    elif len(searchers.sizes) == 1:
        limit, kind = MAX_IDENTICAL, "identical searchers"
    if searchers.count > limit:
        raise TooLargeError(
            "distances_um",
            f"the exact theory takes up to {limit:,} {kind}, and there are {searchers.count:,}",
            SIMULATE_INSTEAD,
        )


def check_representable(values: np.ndarray, rate_per_s: float) -> np.ndarray:
    """Return the ranks' `values`. At a positive rate none diverges, so one that seems to is refused."""
    if rate_per_s > 0 and not values[-1] <= LONGEST_S:
        raise TooLargeError(
            "rates_per_s",
            f"at {rate_per_s:g}/s the time of rank {np.argmin(values <= LONGEST_S) + 1} is finite, but too "
            "long for floating point",
            "Leave out this rate, and check the units.",
        )
    return values


def log_survival(diffusion_time_s: np.ndarray, rate_per_s: float, time_s: np.ndarray) -> np.ndarray:
    """Return ln Q under Poisson resetting, shape (G, T)."""
    parts = blocks(len(time_s), 8 * len(diffusion_time_s))
    survival = np.hstack(
        [single.poisson_survival(diffusion_time_s, rate_per_s, time_s[part]) for part in parts]
    )
    with np.errstate(divide="ignore"):
        return np.log(survival)


def poisson_rule(
    searchers: Searchers, rate_per_s: float, horizon_s: float = HORIZON_S, power: int = 1
) -> quadrature.Quadrature:
    """Return a quadrature over all the time in which anyone may arrive, up to the horizon."""
    if rate_per_s == 0:
        last_s = searchers.latest_s
    else:
        decay = float(single.slowest_mode(searchers.diffusion_time_s[-1:], rate_per_s).decay[0])
        last_s = _lifetimes(searchers.count) / max(rate_per_s * decay, 1 / HORIZON_S)
    return _rule(searchers, min(last_s, horizon_s), power)


def _rule(searchers: Searchers, last_s: float, power: int = 1) -> quadrature.Quadrature:
    return quadrature.from_zero(searchers.earliest_s, last_s, searchers.log_time_step, power)


def _lifetimes(count: int) -> float:
    """The number of decay times after which even the last of `count` searchers has arrived."""
    return NEGLIGIBLE + math.log(count)


def _poisson_samples(searchers: Searchers, rate_per_s: float, horizon_s: float, power: int = 1) -> Quadrature:
    time_s, weights = poisson_rule(searchers, rate_per_s, horizon_s, power)
    return Quadrature(weights, log_survival(searchers.diffusion_time_s, rate_per_s, time_s))


def _measured_samples(searchers: Searchers, rate_per_s: float, horizon_s: float) -> Quadrature:
    """Sample searchers that are not plain, each with its own Poisson clock and its own phase of the camera."""
    if rate_per_s == 0:
        time_s, weights = _rule(searchers, searchers.latest_s)
        return Quadrature(weights, searchers.free_log_survival(time_s))
    reset = inversion.LocalResetting(searchers, rate_per_s)
    last_s = _lifetimes(searchers.count) / max(reset.slowest_per_s, 1 / HORIZON_S)
    return Quadrature(*reset.sampled(min(last_s, horizon_s)))


def _periodic_samples(searchers: Searchers, rate_per_s: float, horizon_s: float) -> Iterator[Quadrature]:
    """Sample the sum over periods of the integral over one period.

    A camera's phase is shared within the current period, and averaged for each searcher in earlier ones.
    """
    one, count = shared_clock.periodic_epoch(searchers, rate_per_s), searchers.count
    whole = searchers.free_log_survival(np.array([1 / rate_per_s]))
    last = min(_lifetimes(count) / max(-float(whole.max()), 1 / HORIZON_S), horizon_s * rate_per_s)
    periods = quadrature.whole_numbers(last, count)
    for part in blocks(len(periods.nodes), one.log_survival.size):
        logs = (whole * periods.nodes[part])[:, :, None] + one.log_survival[:, None, :]
        yield Quadrature(np.outer(periods.weights[part], one.dwell_s).ravel(), logs.reshape(len(whole), -1))


def means(searchers: Searchers, rate_per_s: float, waits: str, horizon_s: float = HORIZON_S) -> np.ndarray:
    """Return the mean of every rank, shape (N,): inf where it diverges or reaches beyond the horizon."""
    if waits == "periodic" and rate_per_s > 0:
        return _moment(searchers, rate_per_s, _periodic_samples(searchers, rate_per_s, horizon_s), power=1)
    sample = _poisson_samples if searchers.are_plain else _measured_samples
    return _moment(searchers, rate_per_s, [sample(searchers, rate_per_s, horizon_s)], power=1)


def unreset_means_in_step(searchers: Searchers) -> np.ndarray:
    """Return `means` without resetting, for searchers that share a camera's phase."""
    endless = shared_clock.poisson_epoch(searchers, 0.0)
    return _moment(searchers, 0.0, [Quadrature(endless.dwell_s, endless.log_survival)], power=1)


def mean_squares(searchers: Searchers, rate_per_s: float) -> np.ndarray:
    """Return the mean square of every rank under local Poisson resetting, with inf as `means` has it."""
    samples = _poisson_samples(searchers, rate_per_s, math.sqrt(HORIZON_S), power=2)
    return _moment(searchers, rate_per_s, [samples], power=2)


def _moment(searchers: Searchers, rate_per_s: float, samples: Iterable[Quadrature], power: int) -> np.ndarray:
    """Without resetting Pr[T_(k) > t] falls as the N - k + 1 slowest Q together, which says which moments diverge."""
    dwell = np.zeros(searchers.count + 1)
    for weights, logs in samples:
        for part in blocks(len(weights), searchers.count):
            dwell += arrived_counts(searchers.sizes, logs[:, part]) @ weights[part]
    if rate_per_s == 0:
        unfinished = np.cumsum(np.sort(searchers.tail_powers))[::-1] <= power
    else:
        unfinished = still_waiting(searchers, logs[:, -1:])
    return np.where(unfinished, np.inf, np.cumsum(dwell)[:-1])


def still_waiting(searchers: Searchers, log_survival: np.ndarray) -> np.ndarray:
    """Return whether each rank may have yet to arrive, from ln Q at one time, shape (G, 1)."""
    return np.cumsum(arrived_counts(searchers.sizes, log_survival))[:-1] > 1e-14

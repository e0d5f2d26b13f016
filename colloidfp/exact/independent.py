r"""Ranks of searchers whose arrival times are independent.

That holds without resetting, under local Poisson resetting, and under periodic resetting, whose clock is not
random. With M(t) the number that have arrived by t,

.. math:: \langle T_{(k)}^j \rangle = \int_0^\infty j\,t^{j-1} \Pr[M(t) < k]\,dt.
"""

import math
from typing import NamedTuple

import numpy as np

from . import quadrature, single
from .counting import arrived_counts, blocks
from .searchers import Searchers, TooLargeError
from .single import NEGLIGIBLE

MAX_IDENTICAL = 10_000
MAX_MIXED = 2_000
MAX_PERIODIC = 200
HORIZON_S = 1e250
"""No integral is followed beyond this time."""


class Samples(NamedTuple):
    """Quadrature nodes, in order of time at least at the end, with ln Q of each group there."""

    time_s: np.ndarray
    weights_s: np.ndarray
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
            "Use `colloidfp simulate --control`.",
        )


def log_survival(diffusion_time_s: np.ndarray, rate_per_s: float, time_s: np.ndarray) -> np.ndarray:
    """Return ln Q under Poisson resetting, shape (G, T)."""
    with np.errstate(divide="ignore"):
        return np.log(single.poisson_survival(diffusion_time_s, rate_per_s, time_s))


def poisson_rule(searchers: Searchers, rate_per_s: float, horizon_s: float = HORIZON_S) -> quadrature.Rule:
    """Return a quadrature over all the time in which anyone may arrive, up to the horizon."""
    slowest_s, count = searchers.diffusion_time_s[-1:], searchers.count
    if rate_per_s == 0:  # the slowest finite moment converges as t^(-1/2)
        last_s = slowest_s[0] * count**2 * math.exp(1.6 * NEGLIGIBLE)
    else:
        decay_per_s = rate_per_s * float(single.slowest_mode(slowest_s, rate_per_s).decay[0])
        last_s = _lifetimes(count) / max(decay_per_s, 1 / HORIZON_S)
    first_s = quadrature.earliest_s(searchers)
    return quadrature.from_zero(first_s, min(last_s, horizon_s), quadrature.log_step(count))


def _lifetimes(count: int) -> float:
    """The number of decay times after which even the last of `count` searchers has arrived."""
    return NEGLIGIBLE + math.log(count)


def _poisson_samples(searchers: Searchers, rate_per_s: float, horizon_s: float) -> Samples:
    time_s, weights_s = poisson_rule(searchers, rate_per_s, horizon_s)
    groups = searchers.diffusion_time_s
    parts = [log_survival(groups, rate_per_s, time_s[part]) for part in blocks(len(time_s), 8 * len(groups))]
    return Samples(time_s, weights_s, np.hstack(parts))


def _periodic_samples(searchers: Searchers, rate_per_s: float, horizon_s: float) -> Samples:
    """Sample the sum over periods of the integral over one period."""
    groups, count, period_s = searchers.diffusion_time_s, searchers.count, 1 / rate_per_s
    decay = -float(single.free_log_survival(groups[-1:], np.array([period_s]))[0, 0])
    last = min(_lifetimes(count) / max(decay, 1 / HORIZON_S), horizon_s * rate_per_s)
    periods = quadrature.whole_numbers(last, count)
    phase = quadrature.unit_interval(quadrature.earliest_s(searchers) / period_s, quadrature.log_step(count))
    logs = single.periodic_log_survival(
        groups, rate_per_s, periods.nodes[:, None, None], phase.nodes * period_s
    )
    return Samples(
        np.add.outer(periods.nodes, phase.nodes).ravel() * period_s,
        np.outer(periods.weights, phase.weights).ravel() * period_s,
        np.hstack(logs),
    )


def moments(
    searchers: Searchers, rate_per_s: float, waits: str, order: int = 1, horizon_s: float = HORIZON_S
) -> np.ndarray:
    """Return a moment of every rank, shape (N,): inf where it diverges or reaches beyond the horizon.

    Without resetting Pr[T_(k) > t] falls as t^(-(N - k + 1) / 2), which says exactly which moments diverge.
    """
    sample = _periodic_samples if waits == "periodic" and rate_per_s > 0 else _poisson_samples
    time_s, weights_s, logs = sample(searchers, rate_per_s, horizon_s ** (1 / order))
    weights = order * time_s ** (order - 1) * weights_s
    dwell = sum(
        arrived_counts(searchers.sizes, logs[:, part]) @ weights[part]
        for part in blocks(len(time_s), searchers.count)
    )
    if rate_per_s == 0:
        unfinished = np.arange(searchers.count, 0, -1) <= 2 * order
    else:
        unfinished = np.cumsum(arrived_counts(searchers.sizes, logs[:, -1:]))[:-1] > 1e-14
    return np.where(unfinished, np.inf, np.cumsum(dwell)[:-1])

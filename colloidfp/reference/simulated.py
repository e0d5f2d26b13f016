"""The tables of a reference that has no theory, from a fixed budget of simulated runs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import StatisticalWarning, unwarned
from ..ranks.means import rank_means
from ..ranks.optima import find_optima
from ..tables import RANK_COLUMNS, Arrivals, Runs, ranks_table

_RECORDED_SHARE = 0.5  # of the budget: the verdict rests on these rates, and the others only place the optima
_RATE_RATIO = 1.5  # between the other rates, which puts seven within reach of an optimum
_REACH = 4.0  # a rank is followed to this many times its expected optimum, where its curve has clearly risen
_LIFETIMES = 10.0  # a run is cut off at this many expected means, which leaves e^-10 of an exponential tail
_PILOT_RUNS = 50  # show what a run costs to about a seventh; fewer would also give no usable mean
_MOST_RUNS = 100_000  # for 0.3%; more would cost more to rank than to draw
_MOST_TAIL_SHARE = 0.01  # beyond the 1% that the runs give, a mean would lean on those that were cut off


class Simulator(NamedTuple):
    """A source of runs, and what is known of them beforehand.

    Attributes
    ----------
    runs
        Draws runs, given a rate, their number, a cut-off and a generator.
    expected_s
        Gives rough means, of shape (R, N), at rates; inf where they are out of reach.
    cycle_s
        The mean time on the runs' clock from one reset to the next, at a positive rate.
    epochs
        The budget: how many epochs may be simulated in all.
    """

    runs: Callable[[float, int, float, np.random.Generator], Runs]
    expected_s: Callable[[np.ndarray], np.ndarray]
    cycle_s: Callable[[float], float]
    epochs: float


def simulated_tables(
    simulator: Simulator, recorded_per_s: Sequence[float], span_per_s: tuple[float, float], seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the ranks at the recorded rates and about the optima, which lie within a span, and those optima."""
    recorded = np.unique(recorded_per_s)
    rates = span_per_s[0] * _RATE_RATIO ** np.arange(
        np.log(span_per_s[1] / span_per_s[0]) / np.log(_RATE_RATIO)
    )
    expected_s = simulator.expected_s(rates)
    lowest = expected_s.argmin(axis=0)
    helped = (lowest > 0) | (lowest == lowest.max())
    wanted = rates[:, None] <= _REACH * np.where(helped, rates[lowest], rates[lowest[helped].min()])
    others = wanted.any(axis=1) & (rates >= rates[lowest[helped].min()] / _REACH) & ~np.isin(rates, recorded)
    shares = (
        (recorded, simulator.expected_s(recorded), _RECORDED_SHARE),
        (rates[others], np.where(wanted, expected_s, np.inf)[others], 1 - _RECORDED_SHARE),
    )
    parts = [
        _at_rate(simulator, rate, means_s, share * simulator.epochs / len(group), seed)
        for group, group_s, share in shares
        for rate, means_s in zip(group.tolist(), group_s, strict=True)
    ]
    curves = pd.concat(parts).sort_values(["rate_per_s", "rank"], ignore_index=True)
    with unwarned(StatisticalWarning):  # they would read as doubts about the data
        return curves, find_optima(curves, "colloid", rounding_variance_s2=0, seed=seed)


def _at_rate(
    simulator: Simulator, rate_per_s: float, expected_s: np.ndarray, epochs: float, seed: int
) -> pd.DataFrame:
    """The means at one rate; NaN where they are out of reach, or lean on runs that were cut off."""
    cycle_s = simulator.cycle_s(rate_per_s) if rate_per_s else np.inf
    affordable = np.isfinite(expected_s) & (expected_s < cycle_s * epochs / (_LIFETIMES * _PILOT_RUNS))
    if not affordable.any():
        return ranks_table([rate_per_s], np.full((1, len(expected_s)), np.nan), np.nan)
    longest_s = expected_s[affordable].max()
    limit_s = _LIFETIMES * (longest_s + cycle_s) if rate_per_s else 1e12 * longest_s
    rng = np.random.default_rng([seed, round(rate_per_s * 1e9)])
    pilot_s, _ = simulator.runs(rate_per_s, _PILOT_RUNS, limit_s, rng)
    runs = int(np.clip(epochs / (2 + pilot_s.max(axis=1).mean() / cycle_s), _PILOT_RUNS, _MOST_RUNS))
    table = rank_means(Arrivals.from_arrays(rate_per_s, *simulator.runs(rate_per_s, runs, limit_s, rng)))
    unsound = (table["tail_share"] > _MOST_TAIL_SHARE) | (np.isinf(expected_s) & (rate_per_s == 0))
    table.loc[unsound, ["mean_s", "sem_s"]] = np.nan
    return table[RANK_COLUMNS]

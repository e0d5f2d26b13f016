"""The matched control: independent confined searchers, at every rate from one pool of excursions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import StatisticalWarning
from ...protocol import Protocol
from ...ranks.correlation import with_correlations
from ...ranks.means import SAMPLED_COLUMNS
from ...tables import Arrivals
from .parameters import resolve
from .passage_law import GROUPS, passage_quantiles, probability_logits, rank_weights

FEWEST_SUCCESSES = 100  # fewer leave the chance of success uncertain by over 10%
FEWEST_RUNS = 10
"""The first and last ranks need a pool with several times as many successes as there are searchers."""


@dataclass(frozen=True, eq=False)
class PooledControl:
    """What a pool gives.

    Attributes
    ----------
    ranks
        The mean of each rank by order statistics on the whole pool, with the pool's jackknife error. Its
        ``runs`` is the number of independent runs that the pool's successes at that rate would fill.
    arrivals
        Example runs drawn from the same first-passage law. They add nothing to `ranks`.
    excursions
        One row: the pool's size, the share that reached the target and its error, and the median duration.
    """

    ranks: pd.DataFrame
    arrivals: Arrivals
    excursions: pd.DataFrame


def pooled_control(
    protocol: Protocol,
    chunks: Sequence[tuple[np.ndarray, np.ndarray]],
    rates_per_s: Sequence[float],
    runs: int,
    seed: int,
) -> PooledControl:
    """Work out the control at each rate from the chunks that `pool_chunk` gave."""
    duration_s, reached = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    logits = probability_logits(protocol.count)
    weights = rank_weights(protocol.count, logits)
    needed = max(FEWEST_SUCCESSES, FEWEST_RUNS * protocol.count)
    rates, means_s, ranks, arrivals, thin_rates = sorted(map(float, rates_per_s)), [], [], [], []
    for rate in rates:
        quantiles_s = passage_quantiles(duration_s, reached, rate, logits)
        successes = _effective_successes(duration_s[reached], rate)
        if successes < needed or np.isnan(quantiles_s).any():
            thin_rates.append(f"{rate:g}")
        means_s.append(weights @ quantiles_s.T)
        ranks.append(_rank_table(rate, means_s[-1], successes))
        arrivals.append(_draw_arrivals(protocol, rate, logits, quantiles_s[0], runs, seed))
    if thin_rates:
        warnings.warn(
            f"At r = {', '.join(thin_rates)} /s the control rests on fewer than {needed} excursions "
            "that reach the target before a reset, so its means and their errors are unreliable. Raise "
            "particles.pool_excursions, or leave out these rates.",
            StatisticalWarning,
            stacklevel=2,
        )
    table = with_correlations(
        pd.concat(ranks, ignore_index=True), rates, np.array(means_s).transpose(2, 0, 1)[1:]
    )
    return PooledControl(table, Arrivals.join(arrivals), _summary(duration_s, reached))


def _effective_successes(duration_s: np.ndarray, rate_per_s: float) -> float:
    """Kish's effective number of the successful excursions, each weighted by its chance of no reset."""
    if len(duration_s) == 0:
        return 0.0
    weight = np.exp(-rate_per_s * (duration_s - duration_s.min()))
    return float(weight.sum() ** 2 / (weight**2).sum())


def _rank_table(rate_per_s: float, means_s: np.ndarray, successes: float) -> pd.DataFrame:
    """`means_s` has a row for each rank: the whole pool's mean, then the jackknife's."""
    count = len(means_s)
    sem_s = np.sqrt((GROUPS - 1) * means_s[:, 1:].var(axis=1))
    columns = (rate_per_s, np.arange(1, count + 1), means_s[:, 0], sem_s, int(successes // count), 0, 0.0)
    return pd.DataFrame(dict(zip(SAMPLED_COLUMNS, columns, strict=True)))


def _draw_arrivals(
    protocol: Protocol, rate_per_s: float, logits: np.ndarray, quantiles_s: np.ndarray, runs: int, seed: int
) -> Arrivals:
    """Invert the first-passage law. Only a cut-off that the protocol sets, or a useless pool, censors."""
    rng = np.random.default_rng([seed, int(np.float64(rate_per_s).view(np.uint64))])
    time_s = np.interp(rng.logistic(size=(runs, protocol.count)), logits, quantiles_s)
    arrived = time_s <= (protocol.simulation.max_time_s or np.inf)
    return Arrivals.from_arrays(rate_per_s, np.where(arrived, time_s, resolve(protocol).max_time_s), arrived)


def _summary(duration_s: np.ndarray, reached: np.ndarray) -> pd.DataFrame:
    success = reached.mean()
    row = {
        "excursions": len(reached),
        "success": success,
        "success_sem": np.sqrt(success * (1 - success) / len(reached)),
        "median_s": np.median(duration_s),
    }
    return pd.DataFrame([row])

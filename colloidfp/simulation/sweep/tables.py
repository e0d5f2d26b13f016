"""From a sweep's chunks to its arrivals, means and optimal rates, saying what the runs cannot support."""

import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import StatisticalWarning, unwarned
from ...ranks.correlation import with_paired_runs
from ...ranks.means import rank_means
from ...ranks.optima import find_optima
from ...tables import ARRIVAL_COLUMNS, Arrivals
from ..epoch_pool import pooled_epochs
from ..models import model_of
from .plan import Chunk, Outcome, Sweep

_MOST_TAIL = 0.5  # beyond this, the assumed tail decides a mean more than the runs do


class SweepTables(NamedTuple):
    """The tables of a finished sweep. Only a control with a pool has `excursions`."""

    arrivals: Arrivals
    ranks: pd.DataFrame
    optima: pd.DataFrame
    direct_optima: pd.DataFrame
    excursions: pd.DataFrame | None


def tables_of(sweep: Sweep, done: dict[Chunk, Outcome]) -> SweepTables:
    """Put the chunks in order, and find the means, and the optima by the rule smooth and the model's own."""
    protocol, model = sweep.protocol, model_of(sweep.protocol)
    runs, seed = protocol.simulation.runs, protocol.simulation.seed
    groups: dict[float | None, list[Outcome]] = defaultdict(list)
    for chunk in sweep.chunks:
        groups[chunk.rate_per_s].append(done[chunk])
    if sweep.pools_epochs:
        ranks, optima = pooled_epochs(protocol, groups[None], sweep.rates_per_s, seed)
        return SweepTables(
            Arrivals(pd.DataFrame(columns=ARRIVAL_COLUMNS)), ranks, optima, _direct(sweep, ranks), None
        )
    if sweep.pool_chunks and (pool := model.pool):
        pooled = pool.pooled_control(protocol, groups[None], sweep.rates_per_s, runs, seed)
        arrivals, ranks, excursions = pooled.arrivals, pooled.ranks, pooled.excursions
    else:
        tables = [_joined(rate, groups[rate], runs).table for rate in sweep.rates_per_s]
        arrivals = Arrivals(pd.concat(tables, ignore_index=True))
        ranks, excursions = rank_means(arrivals), None
        if protocol.simulation.share_random_numbers:
            ranks = with_paired_runs(
                ranks, sweep.rates_per_s, [np.sort(run[1]) for run in arrivals.by_rate()]
            )
    if not model.confined:
        ranks = _mark_divergence(ranks, protocol.count)
    _report_censoring(ranks)
    return SweepTables(
        arrivals, ranks, find_optima(_supported(ranks), "smooth"), _direct(sweep, ranks), excursions
    )


def _direct(sweep: Sweep, ranks: pd.DataFrame) -> pd.DataFrame:
    rule = model_of(sweep.protocol).optimum_rule(sweep.control)
    with unwarned(StatisticalWarning):  # of a quadratic's faults, which are why it does not lead
        return find_optima(ranks, rule, rounding_variance_s2=0.0, seed=sweep.protocol.simulation.seed)


def _supported(ranks: pd.DataFrame) -> pd.DataFrame:
    """A mean that is mostly a guess at the tail is no point of a curve, though a divergence is."""
    guessed = (ranks["tail_share"] > _MOST_TAIL) & np.isfinite(ranks["mean_s"])
    return ranks.assign(mean_s=ranks["mean_s"].mask(guessed))


def _joined(rate_per_s: float, outcomes: list[Outcome], runs: int) -> Arrivals:
    time_s, arrived = (np.concatenate(arrays)[:runs] for arrays in zip(*outcomes, strict=True))
    return Arrivals.from_arrays(rate_per_s, time_s, arrived)


def _mark_divergence(ranks: pd.DataFrame, count: int) -> pd.DataFrame:
    r"""Set to inf the means that do not exist without resetting, whatever a finite sample averages to.

    In the open plane one particle is still out at long times with probability :math:`\sim t^{-1/2}`, and
    rank k waits for one of the last :math:`m = N - k + 1`: :math:`P(T_{(k)} > t) \sim t^{-m/2}`. The mean
    needs :math:`m > 2`, and the variance :math:`m > 4`.
    """
    unreset = ranks["rate_per_s"] == 0
    if not unreset.any():
        return ranks
    still_out = count - ranks["rank"] + 1
    diverging, wild = unreset & (still_out <= 2), unreset & still_out.between(3, 4)
    message = f"without resetting the mean is infinite for {_named(ranks[diverging])}, and is given as inf"
    if wild.any():
        message += (
            f"; the variance is infinite for {_named(ranks[wild])}, "
            "so there the mean tends to be too low and its error too small"
        )
    warnings.warn(message, StatisticalWarning, stacklevel=2)
    ranks = ranks.copy()
    ranks.loc[diverging, ["mean_s", "sem_s", "tail_share"]] = np.inf, np.nan, 1.0
    return ranks


def _named(rows: pd.DataFrame) -> str:
    return f"rank{'s' * (len(rows) > 1)} {' and '.join(map(str, rows['rank']))}"


def _report_censoring(ranks: pd.DataFrame) -> None:
    last = ranks[(ranks["rank"] == ranks["rank"].max()) & (ranks["censored"] > 0)]
    if last.empty:
        return
    counts = ", ".join(
        f"{row.censored:,} of {row.runs:,} at {row.rate_per_s:g}/s" for row in last.itertuples()
    )
    warnings.warn(
        f"runs reached the cut-off before every particle had arrived: {counts}. They are kept as censored, "
        "and the means are completed by an exponential tail (see the columns censored and tail_share); "
        "a larger simulation.max_time_s follows them further",
        StatisticalWarning,
        stacklevel=2,
    )

"""Where two results differ along the ranks: shifts of the optima, and peak, onset and crossing ranks."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ..ranks.onset import onset_ranks
from ..tables import OPTIMA_COLUMNS, ranks_table
from .rank_means import RankMeans

_CLEAR_SIGMAS = 2.0  # a crossing needs one such rank on each side, which chance seldom gives


def optimum_shifts(optima: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Join two optima tables, with the ratio ``shift`` of the rates and its 68% interval where both resolve."""
    kept = [*OPTIMA_COLUMNS, "method", "reason"]
    other = reference.filter(kept).set_index("rank").add_prefix("reference_").reset_index()
    table = optima.filter(kept).merge(other, on="rank", how="outer")
    both = (table["status"] == "resolved") & (table["reference_status"] == "resolved")
    rate, low, high, other_rate, other_low, other_high = (
        np.log(table[name].astype(float).where(both & (table[name] > 0)))
        for name in (*OPTIMA_COLUMNS[1:4], *(f"reference_{name}" for name in OPTIMA_COLUMNS[1:4]))
    )
    shift = rate - other_rate
    down, up = np.hypot(rate - low, other_high - other_rate), np.hypot(high - rate, other_rate - other_low)
    return table.assign(shift=np.exp(shift), shift_low=np.exp(shift - down), shift_high=np.exp(shift + up))


def peak_rank(optima: pd.DataFrame) -> int | None:
    """The rank with the highest optimal rate; None if the bounds leave it open that another's is higher."""
    status = optima["status"].to_numpy()
    rate, low, high = optima[OPTIMA_COLUMNS[1:4]].to_numpy(float).T
    least = np.nan_to_num(np.where(status == "resolved", rate, low))
    most = np.where(np.isin(status, ["resolved", "none"]), least, np.where(np.isnan(high), np.inf, high))
    if not least.any():
        return None
    peak = int(least.argmax())
    return int(optima["rank"].iloc[peak]) if (np.delete(most, peak) <= least[peak]).all() else None


def onset_rank(side: RankMeans) -> int | None:
    """The rank from which on resetting helps; None if there is none, or if an earlier rank is undecided.

    If the compared rates include 0, both sides are judged by the 1% rule on that common grid. Otherwise the
    side's own optima decide.
    """
    if side.rates_per_s[:1].tolist() == [0] and len(side.rates_per_s) > 1:
        return onset_ranks(ranks_table(side.rates_per_s, side.mean_s))[0]
    rest = side.optima[side.optima["status"] != "none"]
    helped = len(rest) and rest["status"].iloc[0] in ("resolved", "above_range")
    return int(rest["rank"].iloc[0]) if helped else None


def crossing_ranks(log_ratio: np.ndarray, error: np.ndarray) -> list[int]:
    """The ranks at which a ratio passes through 1, on its way from clearly one side of it to the other."""
    clear = np.flatnonzero(np.abs(log_ratio) > np.maximum(_CLEAR_SIGMAS * error, 1e-6))
    crossings = []
    for before, after in pairwise(clear):
        if log_ratio[before] * log_ratio[after] < 0:
            not_yet = np.flatnonzero(log_ratio[before:after] * log_ratio[before] > 0)
            crossings.append(int(before + not_yet[-1] + 2))
    return crossings

"""Where along the ranks two systems part: the onset of a gain from resetting, and the ratio of their times."""

from functools import reduce

import numpy as np
import pandas as pd

from ..arguments import same_rates
from ..errors import InputError


def on_common_grid(*tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the ranks tables with only the rates that all of them have."""
    grids = [table["rate_per_s"].unique() for table in tables]
    common = reduce(lambda kept, grid: kept[_is_among(kept, grid)], grids)
    return [table[_is_among(table["rate_per_s"].to_numpy(), common)] for table in tables]


def _is_among(rates: np.ndarray, grid: np.ndarray) -> np.ndarray:
    return np.asarray(same_rates(rates, grid).any(axis=1))


def onset_ranks(*tables: pd.DataFrame, threshold: float = 0.01) -> list[int | None]:
    """Return, for each ranks table, the rank from which on resetting helps; None if the last is not helped.

    It helps where the lowest mean on the tables' common grid of rates beats the mean at r = 0 by more than
    the fraction `threshold`. An early rank that passes alone, by noise, is not the onset.
    """
    shared = on_common_grid(*tables)
    if not (shared[0]["rate_per_s"] == 0).any() or not (shared[0]["rate_per_s"] > 0).any():
        raise InputError(
            "ranks", "an onset needs the rate 0 and a positive rate in every table", "Add the missing rates."
        )
    curves = (table.pivot(index="rank", columns="rate_per_s", values="mean_s") for table in shared)
    return [_lasting_from(means.drop(columns=0).min(axis=1) < (1 - threshold) * means[0]) for means in curves]


def time_ratios(reference: pd.DataFrame, system: pd.DataFrame, rate_per_s: float = 0.0) -> pd.DataFrame:
    """Return S_k, the reference's mean over the system's at one rate, as columns ``rank, ratio, sem``.

    The error treats the two tables as independent. The ratio is NaN where a mean is not finite.
    """
    sides = []
    for table in (reference, system):
        rows = table[_is_among(table["rate_per_s"].to_numpy(), np.array([rate_per_s]))]
        if rows.empty:
            raise InputError("ranks", f"a table has no means at {rate_per_s:g}/s", "Choose a rate of both.")
        sides.append(rows.set_index("rank").reindex(columns=["mean_s", "sem_s"]).replace(np.inf, np.nan))
    above, below = sides[0].align(sides[1], join="inner", axis=0)
    ratio = above["mean_s"] / below["mean_s"]
    sem = ratio * np.hypot(above["sem_s"] / above["mean_s"], below["sem_s"] / below["mean_s"])
    return pd.DataFrame({"ratio": ratio, "sem": sem}).sort_index().reset_index()


def break_even_rank(ratios: pd.DataFrame) -> int | None:
    """Return the rank from which on S_k stays above 1; None if it ends at or below 1."""
    return _lasting_from(ratios.set_index("rank")["ratio"].dropna() > 1)


def _lasting_from(holds: pd.Series) -> int | None:
    """The first label from which `holds` is true to the end."""
    lasting = holds.index[np.logical_and.accumulate(holds.to_numpy()[::-1])[::-1]]
    return int(lasting[0]) if len(lasting) else None

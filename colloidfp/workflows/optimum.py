"""``colloidfp optimum``."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ..errors import InputError
from ..io.output import PathLike, table_suffix, write_table
from ..io.results import read_ranks
from ..ranks.optima import find_optima
from ..ranks.rules import named_rule


def optimum(
    ranks: pd.DataFrame | PathLike,
    rule: str = "colloid",
    *,
    rounding_variance_s2: float | None = None,
    threshold: float | None = None,
    exclude_rates_per_s: Iterable[float] = (),
    seed: int = 0,
    output: PathLike | None = None,
) -> pd.DataFrame:
    """Find each rank's optimal rate in a table of means, by one of the paper's rules.

    Parameters
    ----------
    ranks
        A table with ``rate_per_s, rank, mean_s``, and ``sem_s`` for the colloid rules; its file; or a result
        folder that holds ranks.csv.
    rule
        ``"colloid"``, ``"abp"``, ``"chemotactic"``, ``"grid"``, or a control's rule such as ``"abp-control"``.
    rounding_variance_s2
        Added to each squared standard error. The colloid rule adds 1/12, for times rounded to whole seconds;
        give 0 for times that were not rounded.
    threshold
        The fraction by which the grid rule's minimum must beat the mean at r = 0; 0.01 by default.
    exclude_rates_per_s
        Rates to leave out.
    seed
        Seeds the bootstrap.
    output
        File for the table.

    Returns
    -------
    pandas.DataFrame
        Columns ``rank, rate_per_s, low_per_s, high_per_s, status``.
    """
    chosen = named_rule(rule)
    if output is not None:
        table_suffix(output)
    if isinstance(ranks, pd.DataFrame):
        table, files = ranks, []
    else:
        files = [Path(ranks) / "ranks.csv" if Path(ranks).is_dir() else Path(ranks)]
        table = read_ranks(files[0])
    source = files[0] if files else "ranks"
    if table.empty:
        raise InputError(source, "the table has no rows", "Give a mean for each rate and rank.")
    if chosen.needs_sem and ("sem_s" not in table or table["sem_s"].isna().all()):
        raise InputError(
            source,
            f"the column sem_s is missing or empty, and the rule {rule} weights each mean by it",
            "Add it, or use the rule abp, chemotactic or grid.",
        )
    try:
        optima = find_optima(
            table,
            chosen,
            rounding_variance_s2=rounding_variance_s2,
            threshold=threshold,
            exclude_rates_per_s=exclude_rates_per_s,
            seed=seed,
        )
    except InputError as error:
        raise InputError(
            source if error.source == "ranks" else error.source, error.cause, error.mend
        ) from None
    if output is not None:
        write_table(optima, output, files)
    return optima

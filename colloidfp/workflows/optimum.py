"""``colloidfp optimum``."""

from collections.abc import Iterable

import pandas as pd

from ..arguments import ArgumentError, checked_path
from ..curves import RankCurves
from ..errors import InputError
from ..io.output import PathLike, table_suffix, write_table
from ..io.results import read_ranks
from ..ranks.optima import find_optima
from ..ranks.rules import named_rule
from ..results import Result


def optimum(
    ranks: Result | RankCurves | pd.DataFrame | PathLike,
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
        A table with ``rate_per_s, rank, mean_s``, and ``sem_s`` for the colloid rules; its file; or any
        result, in memory or as a folder.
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

    Raises
    ------
    InputError
        If the table lacks a column that the rule needs, or has an impossible value.

    References
    ----------
    Vatash, Goldfarb, Rudyak and Roichman, "Rank-dependent optimal resetting in multiparticle search".

    Examples
    --------
    >>> exact = cfp.theory([1.0], 1.0, "local", [0, 1, 2, 2.5, 3, 5])
    >>> cfp.optimum(exact, "grid")[["rate_per_s", "status"]].values.tolist()
    [[2.5, 'resolved']]
    """
    chosen = named_rule(rule)
    if output is not None:
        table_suffix(output)
    if isinstance(ranks, Result | RankCurves):
        ranks = ranks.ranks if isinstance(ranks, Result) else ranks.table
    if isinstance(ranks, pd.DataFrame):
        table, files = ranks, []
    else:
        path = checked_path(ranks, "ranks")
        files = [path / "ranks.csv" if path.is_dir() else path]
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
    except ArgumentError:
        raise
    except InputError as error:
        raise InputError(source, error.cause, error.mend) from None
    if output is not None:
        write_table(optima, output, files)
    return optima

"""``colloidfp optimum``."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ..analysis.loading import stored_warnings
from ..arguments import ArgumentError, checked_path
from ..cores import one_blas_thread
from ..curves import RankCurves
from ..errors import DataWarning, InputError, noted_warnings, pass_on
from ..io.arrivals import is_arrival_table, read_arrival_table
from ..io.claims import claim_file
from ..io.output import PathLike, table_suffix, write_table
from ..io.results import read_ranks
from ..ranks.means import rank_means
from ..ranks.optima import find_optima, name_ranks, rounding_step_s, shallow_ranks
from ..ranks.rules import named_rule
from ..results import Result
from ..tables import Arrivals


@one_blas_thread
def optimum(
    ranks: Result | RankCurves | Arrivals | pd.DataFrame | PathLike,
    rule: str = "smooth",
    *,
    rounding_variance_s2: float | None = None,
    threshold: float | None = None,
    exclude_rates_per_s: Iterable[float] = (),
    seed: int = 0,
    output: PathLike | None = None,
) -> pd.DataFrame:
    """Find each rank's optimal rate in a table of means or of arrival times.

    Parameters
    ----------
    ranks
        A table with ``rate_per_s, rank, mean_s``, and ``sem_s`` for the colloid rules; a table of arrival
        times with their rates; the file of either; or any result, in memory or as a folder.
    rule
        ``"smooth"``, the default and the most accurate; or one of the paper's: ``"colloid"``, ``"abp"``,
        ``"chemotactic"``, ``"grid"``, or a control's rule such as ``"abp-control"``.
    rounding_variance_s2
        Added to each squared standard error. The colloid rule adds 1/12, for times rounded to whole seconds;
        give 0 for times that were not rounded. Means that are worked out here from arrival times get none,
        and the rule smooth adds what the means' last digits show.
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
        Columns ``rank, rate_per_s, low_per_s, high_per_s, status``, and ``reason`` if a rank is unresolved.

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
    if output is not None:
        table_suffix(output)
    with claim_file(output, [ranks]), noted_warnings():
        optima = _optima(ranks, rule, rounding_variance_s2, threshold, exclude_rates_per_s, seed)
        if output is not None:
            write_table(optima, output)
    return optima


def _optima(
    ranks: Result | RankCurves | Arrivals | pd.DataFrame | PathLike,
    rule: str,
    rounding_variance_s2: float | None,
    threshold: float | None,
    exclude_rates_per_s: Iterable[float],
    seed: int,
) -> pd.DataFrame:
    chosen = named_rule(rule)
    table, files, from_runs = _means(ranks)
    if isinstance(ranks, Result):
        pass_on(ranks.warnings, ranks.label)
    for file in files:
        pass_on(stored_warnings(file), f"the result '{file.resolve().parent.name}'")
    step_s = rounding_step_s(table) if "mean_s" in table and not from_runs else 0.0
    if (from_runs or chosen.smooth) and rounding_variance_s2 is None:
        rounding_variance_s2 = step_s**2 / 12
    source = files[0] if files else "ranks"
    if table.empty:
        raise InputError(source, "the table has no rows", "Give a mean for each rate and rank.")
    if chosen.needs_sem and ("sem_s" not in table or table["sem_s"].isna().all()):
        raise InputError(
            source,
            f"the column sem_s is missing or empty, and the rule {rule} weights each mean by it",
            "Add it, or use the rule smooth, abp, chemotactic or grid.",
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
    if step_s and (blurred := shallow_ranks(table, step_s)):
        warnings.warn(
            f"{name_ranks(blurred)}: the means look rounded to {step_s:g} s, which is as much as the depth of the "
            "minimum, so the rounding may place or hide it. Give the means with more digits.",
            DataWarning,
            stacklevel=2,
        )
    return optima


def _means(
    given: Result | RankCurves | Arrivals | pd.DataFrame | PathLike,
) -> tuple[pd.DataFrame, list[Path], bool]:
    """The ranks table, the files behind it, and whether it was worked out here from arrival times."""
    if isinstance(given, Result | RankCurves):
        return given.ranks if isinstance(given, Result) else given.table, [], False
    if isinstance(given, Arrivals):
        return rank_means(given), [], True
    if isinstance(given, pd.DataFrame):
        runs = is_arrival_table(given)
        return rank_means(read_arrival_table(given, name="ranks")) if runs else read_ranks(given), [], runs
    path = checked_path(given, "ranks")
    if path.is_dir():
        files = (path / f"{name}.{suffix}" for name in ("ranks", "arrivals") for suffix in ("csv", "parquet"))
        path = next(filter(Path.is_file, files), path / "ranks.csv")
    runs = is_arrival_table(path)
    return rank_means(read_arrival_table(path)) if runs else read_ranks(path), [path], runs

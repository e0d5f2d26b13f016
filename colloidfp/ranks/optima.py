"""Optimal rates from a ranks table."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arguments import ArgumentError, checked_seed, positive_number, positive_numbers, same_rates
from ..errors import DataWarning, InputError, StatisticalWarning
from ..tables import OPTIMA_COLUMNS
from .correlation import correlation_columns, rate_correlation
from .fit_warnings import doubts
from .minimum import Verdict, judge
from .quadratic import Curve
from .rules import Rule, named_rule
from .scatter import pooled_errors
from .smooth import smooth_verdict

NO_MEAN = "no rate above zero has a mean, as when no run got so far"


def find_optima(
    ranks: pd.DataFrame,
    rule: str | Rule = "colloid",
    *,
    rounding_variance_s2: float | None = None,
    threshold: float | None = None,
    exclude_rates_per_s: Iterable[float] = (),
    seed: int = 0,
) -> pd.DataFrame:
    """Find each rank's optimal rate from its sampled means.

    Parameters
    ----------
    ranks
        Columns ``rate_per_s, rank, mean_s``, and ``sem_s`` for the colloid rules, in any order of rows. A
        mean that is not finite is left out. For ``abp-control``, a column ``seed`` tells repeats apart.
        For ``smooth``, the columns ``runs`` and ``censored`` let the rates pool their scatter, and the
        columns ``correlation_RATE`` say how far they share their noise.
    rule
        A name in `colloidfp.ranks.rules.RULES`, or a `Rule`.
    rounding_variance_s2, threshold
        Replace the rule's own values.
    exclude_rates_per_s
        Rates to leave out.
    seed
        Seeds the bootstrap.

    Returns
    -------
    pandas.DataFrame
        Columns ``rank, rate_per_s, low_per_s, high_per_s, status``. A resolved rate has a 68% interval; any
        other status has whichever bounds are known. Too few rates give ``unresolved``, not an error, and
        a column ``reason`` then says why.

    Warns
    -----
    StatisticalWarning
        Where the fit is poor, or the data do not support a bound.
    """
    chosen = _adjusted(rule if isinstance(rule, Rule) else named_rule(rule), rounding_variance_s2, threshold)
    seed = checked_seed(seed)
    table = _checked(ranks, chosen)
    table.loc[_excluded(table["rate_per_s"].to_numpy(), exclude_rates_per_s), "mean_s"] = np.nan

    rows, reasons, doubted = [], [], defaultdict(list)
    for rank, points in table.groupby("rank"):
        verdict, found = _judged(points, chosen, np.random.default_rng([seed, int(rank)]))
        rows.append((int(rank), *verdict))
        reasons.append(_why_unresolved(points))
        for doubt in found:
            doubted[doubt].append(int(rank))
    for doubt, which in doubted.items():
        warnings.warn(f"{name_ranks(which)}: {doubt}.", StatisticalWarning, stacklevel=2)
    types = dict(zip(OPTIMA_COLUMNS, (int, float, float, float, str), strict=True))
    return with_reasons(pd.DataFrame(rows, columns=OPTIMA_COLUMNS).astype(types), reasons)


def with_reasons(optima: pd.DataFrame, reasons: Sequence[str] | pd.Series) -> pd.DataFrame:
    """Add the column ``reason``, which says why a rank is unresolved, if any is. The other ranks get none."""
    unresolved = optima["status"] == "unresolved"
    if not unresolved.any():
        return optima
    return optima.assign(reason=pd.Series(list(reasons), optima.index).where(unresolved))


def _why_unresolved(points: pd.DataFrame) -> str:
    known = points[np.isfinite(points["mean_s"]) & (points["rate_per_s"] > 0)]
    rates, needed = known["rate_per_s"].unique(), 3 if known["sem_s"].notna().any() else 5
    if not len(rates):
        return NO_MEAN
    if len(rates) < needed:
        lack = "" if needed == 3 else " when they have no errors"
        return f"a fit needs means at {needed} rates{lack}, and has them at {len(rates)}"
    return f"the means from {rates.min():.2g} to {rates.max():.2g}/s show no minimum beyond their noise"


def _judged(points: pd.DataFrame, rule: Rule, rng: np.random.Generator) -> tuple[Verdict, Iterable[str]]:
    """Return the verdict on one rank, and the doubts about it."""
    curve = _curve(points, rule)
    if rule.smooth:
        return smooth_verdict(curve)
    verdict = judge(curve, rule, rng)
    if rule.interval == "seeds" and verdict.status == "resolved" and "seed" in points:
        repeats = [judge(_curve(part, rule), rule, rng) for _, part in points.groupby("seed")]
        verdict = _with_spread(verdict, repeats)
    return verdict, doubts(curve, rule, verdict)


def _adjusted(rule: Rule, rounding_variance_s2: float | None, threshold: float | None) -> Rule:
    if rounding_variance_s2 is not None:
        variance = positive_number(rounding_variance_s2, "rounding_variance_s2", zero=True)
        rule = replace(rule, rounding_variance_s2=variance)
    if threshold is not None:
        if rule.window or rule.smooth:
            raise ArgumentError(
                "threshold", "only the grid rule has one", "Leave it out, or use the rule grid."
            )
        if positive_number(threshold, "threshold", zero=True) >= 1:
            raise ArgumentError("threshold", f"{threshold} is not a fraction", "Write 1% as 0.01.")
        rule = replace(rule, threshold=threshold)
    return rule


def _checked(ranks: pd.DataFrame, rule: Rule) -> pd.DataFrame:
    """Return a numeric copy of the columns that are used."""
    for column in ["rate_per_s", "rank", "mean_s", *(["sem_s"] if rule.needs_sem else [])]:
        if column not in ranks:
            raise InputError("ranks", f"the column {column} is missing, and this rule needs it", "Add it.")
    try:
        table = ranks.reindex(columns=["rate_per_s", "rank", "mean_s", "sem_s"]).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError("ranks", f"a value is not a number ({error})", "Correct it.") from None
    faults = {
        "a rate is negative or not finite": ~table["rate_per_s"].between(0, np.inf, inclusive="left"),
        "a rank is not a whole number from 1 up": ~((table["rank"] >= 1) & (table["rank"] % 1 == 0)),
        "a mean or its error is negative": (table[["mean_s", "sem_s"]] < 0).any(axis=1),
    }
    if rule.interval == "seeds" and "seed" in ranks:
        table["seed"] = ranks["seed"].to_numpy()
    faults["a rank has two rows at one rate"] = table.drop(columns=["mean_s", "sem_s"]).duplicated()
    if rule.smooth and "runs" in ranks:
        counts = ranks.reindex(columns=["runs", "censored"]).apply(pd.to_numeric, errors="coerce")
        table["runs"] = (counts["runs"] - counts["censored"].fillna(0)).to_numpy(float)
    if rule.smooth:
        table = pd.concat([table, ranks[list(correlation_columns(ranks))]], axis=1)
    for cause, rows in faults.items():
        if rows.any():
            rate, rank = table[rows.to_numpy()].iloc[0][["rate_per_s", "rank"]]
            raise InputError("ranks", f"{cause} (rate {rate:g}, rank {rank:g})", "Correct that row.")
    return table


def _excluded(rates: np.ndarray, exclude_rates_per_s: Iterable[float]) -> np.ndarray:
    excluded = np.zeros(len(rates), bool)
    for rate in positive_numbers(exclude_rates_per_s, "exclude_rates_per_s", zero=True):
        matches = same_rates(rate, rates)[0]
        if not matches.any():
            warnings.warn(
                f"The rate {rate:g}/s is to be excluded, but has no means.", DataWarning, stacklevel=3
            )
        excluded |= matches
    return excluded


def _curve(points: pd.DataFrame, rule: Rule) -> Curve:
    """Return one rank's usable points, averaged over seeds where there are several."""
    rates, index, repeats = np.unique(
        points["rate_per_s"].to_numpy(), return_inverse=True, return_counts=True
    )
    mean_s = np.bincount(index, points["mean_s"].to_numpy()) / repeats
    variance = np.bincount(index, points["sem_s"].to_numpy() ** 2) / repeats**2
    variance[np.isinf(variance)] = np.nan
    if "runs" in points:
        variance = pooled_errors(rates, mean_s, np.sqrt(variance), np.bincount(index, points["runs"])) ** 2
    usable = (rates > 0) & np.isfinite(mean_s) & ~(rule.needs_sem & np.isnan(variance))
    sem_s = np.sqrt(variance + rule.rounding_variance_s2)
    unreset = (mean_s[0], sem_s[0]) if rates[0] == 0 else (math.nan, math.nan)
    shared_s2 = None
    if correlation_columns(points):
        own_s = np.nan_to_num(np.sqrt(np.append(variance[0] * (rates[0] == 0), variance[usable])))
        shared_s2 = rate_correlation(points, np.append(0, rates[usable])) * np.outer(own_s, own_s)
        np.fill_diagonal(shared_s2, 0)
    return Curve(rates[usable], mean_s[usable], sem_s[usable], unreset[0], unreset[1], shared_s2)


def _with_spread(verdict: Verdict, repeats: Sequence[Verdict]) -> Verdict:
    rates = [repeat.rate_per_s for repeat in repeats if repeat.status == "resolved"]
    if len(rates) < max(len(repeats), 2):
        return verdict
    spread = float(np.std(rates, ddof=1))
    return verdict._replace(
        low_per_s=max(verdict.rate_per_s - spread, 0.0), high_per_s=verdict.rate_per_s + spread
    )


def name_ranks(ranks: Sequence[int]) -> str:
    """Write increasing ranks as "Ranks 1, 4-9"."""
    runs = np.split(np.asarray(ranks), np.flatnonzero(np.diff(ranks) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"Ranks {text}" if len(ranks) > 1 else f"Rank {text}"

"""The optima table: from a ranks table by a rule, and the choice between two such tables."""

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
from .means import pooled_errors
from .quadratic import doubts, judge
from .rules import Curve, Optimum, Rule, named_rule
from .smooth import smooth_optimum

NO_MEAN = "no rate above zero has a mean, as when no run got so far"

_STEPS_S = (100.0, 10.0, 1.0, 0.1, 0.01, 0.001)
_FEWEST = 4  # so many unrounded means share a last digit of zero once in 10,000 tables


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
        optimum, found = _judged(points, chosen, np.random.default_rng([seed, int(rank)]))
        rows.append((int(rank), *optimum))
        reasons.append(_why_unresolved(points) if optimum.status == "unresolved" else "")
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


def _judged(points: pd.DataFrame, rule: Rule, rng: np.random.Generator) -> tuple[Optimum, Iterable[str]]:
    """Return the optimum of one rank, and the doubts about it."""
    curve = _curve(points, rule)
    if rule.smooth:
        return smooth_optimum(curve)
    optimum = judge(curve, rule, rng)
    if rule.interval == "seeds" and optimum.status == "resolved" and "seed" in points:
        repeats = [judge(_curve(part, rule), rule, rng) for _, part in points.groupby("seed")]
        optimum = _with_spread(optimum, repeats)
    return optimum, doubts(curve, rule, optimum)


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
        variance = (
            pooled_errors(rates, mean_s, np.sqrt(variance), np.bincount(index, points["runs"].to_numpy()))
            ** 2
        )
    usable = (rates > 0) & np.isfinite(mean_s) & ~(rule.needs_sem & np.isnan(variance))
    sem_s = np.sqrt(variance + rule.rounding_variance_s2)
    unreset = (mean_s[0], sem_s[0]) if rates[0] == 0 else (math.nan, math.nan)
    shared_s2 = None
    if correlation_columns(points):
        own_s = np.nan_to_num(np.sqrt(np.append(variance[0] * (rates[0] == 0), variance[usable])))
        shared_s2 = rate_correlation(points, np.append(0, rates[usable])) * np.outer(own_s, own_s)
        np.fill_diagonal(shared_s2, 0)
    return Curve(rates[usable], mean_s[usable], sem_s[usable], unreset[0], unreset[1], shared_s2)


def _with_spread(optimum: Optimum, repeats: Sequence[Optimum]) -> Optimum:
    rates = [repeat.rate_per_s for repeat in repeats if repeat.status == "resolved"]
    if len(rates) < max(len(repeats), 2):
        return optimum
    spread = float(np.std(rates, ddof=1))
    return optimum._replace(
        low_per_s=max(optimum.rate_per_s - spread, 0.0), high_per_s=optimum.rate_per_s + spread
    )


def name_ranks(ranks: Sequence[int]) -> str:
    """Write increasing ranks as "Ranks 1, 4-9"."""
    runs = np.split(np.asarray(ranks), np.flatnonzero(np.diff(ranks) > 1) + 1)
    text = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return f"Ranks {text}" if len(ranks) > 1 else f"Rank {text}"


def leading_optima(
    fitted: pd.DataFrame, predicted: pd.DataFrame | None = None, trusted: bool = True
) -> pd.DataFrame:
    """Return each rank's optimum from one of two tables, with a column ``method`` that names it.

    A prediction uses every crossing, so it leads wherever it says something. Taking the narrower interval
    instead would favour those that are narrow by chance. One whose assumptions failed their tests is not
    `trusted`, and only fills in for ranks on which the fit says nothing.
    """
    columns = [*OPTIMA_COLUMNS, "method", "reason"]
    table = fitted.assign(method="smooth").reindex(columns=columns)
    if predicted is not None:
        pairs = zip(
            table.iterrows(),
            predicted.assign(method="predicted").reindex(columns=columns).iterrows(),
            strict=True,
        )
        table = pd.DataFrame(
            [second if _leads(second, first, trusted) else first for (_, first), (_, second) in pairs]
        )
    return with_reasons(table.drop(columns="reason"), table["reason"].astype(object).fillna(NO_MEAN))


def _leads(predicted: pd.Series, fitted: pd.Series, trusted: bool) -> bool:
    if fitted["status"] == "unresolved":
        return predicted["status"] != "unresolved" or _bounds(predicted) >= _bounds(fitted)
    if not trusted:
        return False
    # With no resolved prediction, a fit stands only if it keeps within the predicted bounds.
    low, high = fitted.fillna({"low_per_s": 0.0, "high_per_s": float("inf")})[["low_per_s", "high_per_s"]]
    return predicted["status"] == "resolved" or low < predicted["low_per_s"] or high > predicted["high_per_s"]


def _bounds(optimum: pd.Series) -> int:
    return int(optimum[["low_per_s", "high_per_s"]].notna().sum())


def rounding_step_s(ranks: pd.DataFrame) -> float:
    """Return the largest power of ten of which every mean is a multiple; 0 if they do not look rounded."""
    mean_s = pd.to_numeric(ranks["mean_s"], errors="coerce").to_numpy(float)
    mean_s = np.unique(mean_s[np.isfinite(mean_s)])
    if len(mean_s) < 2 or len(ranks) < _FEWEST:
        return 0.0
    for step in _STEPS_S:
        if np.abs(mean_s / step - np.round(mean_s / step)).max() < 1e-6:
            return step
    return 0.0


def shallow_ranks(ranks: pd.DataFrame, step_s: float) -> list[int]:
    """Return the ranks whose means rise by no more than `step_s` on one side of the lowest."""
    table = ranks[["rate_per_s", "rank", "mean_s"]].astype(float).dropna().sort_values("rate_per_s")
    found = []
    for rank, rows in table.groupby("rank"):
        mean_s = rows["mean_s"].to_numpy()
        lowest = int(mean_s.argmin())
        sides = [side for side in (mean_s[:lowest], mean_s[lowest + 1 :]) if len(side)]
        if any(side.max() <= mean_s[lowest] + 1.001 * step_s for side in sides):
            found.append(int(rank))
    return found

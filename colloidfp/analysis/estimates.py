"""The optimal rates that the recordings give without any model: from their means, and from their pooled epochs."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arguments import same_rates
from ..checks import Check, warn_of
from ..errors import DataWarning, InputError, StatisticalWarning, noted_warnings, unwarned
from ..protocol import Protocol
from ..ranks.optima import find_optima, leading_optima
from ..recordings.measurement import Measurement
from ..renewal.pool import require_renewal
from ..renewal.pooling import pool_recorded
from ..renewal.prediction import MAX_RATES, Prediction, predict_pool
from ..results import Record
from ..system.waits import WaitLaw
from ..tables import with_every_rank
from .summary import Summary

_FEWEST_RATES = 3  # for a minimum between the recorded rates
_ASSUMED = ("returns", "return rule")
"""The checks of the recordings that a prediction also rests on: every epoch must begin alike."""


@dataclass(frozen=True, eq=False)
class Estimates:
    """The means that are not excluded, the optima, and the checks. `missing` says what the recordings cannot give."""

    ranks: pd.DataFrame
    optima: pd.DataFrame
    direct_optima: pd.DataFrame
    prediction: Prediction | None
    checks: tuple[Check, ...]
    missing: tuple[str, ...]


def estimate(summary: Summary, measurement: Measurement) -> Estimates:
    """Find each rank's optimum in both ways, choose between them, and warn of every check that failed."""
    protocol, means, missing = measurement.protocol, measurement.ranks, []
    kept = _kept_rates(protocol, sorted({each.rate_per_s for each in measurement.recordings}))
    if (usable := sum(rate > 0 for rate in kept)) < _FEWEST_RATES:
        missing.append(f"A fit to the means needs {_FEWEST_RATES} rates, and only {usable} can be used here.")
    if not (means["mean_s"].notna() & (means["rank"] == protocol.count)).any():
        missing.append("There is no complete run, so the last ranks have no measured mean.")
    try:
        prediction, pool_checks = predicted(summary, measurement)
    except InputError as error:
        prediction, pool_checks = None, []
        missing.append(lack("prediction from pooled epochs", error))
    checks, ranks = (*measurement.checks, *pool_checks), means[means["rate_per_s"].isin(kept)]
    warn_of(checks)
    return Estimates(ranks, *_optima(protocol, ranks, prediction), prediction, checks, tuple(missing))


def lack(what: str, error: InputError) -> str:
    """Say that an analysis has no such part, and why."""
    return f"There is no {what}: {error.cause.rstrip('.')}. {error.mend}".rstrip()


def _kept_rates(protocol: Protocol, rates: list[float]) -> list[float]:
    excluded = protocol.analysis.exclude_rates_per_s
    for rate in excluded:
        if not same_rates(rate, rates).any():
            warnings.warn(f"The excluded rate {rate:g}/s matches no recording.", DataWarning, stacklevel=4)
    return [rate for rate in rates if not same_rates(rate, excluded).any()]


def _optima(
    protocol: Protocol, ranks: pd.DataFrame, prediction: Prediction | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The optima that lead, and those by the paper's rule. A rule's doubts matter only if some of its optima lead."""
    settings = protocol.analysis

    def fitted(rule: str) -> tuple[pd.DataFrame, list[str]]:
        with unwarned(), noted_warnings() as doubts:
            found = find_optima(
                ranks, rule, rounding_variance_s2=settings.rounding_variance_s2, seed=settings.seed
            )
        return with_every_rank(found, protocol.count), doubts

    direct, doubts = fitted("colloid")
    optima = direct.assign(method="direct")
    if settings.optima != "direct":
        smooth, doubts = fitted("smooth")
        optima = leading_optima(
            smooth, prediction and prediction.optima, bool(prediction and prediction.trusted)
        )
        if not ((optima["method"] == "smooth") & (optima["status"] != "unresolved")).any():
            doubts = []
    for doubt in doubts:
        warnings.warn(doubt, StatisticalWarning, stacklevel=4)
    return optima, direct


def predicted(
    summary: Summary,
    measurement: Measurement,
    rates_per_s: Sequence[float] | None = None,
    law: WaitLaw | None = None,
) -> tuple[Prediction, list[Check]]:
    """Predict for a law of waits, by default the recorded one. Also return the tests of the pool, unwarned."""
    protocol = measurement.protocol
    require_renewal(protocol)
    if not any(each.steps for each in summary.recordings):
        cause = "its recordings hold only arrival times, which do not show the free epochs"
        raise InputError(protocol.source, cause, "List the tracks or the movies instead.")
    pool, checks, limits = pool_recorded(summary.epochs, protocol)
    known = [*(each.rate_per_s for each in measurement.recordings), *protocol.reset.rates_per_s[:MAX_RATES]]
    sizes = [len(each.drawn) for each in summary.epochs]
    assumed = [check for check in measurement.checks if check.name in _ASSUMED and not check.passed]
    prediction = predict_pool(
        pool,
        law or protocol.reset.law,
        known if rates_per_s is None else rates_per_s,
        limits_per_s=limits,
        checks=[*checks, *(check for check in assumed if not check.mended)],
        seed=protocol.analysis.seed,
        release_sem_s=float(
            np.average([each.measured.release_sem_s for each in summary.epochs], weights=sizes)
        ),
    )
    if rates_per_s is not None:
        _warn_of_unsupported(prediction)
    settings = measurement.settings | {
        "rates_per_s": prediction.ranks["rate_per_s"].unique().tolist(),
        "supported_per_s": [rate if np.isfinite(rate) else None for rate in prediction.supported_per_s],
        "epochs": prediction.epochs,
    }
    record = Record.of("predict", protocol, protocol.analysis.seed, settings, measurement.inputs)
    return replace(prediction, conditions=measurement.conditions, record=record), checks


def _warn_of_unsupported(prediction: Prediction) -> None:
    missing = prediction.ranks[~prediction.ranks["supported"]].groupby("rate_per_s")["rank"]
    count = len(prediction.optima)
    cells = [
        f"{rate:g}/s" + ("" if len(ranks) == count else f" for rank {', '.join(map(str, ranks))}")
        for rate, ranks in missing
    ]
    if cells:
        warnings.warn(
            f"Outside the supported range, and left blank rather than extrapolated: {'; '.join(cells)}. "
            f"{prediction.range_sentence}",
            StatisticalWarning,
            stacklevel=3,
        )

"""From measured recordings to optima, the reference and the verdict."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import pandas as pd

from ..arguments import same_rates
from ..checks import Check, check_table, warn_of
from ..cores import Forks
from ..curves import RankCurves
from ..errors import DataWarning, Gravity, InputError, Note, StatisticalWarning, unwarned
from ..fitting.evidence import Evidence
from ..fitting.fit import fit_model
from ..fitting.result import Fit
from ..progress import progress
from ..protocol import Protocol
from ..ranks.optima import find_optima, leading_optima
from ..recordings.measurement import Measurement
from ..renewal.prediction import Prediction
from ..results import Record, Result
from ..tables import with_every_rank
from .distributions import rank_distributions
from .findings import MIMIC_INTERACTION, Findings
from .matching import Matched, matched_reference
from .prediction import survey_prediction
from .survey import Survey
from .verdicts import verdicts

T = TypeVar("T")

_FEWEST_RATES = 3  # for a minimum between the recorded rates
_TRAP_COLUMNS = ("recording", "trap", "x_um", "y_um", "distance_um", "sem_um", "stated_distance_um")
_TRANSPORT_COLUMNS = ("recording", "start_s", "end_s", "particle", "source")


def interpret(
    found: Survey, protocol: Protocol, evidence: Evidence | None, before_model: Callable[[Findings], None]
) -> Findings:
    """Find the optima, the reference, the verdict and any model. What the data cannot support is named as missing.

    The model is fitted on another core, if it can be. `before_model` is given all else as soon as that is known.
    """
    measured, matched, unmatched = found.measurement, None, list[str]()
    if measured.conditions.diffusion_um2_s is None:
        unmatched.append("There is no reference, since D is neither given nor measurable from these tracks.")
    else:
        matched = _optional(unmatched, "reference", partial(matched_reference, measured))
    fitted = partial(_fitted, measured, evidence, matched)
    with Forks(evidence is not None, fitted) as aside:
        aside.start()
        findings = _without_model(found, protocol, matched, unmatched)
        before_model(findings)
        with progress("Fitting the model", None):
            fits = aside.results()
    fit, unfitted = fits[0] if fits else fitted()
    missing = [*findings.missing, *unfitted]
    record = replace(findings.record, settings={**findings.record.settings, "missing": missing})
    return replace(findings, fit=fit, missing=tuple(missing), record=record)


def _without_model(
    found: Survey, protocol: Protocol, matched: Matched | None, unmatched: list[str]
) -> Findings:
    measured, missing = found.measurement, list[str]()
    kept = _kept_rates(protocol, sorted({each.rate_per_s for each in measured.recordings}))
    ranks = measured.ranks[measured.ranks["rate_per_s"].isin(kept)]
    if (usable := sum(rate > 0 for rate in kept)) < _FEWEST_RATES:
        missing.append(f"A fit to the means needs {_FEWEST_RATES} rates, and only {usable} can be used here.")
    if not (measured.ranks["mean_s"].notna() & (measured.ranks["rank"] == protocol.count)).any():
        missing.append("There is no complete run, so the last ranks have no measured mean.")
    pooled = _optional(missing, "prediction from pooled epochs", partial(survey_prediction, found))
    prediction, pool_checks = pooled or (None, [])
    checks = [*measured.checks, *pool_checks]
    warn_of(checks)
    direct, optima = _optima(protocol, ranks, prediction)

    missing += unmatched
    comparisons = None
    if matched:
        data = Result(
            curves=RankCurves(ranks),
            optima=optima,
            conditions=measured.conditions,
            arrivals=measured.arrivals,
            label="the data",
        )
        comparisons = _optional(missing, "verdict", lambda: verdicts(data, matched, protocol))
        if comparisons and comparisons[0].departs:
            _warn_of_other_causes(checks)
    reference = matched.tables if matched else None
    settings = measured.settings | {"missing": missing}
    if reference:
        settings["reference_method"] = reference.method
    if prediction:
        settings["epochs"] = prediction.epochs
    return Findings(
        record=Record.of("analyze", protocol, protocol.analysis.seed, settings, measured.inputs),
        conditions=measured.conditions,
        recordings=found.recordings,
        recording_conditions=measured.table(),
        transports=measured.stacked("transports", _TRANSPORT_COLUMNS),
        traps=measured.stacked("traps", _TRAP_COLUMNS),
        arrivals=measured.arrivals,
        curves=RankCurves(measured.ranks, reference.curves if reference else None),
        optima=optima,
        direct_optima=direct,
        prediction=prediction,
        reference=reference,
        comparisons=tuple(comparisons or ()),
        distributions=rank_distributions(
            measured.arrivals, matched.runs if matched else None, protocol.analysis.seed
        ),
        diffusion=measured.diffusion,
        audits={each.name: each.audit for each in measured.recordings if each.audit},
        checks=check_table(checks),
        missing=tuple(missing),
        _openings=found.openings,
        _waits_s=tuple((each.rate_per_s, each.waits.wait_s) for each in measured.recordings if each.waits),
    )


def _fitted(
    measured: Measurement, evidence: Evidence | None, matched: Matched | None
) -> tuple[Fit | None, list[str]]:
    """The model, or the reason why there is none."""
    if evidence is None or measured.protocol.count == 1:
        return None, []
    faulty = any(not check.passed and check.name in MIMIC_INTERACTION for check in measured.checks)
    step = partial(fit_model, measured, evidence, None, matched.tables if matched else None, faulty=faulty)
    missing: list[str] = []
    return _optional(missing, "fitted model", step), missing


def _optional(missing: list[str], what: str, step: Callable[[], T]) -> T | None:
    try:
        return step()
    except InputError as error:
        missing.append(f"There is no {what}. {error}")
        return None


def _warn_of_other_causes(checks: Sequence[Check]) -> None:
    if failed := sorted(
        {check.name for check in checks if not (check.passed or check.mended)} & MIMIC_INTERACTION
    ):
        message = (
            f"The data departs from its reference, but it also failed the check of {', '.join(failed)}. That alone "
            "can cause a departure: correct it before taking this for an interaction."
        )
        warnings.warn(Note(message, Gravity.FAULT), StatisticalWarning, stacklevel=4)


def _kept_rates(protocol: Protocol, rates: list[float]) -> list[float]:
    excluded = protocol.analysis.exclude_rates_per_s
    for rate in excluded:
        if not same_rates(rate, rates).any():
            warnings.warn(f"The excluded rate {rate:g}/s matches no recording.", DataWarning, stacklevel=4)
    return [rate for rate in rates if not same_rates(rate, excluded).any()]


def _optima(
    protocol: Protocol, ranks: pd.DataFrame, prediction: Prediction | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The optima by the paper's rule, and those that lead. A fit warns only if some of its optima lead."""
    settings = protocol.analysis

    def fitted(rule: str) -> pd.DataFrame:
        found = find_optima(
            ranks, rule, rounding_variance_s2=settings.rounding_variance_s2, seed=settings.seed
        )
        return with_every_rank(found, protocol.count)

    if settings.optima == "direct":
        direct = fitted("colloid")
        return direct, direct.assign(method="direct")
    with unwarned(StatisticalWarning):
        direct, smooth = fitted("colloid"), fitted("smooth")
    optima = leading_optima(smooth, prediction and prediction.optima, bool(prediction and prediction.trusted))
    if ((optima["method"] == "smooth") & (optima["status"] != "unresolved")).any():
        fitted("smooth")
    return direct, optima

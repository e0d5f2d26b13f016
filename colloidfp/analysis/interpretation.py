"""From measured recordings to optima, the reference and the verdict."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from ..arguments import same_rates
from ..checks import Check, check_table
from ..curves import RankCurves
from ..errors import DataWarning, InputError, StatisticalWarning
from ..protocol import Protocol
from ..ranks.best_estimate import leading_optima
from ..ranks.optima import find_optima
from ..ranks.rules import RULES
from ..recordings.measurement import measure, measured_settings, recorded_files, transport_table
from ..recordings.recording import Recording
from ..reference import NonInteracting
from ..renewal.pooling import measured_prediction
from ..results import Conditions, Record, Result
from ..tables import with_every_rank
from .findings import Findings
from .verdicts import verdicts

T = TypeVar("T")

_RULE_RATES = RULES["colloid"].window
_MIMIC_INTERACTION = {"waits", "returns", "log", "gaps", "steps", "motion", "flow", "noise"}


def interpret(recordings: Sequence[Recording], protocol: Protocol) -> Findings:
    """Find the optima, the reference and the verdict. A step that the data cannot support is named as missing."""
    measured = measure(recordings, protocol)
    settings = measured_settings(protocol, recordings, measured)
    conditions, missing = Conditions.measured(protocol, settings), []

    def optional(what: str, step: Callable[[], T]) -> T | None:
        try:
            return step()
        except InputError as error:
            missing.append(f"There is no {what}. {error}")
            return None

    rates = sorted({recording.rate_per_s for recording in recordings})
    kept = _kept_rates(protocol, rates)
    ranks = measured.ranks[measured.ranks["rate_per_s"].isin(kept)]
    direct = _direct_optima(protocol, ranks)
    if (usable := sum(rate > 0 for rate in kept)) < _RULE_RATES:
        missing.append(f"The paper's rule fits {_RULE_RATES} rates, and only {usable} can be used here.")
    if not (measured.ranks["mean_s"].notna() & (measured.ranks["rank"] == protocol.count)).any():
        missing.append("There is no complete run, so the last ranks have no measured mean.")

    diffusion = settings["diffusion_um2_s"]
    pooled = [recording for recording in recordings if recording.rate_per_s in kept]
    prediction = optional(
        "prediction from pooled epochs",
        lambda: measured_prediction(pooled, protocol, settings),
    )
    if protocol.analysis.optima == "direct":
        optima = direct.assign(method="direct")
    elif prediction:
        optima = leading_optima(direct, ranks, prediction.optima, prediction.trusted)
    else:
        optima = leading_optima(direct, ranks)

    reference, comparisons = None, None
    if diffusion is None:
        missing.append("There is no reference, since D is neither given nor measurable from these tracks.")
    else:
        stated = replace(Conditions.filmed(protocol, diffusion, settings["fps"]), reset=conditions.reset)
        reference = optional("reference", lambda: NonInteracting(stated, protocol).tabulated(rates))
        data = Result(
            curves=RankCurves(ranks),
            optima=optima,
            conditions=conditions,
            arrivals=measured.arrivals,
            label="the data",
        )
        comparisons = optional("verdict", lambda: verdicts(data, protocol))
        if comparisons and comparisons[0].departs:
            _warn_of_other_causes(measured.checks)
    settings["missing"] = missing
    if reference:
        settings["reference_method"] = reference.method
    if prediction:
        settings["epochs"] = prediction.epochs
    schedules = [protocol.locate(entry.schedule) for entry in protocol.recordings if entry.schedule]
    files = [*recorded_files(recordings), *schedules]
    return Findings(
        record=Record.of("analyze", protocol, protocol.analysis.seed, settings, files),
        conditions=conditions,
        transports=transport_table(recordings),
        recordings=tuple(recordings),
        arrivals=measured.arrivals,
        curves=RankCurves(measured.ranks, reference.curves if reference else None),
        optima=optima,
        direct_optima=direct,
        prediction=prediction,
        reference=reference,
        comparisons=tuple(comparisons or ()),
        diffusion=measured.diffusion,
        traps=measured.traps,
        audits=measured.audits,
        checks=check_table(measured.checks),
        missing=tuple(missing),
    )


def _warn_of_other_causes(checks: Sequence[Check]) -> None:
    if failed := sorted({check.name for check in checks if not check.passed} & _MIMIC_INTERACTION):
        warnings.warn(
            f"The data departs from its reference, but it also failed the check of {', '.join(failed)}. That alone "
            "can cause a departure: mend it before taking this for an interaction.",
            StatisticalWarning,
            stacklevel=4,
        )


def _kept_rates(protocol: Protocol, rates: list[float]) -> list[float]:
    excluded = protocol.analysis.exclude_rates_per_s
    for rate in excluded:
        if not same_rates(rate, rates).any():
            warnings.warn(f"The excluded rate {rate:g}/s matches no recording.", DataWarning, stacklevel=4)
    return [rate for rate in rates if not same_rates(rate, excluded).any()]


def _direct_optima(protocol: Protocol, ranks: pd.DataFrame) -> pd.DataFrame:
    """The paper's colloid rule, with a row for every rank even where there is no run."""
    settings = protocol.analysis
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", StatisticalWarning)
        optima = find_optima(
            ranks, "colloid", rounding_variance_s2=settings.rounding_variance_s2, seed=settings.seed
        )
    for doubt in doubts:
        warnings.warn(f"In the direct fit only: {doubt.message}", doubt.category, stacklevel=4)
    return with_every_rank(optima, protocol.count)

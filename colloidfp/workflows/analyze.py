"""``colloidfp analyze``: from recordings to rank curves, optimal rates and a report."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..analysis.findings import Findings
from ..curves import RankCurves
from ..errors import DataWarning, InputError, StatisticalWarning, noted_warnings
from ..io.output import PathLike, output_folder, write_table
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..ranks.best_estimate import leading_optima
from ..ranks.optima import find_optima
from ..recordings.checks import Check, check_table
from ..recordings.loading import load_recordings
from ..recordings.measurement import Measurement, measure, measured_settings
from ..recordings.recording import Recording
from ..reference import matched_reference
from .compare import compare_analysis, write_comparison
from .predict import predict_recordings

T = TypeVar("T")

_RULE_RATES = 7
_MIMIC_INTERACTION = {"waits", "returns", "log", "gaps", "steps", "motion", "flow", "noise"}


def analyze(
    protocol: ProtocolLike, output: PathLike | None = None, *, overrides: Overrides = (), report: bool = True
) -> Findings:
    """Analyse the recordings that a protocol lists.

    Parameters
    ----------
    protocol
        A protocol with ``[[recordings]]``, or its file.
    output
        A folder for the tables and the report. By default they are not written.
    overrides
        Keys of the protocol to change, as `load_protocol` takes them.
    report
        Whether to write report.html and the figures.
    """
    protocol = load_protocol(protocol, overrides)
    with noted_warnings() as notes:
        recordings = load_recordings(protocol)
        measured = measure(recordings, protocol)
        settings = measured_settings(protocol, recordings, measured)
        findings = _interpret(protocol, recordings, measured, settings)
    findings = replace(findings, warnings=tuple(notes))
    if output is not None:
        _save(findings, output, settings, report)
    return findings


def _interpret(
    protocol: Protocol, recordings: Sequence[Recording], measured: Measurement, settings: dict[str, Any]
) -> Findings:
    """Find the optima, the reference and the verdict. A step that the data cannot support is named as missing."""
    missing = []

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
        lambda: predict_recordings(pooled, protocol, diffusion_um2_s=diffusion),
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
        as_run = load_protocol(protocol, settings["returns"])
        reference = optional(
            "reference", lambda: matched_reference(as_run, rates, diffusion, settings["fps"])
        )
        comparisons = optional(
            "verdict", lambda: compare_analysis(as_run, measured.arrivals, ranks, optima, settings)
        )
        if comparisons and comparisons[0].departs:
            _warn_of_other_causes(measured.checks)
    return Findings(
        protocol=protocol,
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
        if not np.isclose(rate, rates, atol=0).any():
            warnings.warn(f"The excluded rate {rate:g}/s matches no recording.", DataWarning, stacklevel=4)
    return [rate for rate in rates if not np.isclose(rate, excluded, atol=0).any()]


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
    optima = optima.set_index("rank").reindex(pd.RangeIndex(1, protocol.count + 1, name="rank"))
    return optima.reset_index().fillna({"status": "unresolved"})


def _save(findings: Findings, output: PathLike, settings: dict[str, Any], report: bool) -> None:
    protocol = findings.protocol
    tables = {
        "transport": findings.transports,
        "arrivals": findings.arrivals.table,
        "ranks": findings.curves.table,
        "optima": findings.optima,
        "optima_direct": findings.direct_optima,
        "traps": findings.traps,
        "checks": findings.checks,
    }
    if findings.prediction:
        tables |= {
            "optima_predicted": findings.prediction.optima,
            "predicted": findings.prediction.curves.table,
        }
    if findings.reference:
        tables |= {"reference": findings.reference.table, "reference_optima": findings.reference.optima}
    if findings.audits:
        waits = {name: audit.table for name, audit in findings.audits.items()}
        tables["schedule_audit"] = pd.concat(waits, names=["recording"]).reset_index("recording")
    inputs = [path for recording in findings.recordings for path in recording.inputs]
    inputs += [protocol.locate(entry.schedule) for entry in protocol.recordings if entry.schedule]

    seed = protocol.analysis.seed
    with output_folder(
        output, "analyze", protocol=protocol, seed=seed, inputs=inputs, settings=settings
    ) as folder:
        for name, table in tables.items():
            write_table(table, folder / f"{name}.csv")
        for index, comparison in enumerate(findings.comparisons):
            write_comparison(comparison, folder, f"comparison_{index + 1}" if index else "comparison")
        if report:
            from ..report.analysis import write_report

            write_report(findings, folder / "report.html")

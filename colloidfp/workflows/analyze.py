"""``colloidfp analyze``: from recordings to rank curves, optimal rates and a report."""

from collections.abc import Sequence

import pandas as pd

from ..analysis.estimates import estimate, lack
from ..analysis.findings import MIMIC_INTERACTION, Findings
from ..analysis.references import judge
from ..analysis.summary import Reread, Summary, summarise
from ..checks import check_table
from ..cores import one_blas_thread
from ..curves import RankCurves
from ..errors import InputError, noted_warnings
from ..fitting.cell import with_motion
from ..fitting.fit import fit_model
from ..fitting.motion import Motion
from ..fitting.result import Fit
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..protocol import Overrides, ProtocolLike, load_protocol
from ..recordings.loading import listing_tables
from ..recordings.measurement import Measurement, combine
from ..reference import Reference
from ..results import Record


@one_blas_thread
def analyze(
    protocol: ProtocolLike,
    output: PathLike | None = None,
    *,
    overrides: Overrides = (),
    report: bool = True,
    tracks: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    rate_per_s: float | Sequence[float] | None = None,
    reset_log: pd.DataFrame | PathLike | Sequence[pd.DataFrame | PathLike | None] | None = None,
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
    tracks
        Tracks in memory, such as trackpy's DataFrame, or a list of them, to use in place of files.
    rate_per_s
        The reset rate of those tracks, or one for each table. Without it, each table stands in for one of the
        protocol's recordings.
    reset_log
        Their reset log, as a DataFrame or a file, or a list of them. Without one, transport is found from the
        tracks.

    Returns
    -------
    Findings
        The optimal rates, the means behind them, the verdict on interactions, the fitted model and the checks.

    Raises
    ------
    InputError
        If a file or the protocol cannot be used, or they plainly contradict each other.

    References
    ----------
    Vatash, Goldfarb, Rudyak and Roichman, "Rank-dependent optimal resetting in multiparticle search".

    Kaplan and Meier, J. Am. Stat. Assoc. 53, 457 (1958), for the means of runs that were cut short.

    Examples
    --------
    >>> tracks = pd.read_csv(sample_data / "synthetic-tracks.csv")
    >>> log = sample_data / "synthetic-resets.csv"
    >>> result = cfp.analyze(sample_data / "protocol.toml", tracks=tracks, rate_per_s=0.05, reset_log=log)
    >>> result.optima["rank"].tolist()
    [1, 2, 3, 4, 5, 6]
    """
    protocol, tables = listing_tables(load_protocol(protocol, overrides), tracks, rate_per_s, reset_log)
    with claim_folder(output, "analyze", [protocol, reset_log]):
        with noted_warnings() as notes:
            summary = summarise(protocol, tables, steps=True, excerpts=True)
            measurement, motion = with_motion(combine(summary.recordings, protocol), summary.evidence)
            estimates = estimate(summary, measurement)
            verdicts = judge(measurement, estimates)
            fit, unfitted = _fit(summary, measurement, motion, verdicts.reference)

        reference, excerpts = verdicts.reference, summary.excerpts.numbered(summary.recordings)
        missing = (*estimates.missing, *verdicts.missing, *unfitted)
        settings = measurement.settings | {"missing": list(missing)}
        settings |= {"reference_method": reference.method} if reference else {}
        settings |= {"epochs": estimates.prediction.epochs} if estimates.prediction else {}
        findings = Findings(
            record=Record.of("analyze", protocol, protocol.analysis.seed, settings, measurement.inputs),
            warnings=tuple(notes),
            missing=missing,
            conditions=measurement.conditions,
            diffusion=measurement.diffusion,
            recording_conditions=measurement.table(),
            transports=measurement.transports,
            traps=measurement.traps,
            audits={each.name: each.audit for each in summary.recordings if each.audit},
            arrivals=measurement.arrivals,
            curves=RankCurves(measurement.ranks, reference.curves if reference else None),
            optima=estimates.optima,
            direct_optima=estimates.direct_optima,
            prediction=estimates.prediction,
            checks=check_table(estimates.checks),
            reference=reference,
            comparisons=verdicts.comparisons,
            distributions=verdicts.distributions,
            fit=fit,
            recordings=excerpts.whole or Reread(len(excerpts.timelines), protocol, tables),
            _excerpts=excerpts,
            _waits_s=tuple((each.rate_per_s, each.waits.wait_s) for each in summary.recordings if each.waits),
        )
        if output is not None:
            findings.save(output, report=report)
    return findings


def _fit(
    summary: Summary, measurement: Measurement, motion: Motion | None, reference: Reference | None
) -> tuple[Fit | None, list[str]]:
    """The model, or the reason why there is none."""
    if not measurement.protocol.analysis.fit_model or measurement.protocol.count == 1:
        return None, []
    faulty = any(not check.passed and check.name in MIMIC_INTERACTION for check in measurement.checks)
    try:
        return fit_model(
            measurement, summary.evidence, motion, None, reference, brief=True, faulty=faulty
        ), []
    except InputError as error:
        return None, [lack("fitted model", error)]

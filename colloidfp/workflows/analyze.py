"""``colloidfp analyze``: from recordings to rank curves, optimal rates and a report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from ..analysis.findings import Findings
from ..analysis.footage import Footage
from ..analysis.interpretation import interpret
from ..analysis.survey import survey
from ..arguments import checked_path
from ..errors import noted_warnings
from ..fitting.evidence import Evidence
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..protocol import Overrides, ProtocolLike, load_protocol
from ..recordings.loading import listing_tables
from ..report.analysis import Drawing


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
    folder = None if output is None else checked_path(output, "output")
    protocol, tables = listing_tables(load_protocol(protocol, overrides), tracks, rate_per_s, reset_log)
    with (
        claim_folder(folder, "analyze", [protocol, reset_log]),
        Drawing(wanted=report and folder is not None) as drawing,
    ):
        with noted_warnings() as notes:
            evidence = Evidence(protocol, quick=True) if protocol.analysis.fit_model else None
            footage = Footage(protocol)
            found = survey(protocol, tables, evidence.add if evidence else None, footage=footage)
            findings = interpret(found, protocol, evidence, partial(drawing.begin, footage))
        findings = replace(findings, warnings=tuple(notes), _footage=footage)
        if folder is not None:
            drawing.conclude(findings).save(folder, report=report)
    return findings

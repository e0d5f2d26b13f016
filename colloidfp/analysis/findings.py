"""Everything that an analysis found: what `analyze` returns and its report shows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..comparison.verdict import LEVEL, Comparison
from ..curves import RankCurves
from ..fitting.result import IN_ANALYSIS, Fit
from ..ranks.optima import name_ranks
from ..recordings.diffusion import Diffusion
from ..recordings.recording import Recording
from ..reference import Reference
from ..renewal.prediction import Prediction
from ..results import Conditions, Folder, Record, Result
from ..tables import Arrivals
from .distributions import rank_distributions
from .excerpts import Excerpts

if TYPE_CHECKING:
    from ..scheduling import Audit

MIMIC_INTERACTION = {"traps", "waits", "returns", "return rule", "gaps", "steps", "motion", "selection"}
"""The checks whose faults can pass for an interaction."""
_PLAIN = 0.001  # the p-value of the steps below which an interaction is stated as a fact


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings(Result):
    """The `Result` of `colloidfp.analyze`.

    Attributes
    ----------
    optima
        The optimal rate of each rank, with interval and status. ``method`` says which estimate was used.
    direct_optima
        The optima by the paper's rule, from the mean at each recorded rate.
    prediction
        Curves and optima from the pooled free epochs; None where that method does not apply.
    fit
        The model fitted to the steps, with its own optima; None if ``analysis.fit_model`` is off, or the tracks
        are too short.
    curves
        The measured means (``curves.table``), with the matched reference.
    reference
        The matched non-interacting reference; None if D is unknown.
    comparisons
        The verdict against each reference.
    distributions
        The share of runs in which each rank has arrived by a time, as measured and in the reference:
        ``rate_per_s, rank, time_s, arrived_share, reference_share``.
    diffusion
        D as measured from the free epochs.
    recording_conditions
        What each recording showed: its frame rate, D, noise, spread at release and flow.
    recordings
        The positions and transports of each. Long recordings are read again when they are asked for.
    traps
        Stated and measured position of each trap in each recording, and the D of the particles that it released.
    audits
        Planned against executed waits, by recording, where a schedule was given.
    checks
        Each test of the recordings against the protocol, with status ``ok`` or ``warning``.
    missing
        A sentence for each thing that these recordings cannot give.
    transports
        The transports used: ``recording, start_s, end_s, particle, source``; no particle means all.
    """

    arrivals: Arrivals
    direct_optima: pd.DataFrame
    prediction: Prediction | None
    reference: Reference | None
    comparisons: tuple[Comparison, ...]
    distributions: pd.DataFrame
    diffusion: Diffusion
    traps: pd.DataFrame
    transports: pd.DataFrame
    checks: pd.DataFrame
    recording_conditions: pd.DataFrame
    fit: Fit | None = None
    recordings: Sequence[Recording] = ()
    audits: "dict[str, Audit]" = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    label: str = "the experiment"
    _excerpts: Excerpts = field(default_factory=Excerpts)
    _waits_s: tuple[tuple[float, np.ndarray], ...] = ()

    def __post_init__(self) -> None:
        """Give the parts that are results of their own the warnings of the whole, and the verdict its headline."""
        comparisons = tuple(
            replace(each, warnings=self.warnings, headline="" if index else self._headline)
            for index, each in enumerate(self.comparisons)
        )
        object.__setattr__(self, "comparisons", comparisons)
        for name in ("prediction", "fit"):
            if part := getattr(self, name):
                object.__setattr__(self, name, replace(part, warnings=self.warnings))

    @property
    def _unreached(self) -> str:
        """A sentence on the ranks that no run reached; empty if there is none."""
        ranks = sorted(set(range(1, self.count + 1)) - set(self.ranks.dropna(subset="mean_s")["rank"]))
        if not ranks:
            return ""
        return f"No run reached {name_ranks(ranks).lower()}: any rate that is given there is computed, not observed."

    @property
    def _headline(self) -> str:
        """What the steps and the arrival times say together of interactions; empty unless that is plain."""
        if not (self.fit and self.comparisons) or self.comparisons[0].departs is None:
            return ""
        steps, departs = self.fit.interactions, self.comparisons[0].departs
        if steps.p_value < _PLAIN:
            failed = self.checks.loc[self.checks["status"] != "ok", "check"]
            if self.fit.withheld or failed.isin(MIMIC_INTERACTION).any():
                return "The steps suggest that the particles interact, but a check failed that could be the cause."
            seen = (
                "and their arrival times show it"
                if departs
                else "but their arrival times alone do not show it"
            )
            return f"The particles interact, {seen}."
        if steps.p_value < LEVEL and not departs:
            return "The steps hint that the particles interact, but their arrival times alone do not show it."
        if self.fit.withheld or steps.p_value < LEVEL or np.isnan(steps.coupling_p_value):
            return ""
        if departs:
            return (
                "The steps show no interaction, so the difference in arrival times may be chance or a fault."
            )
        return "Neither the steps nor the arrival times show an interaction."

    def _draw(self, folder: Path) -> None:
        from ..report.analysis import write_pages

        write_pages(self, folder)

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        tables = {
            "transport": self.transports,
            "optima_direct": self.direct_optima,
            "distributions": self.distributions,
            "traps": self.traps,
            "conditions": self.recording_conditions,
            "checks": self.checks,
        }
        if self.reference:
            tables["reference"], tables["reference_curves"] = self.reference.table, self.reference.curves
            tables["reference_optima"] = self.reference.optima
        if self.audits:
            waits = {name: audit.table for name, audit in self.audits.items()}
            tables["schedule_audit"] = pd.concat(waits, names=["recording"]).reset_index("recording")
        files = super()._files() | {f"{name}.csv": table for name, table in tables.items()}
        if self.prediction:
            files |= {_PREDICTED[name]: table for name, table in self.prediction._files().items()}
        for index, comparison in enumerate(self.comparisons):
            files |= comparison._files(comparison_name(index))
        return (self.fit._files(IN_ANALYSIS) if self.fit else {}) | files

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        if self.fit:
            self.fit._write_model(folder)

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        protocol, settings = folder.record.protocol, folder.record.settings
        assert protocol is not None
        fields = cls._read_fields(
            folder, "experiment", Conditions.measured(protocol, settings), needs_means=False
        )
        reference, comparisons = _read_reference(folder), list[Comparison]()
        while folder.find(name := comparison_name(len(comparisons))):
            comparisons.append(Comparison._read(folder, name))
        measured = (settings[key] for key in ("measured_diffusion_um2_s", "diffusion_sem_um2_s", "noise_um"))
        fields["curves"] = RankCurves(fields["curves"].table, reference.curves if reference else None)
        fields["arrivals"] = fields["arrivals"] or Arrivals(folder.table("arrivals"))
        return cls(
            **fields,
            direct_optima=folder.table("optima_direct"),
            prediction=_read_prediction(folder, fields["conditions"]),
            fit=_read_fit(folder),
            reference=reference,
            comparisons=tuple(comparisons),
            distributions=folder.table("distributions")
            if folder.find("distributions")
            else rank_distributions(fields["arrivals"], None, 0),
            diffusion=Diffusion(*(np.nan if value is None else value for value in measured)),
            traps=folder.table("traps"),
            recording_conditions=folder.table("conditions")
            if folder.find("conditions")
            else pd.DataFrame(columns=["recording", "duration_s"]),
            transports=folder.table("transport"),
            checks=folder.table("checks"),
            missing=tuple(settings.get("missing", ())),
        )


_PREDICTED = {
    "optima.csv": "optima_predicted.csv",
    "curves.csv": "predicted.csv",
    "ranks.csv": "predicted_ranks.csv",
    "checks.csv": "predicted_checks.csv",
    "resamples.parquet": "predicted_resamples.parquet",
}
"""The names of a prediction's files within an analysis. The first release kept only the first two."""


def comparison_name(index: int) -> str:
    """Return the name of the files and the figure of an analysis's comparison, counted from 0."""
    return f"comparison_{index + 1}" if index else "comparison"


def _read_fit(folder: Folder) -> Fit | None:
    if not folder.find(IN_ANALYSIS["optima"]):
        return None
    return replace(Fit._read(folder, IN_ANALYSIS), record=replace(folder.record, command="fit"))


def _read_reference(folder: Folder) -> Reference | None:
    if not folder.find("reference"):
        return None
    table = folder.table("reference")
    curves = folder.table("reference_curves") if folder.find("reference_curves") else table
    method = folder.record.settings.get("reference_method", "Non-interacting searchers with the same traps.")
    return Reference(table, curves, folder.table("reference_optima"), method)


def _read_prediction(folder: Folder, conditions: Conditions) -> Prediction | None:
    if not folder.find("predicted"):
        return None

    def table(name: str, *columns: str) -> pd.DataFrame:
        return folder.table(name) if folder.find(name) else pd.DataFrame(columns=list(columns))

    curves, record = folder.table("predicted"), folder.record
    return Prediction(
        curves=RankCurves(curves),
        optima=folder.table("optima_predicted"),
        conditions=conditions,
        checks=table("predicted_checks", "check", "status", "detail"),
        epochs=int(record.settings.get("epochs", len(folder.table("transport")))),
        _asked=table("predicted_ranks", *curves.columns),
        _resamples=table("predicted_resamples", "resample", "rate_per_s", "rank", "mean_s"),
        record=Record("predict", record.protocol, record.seed, record.settings, record.inputs),
    )

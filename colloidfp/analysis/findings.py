"""Everything that an analysis found: what `analyze` returns and its report shows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..curves import RankCurves, Reference
from ..protocol import Protocol
from ..recordings.diffusion import Diffusion
from ..recordings.recording import Recording
from ..tables import Arrivals

if TYPE_CHECKING:
    from ..comparison.verdict import Comparison
    from ..renewal.prediction import Prediction
    from ..scheduling import Audit


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """The result of `colloidfp.analyze`.

    Attributes
    ----------
    optima
        The optimal rate of each rank, with interval and status. ``method`` says which estimate leads.
    direct_optima
        The optima by the paper's rule, from the mean at each recorded rate.
    prediction
        Curves and optima from the pooled free epochs; None where that method does not apply.
    curves
        The measured means (``curves.table``), with the matched reference.
    reference
        The matched non-interacting reference; None if D is unknown.
    comparisons
        The verdict against each reference.
    diffusion
        D as measured from the free epochs.
    traps
        Stated and measured position of each trap in each recording.
    audits
        Planned against executed waits, by recording, where a schedule was given.
    checks
        Each test of the recordings against the protocol, with status ``ok`` or ``warning``.
    missing
        A sentence for each thing that these recordings cannot give.
    warnings
        The text of every warning given.
    """

    protocol: Protocol
    recordings: tuple[Recording, ...]
    arrivals: Arrivals
    curves: RankCurves
    optima: pd.DataFrame
    direct_optima: pd.DataFrame
    prediction: "Prediction | None"
    reference: Reference | None
    comparisons: "tuple[Comparison, ...]"
    diffusion: Diffusion
    traps: pd.DataFrame
    audits: "dict[str, Audit]"
    checks: pd.DataFrame
    missing: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def transports(self) -> pd.DataFrame:
        """The transports used: ``recording, start_s, end_s, particle, source``; no particle means all."""
        tables = []
        for recording in self.recordings:
            ids = [*recording.trajectories.particles.tolist(), None]
            table = recording.transports[["start_s", "end_s"]].assign(
                particle=pd.array([ids[index] for index in recording.transports["particle"]], dtype=object),
                source=recording.transport_source,
            )
            table.insert(0, "recording", recording.name)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def __repr__(self) -> str:
        return (
            f"Optimal rates from {len(self.recordings)} recording(s):\n{self.optima.to_string(index=False)}"
        )

    def _repr_html_(self) -> str | None:
        return self.optima._repr_html_()

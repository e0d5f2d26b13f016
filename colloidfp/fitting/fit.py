"""From the evidence of the recordings to a checked model and its optima."""

import warnings
from collections.abc import Sequence

import numpy as np

from ..curves import RankCurves
from ..errors import DataWarning, Gravity, InputError, Note, StatisticalWarning, gravity_of
from ..recordings.measurement import Measurement
from ..reference import Reference
from ..renewal.prediction import MAX_RATES
from ..results import Record
from ..tables import with_every_rank
from .agreement import LEVEL, Agreement, agreement
from .evidence import Evidence
from .interactions import Interactions
from .model import FittedModel
from .pairs import PairFit, fit_pairs
from .result import Fit
from .simulated import MAX_PARTICLES, brief_effort
from .stages import CAUSES, causes_table, errors_table, stages

FEWEST_STEPS = 20_000
"""Of a pair: 45 s of six particles at 30 frames/s. From fewer, an interaction could be missed and taken for none."""


def fit_model(
    measurement: Measurement,
    evidence: Evidence,
    rates_per_s: Sequence[float] | None = None,
    reference: Reference | None = None,
    *,
    brief: bool = False,
    faulty: bool = False,
) -> Fit:
    """Fit, check and predict. Raise `InputError` if the tracks cannot give a model.

    A `brief` simulation is only as long as the errors of the recordings warrant.
    Each doubt gets a warning, unless a fault of the recordings is known, which is its likelier cause.
    """
    protocol, seed = measurement.protocol, measurement.protocol.analysis.seed
    model, check = checked_model(measurement, evidence)
    recorded = [each.rate_per_s for each in measurement.recordings]
    asked = np.unique(
        [*recorded, *protocol.reset.rates_per_s[:MAX_RATES]] if rates_per_s is None else rates_per_s
    )
    effort = brief_effort(model.conditions) if brief else 1.0
    found = stages(model, asked, seed, reference, effort)
    last, kept = found[CAUSES[-1]], slice(0 if check.p_value < LEVEL else None)
    settings = measurement.settings | {
        "rates_per_s": asked.tolist(),
        "search_s": sum(each.search_s for each in measurement.recordings),
    }
    record = Record.of("fit", protocol, seed, settings, measurement.inputs)
    fit = Fit(
        record=record,
        conditions=model.conditions,
        curves=RankCurves(last.curves),
        _asked=last.ranks,
        optima=with_every_rank(last.optima[kept], protocol.count),
        interactions=Interactions.of(
            model.pairs,
            record=Record("interactions", protocol, None, {}, record.inputs),
            warnings=tuple(model.pairs.doubts),
        ),
        causes=causes_table(found)[kept],
        errors=errors_table(last)[kept],
        model=model.protocol,
        agreement=check.table,
        agreement_p_value=check.p_value,
        arrivals_p_value=check.arrivals_p_value,
        positions_p_value=check.positions_p_value,
        recorded=measurement.ranks,
        method=_method(model, effort),
    )
    _warn(fit, model, faulty)
    return fit


def checked_model(measurement: Measurement, evidence: Evidence) -> tuple[FittedModel, Agreement]:
    """Return the model that the steps give, and its test against the recorded epochs."""
    protocol, model = measurement.protocol, FittedModel.of(measurement, _pairs(measurement, evidence))
    if model.interacts and protocol.count > MAX_PARTICLES:
        cause = f"a fit simulates {MAX_PARTICLES} interacting particles at most, not {protocol.count}"
        raise InputError(protocol.source, cause, "In Python, colloidfp.interactions measures any number.")
    fps = 1 / np.nanmedian([each.frame_interval_s for each in measurement.recordings])
    restarts = any(each.waits and len(each.waits.cut_s) for each in measurement.recordings)
    return model, agreement(model, evidence.moments, float(fps), protocol.analysis.seed, restarts=restarts)


def _pairs(measurement: Measurement, evidence: Evidence) -> PairFit:
    source, count = measurement.protocol.source, evidence.sums.count
    if measurement.protocol.count < 2:
        raise InputError(source, "a lone particle has no interactions to fit", "Use `colloidfp predict`.")
    if not any(each.motion for each in measurement.recordings):
        raise InputError(source, "a fit needs tracks, and it lists only arrival times", "List the tracks.")
    if (
        count < FEWEST_STEPS
        or not measurement.conditions.diffusion_sem_um2_s
        or not (pairs := fit_pairs(evidence.sums))
    ):
        cause = f"a fit needs {FEWEST_STEPS:,} free steps of a pair at varied separations, and there are {count:,}"
        raise InputError(source, cause, "Record for longer, or at a lower rate.")
    return pairs


def _method(model: FittedModel, effort: float) -> str:
    base, parts = model.base, []
    if model.interacts:
        parts.append("The model's curves are simulated, with the measured interactions and conditions.")
        if effort < 1:
            parts.append(
                "The simulation is only as long as the flow's error warrants; `colloidfp fit` runs a longer one."
            )
    else:
        parts.append("The model has no interactions, so its curves are those of non-interacting searchers.")
    if base.analysis.still_sample:
        parts.append("The sample is taken to be still, as the protocol states.")
    else:
        parts.append(
            "The flow is fitted, which widens the intervals; analysis.still_sample states that there is none."
        )
    if model.interacts and base.reset.scope == "local":
        parts.append(
            "Under local resets a particle is dragged through the others. That is modelled from the protocol's "
            "[reset], not measured."
        )
    return " ".join([*parts, *model.pairs.doubts])


def _warn(fit: Fit, model: FittedModel, faulty: bool) -> None:
    doubts = [] if faulty else model.pairs.doubts
    if model.assumes_cores:
        doubts.append(
            f"No two particles were seen within {model.pairs.cells.edges_um[0]:.2g} um, so the model takes them for "
            "hard spheres of the stated radius. Record at a lower rate to measure their contact."
        )
    if model.base.analysis.still_sample and any(model.measured.flow_um_s):
        speed, sem = np.hypot(*model.measured.flow_um_s), model.measured.flow_sem_um_s
        text = (
            f"analysis.still_sample states that there is no flow, but the steps show {speed:.2g} +- {sem:.1g} um/s. "
            "The model leaves it out, so its optima may be far off: remove that key."
        )
        doubts.append(Note(text, Gravity.FAULT))
    for doubt in doubts:
        warnings.warn(Note(doubt, gravity_of(doubt)), DataWarning, stacklevel=4)
    if fit.withheld and not faulty:
        worst = fit.agreement.loc[
            ((fit.agreement["recorded"] - fit.agreement["model"]) / fit.agreement["sem"]).abs().idxmax()
        ]
        warnings.warn(
            f"{fit.verdict} The worst is '{worst['measure']}' at {worst['age_s']:g} s after a release: "
            f"{worst['recorded']:.3g}, for the model's {worst['model']:.3g} +- {worst['sem']:.1g}. The particles may "
            "swim, or feel a force from outside, such as a lingering trap or an uneven flow.",
            StatisticalWarning,
            stacklevel=4,
        )

"""The prediction of a survey: its pooled epochs, under the conditions that were measured."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import Check
from ..errors import InputError, StatisticalWarning
from ..renewal.pooling import pool_watched, require_renewal
from ..renewal.prediction import MAX_RATES, Prediction, predict_pool
from ..results import Record
from ..system.waits import WaitLaw
from .survey import Survey

_ASSUMED = ("returns", "return rule")
"""The checks of the recordings that a prediction also rests on: every epoch must begin alike."""


def survey_prediction(
    found: Survey, rates_per_s: Sequence[float] | None = None, law: WaitLaw | None = None
) -> tuple[Prediction, list[Check]]:
    """Predict for a law of waits, by default the recorded one. Also return the tests of the pool, unwarned."""
    measurement, protocol = found.measurement, found.measurement.protocol
    require_renewal(protocol)
    if not len(found.recordings):
        cause = "its recordings hold only arrival times, which do not show the free epochs"
        raise InputError(protocol.source, cause, "List the tracks or the movies instead.")
    pool, checks, limits = pool_watched(found.epochs, protocol)
    known = [*(each.rate_per_s for each in measurement.recordings), *protocol.reset.rates_per_s[:MAX_RATES]]
    sizes = [len(each.drawn) for each in found.epochs]
    assumed = [check for check in measurement.checks if check.name in _ASSUMED and not check.passed]
    prediction = predict_pool(
        pool,
        law or protocol.reset.law,
        known if rates_per_s is None else rates_per_s,
        limits_per_s=limits,
        checks=[*checks, *(check for check in assumed if not check.mended)],
        seed=protocol.analysis.seed,
        release_sem_s=float(
            np.average([each.measured.release_sem_s for each in found.epochs], weights=sizes)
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

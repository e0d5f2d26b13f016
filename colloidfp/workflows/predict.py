"""``colloidfp predict``."""

import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, StatisticalWarning, noted_warnings
from ..io.output import PathLike, output_folder, write_table
from ..protocol import Overrides, Protocol, ProtocolLike, load_protocol
from ..recordings.loading import load_recordings
from ..recordings.measurement import measure, measured_settings
from ..recordings.recording import Recording
from ..renewal.pooling import pool_recordings, require_renewal
from ..renewal.prediction import Prediction, predict_pool

MAX_RATES = 200


def predict(
    protocol: ProtocolLike,
    *,
    rates_per_s: Iterable[float] | float | None = None,
    waits: str | None = None,
    output: PathLike | None = None,
    overrides: Overrides = (),
) -> Prediction:
    """Predict every rank's mean arrival time at other reset rates, and its optimal rate, from recordings.

    The free epochs of all recordings are pooled, whatever their rates. No model of the motion is assumed, so
    interactions are kept. Resets must be global.

    Parameters
    ----------
    protocol, overrides
        A protocol that lists recordings, and changes to its keys. ``[target]`` may be any line, and
        ``analysis.use_symmetry`` adds the equivalent ones.
    rates_per_s
        Rates for the table ``ranks``; by default the recorded ones and ``reset.rates_per_s``.
    waits
        The clock to predict for, ``"poisson"``, ``"periodic"`` or ``"gamma"``; by default the recorded one.
    output
        Folder for the results.

    Warns
    -----
    StatisticalWarning
        If an assumption fails its test, or the recordings do not support a rate that was asked for.
    """
    recorded = load_protocol(protocol, overrides)
    resolved = recorded if waits is None else load_protocol(recorded, {"reset.waits": waits})
    require_renewal(resolved)
    rates = None if rates_per_s is None else _checked_rates(rates_per_s)
    with noted_warnings() as notes:
        recordings = load_recordings(recorded)
        settings = measured_settings(recorded, recordings, measure(recordings, recorded, needs_runs=False))
        diffusion = settings["diffusion_um2_s"]
        prediction = predict_recordings(recordings, resolved, rates_per_s=rates, diffusion_um2_s=diffusion)
        if not len(prediction.curves.table):
            message = "Too few particles cross the line to predict any rank: record for longer."
            warnings.warn(message, StatisticalWarning, stacklevel=2)
    if output is not None:
        _save(prediction, recordings, resolved, settings | {"notes": notes}, Path(output))
    return prediction


def predict_recordings(
    recordings: Sequence[Recording],
    protocol: Protocol,
    *,
    rates_per_s: Sequence[float] | None = None,
    diffusion_um2_s: float | None = None,
) -> Prediction:
    """Predict from recordings that are already loaded. D serves only to judge gaps and releases."""
    pool, checks, limits = pool_recordings(recordings, protocol, diffusion_um2_s)
    known = [*(recording.rate_per_s for recording in recordings), *protocol.reset.rates_per_s[:MAX_RATES]]
    prediction = predict_pool(
        pool,
        protocol.reset.law,
        known if rates_per_s is None else rates_per_s,
        limits_per_s=limits,
        checks=checks,
        seed=protocol.analysis.seed,
    )
    if rates_per_s is not None:
        _warn_of_unsupported(prediction)
    return prediction


def _checked_rates(given: Iterable[float] | float) -> list[float]:
    try:
        rates = np.array(list(given) if isinstance(given, Iterable) else [given], float)
    except (TypeError, ValueError):
        rates = np.empty(0)
    if rates.ndim != 1 or not 0 < rates.size <= MAX_RATES or not (np.isfinite(rates) & (rates >= 0)).all():
        cause = f"this must be a list of 1 to {MAX_RATES} finite rates, none negative"
        raise InputError("--rates", cause, "Give rates per particle, in 1/s.")
    return rates.tolist()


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


def _save(
    prediction: Prediction,
    recordings: list[Recording],
    protocol: Protocol,
    settings: dict[str, Any],
    folder: Path,
) -> None:
    from ..report.page import Notice, Section, write_page
    from ..report.prediction import prediction_section
    from ..results import RESAMPLES_NAME

    notes = settings["notes"]
    settings = settings | {
        "rates_per_s": prediction.ranks["rate_per_s"].unique().tolist(),
        "supported_per_s": [rate if np.isfinite(rate) else None for rate in prediction.supported_per_s],
        "epochs": prediction.epochs,
    }
    inputs = [path for recording in recordings for path in recording.inputs]
    with output_folder(
        folder, "predict", protocol=protocol, seed=protocol.analysis.seed, inputs=inputs, settings=settings
    ) as stage:
        write_table(prediction.optima, stage / "optima.csv")
        write_table(prediction.ranks, stage / "ranks.csv")
        write_table(prediction.curves.table, stage / "curves.csv")
        write_table(prediction.checks, stage / "checks.csv")
        write_table(prediction.resamples(), stage / RESAMPLES_NAME)
        sections = [Section("Warnings", [Notice(note) for note in notes])] if notes else []
        sections += [prediction_section(prediction), Section("Means at the rates asked", [prediction.ranks])]
        subtitle = (
            f"{protocol.title or Path(protocol.source).name}: {protocol.reset.waits} waits, "
            f"line at {protocol.target.distance_um:g} um and {protocol.target.angle_deg:g} degrees"
        )
        write_page(stage / "report.html", "Predicted rank curves", sections, subtitle)

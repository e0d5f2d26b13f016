"""``colloidfp predict``."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from ..analysis.estimates import predicted
from ..analysis.summary import summarise
from ..arguments import checked_rates
from ..checks import warn_of
from ..cores import one_blas_thread
from ..errors import StatisticalWarning, noted_warnings
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..protocol import Overrides, ProtocolLike, load_protocol
from ..recordings.loading import listing_tables
from ..recordings.measurement import combine
from ..renewal.pool import require_renewal
from ..renewal.prediction import MAX_RATES, Prediction
from . import delivered


@one_blas_thread
def predict(
    protocol: ProtocolLike,
    *,
    rates_per_s: Iterable[float] | float | None = None,
    waits: str | None = None,
    output: PathLike | None = None,
    overrides: Overrides = (),
    tracks: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    rate_per_s: float | Sequence[float] | None = None,
    reset_log: pd.DataFrame | PathLike | Sequence[pd.DataFrame | PathLike | None] | None = None,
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
    Prediction
        Curves and optima with their errors, within the rates that the recordings support.

    Raises
    ------
    InputError
        For local resets, counted transport, or under 20 free epochs.

    Warns
    -----
    StatisticalWarning
        If an assumption fails its test, or the recordings do not support a rate that was asked for.

    References
    ----------
    Kaplan and Meier, J. Am. Stat. Assoc. 53, 457 (1958), for the survival within an epoch.
    docs/methods/predict.md derives the renewal formula that turns it into means.

    Examples
    --------
    >>> prediction = cfp.predict(sample_data / "protocol.toml", rates_per_s=[0.04, 0.08])
    >>> prediction.rates_per_s.tolist()
    [0.04, 0.08]
    """
    recorded, tables = listing_tables(load_protocol(protocol, overrides), tracks, rate_per_s, reset_log)
    resolved = recorded if waits is None else load_protocol(recorded, {"reset.waits": waits})
    require_renewal(resolved)
    rates = None if rates_per_s is None else checked_rates(rates_per_s, most=MAX_RATES)
    with claim_folder(output, "predict", [resolved, reset_log]):
        with noted_warnings() as notes:
            summary = summarise(recorded, tables)
            measurement = combine(summary.recordings, recorded, needs_runs=False)
            prediction, checks = predicted(summary, measurement, rates, resolved.reset.law)
            warn_of([*measurement.checks, *checks])
            if not len(prediction.curves.table):
                message = "Too few particles cross the line to predict any rank: record for longer."
                warnings.warn(message, StatisticalWarning, stacklevel=2)
        conditions = measurement.conditions.with_reset(waits=resolved.reset.waits)
        prediction = replace(
            prediction, conditions=conditions, record=replace(prediction.record, protocol=resolved)
        )
        return delivered(prediction, notes, output)

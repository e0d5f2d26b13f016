"""``colloidfp fit``."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from ..analysis.summary import summarise
from ..arguments import checked_path, checked_rates
from ..checks import warn_of
from ..cores import one_blas_thread
from ..errors import StatisticalWarning, noted_warnings
from ..fitting.cell import with_motion
from ..fitting.fit import fit_model
from ..fitting.result import Fit
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..protocol import Overrides, ProtocolLike, load_protocol
from ..recordings.loading import listing_tables
from ..recordings.measurement import combine
from ..renewal.prediction import MAX_RATES
from . import delivered


@one_blas_thread
def fit(
    protocol: ProtocolLike,
    *,
    rates_per_s: Iterable[float] | float | None = None,
    output: PathLike | None = None,
    overrides: Overrides = (),
    tracks: pd.DataFrame | Sequence[pd.DataFrame] | None = None,
    rate_per_s: float | Sequence[float] | None = None,
    reset_log: pd.DataFrame | PathLike | Sequence[pd.DataFrame | PathLike | None] | None = None,
) -> Fit:
    """Measure the interactions from the frame-to-frame steps, and simulate them for every rank's optimal rate.

    The model is checked against the recorded arrivals and positions. If it fails, its optima are withheld.

    Parameters
    ----------
    protocol, overrides
        A protocol that lists recordings, and changes to its keys. Resets may be global or local.
        ``analysis.still_sample`` states that there is no flow, which narrows the intervals.
    rates_per_s
        Rates for the table ``ranks``; by default the recorded ones and ``reset.rates_per_s``.
    output
        Folder for the results.
    tracks, rate_per_s, reset_log
        Tracks in memory, with their rate and log, as `analyze` takes them.

    Returns
    -------
    Fit
        The interactions, the optima with their causes, the check, and the model as a protocol.

    Raises
    ------
    InputError
        If the recordings cannot be read, hold under 20,000 free steps of a pair, or over 40 interacting particles.

    Warns
    -----
    StatisticalWarning
        If the model fails its check, or its simulation does not reach a rate that was asked for.

    References
    ----------
    D. L. Ermak and J. A. McCammon, "Brownian dynamics with hydrodynamic interactions", J. Chem. Phys. 69, 1352
    (1978), for the model. docs/methods/fit.md gives the method.

    Examples
    --------
    >>> result = cfp.fit(sample_data / "protocol.toml")  # doctest: +SKIP
    >>> result.pairs, result.optima, result.causes  # doctest: +SKIP
    """
    folder = None if output is None else checked_path(output, "output")
    resolved, tables = listing_tables(load_protocol(protocol, overrides), tracks, rate_per_s, reset_log)
    rates = None if rates_per_s is None else checked_rates(rates_per_s, most=MAX_RATES)
    with claim_folder(folder, "fit", [resolved, reset_log]):
        with noted_warnings() as notes:
            summary = summarise(resolved, tables, steps=True)
            measurement = combine(summary.recordings, resolved, needs_runs=False)
            measurement, motion = with_motion(measurement, summary.evidence)
            warn_of(measurement.checks)
            found = fit_model(measurement, summary.evidence, motion, rates)
            blank = found.ranks.loc[found.ranks["mean_s"].isna(), "rate_per_s"].unique()
            if rates is not None and len(blank):
                message = (
                    f"Some means at {', '.join(f'{rate:g}' for rate in blank)}/s are beyond the fit's simulation, and "
                    "left blank. `colloidfp simulate model.toml` runs any rate."
                )
                warnings.warn(message, StatisticalWarning, stacklevel=2)
        return delivered(replace(found, record=replace(found.record, protocol=resolved)), notes, folder)

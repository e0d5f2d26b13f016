"""From recordings to one pool of free epochs, with the tests of whether they may be pooled."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arguments import same_rates
from ..checks import Check
from ..errors import DataWarning, InputError, StatisticalWarning
from ..protocol import Protocol
from ..recordings.diffusion import measure_diffusion
from ..recordings.epochs import free_epochs
from ..recordings.measurement import recorded_files
from ..recordings.recording import Recording
from ..results import Conditions, Record
from ..system.target import Target
from ..tables import Epochs
from .checks import crossing_checks, judged, release_checks
from .pool import MIN_EPOCHS, Pool, Returns, join_epochs, pool_epochs, select_epochs
from .prediction import MAX_RATES, Prediction, predict_pool
from .returns import fit_rule, tabulate_returns
from .symmetry import equivalent_lines

MAX_PARTICLES = 500  # the chains cost N times the epochs, and take minutes at this size
_FEWEST_CROSSINGS = 15  # a rate known from fewer events has an error above a quarter
_RULE_AGREEMENT = 0.85  # the right rule misses only near ties, since the last frame precedes the catch


class Pooled(NamedTuple):
    """A pool, its checks, and the range of rates that the recordings could support at best."""

    pool: Pool
    checks: list[Check]
    limits_per_s: tuple[float, float]


def require_renewal(protocol: Protocol) -> None:
    """Raise `InputError` unless the protocol's resets begin the whole search afresh."""
    if protocol.reset.scope == "local":
        raise InputError(
            protocol.source,
            "no prediction is possible for local resets: the other particles stay where they are, so no reset "
            "starts the system afresh, and the epochs are neither independent nor alike",
            'Record each rate and use `colloidfp analyze`, or record with reset.scope = "global".',
        )
    _ = protocol.colloids  # refuses any other model
    if protocol.reset.transport == "counted":
        raise InputError(
            protocol.source,
            "free epochs predict search time only, but this protocol counts the transport too",
            'Set reset.transport = "removed".',
        )
    if protocol.count > MAX_PARTICLES:
        cause = f"a prediction takes {MAX_PARTICLES} particles at most, not {protocol.count}"
        raise InputError(protocol.source, cause, "Record each rate and use `colloidfp analyze`.")


def pool_recordings(
    recordings: Sequence[Recording], protocol: Protocol, diffusion_um2_s: float | None = None
) -> Pooled:
    """Pool the free epochs of all recordings, whatever their rates, except those that the protocol excludes."""
    require_renewal(protocol)
    excluded = protocol.analysis.exclude_rates_per_s
    recordings = [each for each in recordings if not same_rates(each.rate_per_s, excluded).any()]
    if not recordings:
        raise InputError(
            protocol.source, "every recording is excluded", "Shorten analysis.exclude_rates_per_s."
        )
    diffusion = diffusion_um2_s or measure_diffusion(recordings).value_um2_s
    lines, traps = _lines(protocol)
    seen = [_watched(recording, protocol, lines, diffusion) for recording in recordings]
    sizes = [len(views[0].start_s) for views in seen]
    if sum(sizes) < MIN_EPOCHS:
        cause = f"a prediction needs {MIN_EPOCHS} free epochs, and the recordings hold {sum(sizes)}"
        raise InputError(protocol.source, cause, "Record for longer.")

    returns, rule_checks = _returns(recordings, [views[0] for views in seen], protocol)
    joined = [join_epochs(views) for views in zip(*seen, strict=True)]
    _warn_of_few_crossings(joined)
    pool = pool_epochs(joined, traps, returns)
    radius_um = protocol.require("particles.radius_um", "a prediction")
    frame_s = max(recording.trajectories.frame_interval_s for recording in recordings)
    tolerance_um = float(np.fmax(0.6 * radius_um, 5 * np.sqrt(2 * diffusion * frame_s)))
    checks = [
        *crossing_checks(pool, joined[0].duration_s, np.repeat(np.arange(len(sizes)), sizes)),
        *release_checks(joined[0], protocol.distances_um.min(), tolerance_um, own_traps=returns is None),
        *rule_checks,
    ]
    lowest = min(recording.rate_per_s for recording, size in zip(recordings, sizes, strict=True) if size)
    return Pooled(pool, checks, (lowest / 2, 0.5 / frame_s))


def _warn_of_few_crossings(views: list[Epochs]) -> None:
    """Rank k rests on the k-th most often crossing particle. Resampling a handful of crossings misleads."""
    crossings = np.sort([np.isfinite(view.crossing_s).sum(axis=0) for view in views]).sum(axis=0)[::-1]
    if crossings[-1] < _FEWEST_CROSSINGS:
        rank = 1 + int(np.argmax(crossings < _FEWEST_CROSSINGS))
        warnings.warn(
            f"From rank {rank} on, the prediction rests on fewer than {_FEWEST_CROSSINGS} crossings of some "
            "particle, so its optima and intervals are rough. Record for longer.",
            StatisticalWarning,
            stacklevel=3,
        )


def _lines(protocol: Protocol) -> tuple[list[Target], np.ndarray]:
    if not protocol.analysis.use_symmetry:
        return [protocol.target], np.arange(protocol.count)[None]
    lines, traps = equivalent_lines(protocol.homes_um, protocol.target)
    if len(lines) == 1:
        message = (
            f"{protocol.source}: no symmetry of the traps gives an equivalent line, so only one is used."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return lines, traps


def _watched(recording: Recording, protocol: Protocol, lines: list[Target], diffusion: float) -> list[Epochs]:
    """A recording's epochs against each line, less those in which some line was never watched."""
    views = [free_epochs(recording, protocol, target=line, diffusion_um2_s=diffusion) for line in lines]
    watched = np.all([view.observed_s > 0 for view in views], axis=0)
    return [select_epochs(view, watched) for view in views]


def _returns(
    recordings: Sequence[Recording], epochs: list[Epochs], protocol: Protocol
) -> tuple[Returns | None, list[Check]]:
    if protocol.reset.return_to == "own":
        return None, []
    films = [(recording.trajectories, own) for recording, own in zip(recordings, epochs, strict=True)]
    rule, share = fit_rule(films, protocol.homes_um)
    evidence = f"the rule '{rule}' gives {share:.0%} of the recorded returns"
    meaning = "the tweezers choose traps in some other way, and late ranks may be off"
    check = judged("return to nearest trap", share < _RULE_AGREEMENT, evidence, meaning)
    return tabulate_returns(films, protocol.homes_um, rule), [check]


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


def measured_prediction(
    recordings: Sequence[Recording],
    protocol: Protocol,
    settings: dict[str, Any],
    rates_per_s: Sequence[float] | None = None,
) -> Prediction:
    """Predict from recordings, and give the result the conditions that were measured, and its record."""
    diffusion = settings["diffusion_um2_s"]
    prediction = predict_recordings(recordings, protocol, rates_per_s=rates_per_s, diffusion_um2_s=diffusion)
    settings = settings | {
        "rates_per_s": prediction.ranks["rate_per_s"].unique().tolist(),
        "supported_per_s": [rate if np.isfinite(rate) else None for rate in prediction.supported_per_s],
        "epochs": prediction.epochs,
    }
    record = Record.of("predict", protocol, protocol.analysis.seed, settings, recorded_files(recordings))
    return replace(prediction, conditions=Conditions.measured(protocol, settings), record=record)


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

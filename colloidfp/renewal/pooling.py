"""From recordings to one pool of free epochs, with the tests of whether they may be pooled."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..checks import Check
from ..errors import DataWarning, InputError, StatisticalWarning
from ..protocol import Protocol
from ..recordings.conditions import pooled, settled
from ..recordings.measurement import Measured
from ..recordings.recording import Recording
from ..recordings.runs import free_epochs
from ..recordings.traps import OWN, fit_rule
from ..results import Conditions
from ..system.swimming import Swimming
from ..system.target import Target
from ..tables import Epochs
from .carried import refuse_carried_headings
from .checks import crossing_checks
from .pool import MIN_EPOCHS, Pool, Returns, join_epochs, pool_epochs, select_epochs
from .returns import join_returns, own_returns, tabulate_returns
from .symmetry import equivalent_lines

_FEWEST_CROSSINGS = 15  # a rate known from fewer events has an error above a quarter
_SAME_DIFFUSION = 0.02  # recordings closer in D are pooled as they are: that moves an optimum by under 1%


class Pooled(NamedTuple):
    """A pool, its checks, and the range of rates that the recordings could support at best."""

    pool: Pool
    checks: list[Check]
    limits_per_s: tuple[float, float]


class RecordedEpochs(NamedTuple):
    """One recording's epochs against each line.

    `drawn` marks those that the reset clock ended, and `restarted` those that an arrival did. `returns` is None if
    each particle went to its own trap.
    """

    measured: Measured
    views: list[Epochs]
    drawn: np.ndarray
    restarted: np.ndarray
    returns: Returns | None


def recorded_epochs(recording: Recording, measured: Measured, protocol: Protocol) -> RecordedEpochs:
    """Reduce a recording to its epochs, less those in which some line was never watched."""
    assert measured.returns
    views = [
        free_epochs(recording, protocol, target=line, diffusion_um2_s=measured.diffusion_um2_s)
        for line in _lines(protocol)[0]
    ]
    seen = np.all([view.observed_s > 0 for view in views], axis=0)
    drawn, restarted = recording.ends_in_reset(), np.isfinite(recording.cut_short_s())
    views, reset = [select_epochs(view, seen) for view in views], protocol.reset
    fit = fit_rule(
        measured.returns, protocol.homes_um, OWN if reset.return_to == "own" else reset.return_rule
    )
    returns = None
    if fit.rule != OWN:
        returns = tabulate_returns(recording.trajectories, views[0], protocol.homes_um, fit.rule)
    return RecordedEpochs(measured, views, drawn[seen], restarted[seen], returns)


def pool_recorded(recordings: Sequence[RecordedEpochs], protocol: Protocol) -> Pooled:
    """Pool the epochs of recordings, whatever their rates, as they would be at the recordings' mean D."""
    recordings = [each for each in recordings if len(each.drawn)]
    sizes = [len(each.drawn) for each in recordings]
    if sum(sizes) < MIN_EPOCHS:
        cause = f"a prediction needs {MIN_EPOCHS} free epochs, and the tracks that are not excluded hold {sum(sizes)}"
        raise InputError(protocol.source, cause, "Record for longer.")
    measured = [each.measured for each in recordings]
    mean = settled(pooled([each.conditions for each in measured], [each.search_s for each in measured]))
    refuse_carried_headings(mean, [each.rate_per_s for each in measured], protocol)
    lines, traps = _lines(protocol, mean.swimming)
    normals = np.array([line.normal for line in _lines(protocol)[0]])
    kept = [int(np.argmax(normals @ line.normal)) for line in lines]
    if not np.allclose(normals[kept], [line.normal for line in lines], atol=0.02):  # beyond the most lines
        kept, traps = kept[:1], traps[:1]
    restarted = np.concatenate([each.restarted for each in recordings])
    if protocol.analysis.use_symmetry and (restarted.any() or len(lines) == 1):
        cause = (
            "resets that follow arrivals at the line single it out"
            if restarted.any()
            else f"no symmetry of the traps{' and the swimmers' * bool(mean.swimming)} gives an equivalent line"
        )
        warnings.warn(f"{protocol.source}: {cause}, so only one is used.", DataWarning, stacklevel=2)
        traps = traps[:1]
    returns = None
    if protocol.reset.return_to == "nearest":
        returns = join_returns([each.returns or own_returns(each.views[0]) for each in recordings])
    factors = _relative_diffusion(measured, mean)
    rescaled = (
        [
            _rescaled(each.views[line], factor, each.measured.conditions.release_lag_s)
            for line in kept[: len(traps)]
        ]
        for each, factor in zip(recordings, factors, strict=True)
    )
    joined = [join_epochs(views) for views in zip(*rescaled, strict=True)]
    pool = replace(pool_epochs(joined, traps, returns), restarted=restarted)
    drawn = np.concatenate([each.drawn for each in recordings])
    checks = crossing_checks(pool, joined[0].duration_s, np.repeat(np.arange(len(sizes)), sizes), drawn)
    _warn_of_few_crossings(pool)
    lowest = min(each.measured.rate_per_s / factor for each, factor in zip(recordings, factors, strict=True))
    return Pooled(
        pool, checks, (lowest / 2, 0.5 / max(each.measured.frame_interval_s for each in recordings))
    )


def _relative_diffusion(recordings: Sequence[Measured], mean: Conditions) -> np.ndarray:
    """Each recording's D over the mean, or 1 where they do not differ. All times of the search go as 1 / D.

    Swimmers have several time scales, so no one factor turns a sample into another: they are pooled as they are.
    """
    if not (mean.diffusion_sem_um2_s and mean.diffusion_um2_s) or any(
        each.conditions.swimming for each in recordings
    ):
        return np.ones(len(recordings))
    factor = np.array([each.diffusion_um2_s for each in recordings]) / mean.diffusion_um2_s
    error = (
        np.array([each.conditions.diffusion_sem_um2_s or np.inf for each in recordings])
        / mean.diffusion_um2_s
    )
    return np.where(np.abs(factor - 1) > np.maximum(_SAME_DIFFUSION, 3 * error), factor, 1.0)


def _rescaled(epochs: Epochs, factor: float, lag_s: float) -> Epochs:
    """Count ages from the release as it is seen, since an optimum hangs on that, and at the mean D."""
    ages = {name: getattr(epochs, name) for name in ("duration_s", "observed_s", "crossing_s")}
    return replace(epochs, **{name: factor * np.maximum(age - lag_s, age / 2) for name, age in ages.items()})


def _warn_of_few_crossings(pool: Pool) -> None:
    """Rank k rests on the k-th most often crossing particle. Resampling a handful of crossings misleads."""
    crossings = np.sort(np.isfinite(pool.crossing_s).sum(axis=0)).sum(axis=0)[::-1]
    if crossings[-1] < _FEWEST_CROSSINGS:
        rank = 1 + int(np.argmax(crossings < _FEWEST_CROSSINGS))
        warnings.warn(
            f"From rank {rank} on, the prediction rests on fewer than {_FEWEST_CROSSINGS} crossings of some "
            "particle, so its optima and intervals are rough. Record for longer.",
            StatisticalWarning,
            stacklevel=3,
        )


def _lines(protocol: Protocol, swimming: Swimming | None = None) -> tuple[list[Target], np.ndarray]:
    if not protocol.analysis.use_symmetry:
        return [protocol.target], np.arange(protocol.count)[None]
    return equivalent_lines(protocol.homes_um, protocol.target, swimming)

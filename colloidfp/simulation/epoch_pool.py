"""Globally reset colloids at every rate, from one pool of simulated free epochs.

If each particle returns to its own trap, epochs are independent and alike, and the renewal formula of
`colloidfp.renewal.subsets` gives the means. A chunk of epochs is kept only as counts, on bins of age, of the
first crossings within each subset of the traps. So chunks add up, and serve any rate.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, StatisticalWarning
from ..protocol import Protocol
from ..protocol.particles import Spheres
from ..ranks.correlation import with_correlations
from ..renewal.estimate import ERROR_LIMITS, Estimate, predicted_optima, relative_error
from ..renewal.subsets import MAX_COUNT, ranks_from_sizes
from ..renewal.survival import RenewalStep
from ..renewal.symmetry import equivalent_lines
from ..tables import OPTIMA_COLUMNS, ranks_table
from .models import Outcome

_SHORTEST = 0.06  # times d^2 / D of the farthest trap: about when it crosses at the paper's highest rate
_EPOCHS = np.round(16384 * 2 ** (-1.5 * np.arange(9))).astype(int)
"""Epochs in a chunk of the shortest duration, of twice that, and so on. High rates need the most."""
_BINS_PER_DOUBLING, _DOUBLINGS_BELOW = 16, 16  # binning errs by under 0.1%, from a millisecond or so upward
_FEWEST_CHUNKS = 16  # resampling fewer understates an error by over 3%
_RESAMPLES = 200  # gives an error to 5% of itself
_WAITS_SEEN = 7.0  # mean waits in the longest epoch: under 0.1% of the waits are longer
_PER_DECADE = 40  # rates: a parabola through neighbours then places a minimum to 0.05%
_GRID_DECADES = 4  # of rates in which optima are looked for: up to r d^2 / D = 4500


class PooledEpochs(NamedTuple):
    """The means at the rates asked for, and the optima over all the rates that the pool supports."""

    ranks: pd.DataFrame
    optima: pd.DataFrame


def _edges_s(protocol: Protocol) -> np.ndarray:
    """Edges of the bins of age. Every duration of an epoch is one of them."""
    diffusion_um2_s, distance_um = (
        protocol.colloids.brownian_diffusion_um2_s or math.nan,
        protocol.distances_um.max(),
    )
    steps = np.arange(-_DOUBLINGS_BELOW * _BINS_PER_DOUBLING, (len(_EPOCHS) - 1) * _BINS_PER_DOUBLING + 1)
    if swimming := protocol.colloids.swimming:  # but none crosses sooner than by a straight run
        straight = _SHORTEST * distance_um * swimming.speed_um_s
        diffusion_um2_s += np.minimum(swimming.diffusion_um2_s, straight).mean()
    shortest_s = _SHORTEST * distance_um**2 / diffusion_um2_s
    return np.append(0.0, shortest_s * 2 ** (steps / _BINS_PER_DOUBLING))


def check_pool(protocol: Protocol, rates_per_s: Sequence[float]) -> None:
    """Raise `InputError` unless a pool can serve this protocol at these rates."""
    if not isinstance(protocol.particles, Spheres):
        raise InputError(
            protocol.source,
            "only colloids and swimmers have a pool of epochs",
            "Remove simulation.pool_epochs.",
        )
    reset, lowest_per_s = protocol.reset, _WAITS_SEEN / _edges_s(protocol)[-1]
    needs = {
        "global resets to each particle's own trap, with transport removed": (
            (reset.scope, reset.return_to, reset.transport) == ("global", "own", "removed")
        ),
        f"{MAX_COUNT} particles at most": protocol.count <= MAX_COUNT,
        f"rates of {1.005 * lowest_per_s:.3g}/s or more": min(rates_per_s) >= lowest_per_s,
        "no simulation.max_time_s": protocol.simulation.max_time_s is None,
        "no particles.heading_survival": not getattr(protocol.particles, "heading_survival", 0),
    }
    for need, met in needs.items():
        if not met:
            mend = "Change that, or remove simulation.pool_epochs to go run by run."
            raise InputError(protocol.source, f"a pool of epochs needs {need}", mend)


def epoch_chunks(protocol: Protocol) -> int:
    """Return the number of chunks that hold ``simulation.pool_epochs``."""
    return max(math.ceil((protocol.simulation.pool_epochs or 0) / _EPOCHS.sum()), _FEWEST_CHUNKS)


def epoch_chunk(protocol: Protocol, seed: np.random.SeedSequence) -> Outcome:
    """Return the first crossings, and the epochs at risk of one, each of shape (subsets, bins).

    Subset s holds the traps that are the set bits of s + 1. The traps' symmetry gives each epoch several lines.
    """
    from .colloids.epochs import draw_epochs

    edges_s, keys = _edges_s(protocol), protocol.colloids
    lines, traps = equivalent_lines(protocol.homes_um, protocol.target)
    swimming = keys.swimming
    if (
        any(keys.flow_um_s)
        or keys.own_diffusion_um2_s
        or keys.landscape
        or (swimming and not swimming.symmetric)
    ):
        lines, traps = lines[:1], traps[:1]
    ends = np.repeat(len(edges_s) - 1 - _BINS_PER_DOUBLING * np.arange(len(_EPOCHS)), _EPOCHS[::-1])
    crossing_s = draw_epochs(
        protocol,
        edges_s[ends],
        protocol.camera.fps if protocol.simulation.camera_sampling else None,
        int(seed.generate_state(1)[0]),
        lines=[(*line.normal, line.distance_um) for line in lines],
    ).crossing_s
    return subset_counts(np.take_along_axis(crossing_s, traps[None], axis=2), ends, edges_s)


def subset_counts(crossing_s: np.ndarray, ends: np.ndarray, edges_s: np.ndarray) -> Outcome:
    """Count crossings of shape (epochs, lines, N), in epochs that last until the edges numbered `ends`."""
    bins, (_, lines, count) = len(edges_s) - 1, crossing_s.shape
    # An even code is a crossing in bin code / 2, and an odd one the end of the epoch after that bin.
    crossed = 2 * (np.searchsorted(edges_s, crossing_s.reshape(-1, count).T) - 1).clip(0).astype(np.int16)
    firsts = [np.repeat(2 * ends - 1, lines).astype(np.int16)]
    for own in crossed:
        firsts += [np.minimum(first, own) for first in firsts]
    exits = np.array([np.bincount(first, minlength=2 * bins) for first in firsts[1:]]).reshape(-1, bins, 2)
    at_risk = np.cumsum(exits.sum(axis=2)[:, ::-1], axis=1)[:, ::-1]
    return exits[..., 0].astype(np.int32), at_risk.astype(np.int32)


def pooled_epochs(
    protocol: Protocol, chunks: list[Outcome], rates_per_s: Sequence[float], seed: int
) -> PooledEpochs:
    """Work out the means and optima, with errors from resampling the chunks."""
    lowest_per_s = _WAITS_SEEN / _edges_s(protocol)[-1]
    grid = lowest_per_s * 10 ** (np.arange(_GRID_DECADES * _PER_DECADE + 1) / _PER_DECADE)
    rates = np.union1d(grid, rates_per_s)
    drawn = np.random.default_rng(seed).multinomial(len(chunks), [1 / len(chunks)] * len(chunks), _RESAMPLES)
    means_s = _means_s(protocol, chunks, np.vstack([np.ones(len(chunks)), drawn]), rates)
    supported = relative_error(means_s[1:]) <= ERROR_LIMITS[0]
    estimate = Estimate(rates, means_s[0], np.logical_and.accumulate(supported), means_s[1:], False)
    asked = estimate.at(np.array(rates_per_s))
    mean_s, sem_s = (np.where(asked.supported, values, np.nan) for values in (asked.mean_s, asked.sem_s))
    if not asked.supported.all():
        warnings.warn(
            f"From {asked.rate_per_s[~asked.supported.all(axis=1)][0]:g}/s on, the pool holds too few early "
            "crossings for the late ranks, whose means are left out. Raise simulation.pool_epochs.",
            StatisticalWarning,
            stacklevel=2,
        )
    ranks = ranks_table(rates_per_s, mean_s, sem_s)
    return PooledEpochs(
        with_correlations(ranks, rates_per_s, 1 / asked.resampled_s),  # a resample's mean may be infinite
        predicted_optima(estimate.at(grid)).filter([*OPTIMA_COLUMNS, "reason"]),
    )


def _means_s(
    protocol: Protocol, chunks: list[Outcome], weights: np.ndarray, rates_per_s: np.ndarray
) -> np.ndarray:
    """The means for each weighting of the chunks, shape (weightings, rates, N)."""
    step = RenewalStep(_edges_s(protocol), protocol.reset.law, rates_per_s)
    by_size = np.zeros((protocol.count, len(rates_per_s), len(weights)))
    for subset in range(2**protocol.count - 1):
        events, at_risk = (
            np.array([chunk[part][subset] for chunk in chunks]).T @ weights.T for part in (0, 1)
        )
        time_s, success = step.time_and_success(events, at_risk)
        with np.errstate(divide="ignore", over="ignore"):
            by_size[(subset + 1).bit_count() - 1] += time_s / success.clip(0)
    return ranks_from_sizes(by_size).T

"""The matched control: independent confined searchers, at every rate from one pool of excursions.

An excursion is the path of one free searcher from the origin to the target or a wall.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import StatisticalWarning
from ...protocol import Protocol
from ...ranks.correlation import with_correlations
from ...ranks.means import SAMPLED_COLUMNS
from ...tables import Arrivals
from .motion import direction, fill_kicks, is_outside
from .parameters import Parameters, kernel, resolve, searchers
from .passage_law import GROUPS, passage_quantiles, probability_logits, rank_weights

_CHUNK_EXCURSIONS = 20_000  # twenty chunks to the default pool, for the cores to share
_WALKERS = 64  # enough to fill the vector unit; few, since all are stepped until the last one ends
_LONGEST_STEP = 32  # in shortest steps, so that `simulation.time_step_s` refines both
_MOST_TURNING = 0.256  # of D_R times a step: the series in `_step` then give the diffusion to 2e-4


class _Walkers(NamedTuple):
    """Free searchers that move side by side, each taking up the next excursion when its own ends."""

    x_um: np.ndarray
    y_um: np.ndarray
    angle: np.ndarray
    excursion: np.ndarray
    time_s: np.ndarray


def pool_chunks(protocol: Protocol) -> int:
    """Return the number of chunks in the pool: 0 unless the clocks are local and Poisson, as a pool needs."""
    if protocol.reset.scope != "local" or protocol.reset.waits != "poisson":
        return 0
    return math.ceil(searchers(protocol).pool_excursions / _CHUNK_EXCURSIONS)


def pool_chunk(protocol: Protocol, seed: np.random.SeedSequence) -> tuple[np.ndarray, np.ndarray]:
    """Return each excursion's duration, and whether it ended at the target.

    They are in order of starting and every one is followed to its end, so any subset is an unbiased sample.
    """
    size = math.ceil(searchers(protocol).pool_excursions / max(pool_chunks(protocol), 1))
    p, rng = resolve(protocol, control=True), np.random.Generator(np.random.SFC64(seed))
    walkers = _Walkers(
        x_um=np.zeros(_WALKERS),
        y_um=np.zeros(_WALKERS),
        angle=2 * math.pi * rng.random(_WALKERS),
        excursion=np.arange(_WALKERS),
        time_s=np.zeros(_WALKERS),
    )
    duration_s, reached = np.empty(size), np.empty(size, bool)
    _walk(walkers, p, np.empty((2, _WALKERS), np.float32), rng, duration_s, reached)
    return duration_s, reached


@kernel
def _step(walkers: _Walkers, p: Parameters, turns: np.ndarray, veers: np.ndarray) -> int:
    """Move and turn every walker, given two normal deviates each, and return how many have left the box.

    A searcher cannot outrun its speed, so a step may last as long as the way to the nearest boundary takes.
    In a step of s = D_R dt the heading turns by a normal angle of variance 2 s, and is a Brownian bridge in
    between. So the path's chord points along the middle heading, give or take a variance of s / 6, and is
    shorter than the path. The series for its length makes the mean chord exact to second order in s.
    """
    longest_s = min(_LONGEST_STEP * p.time_step_s, _MOST_TURNING / p.rotational_diffusion_per_s)
    left = 0
    for i in range(len(turns)):
        x_um, y_um = walkers.x_um[i], walkers.y_um[i]
        clear_um = min(p.distance_um - x_um, p.half_box_um + x_um, p.half_box_um - abs(y_um))
        step_s = max(min(clear_um / p.speed_um_s, longest_s), p.time_step_s)
        s = p.rotational_diffusion_per_s * step_s
        width = math.sqrt(2 * s)
        turn = width * turns[i]
        square = turn * turn
        chord = 1 - square / 24 - s / 12 + square * square / 1920 + s * square / 1440 + s * s / 160
        nx, ny = direction(walkers.angle[i] + turn / 2 + width * veers[i] / math.sqrt(12))
        stride_um = chord * p.speed_um_s * step_s
        x_um, y_um = x_um + stride_um * nx, y_um + stride_um * ny
        walkers.x_um[i], walkers.y_um[i] = x_um, y_um
        walkers.angle[i] += turn
        walkers.time_s[i] += step_s
        left += is_outside(x_um, y_um, p)
    return left


@kernel
def _walk(
    walkers: _Walkers,
    p: Parameters,
    kicks: np.ndarray,
    rng: np.random.Generator,
    duration_s: np.ndarray,
    reached: np.ndarray,
) -> None:
    latest, unfinished = len(walkers.excursion) - 1, len(duration_s)
    while unfinished:
        fill_kicks(rng, kicks)
        if _step(walkers, p, kicks[0], kicks[1]) == 0:
            continue
        for i in range(len(walkers.x_um)):
            if is_outside(walkers.x_um[i], walkers.y_um[i], p):
                if walkers.excursion[i] < len(duration_s):
                    duration_s[walkers.excursion[i]] = walkers.time_s[i]
                    reached[walkers.excursion[i]] = walkers.x_um[i] >= p.distance_um
                    unfinished -= 1
                walkers.x_um[i] = walkers.y_um[i] = walkers.time_s[i] = 0.0
                walkers.angle[i] = 2 * math.pi * rng.random()
                walkers.excursion[i] = latest = latest + 1


FEWEST_SUCCESSES = 100  # fewer leave the chance of success uncertain by over 10%
FEWEST_RUNS = 10
"""The first and last ranks need a pool with several times as many successes as there are searchers."""


@dataclass(frozen=True, eq=False)
class PooledControl:
    """What a pool gives.

    Attributes
    ----------
    ranks
        The mean of each rank by order statistics on the whole pool, with the pool's jackknife error. Its
        ``runs`` is the number of independent runs that the pool's successes at that rate would fill.
    arrivals
        Example runs drawn from the same first-passage law. They add nothing to `ranks`.
    excursions
        One row: the pool's size, the share that reached the target and its error, and the median duration.
    """

    ranks: pd.DataFrame
    arrivals: Arrivals
    excursions: pd.DataFrame


def pooled_control(
    protocol: Protocol,
    chunks: Sequence[tuple[np.ndarray, np.ndarray]],
    rates_per_s: Sequence[float],
    runs: int,
    seed: int,
) -> PooledControl:
    """Work out the control at each rate from the chunks that `pool_chunk` gave."""
    duration_s, reached = (np.concatenate(parts) for parts in zip(*chunks, strict=True))
    logits = probability_logits(protocol.count)
    weights = rank_weights(protocol.count, logits)
    needed = max(FEWEST_SUCCESSES, FEWEST_RUNS * protocol.count)
    rates, means_s, ranks, arrivals, thin_rates = sorted(map(float, rates_per_s)), [], [], [], []
    for rate in rates:
        quantiles_s = passage_quantiles(duration_s, reached, rate, logits)
        successes = _effective_successes(duration_s[reached], rate)
        if successes < needed or np.isnan(quantiles_s).any():
            thin_rates.append(f"{rate:g}")
        means_s.append(weights @ quantiles_s.T)
        ranks.append(_rank_table(rate, means_s[-1], successes))
        arrivals.append(_draw_arrivals(protocol, rate, logits, quantiles_s[0], runs, seed))
    if thin_rates:
        warnings.warn(
            f"At r = {', '.join(thin_rates)} /s the control rests on fewer than {needed} excursions "
            "that reach the target before a reset, so its means and their errors are unreliable. Raise "
            "particles.pool_excursions, or leave out these rates.",
            StatisticalWarning,
            stacklevel=2,
        )
    table = with_correlations(
        pd.concat(ranks, ignore_index=True), rates, np.array(means_s).transpose(2, 0, 1)[1:]
    )
    return PooledControl(table, Arrivals.join(arrivals), _summary(duration_s, reached))


def _effective_successes(duration_s: np.ndarray, rate_per_s: float) -> float:
    """Kish's effective number of the successful excursions, each weighted by its chance of no reset."""
    if len(duration_s) == 0:
        return 0.0
    weight = np.exp(-rate_per_s * (duration_s - duration_s.min()))
    return float(weight.sum() ** 2 / (weight**2).sum())


def _rank_table(rate_per_s: float, means_s: np.ndarray, successes: float) -> pd.DataFrame:
    """`means_s` has a row for each rank: the whole pool's mean, then the jackknife's."""
    count = len(means_s)
    sem_s = np.sqrt((GROUPS - 1) * means_s[:, 1:].var(axis=1))
    columns = (rate_per_s, np.arange(1, count + 1), means_s[:, 0], sem_s, int(successes // count), 0, 0.0)
    return pd.DataFrame(dict(zip(SAMPLED_COLUMNS, columns, strict=True)))


def _draw_arrivals(
    protocol: Protocol, rate_per_s: float, logits: np.ndarray, quantiles_s: np.ndarray, runs: int, seed: int
) -> Arrivals:
    """Invert the first-passage law. Only a cut-off that the protocol sets, or a useless pool, censors."""
    rng = np.random.default_rng([seed, int(np.float64(rate_per_s).view(np.uint64))])
    time_s = np.interp(rng.logistic(size=(runs, protocol.count)), logits, quantiles_s)
    arrived = time_s <= (protocol.simulation.max_time_s or np.inf)
    return Arrivals.from_arrays(rate_per_s, np.where(arrived, time_s, resolve(protocol).max_time_s), arrived)


def _summary(duration_s: np.ndarray, reached: np.ndarray) -> pd.DataFrame:
    success = reached.mean()
    row = {
        "excursions": len(reached),
        "success": success,
        "success_sem": np.sqrt(success * (1 - success) / len(reached)),
        "median_s": np.median(duration_s),
    }
    return pd.DataFrame([row])

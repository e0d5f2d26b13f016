"""The control's pool: excursions of one free searcher from the origin to the target or a wall."""

import math
from typing import NamedTuple

import numpy as np

from ...protocol import Protocol
from .heading import direction, draw_kicks
from .kernel import kernel
from .motion import is_outside
from .parameters import Parameters, resolve, searchers

_CHUNK_EXCURSIONS = 20_000  # twenty chunks to the default pool, for the cores to share
_WALKERS = 64  # enough to fill the vector unit; few, since all are stepped until the last one ends
_BLOCK_STEPS = 1024  # spreads the cost of a call from Python, with kicks that still fit in the cache


class _Walkers(NamedTuple):
    """Free searchers that move side by side, each taking up the next excursion when its own ends."""

    x_um: np.ndarray
    y_um: np.ndarray
    angle: np.ndarray
    excursion: np.ndarray
    first_step: np.ndarray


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
        first_step=np.zeros(_WALKERS, np.int64),
    )
    duration_s, reached = np.empty(size), np.empty(size, bool)
    steps_done = 0
    while walkers.excursion.min() < size:
        _walk(walkers, p, steps_done, draw_kicks(rng, _BLOCK_STEPS, _WALKERS), rng, duration_s, reached)
        steps_done += _BLOCK_STEPS
    return duration_s, reached


@kernel
def _step(walkers: _Walkers, p: Parameters, kicks: np.ndarray) -> int:
    """Move and turn every walker, and return how many have left the box."""
    stride_um = p.speed_um_s * p.time_step_s
    noise = math.sqrt(2 * p.rotational_diffusion_per_s * p.time_step_s)
    left = 0
    for i in range(len(kicks)):
        nx, ny = direction(walkers.angle[i])
        x_um, y_um = walkers.x_um[i] + stride_um * nx, walkers.y_um[i] + stride_um * ny
        walkers.x_um[i], walkers.y_um[i] = x_um, y_um
        walkers.angle[i] += noise * kicks[i]
        left += is_outside(x_um, y_um, p)
    return left


@kernel
def _walk(
    walkers: _Walkers,
    p: Parameters,
    steps_done: int,
    kicks: np.ndarray,
    rng: np.random.Generator,
    duration_s: np.ndarray,
    reached: np.ndarray,
) -> None:
    for row in range(len(kicks)):
        steps_done += 1
        if _step(walkers, p, kicks[row]) == 0:
            continue
        for i in range(len(walkers.x_um)):
            if is_outside(walkers.x_um[i], walkers.y_um[i], p):
                if walkers.excursion[i] < len(duration_s):
                    duration_s[walkers.excursion[i]] = (steps_done - walkers.first_step[i]) * p.time_step_s
                    reached[walkers.excursion[i]] = walkers.x_um[i] >= p.distance_um
                walkers.x_um[i] = walkers.y_um[i] = 0.0
                walkers.angle[i] = 2 * math.pi * rng.random()
                walkers.excursion[i], walkers.first_step[i] = max(walkers.excursion) + 1, steps_done

"""The control program: when each reset falls, and whom it concerns."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...protocol.model import Reset
from .sample import Sample
from .tweezers import ALL, Transport, Tweezers


class Faults(NamedTuple):
    """Planted faults. Events are the resets that fall due, counted from 0."""

    latency_s: float
    skipped: frozenset[int]
    failed: frozenset[int]


def draw_waits(reset: Reset, rate_per_s: float, rng: np.random.Generator) -> Iterator[float]:
    """Yield waits of the protocol's law, with mean 1 / rate, for ever."""
    if rate_per_s == 0 or reset.waits == "periodic":
        return itertools.repeat(1 / rate_per_s if rate_per_s else math.inf)
    shape = reset.gamma_shape if reset.waits == "gamma" else 1.0
    return (rng.gamma(shape, 1 / (shape * rate_per_s)) for _ in itertools.count())


def follow_one_clock(
    tweezers: Tweezers, events: Iterable[tuple[float, int]], faults: Faults, end_s: float
) -> None:
    """Execute ``(wait_s, particle)`` in turn, on a clock that stands still during every transport.

    Once all have arrived, the next reset is global whatever was planned, so that a new run starts.
    """
    sample = tweezers.sample
    for event, (wait_s, particle) in enumerate(events):
        skipped = event in faults.skipped
        due_s = sample.time_s + wait_s + (0.0 if skipped else faults.latency_s)
        if due_s >= end_s:
            return
        sample.run_until(due_s)
        if skipped:
            continue
        if _run_is_over(sample):
            sample.crossed[:], particle = False, ALL
        tweezers.complete(tweezers.catch(particle, event in faults.failed))


def follow_own_clocks(tweezers: Tweezers, waits: Iterator[float], faults: Faults, end_s: float) -> None:
    """Reset each particle on a clock of its own, which stands still during its own transports only.

    Once all have arrived, the next reset to fall due waits for the returns under way, and is global.
    """
    sample, events = tweezers.sample, itertools.count()
    while _one_local_run(tweezers, waits, events, faults, end_s):
        sample.crossed[:] = False
        tweezers.complete(tweezers.catch(ALL))


def _one_local_run(
    tweezers: Tweezers, waits: Iterator[float], events: Iterator[int], faults: Faults, end_s: float
) -> bool:
    """Run from a global release until a global reset is due. Return False if the recording ends first."""
    sample = tweezers.sample
    under_way: dict[int, Transport] = {}
    agenda = sorted((sample.time_s + next(waits) + faults.latency_s, i) for i in range(len(sample.xy_um)))
    while agenda:
        time_s, particle = heapq.heappop(agenda)
        if time_s >= end_s:
            return False
        sample.run_until(time_s)
        if particle in under_way:
            if tweezers.release(under_way[particle]):
                del under_way[particle]
                heapq.heappush(agenda, (time_s + next(waits) + faults.latency_s, particle))
            else:
                heapq.heappush(agenda, (under_way[particle].end_s, particle))
        elif _run_is_over(sample):
            break
        elif (event := next(events)) in faults.skipped:
            heapq.heappush(agenda, (time_s + next(waits), particle))
        else:
            under_way[particle] = tweezers.catch(particle, event in faults.failed)
            heapq.heappush(agenda, (under_way[particle].end_s, particle))
    _finish_returns(tweezers, list(under_way.values()))
    return sample.time_s < end_s


def _finish_returns(tweezers: Tweezers, under_way: list[Transport]) -> None:
    while under_way:
        first = min(under_way, key=lambda transport: transport.end_s)
        tweezers.sample.run_until(first.end_s)
        if tweezers.release(first):
            under_way.remove(first)


def _run_is_over(sample: Sample) -> bool:
    """Both in truth and as the camera saw it, so that localisation noise cuts no run short."""
    return bool(sample.crossed.all())

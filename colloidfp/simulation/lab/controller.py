"""The control program: when each reset falls, and whom it concerns."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...system.reset import Reset
from .sample import Sample
from .tweezers import ALL, Transport, Tweezers


class Faults(NamedTuple):
    """Planted faults. `skipped` and `failed` hold the numbers of resets."""

    latency_s: float
    skipped: frozenset[int]
    failed: frozenset[int]
    linger_s: float
    restart_s: float | None

    def due_s(self, now_s: float, event: int, wait_s: float) -> float:
        """When a reset falls, if its wait begins now. A lingering trap has used up some of that wait."""
        if event in self.skipped:  # the next wait starts at once
            return now_s + wait_s
        return now_s + max(wait_s - self.linger_s, 0.0) + self.latency_s


class Due(NamedTuple):
    """A reset to come: its number, the search time before it, and whom it concerns."""

    event: int
    wait_s: float
    particle: int


def drawn_resets(
    reset: Reset, rate_per_s: float, count: int, rng: np.random.Generator
) -> list[Iterator[Due]]:
    """Return endless resets with waits of the protocol's law: one sequence, or one for each particle."""
    events, clock = itertools.count(), reset.law.clock(rate_per_s)

    def sequence(particle: int) -> Iterator[Due]:
        while rate_per_s:
            yield Due(next(events), clock.draw(rng), particle)

    return [sequence(particle) for particle in (range(count) if reset.scope == "local" else [ALL])]


def follow_one_clock(tweezers: Tweezers, resets: Iterator[Due], faults: Faults, end_s: float) -> None:
    """Execute resets in turn, on a clock that stands still during every transport.

    Once all have arrived, the next reset is global whatever was planned, so that a new run starts.
    """
    sample = tweezers.sample
    for event, wait_s, particle in itertools.chain(resets, itertools.repeat(Due(-1, math.inf, ALL))):
        restarting = _wait(sample, min(faults.due_s(sample.time_s, event, wait_s), end_s), faults)
        if sample.time_s >= end_s:
            return
        if event in faults.skipped and not restarting:
            continue
        if _run_is_over(sample):
            sample.crossed[:], particle = False, ALL
        tweezers.complete(tweezers.catch(particle, event in faults.failed))


def follow_own_clocks(tweezers: Tweezers, resets: list[Iterator[Due]], faults: Faults, end_s: float) -> None:
    """Reset each particle on a clock of its own, which stands still during its own transports only.

    Once all have arrived, the next reset to fall due waits for the returns under way, and is global. It
    abandons the waits that are running.
    """
    while _one_local_run(tweezers, resets, faults, end_s):
        tweezers.sample.crossed[:] = False
        tweezers.complete(tweezers.catch(ALL))


def _one_local_run(tweezers: Tweezers, resets: list[Iterator[Due]], faults: Faults, end_s: float) -> bool:
    """Run from a global release until a global reset is due. Return False if the recording ends first."""
    sample = tweezers.sample
    under_way: dict[int, Transport] = {}
    agenda: list[tuple[float, int, int]] = []

    def start_waiting(particle: int) -> None:
        event, wait_s, _ = next(resets[particle], Due(-1, math.inf, particle))
        heapq.heappush(agenda, (faults.due_s(sample.time_s, event, wait_s), particle, event))

    for particle in range(len(resets)):
        start_waiting(particle)
    while True:
        time_s, particle, event = heapq.heappop(agenda)
        restarting = _wait(sample, min(time_s, end_s), faults)
        if sample.time_s >= end_s:
            return False
        if restarting:
            break
        if particle in under_way and tweezers.release(under_way[particle]):
            del under_way[particle]
        elif particle not in under_way and event not in faults.skipped:
            if _run_is_over(sample):
                break
            under_way[particle] = tweezers.catch(particle, event in faults.failed)
        if particle in under_way:
            heapq.heappush(agenda, (under_way[particle].end_s, particle, event))
        else:
            start_waiting(particle)
    _finish_returns(tweezers, list(under_way.values()))
    return sample.time_s < end_s


def _wait(sample: Sample, until_s: float, faults: Faults) -> bool:
    """Let time pass. Return whether the last arrival cut the wait short, for a restart."""
    sample.run_until(max(until_s, sample.time_s), watching=faults.restart_s is not None)
    if faults.restart_s is None or not _run_is_over(sample):
        return False
    sample.run_until(max(min(until_s, sample.time_s + faults.restart_s), sample.time_s))
    return True


def _finish_returns(tweezers: Tweezers, under_way: list[Transport]) -> None:
    while under_way:
        first = min(under_way, key=lambda transport: transport.end_s)
        tweezers.sample.run_until(first.end_s)
        if tweezers.release(first):
            under_way.remove(first)


def _run_is_over(sample: Sample) -> bool:
    """Both in truth and as the camera saw it, so that localisation noise cuts no run short."""
    return bool(sample.crossed.all())

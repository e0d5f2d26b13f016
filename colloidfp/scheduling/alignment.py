"""Matching executed waits to planned ones, when resets may be late, skipped or added.

An executed wait is a planned wait, plus those skipped just before it, plus the latency. A beam search finds
the matching of least cost, where a residual r costs ``log(1 + (r / jitter)**2)``, up to a ceiling.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# The costs matter by their order: the likelier an account of a wait, the cheaper it is.
_CEILING = 12.0  # reached at 400 jitters, so that one wild wait cannot outweigh many that fit
_SKIP = 3.0  # as much as a residual of four jitters, which the audit still calls on time
_UNPLANNED = 13.0  # above the ceiling: a mistimed reset is likelier than an added one
_CUT = 4.0  # above a residual of a few jitters, so that a wait that fits is not called cut
_CUT_BEFORE_WAITING = 4.5  # the global reset came as the particle's own return ended, and used up no wait
_LATE_START = (2.0, 8.0)  # the log lacks the opening hold; the camera started later still
_BEAM_COST = 30.0  # keeps a matching alive through two wild waits
_BEAM_WIDTH = 8  # rival matchings differ by a few skips, and the time is in proportion to their number
_MOST_JITTER_S = 0.15  # with more allowed, another recording's schedule could pass as this one's, scattered
_SAMPLE = 60  # waits that give the latency to a sixth of its scatter, by their median


class Match(NamedTuple):
    """An executed wait covers the planned waits ``first:stop``, and none if its reset was not planned."""

    first: int
    stop: int
    executed_s: float
    cut: bool = False


@dataclass(frozen=True)
class Alignment:
    """One `Match` to each executed wait, the usual latency, the scatter about it, and the total cost."""

    matches: list[Match]
    latency_s: float
    jitter_s: float
    cost: float


class _State(NamedTuple):
    cost: float
    carried_s: float  # time up to an unplanned reset, which may count toward the next wait
    match: Match | None
    before: "_State | None"


def align(planned_s: np.ndarray, executed_s: np.ndarray, may_cut: np.ndarray, frame_s: float) -> Alignment:
    """Match waits. `may_cut` marks those that ended in a global reset, which abandons a local wait."""
    offset = _likely_offset(planned_s, executed_s)
    starts = {offset: _LATE_START[1], min(1, len(planned_s)): _LATE_START[0], 0: 0.0}
    ends_s = [0.0, *np.cumsum(planned_s).tolist()]

    def search(latency_s: float, jitter_s: float, count: int) -> Alignment:
        waits = zip(executed_s[:count].tolist(), may_cut.tolist(), strict=False)
        return _search(ends_s, waits, starts, latency_s, jitter_s)

    guesses = (0.0, _commonest_gap(planned_s, executed_s, offset, frame_s))
    trial = min(
        (search(guess, frame_s, _SAMPLE) for guess in guesses),
        key=lambda a: a.cost + _SKIP * (a.latency_s != 0),
    )
    residuals = np.array(
        [m.executed_s - planned_s[m.first] for m in trial.matches if m.stop == m.first + 1 and not m.cut]
    )
    latency_s = float(np.median(residuals)) if len(residuals) > 2 else trial.latency_s
    scatter_s = 1.48 * float(np.median(np.abs(residuals - latency_s))) if len(residuals) > 2 else 0.0
    return search(latency_s, max(frame_s / 2, min(scatter_s, _MOST_JITTER_S)), len(executed_s))


def _likely_offset(planned_s: np.ndarray, executed_s: np.ndarray) -> int:
    """Where in the plan the first executed waits fit best, by their differences, in which latency cancels."""
    pattern, steps = np.diff(executed_s[:8]), np.diff(planned_s)
    room = len(steps) - len(pattern) + 1
    if len(pattern) < 2 or room < 1:
        return 0
    return int(
        np.argmin(sum(np.minimum(np.abs(steps[k : k + room] - step), 1) for k, step in enumerate(pattern)))
    )


def _commonest_gap(planned_s: np.ndarray, executed_s: np.ndarray, offset: int, frame_s: float) -> float:
    """The commonest difference between executed waits and planned ones near their place."""
    shifts = {*range(6), offset}
    gaps = np.array(
        [e - p for k in shifts for e, p in zip(executed_s[:_SAMPLE], planned_s[k:], strict=False)]
    )
    if not len(gaps):
        return 0.0
    gaps = gaps[np.argsort(np.abs(gaps))]
    return float(gaps[np.argmax((np.abs(gaps[:, None] - gaps) <= frame_s).sum(axis=1))])


def _search(
    ends_s: list[float],
    waits: Iterator[tuple[float, bool]],
    starts: dict[int, float],
    latency_s: float,
    jitter_s: float,
) -> Alignment:
    beam = {at: _State(cost, 0.0, None, None) for at, cost in starts.items()}
    for wait_s, may_cut in waits:
        reached: dict[int, _State] = {}
        for at, state in beam.items():
            for match, cost in _moves(ends_s, at, wait_s, state.carried_s, may_cut, latency_s, jitter_s):
                if match.stop not in reached or state.cost + cost < reached[match.stop].cost:
                    carried_s = state.carried_s + wait_s if match.stop == at else 0.0
                    reached[match.stop] = _State(state.cost + cost, carried_s, match, state)
        ranked = sorted(reached.items(), key=lambda item: item[1].cost)[:_BEAM_WIDTH]
        beam = {at: state for at, state in ranked if state.cost < ranked[0][1].cost + _BEAM_COST}
    best = last = min(beam.values(), key=lambda state: state.cost)
    matches = []
    while last.match is not None and last.before is not None:
        matches.append(last.match)
        last = last.before
    return Alignment(matches[::-1], latency_s, jitter_s, best.cost)


def _moves(
    ends_s: list[float],
    at: int,
    wait_s: float,
    carried_s: float,
    may_cut: bool,
    latency_s: float,
    jitter_s: float,
) -> Iterator[tuple[Match, float]]:
    yield Match(at, at, wait_s, may_cut), _CUT_BEFORE_WAITING if may_cut else _UNPLANNED
    if at + 1 == len(ends_s):
        return
    if may_cut:
        yield Match(at, at + 1, wait_s, cut=True), _CUT
    for executed_s in {wait_s, wait_s + carried_s}:
        due_s = ends_s[at] + executed_s - latency_s
        near = bisect_left(ends_s, due_s)
        for stop in {at + 1, near - 1, near}:
            if at < stop < len(ends_s):
                skips, residual_s = stop - at - 1, due_s - ends_s[stop]
                miss_s = min(
                    abs(residual_s), abs(residual_s - skips * latency_s)
                )  # a skip may have latency too
                cost = min(_CEILING, math.log1p((miss_s / jitter_s) ** 2)) + _SKIP * math.sqrt(skips)
                yield Match(at, stop, executed_s), cost

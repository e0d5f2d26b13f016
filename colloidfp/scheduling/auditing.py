"""The audit of a recording: planned against executed waits, when resets may be late, skipped or added.

An executed wait is a planned wait, plus those skipped just before it, plus the latency. A beam search finds
the matching of least cost, where a residual r costs ``log(1 + (r / jitter)**2)``, up to a ceiling. That is the
negative log likelihood of a Cauchy distribution.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .files import Schedule

ALL = -1
COLUMNS = ["event", "planned_s", "executed_s", "latency_s", "start_s", "status"]

_JITTERS = 4  # normal scatter passes four standard deviations once in 16,000 resets
_END_MARGIN_S = 1.0  # a transport that begins in a recording's last second may go unseen
_PAIRING_WAITS = 12  # a dozen random waits tell one trap's list from another's

# The costs are empirical, checked on simulated late, skipped and added resets. They matter by their order:
# the likelier an account of a wait, the cheaper it is.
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
class WaitMatching:
    """One `Match` to each executed wait, the usual latency, the scatter about it, and the total cost."""

    matches: list[Match]
    latency_s: float
    jitter_s: float
    cost: float


@dataclass(frozen=True, eq=False)
class Audit:
    """What became of each reset that fell due in a recording.

    Attributes
    ----------
    table
        ``event, planned_s, executed_s, latency_s, start_s, status``, and ``particle`` for a local schedule.
        The status is ``on_time``, ``mistimed``, ``skipped``, ``unplanned``, ``wrong_particle``, or ``cut``
        for a particle's own wait that a global reset ended. The wait after a skipped reset is counted from
        when that one fell due.
    """

    table: pd.DataFrame

    def _events(self, status: str) -> list[int]:
        return self.table.loc[self.table["status"] == status, "event"].tolist()

    @property
    def recognised(self) -> bool:
        """Whether most executed waits are planned ones. If not, this is another recording's schedule."""
        on_time = len(self._events("on_time")) + len(self._events("wrong_particle"))
        return on_time >= len(self._events("mistimed"))

    @property
    def followed(self) -> bool:
        """Whether there were resets, and every one was made as planned."""
        return len(self.table) > 0 and bool(self.table["status"].isin(["on_time", "cut"]).all())

    @property
    def skipped(self) -> list[int]:
        """The events that fell due and were not made."""
        return self._events("skipped") if self.recognised else []

    @property
    def latency_s(self) -> float:
        """The median of executed less planned wait; NaN if nothing can be matched."""
        latency_s = self.table["latency_s"].dropna()
        return float(latency_s.median()) if len(latency_s) and self.recognised else float("nan")

    @property
    def summary(self) -> str:
        """The findings, in words."""
        latency_s = self.table["latency_s"].dropna()
        if self.table.empty:
            return "No planned reset fell due between a release and the end of the recording."
        if not self.recognised:
            return "The executed waits do not match the schedule: check that it is this recording's."
        parts = [f"{len(latency_s):,} planned resets were executed"]
        if len(latency_s):
            parts[0] += (
                f", with a latency of {self.latency_s:z.3f} s ({latency_s.min():z.3f} to {latency_s.max():z.3f} s)"
            )
        parts.append(_counted(self.skipped, "skipped") if self.skipped else "no reset was missed")
        for status, words in (("mistimed", "mistimed"), ("wrong_particle", "on the wrong particle")):
            parts += [_counted(events, words)] if (events := self._events(status)) else []
        if unplanned := self._events("unplanned"):
            parts.append(f"{len(unplanned):,} not in the schedule")
        return "; ".join(parts) + "."


def _counted(events: list[int], words: str) -> str:
    listed = ", ".join(map(str, events[:10])) + ", ..." * (len(events) > 10)
    return f"{len(events):,} {words} (event{'s' * (len(events) > 1)} {listed})"


def audit(
    schedule: Schedule,
    transports: pd.DataFrame,
    frame_interval_s: float,
    *,
    span_s: tuple[float, float] | None = None,
) -> Audit:
    """Compare the waits between a recording's transports with its schedule.

    Parameters
    ----------
    transports
        ``start_s, end_s``, and for local resets ``particle``: an index, or -1 for all.
    span_s
        The first and last time of the recording. With it, a reset missing at the very end is found too.
    """
    made = transports if "particle" in transports else transports.assign(particle=ALL)
    made = made.sort_values(["start_s", "end_s"], kind="stable")
    end_s = span_s[1] if span_s else -np.inf
    if schedule.scope == "local" and schedule.settings.local_clock == "particle":
        pairs = _paired_queues(schedule.table, made, frame_interval_s)
        parts = [_one_clock(plan, own, frame_interval_s, end_s, own_clock=True) for plan, own in pairs]
        table = pd.concat(parts).sort_values("start_s", kind="stable", ignore_index=True)
    else:
        table = _one_clock(schedule.table, made, frame_interval_s, end_s, own_clock=False)
    if "particle" not in schedule.table:
        return Audit(table[COLUMNS])
    table["particle"] = table["event"].map(schedule.table.set_index("event")["particle"]).astype("Int64")
    table.loc[_wrong_particle(table), "status"] = "wrong_particle"
    return Audit(table[[*COLUMNS, "particle"]])


def _aligned(plan: pd.DataFrame, made: pd.DataFrame, frame_s: float, own_clock: bool) -> WaitMatching:
    executed_s = made["start_s"].to_numpy(float)[1:] - made["end_s"].to_numpy(float)[:-1]
    may_cut = own_clock & (made["particle"].to_numpy()[1:] == ALL)
    return _align(plan["wait_s"].to_numpy(float), executed_s, may_cut, frame_s)


def _one_clock(
    plan: pd.DataFrame, made: pd.DataFrame, frame_s: float, end_s: float, own_clock: bool
) -> pd.DataFrame:
    alignment = _aligned(plan, made, frame_s, own_clock)
    rows = [*_matched_rows(plan, made, alignment, frame_s), *_missing_at_end(plan, made, alignment, end_s)]
    table = pd.DataFrame(rows, columns=[*COLUMNS, "moved"])
    return table.astype({"event": "Int64", "moved": float} | dict.fromkeys(COLUMNS[1:5], float))


def _matched_rows(
    plan: pd.DataFrame, made: pd.DataFrame, alignment: WaitMatching, frame_s: float
) -> Iterator[dict[str, Any]]:
    event, planned_s = plan["event"].to_numpy(), plan["wait_s"].to_numpy()
    allowed_s = max(1.5 * frame_s, _JITTERS * alignment.jitter_s)
    for match, start_s, moved in zip(
        alignment.matches, made["start_s"].iloc[1:], made["particle"].iloc[1:], strict=True
    ):
        executed_s, last = match.executed_s, match.stop - 1
        if last < match.first:
            yield {
                "executed_s": executed_s,
                "start_s": start_s,
                "status": "cut" if match.cut else "unplanned",
            }
            continue
        for at in range(match.first, last):
            executed_s -= planned_s[at]
            yield {
                "event": event[at],
                "planned_s": planned_s[at],
                "start_s": start_s - executed_s,
                "status": "skipped",
            }
        row = {
            "event": event[last],
            "planned_s": planned_s[last],
            "executed_s": executed_s,
            "start_s": start_s,
        }
        latency_s = executed_s - planned_s[last]
        late = abs(latency_s - alignment.latency_s) > allowed_s + (last - match.first) * abs(
            alignment.latency_s
        )
        status = {"latency_s": latency_s, "status": "mistimed" if late else "on_time", "moved": moved}
        yield row | ({"status": "cut"} if match.cut else status)


def _missing_at_end(
    plan: pd.DataFrame, made: pd.DataFrame, alignment: WaitMatching, end_s: float
) -> Iterator[dict[str, Any]]:
    if made.empty or (alignment.matches and alignment.matches[-1].cut):  # then the next wait is not known
        return
    rest = plan.iloc[alignment.matches[-1].stop if alignment.matches else 0 :]
    due_s = made["end_s"].iloc[-1] + rest["wait_s"].cumsum()
    missed = rest.assign(due_s=due_s)[due_s + max(alignment.latency_s, 0) + _END_MARGIN_S < end_s]
    for event, planned_s, start_s in zip(missed["event"], missed["wait_s"], missed["due_s"], strict=True):
        yield {"event": event, "planned_s": planned_s, "start_s": start_s, "status": "skipped"}


def _paired_queues(
    plan: pd.DataFrame, made: pd.DataFrame, frame_s: float
) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """Pair each trap's waits with the track that fits them, since tracks may be numbered in any order."""
    queues = dict(list(plan.groupby("particle")))
    tracks = sorted({*queues, *made["particle"]} - {ALL})
    owns = [made[made["particle"].isin([ALL, track])] for track in tracks]
    cost = [
        [
            _aligned(queue.iloc[: 4 * _PAIRING_WAITS], own.iloc[:_PAIRING_WAITS], frame_s, True).cost
            + 1e-6 * (trap != track)
            for track, own in zip(tracks, owns, strict=True)
        ]
        for trap, queue in queues.items()
    ]
    return [
        (queue, owns[at]) for queue, at in zip(queues.values(), linear_sum_assignment(cost)[1], strict=True)
    ]


def _wrong_particle(table: pd.DataFrame) -> pd.Index:
    """Rows that moved another track than the one that their trap's resets usually move."""
    local = table[(table["status"] == "on_time") & (table["moved"] != ALL)]
    if local.empty:
        return local.index
    counts = pd.crosstab(local["particle"], local["moved"])
    traps, tracks = linear_sum_assignment(counts, maximize=True)
    usual = dict(zip(counts.index[traps], counts.columns[tracks], strict=True))
    return local.index[local["particle"].astype(int).map(usual) != local["moved"]]


class _State(NamedTuple):
    cost: float
    carried_s: float  # time up to an unplanned reset, which may count toward the next wait
    match: Match | None
    before: "_State | None"


def _align(
    planned_s: np.ndarray, executed_s: np.ndarray, may_cut: np.ndarray, frame_s: float
) -> WaitMatching:
    """Match waits. `may_cut` marks those that ended in a global reset, which abandons a local wait."""
    offset = _likely_offset(planned_s, executed_s)
    starts = {offset: _LATE_START[1], min(1, len(planned_s)): _LATE_START[0], 0: 0.0}
    ends_s = [0.0, *np.cumsum(planned_s).tolist()]

    def search(latency_s: float, jitter_s: float, count: int) -> WaitMatching:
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
) -> WaitMatching:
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
    return WaitMatching(matches[::-1], latency_s, jitter_s, best.cost)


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

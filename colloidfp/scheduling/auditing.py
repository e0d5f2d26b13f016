"""The audit of a recording: planned against executed waits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .alignment import Alignment, align
from .model import Schedule

ALL = -1
COLUMNS = ["event", "planned_s", "executed_s", "latency_s", "start_s", "status"]

_JITTERS = 4  # normal scatter passes four standard deviations once in 16,000 resets
_END_MARGIN_S = 1.0  # a transport that begins in a recording's last second may go unseen
_PAIRING_WAITS = 12  # a dozen random waits tell one trap's list from another's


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


def _aligned(plan: pd.DataFrame, made: pd.DataFrame, frame_s: float, own_clock: bool) -> Alignment:
    executed_s = made["start_s"].to_numpy(float)[1:] - made["end_s"].to_numpy(float)[:-1]
    may_cut = own_clock & (made["particle"].to_numpy()[1:] == ALL)
    return align(plan["wait_s"].to_numpy(float), executed_s, may_cut, frame_s)


def _one_clock(
    plan: pd.DataFrame, made: pd.DataFrame, frame_s: float, end_s: float, own_clock: bool
) -> pd.DataFrame:
    alignment = _aligned(plan, made, frame_s, own_clock)
    rows = [*_matched_rows(plan, made, alignment, frame_s), *_missing_at_end(plan, made, alignment, end_s)]
    table = pd.DataFrame(rows, columns=[*COLUMNS, "moved"])
    return table.astype({"event": "Int64", "moved": float} | dict.fromkeys(COLUMNS[1:5], float))


def _matched_rows(
    plan: pd.DataFrame, made: pd.DataFrame, alignment: Alignment, frame_s: float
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
    plan: pd.DataFrame, made: pd.DataFrame, alignment: Alignment, end_s: float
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

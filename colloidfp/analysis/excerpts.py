"""What a report shows of the tracks themselves: each recording's timeline, and some arrivals frame by frame."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..protocol import Protocol
from ..recordings.measurement import Measured
from ..recordings.recording import Recording
from .closeups import Closeup, arrival_doubts, closeups_of
from .timeline import Timeline, timeline_of

MOST_CLOSEUPS = 100  # with a movie's frames they take about 2 MB of a report
_MOST_VALUES = 2_000_000  # times and positions of all timelines: about 2 MB of a report, and 9 MB of memory
_FEWEST_VALUES = 200  # of one timeline, however many recordings share them
_OPENINGS, _OPENING_FRAMES = 3, 50_000  # a report pictures this many recordings, and no more of each
_KEPT_POSITIONS = (
    2_000_000  # 32 MB of tracks stay with a result; the rest are read again if they are asked for
)


@dataclass(frozen=True, eq=False)
class Excerpts:
    """Excerpts of some recordings. They add, and a sum is thinned so that its size stays bounded.

    Attributes
    ----------
    closeups
        A sample of arrivals: the doubtful ones first, then one of each recording in turn.
    openings
        The first frames of the first recording, and of a few that failed a check, each with whether it did.
    whole
        Each recording itself, or None once they are too long to keep.
    """

    timelines: tuple[Timeline, ...] = ()
    closeups: tuple[Closeup, ...] = ()
    openings: tuple[tuple[Recording, bool], ...] = ()
    whole: tuple[Recording, ...] | None = ()

    @classmethod
    def of(cls, recording: Recording, measured: Measured, protocol: Protocol) -> Self:
        """Take the excerpts of one recording."""
        doubts = arrival_doubts(recording, measured, protocol)
        timeline = timeline_of(recording, measured, protocol, doubts, _MOST_VALUES)
        closeups = closeups_of(recording, timeline, protocol, MOST_CLOSEUPS)
        failed = not all(check.passed for check in measured.checks)
        return cls((timeline,), tuple(closeups), ((_opening(recording), failed),), _if_short((recording,)))

    def __add__(self, later: Self) -> Self:
        timelines = self.timelines + later.timelines
        values = max(_MOST_VALUES / max(len(timelines), 1), _FEWEST_VALUES)
        renumbered = (
            replace(each, recording=each.recording + len(self.timelines)) for each in later.closeups
        )
        closeups = sorted([*self.closeups, *renumbered], key=lambda each: (each.priority, each.recording))
        openings = self.openings + later.openings
        return type(self)(
            tuple(each.thinned(values) for each in timelines),
            tuple(closeups[:MOST_CLOSEUPS]),
            (*openings[:1], *(each for each in openings[1:] if each[1]))[:_OPENINGS],
            None if self.whole is None or later.whole is None else _if_short(self.whole + later.whole),
        )

    def numbered(self, recordings: Sequence[Measured]) -> Self:
        """Give each timeline the number that its first run has among the arrivals of all these recordings."""
        before, firsts = Counter[float](), []
        for each in recordings:
            firsts += [before[each.rate_per_s]] * (each.runs is not None)
            before[each.rate_per_s] += len(each.arrivals.table) // each.conditions.count
        timelines = (
            replace(each, first_run=first) for each, first in zip(self.timelines, firsts, strict=True)
        )
        return replace(self, timelines=tuple(timelines))

    def in_order(self) -> list[Closeup]:
        """Return the closeups as a page lists them: the doubtful first, and each kind by recording and time."""
        return sorted(self.closeups, key=lambda each: (not each.doubts, each.recording, each.moment_s))


def _if_short(recordings: tuple[Recording, ...]) -> tuple[Recording, ...] | None:
    positions = sum(each.trajectories.xy_um[..., 0].size for each in recordings)
    return recordings if positions <= _KEPT_POSITIONS else None


def _opening(recording: Recording) -> Recording:
    tracks = recording.trajectories
    first = {name: np.array(getattr(tracks, name)[:_OPENING_FRAMES]) for name in ("frame", "time_s", "xy_um")}
    return replace(recording, trajectories=replace(tracks, **first))

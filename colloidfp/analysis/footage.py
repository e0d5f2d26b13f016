"""What a report shows of the tracks themselves, gathered as each recording is read."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from ..protocol import Protocol
from ..recordings.measurement import Measured, Measurement
from ..recordings.recording import Recording
from .closeups import Closeup, arrival_doubts, closeup_of
from .timeline import Timeline, timeline_of

MOST_CLOSEUPS = 100  # with a movie's frames they take about 2 MB of a report
_MOST_VALUES = 2_000_000  # times and positions of all timelines: about 2 MB of a report, and 9 MB of memory
_FEWEST_VALUES = 200  # of one timeline, however many recordings share them

_Turn = tuple[bool, int, bool, int]
"""An arrival's place in the queue: doubtful ones first, then one of each recording in turn, a movie's first."""


@dataclass(eq=False)
class Footage:
    """A timeline of each recording, the `arrival_doubts` of each, and a sample of arrivals seen closely."""

    protocol: Protocol
    timelines: list[Timeline] = field(default_factory=list)
    doubts: list[np.ndarray] = field(default_factory=list)
    _chosen: dict[_Turn, Closeup] = field(default_factory=dict)

    def add(self, recording: Recording, measured: Measured) -> None:
        """Take in a recording."""
        share = max(len(recording.segments), 1) / len(self.protocol.recordings)
        most_values = max(share * _MOST_VALUES, _FEWEST_VALUES)
        self.timelines.append(timeline_of(recording, measured, self.protocol, most_values))
        self.doubts.append(arrival_doubts(recording, measured, self.protocol))
        self._choose(recording)

    def _choose(self, recording: Recording) -> None:
        index, runs, doubts = len(self.timelines) - 1, self.timelines[-1].runs, self.doubts[-1]
        table = not any(segment.movie for segment in recording.segments)
        rng, queue = np.random.default_rng([self.protocol.analysis.seed, index]), dict[_Turn, list[int]]()
        for sound in (False, True):
            places = rng.permutation(np.argwhere(runs.arrived & ((doubts == 0) == sound)))[:MOST_CLOSEUPS]
            queue |= {(sound, turn, table, index): place for turn, place in enumerate(places.tolist())}
        kept = sorted([*self._chosen, *queue])[:MOST_CLOSEUPS]
        for turn in queue.keys() & kept:
            run, particle = queue[turn]
            moment_s = runs.moment_s[run, particle]
            self._chosen[turn] = closeup_of(recording, self.protocol, (index, run, particle), moment_s)
        self._chosen = {turn: self._chosen[turn] for turn in kept}

    def number_runs(self, measurement: Measurement) -> None:
        """Give each timeline the number that its first run has among all the arrivals."""
        counted, first = Counter[float](), {}
        for each in measurement.recordings:
            first[id(each.runs)] = counted[each.rate_per_s]
            counted[each.rate_per_s] += len(each.arrivals.table) // self.protocol.count
        self.timelines = [replace(each, first_run=first[id(each.runs)]) for each in self.timelines]

    @property
    def closeups(self) -> list[Closeup]:
        """The sample: doubtful arrivals first, and each kind in order of recording and time."""

        def order(each: Closeup) -> tuple[bool, int, float]:
            place = each.run, each.particle
            moment_s = self.timelines[each.recording].runs.moment_s[place]
            return not self.doubts[each.recording][place], each.recording, moment_s

        return sorted(self._chosen.values(), key=order)

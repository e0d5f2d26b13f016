"""How a reset log agrees with the tracks, in numbers and in words."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...checks import some_times

_LONGEST_LINGER_S = 0.6  # a shutter or a spatial light modulator is quicker; a hold is seldom so short
_EDGES = {"start_s": "starts", "end_s": "releases"}


class Finding(NamedTuple):
    """Something wrong with a log: the check's name, what was seen, what aligning does, and the user's own mend."""

    name: str
    seen: str
    done: str
    advice: str


def _no_times() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class LogCheck:
    """How a reset log agrees with the tracks.

    Attributes
    ----------
    checked_share
        Share of the frames that were searched for transports: all of them.
    span_s, tolerance_s
        The length of the recording, and the least offset that can be told from none.
    found, matched
        The transports seen in the tracks, and those of them that the log has too.
    offset_s, drift
        The tracks show a release logged at t at ``t + offset_s + drift * (t - t0)``; t0 is the first frame's.
    start_lag_s
        What is still to be added to the logged starts after that. It is negative if the traps linger.
    unlogged_s, phantom_s, mistimed_s
        The releases that the log lacks, of its rows that did not happen, and of rows with an edge far out.
    fits
        Whether the log can be this recording's. If not, nothing else is measured.
    sem_s, unseen_s
        The standard error of `offset_s`, and how much of an early one may be spread in traps that are not on film.
    fading
        Whether the traps let go gradually.
    scatter_s
        For each of ``start_s`` and ``end_s`` that the tracks give better than the log, the log's error.
        It is NaN if the log has no such times.
    clocked
        False if only the log's waits fit the tracks, and no steady clock does.
    """

    checked_share: float
    span_s: float
    tolerance_s: float
    found: int = 0
    matched: int = 0
    offset_s: float = 0.0
    drift: float = 0.0
    start_lag_s: float = 0.0
    unlogged_s: np.ndarray = field(default_factory=_no_times)
    phantom_s: np.ndarray = field(default_factory=_no_times)
    mistimed_s: np.ndarray = field(default_factory=_no_times)
    fits: bool = True
    sem_s: float = 0.0
    unseen_s: float = 0.0
    fading: bool = False
    scatter_s: dict[str, float] = field(default_factory=dict)
    clocked: bool = True

    @property
    def verified(self) -> bool:
        """Whether the tracks show any transport to judge the log by."""
        return self.found > 0

    @property
    def findings(self) -> list[Finding]:
        """What is wrong with the log."""
        if not self.fits:
            seen = f"Only {self.matched} of {self.found} transports seen in the tracks are in the log, at any offset."
            advice = "Check that it is this recording's log, its units and camera.fps; or leave it out."
            return [Finding("log", seen, "", advice)]
        return [*self._of_clock(), *self._of_edges(), *self._of_rows()]

    @property
    def faults(self) -> list[str]:
        """What is wrong with the log, each in a sentence with its remedy; empty if nothing is."""
        return [f"{finding.seen} {finding.advice}" for finding in self.findings]

    @property
    def summary(self) -> str:
        """The finding, in words."""
        if not self.verified:
            return "No transport could be made out in the tracks, so the log is unchecked."
        if not self.fits:
            return self.faults[0]
        agreement = f"The log has {self.matched} of the {self.found} transports seen in the tracks"
        if self.findings:
            return " ".join([f"{agreement}.", *self.faults])
        return (
            f"{agreement}, and their releases follow its own by {self.offset_s:+.3f} +- {self.sem_s:.3f} s."
        )

    def _of_clock(self) -> list[Finding]:
        if not self.clocked:
            seen = (
                "The log has the waits that the tracks show, but no steady clock joins the two, as when frames "
                "are dropped or cut out and the rest renumbered."
            )
            return [Finding("log", seen, "The transports were taken from the tracks.", "Leave the log out.")]
        findings, offset_s = (
            [],
            self.offset_s + self.start_lag_s * (self.start_lag_s < 0 or self.offset_s < 0),
        )
        if abs(offset_s) > self.tolerance_s:
            findings.append(
                Finding(
                    "log",
                    f"The log's clock is offset: transports are seen {_late(offset_s)} than logged.",
                    f"The log was aligned to the tracks, as if {offset_s:.3f} were added to log_offset_s.",
                    f"Add {offset_s:.3f} to the recording's log_offset_s.",
                )
            )
        if self.drift:
            findings.append(
                Finding(
                    "log",
                    f"The log's clock drifts by {self.drift * 1e6:+.1f} ppm against the frames, or "
                    f"{self.drift * self.span_s:+.2f} s over the recording.",
                    "The drift was removed from the log. Every time rests on the frames' clock, so check camera.fps.",
                    "Check camera.fps, or leave the log out.",
                )
            )
        return findings

    def _of_edges(self) -> list[Finding]:
        findings, lag_s = [], abs(self.start_lag_s)
        taken, whole = (
            "They were taken from the tracks.",
            "Each row must run from the catch to the release, hold included.",
        )
        if self.start_lag_s < 0:
            how = "fade, as if they held on" if self.fading else "hold on"
            cause = (
                "The traps linger"
                if lag_s < _LONGEST_LINGER_S
                else "The log omits the hold, or the traps linger"
            )
            seen = f"{cause}: they {how} for {lag_s:.3f} s after each logged release."
            findings.append(Finding("release", seen, "The releases were taken from the tracks.", whole))
        elif self.start_lag_s > 0:
            seen = f"Transports are seen to last {lag_s:.3f} s less than logged."
            findings.append(
                Finding("log", seen, "Their edges were moved to where the tracks show them.", whole)
            )
        if self.scatter_s and self.clocked:
            which = " and ".join(_EDGES[edge] for edge in self.scatter_s)
            scatter_s = np.max(list(self.scatter_s.values()))
            seen = f"The logged {which} scatter by {scatter_s:.2f} s about those that the tracks show."
            seen = f"The log does not give the {which}." if np.isnan(scatter_s) else seen
            findings.append(Finding("log", seen, taken, f"{whole} Or leave the log out."))
        return findings

    def _of_rows(self) -> list[Finding]:
        kinds = (
            (
                self.unlogged_s,
                "The log lacks resets that the tracks show",
                "They were added.",
                "Add their rows.",
            ),
            (
                self.phantom_s,
                "Logged resets did not bring the particles home",
                "They were left out.",
                "Remove the rows of any that were skipped.",
            ),
            (
                self.mistimed_s,
                "Rows of the log are mistimed",
                "They were timed from the tracks.",
                "Correct them.",
            ),
        )
        return [
            Finding("log", f"{seen}: {len(times_s)}, ending at {some_times(times_s)}.", done, advice)
            for times_s, seen, done, advice in kinds
            if len(times_s)
        ]


def _late(lag_s: float) -> str:
    return f"{abs(lag_s):.3f} s {'later' if lag_s > 0 else 'earlier'}"

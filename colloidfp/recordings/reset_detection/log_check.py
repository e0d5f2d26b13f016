"""How a reset log agrees with the tracks: the finding in numbers and in words, and the tests of its rows.

Constants that state no chance are empirical, chosen on the recordings of tests/validation/log_alignment.py.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...checks import some_times
from ...protocol import Protocol
from ..recording import ALL
from .clocks import overlaps
from .cusum import CERTAIN, Cusum
from .finding import COLUMNS, Found
from .release_times import Places, departures, places_of, released_points

_LONGEST_LINGER_S = 0.6  # a shutter or a spatial light modulator is quicker; a hold is seldom so short
_LONGEST_DELAY_S = 2.0  # no filter that leaves the holds in sight delays the tracks more
_EDGES = {"start_s": "starts", "end_s": "releases"}

_SCATTER_FRAMES, _SCATTER_S = 0.6, 0.02  # twice the error of a release that is known to the frame
_CATCH_FRAMES, _CATCH_S = 8, 0.3  # the CUSUM takes so long to learn a drag's speed
_ONE_WIDTH = 0.16  # the early side alone shows jitter, since chance often lengthens an alarm
_QUARTILE = 0.6745  # half of a normal law lies within so many widths
_DOUBLING_ROWS = 12  # so few rows give their scatter, and the finder's own error, only to a factor 2

_AWAY_STEPS = 6.0  # a free frame and a soft trap's spread take a particle so far less than once in 100,000
_HOME_STEPS = 2.0  # nine in ten particles are so near their traps in the first free frame
_HOME_SQUARE, _HOME_EXCESS = 3.0, 12.0
"""In steps squared: a first free frame is at most 2 from its trap on average, and passes these once in 2000."""
_FREE_SCORE = -0.6 * CERTAIN  # four steps that are plainly free
_HOLD_S = 0.3  # shorter than any hold, and two frames of the slowest camera
_USUAL = 0.2  # what a greater share of the rows do is the rig's way, and no fault of those rows
_CLEAR = 1.75 * CERTAIN  # the two scores of a transport together; a gap in a track alone does not reach it
_CLEAR_ALONE = 3 * CERTAIN  # the finder's own, which also knows a drag too short and fast for the CUSUM
_ESCAPE_ROWS = 3  # so many failures of one particle in a row are its escape, not the log's fault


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
    smoothed
        Whether the tracks went through a filter, which may delay them.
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
    smoothed: bool = False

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
        return f"{agreement}, and their releases follow its own by {self.offset_s:+.3f} ± {self.sem_s:.3f} s."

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
            delayed = self.smoothed and 0 < offset_s < _LONGEST_DELAY_S
            other = ", or smoothing delays the tracks" if delayed else ""
            findings.append(
                Finding(
                    "log",
                    f"The log's clock is offset{other}: transports are seen {_late(offset_s)} than logged.",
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


def scatter_s(lags_s: np.ndarray) -> float:
    """Return the width of some lags from their median deviation, which a minority of wild ones does not move."""
    return float(np.median(np.abs(lags_s - np.median(lags_s))) / _QUARTILE) if len(lags_s) > 3 else 0.0


def scatter_limit_s(frame_s: float, doubt_frames: float, count: int) -> float:
    """Return the scatter, of so many releases, past which the tracks time them better than the log does."""
    return max(_SCATTER_S, _SCATTER_FRAMES * doubt_frames * frame_s) * (1 + _DOUBLING_ROWS / max(count, 1))


def confirmed(sums: Cusum, log: pd.DataFrame, protocol: Protocol) -> LogCheck | None:
    """Return the check of a log that has every transport, and only those; None if there is any doubt of that.

    The offset is measured on the premise that it is under a frame or so. This takes the alarms for the transports,
    and so spares a right log the Viterbi decoding. That would make its timing five to ten times as slow: see
    tests/benchmarks/bench_transport.py.
    """
    tracks, alarms = sums.tracks, sums.alarms
    time_s, frame_s = tracks.time_s, tracks.frame_interval_s
    places = places_of(tracks, log, sums.reach_um) if len(alarms) else None
    left = places and departures(sums, log, places, protocol)
    if not places or not left or not (lag := left.lag()) or lag.drift or lag.fading:
        return None
    rest = sums.beyond(log).alarms
    if not ((log["start_s"] <= time_s[0]) & (log["end_s"] > time_s[0])).any():  # it lacks the opening hold
        rest = rest[rest["start_s"] > time_s[min(_CATCH_FRAMES, len(time_s) - 1)]]
    if (~away(rest, sums, places) | (rest["end_s"] >= time_s[-1] - _CATCH_FRAMES * frame_s)).any():
        return None
    if away(log, sums, places).any() or _look_free(log, sums, places).any():
        return None

    filmed = log[(log["start_s"] > time_s[0]) & (log["end_s"] < time_s[-1])]
    first, last = overlaps(filmed, alarms, 0.0)
    seen = filmed[first >= 0]
    caught_s = alarms["start_s"].to_numpy()[first[first >= 0]] - seen["start_s"].to_numpy()
    freed_s = alarms["end_s"].to_numpy()[last[first >= 0]] - seen["end_s"].to_numpy()
    limit_s = scatter_limit_s(frame_s, left.scatter_frames, len(seen))
    if len(seen) and (
        abs(np.median(caught_s)) > max(_CATCH_S, _CATCH_FRAMES * frame_s)
        or np.ptp(np.quantile(freed_s, [_ONE_WIDTH, 0.5])) > limit_s
        or (sums.score.shape[1] == 1 and freed_s.min() < -_CATCH_S - 3 * limit_s)
    ):
        return None
    count = int((overlaps(log, alarms, 0.0)[0] >= 0).sum())
    span_s = float(time_s[-1] - time_s[0])
    check = LogCheck(
        1.0, span_s, lag.tolerance_s, count, count, lag.lag_s, sem_s=lag.sem_s, unseen_s=lag.unseen_s
    )
    return check if count else None


class Mended(NamedTuple):
    """A log with its rows put right, and the releases of those that were added, dropped and retimed."""

    rows: pd.DataFrame
    unlogged_s: np.ndarray
    phantom_s: np.ndarray
    mistimed_s: np.ndarray


def away(rows: pd.DataFrame, sums: Cusum, places: Places) -> np.ndarray:
    """Mark the transports that end with most of their visible particles far from every trap."""
    row, time_s, points = released_points(sums.tracks, rows)
    miss_um = np.abs(places.misses(time_s, points))
    far, seen = (
        np.bincount(row, marks, len(rows)) for marks in (miss_um > _AWAY_STEPS * sums.step_um, miss_um >= 0)
    )
    return 2 * far > seen


def share_home(rows: pd.DataFrame, sums: Cusum, places: Places) -> float:
    """Return the share of the particles that these transports are seen to leave in the traps."""
    _, time_s, points = released_points(sums.tracks, rows)
    return float((np.abs(places.misses(time_s, points)) < _HOME_STEPS * sums.step_um).mean())


def _look_free(rows: pd.DataFrame, sums: Cusum, places: Places) -> np.ndarray:
    """Mark the transports in which the particles diffuse and end off their traps, unless most are like that."""
    alarmed = overlaps(rows, sums.alarms, 0.0)[0] >= 0
    free = ~alarmed & (sums.totals(rows) < _FREE_SCORE)
    if free.any():  # a short, fast drag scores as badly, but ends in a hold, or at least at home
        row, time_s, points = released_points(sums.tracks, rows)
        squares = np.abs(places.misses(time_s, points) / sums.step_um) ** 2
        free &= np.bincount(row, np.nan_to_num(squares - _HOME_SQUARE), len(rows)) > _HOME_EXCESS
        end_s = rows["end_s"] - sums.tracks.frame_interval_s
        free &= sums.totals(rows.assign(start_s=end_s - _HOLD_S, end_s=end_s)) < 0
    return free if alarmed.sum() >= _USUAL * (alarmed | free).sum() else np.zeros(len(rows), bool)


def mended(log: pd.DataFrame, finding: Found, sums: Cusum, places: Places, slack_s: float) -> Mended:
    """Put right the rows of a log that is on the tracks' clock, where the frames in dispute leave no doubt."""
    time_s, found = sums.tracks.time_s, finding.table
    unseen = overlaps(log, found, 0.0)[0] < 0
    failed = away(log, sums, places) & (sums.totals(log) < 0)
    failed |= _look_free(log, sums, places) & (not finding.rough)
    phantom = (
        unseen
        & failed
        & log["end_s"].between(time_s[0], time_s[-1]).to_numpy()
        & ~_escaped(log, unseen, failed)
    )
    rows = log[~phantom].reset_index(drop=True)

    first, last = overlaps(found, rows, 0.0)
    unexplained = sums.beyond(rows).totals(found)
    retimed = _retime(rows, found[first >= 0], (first[first >= 0], last[first >= 0]), sums, slack_s)
    lacking = (first < 0) & (found["start_s"] > time_s[0]).to_numpy()  # a log need not have the opening hold
    lacking &= (found["start_s"] <= time_s[-2]).to_numpy()  # one odd last frame is no reset
    evidence, cut = found["evidence"].to_numpy(), (found["end_s"] > time_s[-1]).to_numpy()
    agreed = (unexplained > 0) & (unexplained + evidence > _CLEAR)
    clear = lacking & (agreed | (evidence > np.where(cut, CERTAIN, _CLEAR_ALONE)))
    added = found[lacking if clear.sum() > _USUAL * len(found) else clear]
    return Mended(
        pd.concat([rows, added[COLUMNS]], ignore_index=True) if len(added) else rows,
        added["end_s"].to_numpy(float)[added["end_s"] < time_s[-1]],  # a row is written at its release
        log["end_s"].to_numpy(float)[phantom],
        rows["end_s"].to_numpy(float)[retimed],
    )


def _escaped(log: pd.DataFrame, unseen: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Mark the runs of local rows that fail one after another, or for good: the tweezers had lost the particle."""
    table = pd.DataFrame({"particle": log["particle"].to_numpy(), "seen": ~unseen, "failed": unseen & failed})
    run = table.groupby("particle")["seen"].cumsum()
    failures = table.groupby(["particle", run])["failed"].transform("sum")
    for_good = run == run.groupby(table["particle"]).transform("max")
    return (((failures >= _ESCAPE_ROWS) | for_good) & (table["particle"] != ALL)).to_numpy()


def _retime(
    rows: pd.DataFrame,
    found: pd.DataFrame,
    covering: tuple[np.ndarray, np.ndarray],
    sums: Cusum,
    slack_s: float,
) -> np.ndarray:
    """Move, in place, each edge that leaves out surely trapped frames, or a release that takes in free ones."""
    retimed, rest = np.zeros(len(rows), bool), sums.beyond(rows)
    for edge, row, outward in zip(("start_s", "end_s"), covering, (-1, 1), strict=True):
        seen_s, logged_s = found[edge].to_numpy(float), rows[edge].to_numpy(float)[row]
        disputed = found.assign(start_s=np.minimum(seen_s, logged_s), end_s=np.maximum(seen_s, logged_s))
        wrong = (outward * (seen_s - logged_s) > slack_s) & (rest.totals(disputed) > 1.5 * CERTAIN)
        if edge == "end_s":
            final = ~pd.Series(row).duplicated(keep="last").to_numpy() & (logged_s < sums.tracks.time_s[-1])
            wrong |= final & (logged_s - seen_s > slack_s) & (sums.totals(disputed) < -2 * CERTAIN)
        wrong &= found["particle"].to_numpy() == rows["particle"].to_numpy()[row]
        wrong &= (seen_s > sums.tracks.time_s[0]) & (found["end_s"] < sums.tracks.time_s[-1]).to_numpy()
        rows.loc[row[wrong], edge], retimed[row[wrong]] = seen_s[wrong], True
    return retimed

"""Setting a reset log against the transports that the tracks show."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...protocol import Protocol
from ...tables import Trajectories
from ..recording import ALL
from .clocks import ClockFit, Releases, fit_clock
from .learning import Learnt, excerpt, learn, search, stretches
from .transports import tabulate

_SEARCHED_POSITIONS = 1_000_000
"""Shared among a protocol's recordings, so that the check's cost does not grow with their number or length."""
_LEAST_POSITIONS = 30_000  # about three minutes of six particles on video, which hold a few resets
_LEARNING_RESETS = 12  # a few more than the ten that `find_transports` asks for
_TOLERANCE_S, _ROUGH_TOLERANCE_S = 0.1, 0.4  # half and twice the 0.2 s that divides sharp edges from rough
_SLACK_TOLERANCES = 2.5  # pairs stay paired when their offset is already large enough to report
_CERTAIN_EVIDENCE = 20.0  # log odds that chance does not reach in free tracks, as in `learning`
_LEAST_MATCHED_SHARE = 0.5  # another recording's log pairs only a few by chance
_AWAY_STEPS = 7.0  # two free frames carry a released particle so far less than once in 100,000


@dataclass(frozen=True, eq=False)
class LogCheck:
    """How a reset log agrees with the tracks.

    Attributes
    ----------
    checked_share
        Share of the frames that were searched for transports.
    found, matched
        The transports found there, and those of them that the log has too.
    offset_s, drift
        The tracks show a release logged at t at ``t + offset_s + drift * (t - t0)``; t0 is the first frame's.
    start_lag_s
        What is still to be added to the logged starts after that.
    unlogged_s, phantom_s
        Releases that the log lacks, on the tracks' clock; and logged ones that left the particles elsewhere.
    span_s, tolerance_s
        The length of the recording, and the least error of timing that counts as a fault.
    """

    checked_share: float
    span_s: float
    tolerance_s: float
    found: int = 0
    matched: int = 0
    offset_s: float = 0.0
    drift: float = 0.0
    start_lag_s: float = 0.0
    unlogged_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    phantom_s: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def verified(self) -> bool:
        """Whether the tracks show any transport to judge the log by."""
        return self.found > 0

    @property
    def fits(self) -> bool:
        """Whether some offset and drift lay the log on the tracks. If not, nothing else is measured."""
        return self.matched >= _LEAST_MATCHED_SHARE * self.found

    @property
    def faults(self) -> list[str]:
        """What is wrong with the log, each in a sentence with its mend; empty if nothing is."""
        if not self.fits:
            return [
                f"Only {self.matched} of {self.found} transports seen in the tracks are in the log, at any "
                "offset. Check that it is this recording's log, its units and camera.fps; or leave it out."
            ]
        faults = []
        if abs(self.start_lag_s) > 2 * self.tolerance_s:
            faults.append(
                f"Transports are seen to start {_late(self.offset_s + self.start_lag_s)} than logged, but to "
                f"end {_late(self.offset_s)}. Each row must run from the catch to the release, hold included."
            )
        elif abs(self.offset_s) > self.tolerance_s:
            faults.append(
                f"The log's clock is offset: releases are seen {_late(self.offset_s)} than logged. "
                f"Add {self.offset_s:.3f} to the recording's log_offset_s."
            )
        if abs(self.drift) * self.span_s > self.tolerance_s:
            faults.append(
                f"The log's clock drifts by {self.drift * 1e6:+.0f} ppm, or {self.drift * self.span_s:+.2f} s over "
                "the recording. Check camera.fps, or leave the log out."
            )
        if len(self.unlogged_s):
            faults.append(
                f"The log lacks resets that the tracks show, {_listed(self.unlogged_s)}. Add their rows."
            )
        if len(self.phantom_s):
            faults.append(
                f"Logged resets did not bring the particles home, {_listed(self.phantom_s)}. "
                "Remove the rows of any that were skipped."
            )
        return faults

    @property
    def summary(self) -> str:
        """The finding, in words."""
        where = "the tracks" if self.checked_share == 1 else f"{self.checked_share:.1%} of the frames"
        if not self.verified:
            return f"No transport could be made out in {where}, so the log is unchecked."
        if not self.fits:
            return self.faults[0]
        agreement = f"The log has {self.matched} of the {self.found} transports seen in {where}"
        return " ".join([f"{agreement}, with an offset of {self.offset_s:+.3f} s.", *self.faults])


def _late(lag_s: float) -> str:
    return f"{abs(lag_s):.2f} s {'later' if lag_s > 0 else 'earlier'}"


def _listed(times_s: np.ndarray) -> str:
    more = f" and {len(times_s) - 5} more" if len(times_s) > 5 else ""
    return f"ending at {', '.join(f'{time_s:.1f}' for time_s in times_s[:5])} s{more}"


def check_log(trajectories: Trajectories, transports: pd.DataFrame, protocol: Protocol) -> LogCheck:
    """Measure a log's clock offset and drift, and find resets that it lacks or invents.

    The transports are found without the log, so the two are independent. In a long recording only evenly
    spread stretches are searched: a million positions for all of a protocol's recordings.

    Parameters
    ----------
    trajectories
        Positions in um, from any origin.
    transports
        The log: ``start_s, end_s``, and ``particle`` as an index, or -1 for all.
    """
    time_s, frame_s = trajectories.time_s, trajectories.frame_interval_s
    budget = max(_SEARCHED_POSITIONS // max(len(protocol.recordings), 1), _LEAST_POSITIONS)
    parts = stretches(trajectories, budget)
    tracks = excerpt(trajectories, parts)
    log = (transports if "particle" in transports else transports.assign(particle=ALL)).sort_values("end_s")
    resets = len(log) / (len(tracks.particles) if protocol.reset.scope == "local" else 1)
    lesson = np.clip(
        trajectories.xy_um[..., 0].size * _LEARNING_RESETS / max(resets, 1), _LEAST_POSITIONS, budget
    )
    learnt = learn(excerpt(trajectories, stretches(trajectories, int(lesson))), protocol)
    tolerance_s = max(_ROUGH_TOLERANCE_S if learnt and learnt.rough else _TOLERANCE_S, 1.5 * frame_s)
    extent = len(tracks.time_s) / len(time_s), float(time_s[-1] - time_s[0]), tolerance_s
    if learnt is None:
        return LogCheck(*extent)
    found = _inside(tabulate(tracks, search(tracks, learnt)), [time_s[part] for part in parts])
    if found.empty or log.empty:
        return LogCheck(*extent, found=len(found))

    clock = fit_clock(_releases(found), _releases(log), _SLACK_TOLERANCES * tolerance_s)
    if len(clock.found) < _LEAST_MATCHED_SHARE * len(found):
        return LogCheck(*extent, found=len(found), matched=len(clock.found))
    moved = log.assign(**{edge: clock.corrected(log[edge].to_numpy(float)) for edge in ("start_s", "end_s")})
    return LogCheck(
        *extent,
        found=len(found),
        matched=len(clock.found),
        offset_s=clock.offset_s + clock.drift * float(time_s[0]),
        drift=clock.drift,
        start_lag_s=0.0 if learnt.rough else _start_lag_s(found, moved, clock, float(time_s[0])),
        unlogged_s=_unlogged_s(found, moved, clock, float(time_s[0])),
        phantom_s=log["end_s"].to_numpy(float)[_left_elsewhere(moved, trajectories, learnt)],
    )


def _releases(transports: pd.DataFrame) -> Releases:
    return Releases(transports["end_s"].to_numpy(float), transports["particle"].to_numpy(int))


def _inside(found: pd.DataFrame, stretches_s: list[np.ndarray]) -> pd.DataFrame:
    """The transports whose release lies within a stretch, and that do not reach back into an earlier one."""
    first_s, last_s = np.array([(times_s[0], times_s[-1]) for times_s in stretches_s]).T
    stretch = np.searchsorted(first_s, found["start_s"], side="right") - 1
    whole = (found["start_s"] > first_s[stretch]) | ((stretch == 0) & (found["evidence"] > 0))
    return found[whole & (found["end_s"] < last_s[stretch])].sort_values("end_s")


def _start_lag_s(found: pd.DataFrame, log: pd.DataFrame, clock: ClockFit, first_s: float) -> float:
    start_s = found["start_s"].to_numpy(float)[clock.found]
    lag_s = (start_s - log["start_s"].to_numpy(float)[clock.logged])[start_s > first_s]
    return float(np.median(lag_s)) if len(lag_s) >= 3 else 0.0


def _unlogged_s(found: pd.DataFrame, log: pd.DataFrame, clock: ClockFit, first_s: float) -> np.ndarray:
    """Releases of the clear transports that the log neither pairs nor covers. It need not have the opening."""
    start_s, end_s = log["start_s"].to_numpy(float), log["end_s"].to_numpy(float)
    unpaired = found.iloc[np.delete(np.arange(len(found)), clock.found)]
    clear = unpaired[(unpaired["evidence"] > _CERTAIN_EVIDENCE) & (unpaired["start_s"] > first_s)]
    logged = _releases(log)

    def is_covered(middle_s: float, particle: int) -> bool:
        own = logged.sharing(particle)
        return bool(((start_s[own] <= middle_s) & (middle_s <= end_s[own])).any())

    covered = np.fromiter(map(is_covered, (clear["start_s"] + clear["end_s"]) / 2, clear["particle"]), bool)
    return clear["end_s"].to_numpy(float)[~covered]


def _left_elsewhere(log: pd.DataFrame, trajectories: Trajectories, learnt: Learnt) -> np.ndarray:
    """Mark the logged resets after which most of the particles concerned are far from every trap.

    This needs two frames a reset, one on each side for the error of the clock, so it covers the whole recording.
    """
    time_s, motion = trajectories.time_s, learnt.motion
    end_s, particle = log["end_s"].to_numpy(float), log["particle"].to_numpy()[:, None]
    frame = np.searchsorted(time_s, end_s).clip(max=len(time_s) - 1)
    filmed = np.abs(time_s[frame] - end_s) <= 1.5 * motion.frame_s
    around = (frame + np.array([[-2], [2]])).clip(0, len(time_s) - 1)
    distance_um = learnt.nearest_home(trajectories.xy_um[around])[0].min(axis=0)
    concerned = ((particle == ALL) | (particle == np.arange(distance_um.shape[1]))) & ~np.isnan(distance_um)
    away = concerned & (distance_um > _AWAY_STEPS * np.hypot(motion.step_um, motion.home_um))
    return filmed & (end_s < time_s[-1]) & (2 * away.sum(axis=1) > concerned.sum(axis=1))

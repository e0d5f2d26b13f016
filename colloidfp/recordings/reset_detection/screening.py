"""Telling cheaply that a whole log is right, so that the transports need not be found again."""

import numpy as np
import pandas as pd

from ...protocol import Protocol
from .log_check import LogCheck
from .places import places_of
from .releases import departures
from .rows import away, look_free, overlaps
from .scan import Scan

_SCATTER_FRAMES, _SCATTER_S = 0.6, 0.02  # twice the error of a release that is known to the frame
_CATCH_FRAMES, _CATCH_S = 8, 0.3  # the scan takes so long to learn a drag's speed
_ONE_WIDTH = 0.16  # the early side alone shows jitter, since chance often lengthens a glimpse
_QUARTILE = 0.6745  # half of a normal law lies within so many widths
_DOUBLING_ROWS = (
    12  # of so few rows, both the scatter and the finder's own error are known only to a factor 2
)


def scatter_s(lags_s: np.ndarray) -> float:
    """Return the width of some lags from their median deviation, which a minority of wild ones does not move."""
    return float(np.median(np.abs(lags_s - np.median(lags_s))) / _QUARTILE) if len(lags_s) > 3 else 0.0


def scatter_limit_s(frame_s: float, doubt_frames: int, count: int) -> float:
    """Return the scatter, of so many releases, past which the tracks time them better than the log does."""
    return max(_SCATTER_S, _SCATTER_FRAMES * doubt_frames * frame_s) * (1 + _DOUBLING_ROWS / max(count, 1))


def screened(scanned: Scan, log: pd.DataFrame, protocol: Protocol) -> LogCheck | None:
    """Return the check of a log that has every transport, and only those; None if there is any doubt of that.

    The offset is measured on the premise that it is under a frame or so.
    """
    tracks, glimpses = scanned.tracks, scanned.glimpses
    time_s, frame_s = tracks.time_s, tracks.frame_interval_s
    places = places_of(tracks, log, scanned.reach_um) if len(glimpses) else None
    left = places and departures(scanned, log, places, protocol)
    if not places or not left or not (lag := left.lag()) or lag.drift or lag.fading:
        return None
    rest = scanned.beyond(log).glimpses
    rest = (
        rest[rest["start_s"] > time_s[min(_CATCH_FRAMES, len(time_s) - 1)]]
        if _opens_unlogged(log, time_s)
        else rest
    )
    if (~away(rest, scanned, places) | (rest["end_s"] >= time_s[-1] - _CATCH_FRAMES * frame_s)).any():
        return None
    if away(log, scanned, places).any() or look_free(log, scanned, places).any():
        return None

    filmed = log[(log["start_s"] > time_s[0]) & (log["end_s"] < time_s[-1])]
    first, last = overlaps(filmed, glimpses, 0.0)
    seen = filmed[first >= 0]
    caught_s = glimpses["start_s"].to_numpy()[first[first >= 0]] - seen["start_s"].to_numpy()
    freed_s = glimpses["end_s"].to_numpy()[last[first >= 0]] - seen["end_s"].to_numpy()
    limit_s = scatter_limit_s(frame_s, left.doubt_frames, len(seen))
    if len(seen) and (
        abs(np.median(caught_s)) > max(_CATCH_S, _CATCH_FRAMES * frame_s)
        or np.ptp(np.quantile(freed_s, [_ONE_WIDTH, 0.5])) > limit_s
        or (scanned.score.shape[1] == 1 and freed_s.min() < -_CATCH_S - 3 * limit_s)
    ):
        return None
    count = int((overlaps(log, glimpses, 0.0)[0] >= 0).sum())
    span_s = float(time_s[-1] - time_s[0])
    check = LogCheck(
        1.0, span_s, lag.tolerance_s, count, count, lag.lag_s, sem_s=lag.sem_s, unseen_s=lag.unseen_s
    )
    return check if count else None


def _opens_unlogged(log: pd.DataFrame, time_s: np.ndarray) -> bool:
    return not ((log["start_s"] <= time_s[0]) & (log["end_s"] > time_s[0])).any()

"""Pairing a log's rows with found transports, when the two clocks differ and each list lacks some of the other's.

As in random sample consensus (Fischler and Bolles, Commun. ACM 24, 381, 1981), lines are drawn through a few likely
pairs, and the one that pairs most events is refined by least squares.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.special import rel_entr

from ..recording import ALL

_ANCHORS = 12  # events at which the offset is sought: some may be missing from the log
_NEIGHBOURS = 6  # on each side: a pattern of 13 random waits does not recur by chance
_MOST_DRIFT = 0.02  # as much as a frame rate may differ from the stated one
_SLACK_PER_S = 2e-3
"""Drift allowed for between neighbouring events, before it is known."""
_DRIFTS = sorted(np.arange(-_MOST_DRIFT, _MOST_DRIFT + 1e-9, 2 * _SLACK_PER_S).round(9), key=abs)
_WIDENINGS = (1, 3, 8)  # of the slack, for a log that is rounded to the second, or jitters by as much
_MOST = 0.9  # the share that pairs with a sound log: the finder misses a few percent of local resets
_BEYOND_CHANCE = 10.0  # log odds, past those that the choice among all offsets and drifts affords
_RUN = 3  # so many successive waits seldom recur by chance


class Events(NamedTuple):
    """Starts or releases in order, and whom each concerns. Only events that share a particle can be paired."""

    time_s: np.ndarray
    particle: np.ndarray

    def sharing(self, particle: int) -> np.ndarray:
        """Return the indices of the events that have a particle in common with this one, or with `ALL`."""
        return np.flatnonzero((self.particle == particle) | (self.particle == ALL) | (particle == ALL))

    def nearest(self, time_s: np.ndarray, particle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the closest event to each time, and the distance to it. The last axis has the particles."""
        index, miss_s = np.zeros(time_s.shape, int), np.full(time_s.shape, np.inf)
        for one in np.unique(particle):
            own, asked = self.sharing(one), particle == one
            if not len(own):
                continue
            own_s = self.time_s[own]
            index[..., asked] = own[np.searchsorted((own_s[1:] + own_s[:-1]) / 2, time_s[..., asked])]
            miss_s[..., asked] = np.abs(self.time_s[index[..., asked]] - time_s[..., asked])
        return index, miss_s


class ClockFit(NamedTuple):
    """``true = logged + offset_s + drift * logged``, and the indices of the pairs that show it."""

    offset_s: float
    drift: float
    found: np.ndarray
    logged: np.ndarray
    slack_s: float = 0.0
    surprise: float = 0.0
    """Minus the log of the chance that an unrelated log pairs so many, less what trying every line affords."""

    @property
    def certain(self) -> bool:
        """Whether the two lists are of the same events, at least in part."""
        return self.surprise > _BEYOND_CHANCE

    def corrected(self, logged_s: np.ndarray) -> np.ndarray:
        """Put logged times on the tracks' clock."""
        return (1 + self.drift) * logged_s + self.offset_s


def _best_clock(found: Events, logged: Events, slack_s: float) -> ClockFit:
    """Return the fit that chance would least explain, trying wider slack and steeper drift until most pair."""
    fits = []
    for widening in _WIDENINGS:
        fits.append(fit_clock(found, logged, widening * slack_s))
        if len(fits[-1].found) >= _MOST * len(found.time_s):
            break
    for drift in _DRIFTS[1:]:
        if any(fit.certain and len(fit.found) >= _MOST * len(found.time_s) for fit in fits):
            break
        fits.append(fit_clock(found, logged, slack_s, drift))
    return max(fits, key=lambda fit: fit.surprise)


def fit_clock(found: Events, logged: Events, slack_s: float, drift: float = 0.0) -> ClockFit:
    """Return the straight line, of about this drift, that pairs most found events with logged ones.

    Neither list is empty. Among equally good lines, as with periodic resets, the least correction is taken.
    """

    def paired(offset_s: float, drift: float) -> ClockFit:
        partner, miss_s = logged.nearest((found.time_s - offset_s) / (1 + drift), found.particle)
        near = miss_s <= slack_s
        return ClockFit(float(offset_s), float(drift), np.flatnonzero(near), partner[near], slack_s)

    fit = paired(0.0, 0.0)
    if len(fit.found) < _MOST * len(found.time_s):
        best = max(
            (paired(*line) for line in _likely_lines(found, logged, slack_s, drift)),
            key=lambda one: len(one.found),
        )
        fit = best if len(fit.found) < _MOST * len(best.found) else fit
    for _ in range(3):
        if len(fit.found):
            fit = paired(*_straight_line(logged.time_s[fit.logged], found.time_s[fit.found], slack_s / 8))
    return fit._replace(surprise=_surprise(fit, found, logged))


def _surprise(fit: ClockFit, found: Events, logged: Events) -> float:
    """Chernoff's bound, for the found events that the log spans."""
    first_s, last_s = fit.corrected(logged.time_s[[0, -1]]) + np.array([-1, 1]) * fit.slack_s
    within = found.particle[(found.time_s >= first_s) & (found.time_s <= last_s)]
    if not len(within):
        return -math.inf
    rivals = sum(len(logged.sharing(one)) * (within == one).mean() for one in np.unique(within))
    chance, share = min(2 * fit.slack_s * rivals / (last_s - first_s), 1.0), len(fit.found) / len(within)
    divergence = rel_entr([share, 1 - share], [chance, 1 - chance]).sum() if 1 >= share > chance else 0.0
    return len(within) * float(divergence) - math.log(len(found.time_s) * len(logged.time_s))


def _likely_lines(found: Events, logged: Events, slack_s: float, drift: float) -> list[tuple[float, float]]:
    """Offsets and drifts: through each of a few matched events or the lists' ends, then through two."""
    anchors = np.unique(np.linspace(0, len(found.time_s) - 1, _ANCHORS).astype(int))
    seen_s = found.time_s[anchors]
    at_s = np.array([_logged_as(found, anchor, logged, slack_s, drift) for anchor in anchors])
    ends_s = found.time_s[[0, 0, -1]] - (1 + drift) * logged.time_s[[0, min(1, len(logged.time_s) - 1), -1]]
    lines = [(offset_s, drift) for offset_s in sorted([*(seen_s - (1 + drift) * at_s), *ends_s], key=abs)]
    for i, j in zip(*np.triu_indices(len(anchors), 1), strict=True):
        gain_s = seen_s[j] - seen_s[i] - (at_s[j] - at_s[i])
        if abs(gain_s) < (_MOST_DRIFT + _SLACK_PER_S) * (at_s[j] - at_s[i]):
            slope = gain_s / (at_s[j] - at_s[i])
            lines.append((seen_s[i] - (1 + slope) * at_s[i], slope))
    return lines


def _logged_as(found: Events, anchor: int, logged: Events, slack_s: float, drift: float) -> float:
    """The logged time about which the log has the pattern of events that surrounds a found one."""
    near = slice(max(anchor - _NEIGHBOURS, 0), anchor + _NEIGHBOURS + 1)
    lags_s = (found.time_s[near] - found.time_s[anchor]) / (1 + drift)
    rivals_s = np.append(found.time_s[anchor], logged.time_s[logged.sharing(found.particle[anchor])])
    rivals_s = rivals_s[np.argsort(np.abs(rivals_s - found.time_s[anchor]))]
    _, miss_s = logged.nearest(rivals_s[:, None] + lags_s, found.particle[near])
    return float(rivals_s[(miss_s <= slack_s + _SLACK_PER_S * np.abs(lags_s)).sum(axis=1).argmax()])


def paired_waits(found: list[np.ndarray], logged: list[np.ndarray], slack_s: float) -> list[np.ndarray]:
    """Return the logged wait that each found one is, or NaN, by the waits about it. Each array is a particle's."""
    length = min(_RUN, max(map(len, found), default=0), max(map(len, logged), default=0))
    paired = [np.full(len(waits_s), np.nan) for waits_s in found]
    if not length:
        return paired
    known = np.concatenate([_runs(waits_s, length) for waits_s in logged])
    tree = KDTree(known)
    for waits_s, partner_s in zip(found, paired, strict=True):
        miss_s, at = tree.query(_runs(waits_s, length), p=np.inf)
        near = np.flatnonzero(miss_s <= slack_s)
        for lag in range(length):
            partner_s[near + lag] = known[at[near], lag]
    return paired


def _runs(values: np.ndarray, length: int) -> np.ndarray:
    return values[np.arange(max(len(values) - length + 1, 0))[:, None] + np.arange(length)]


def _straight_line(logged_s: np.ndarray, found_s: np.ndarray, least_error_s: float) -> tuple[float, float]:
    """Offset and drift by least squares. A drift is kept only if it exceeds four standard errors."""
    lag_s, from_middle_s = found_s - logged_s, logged_s - logged_s.mean()
    spread_s = np.linalg.norm(from_middle_s)
    if len(lag_s) >= 4 and spread_s > 0:
        drift = (
            from_middle_s @ (lag_s - lag_s.mean()) / spread_s**2
        )  # an epoch would swamp the sum's rounding
        if abs(drift) * spread_s > 4 * max((lag_s - drift * from_middle_s).std(ddof=2), least_error_s):
            return lag_s.mean() - drift * logged_s.mean(), drift
    return float(np.median(lag_s)), 0.0


def _events(rows: pd.DataFrame, edge: str) -> tuple[Events, np.ndarray]:
    """Return the finite times of one edge in order, and the row of each."""
    time_s = rows[edge].to_numpy(float)
    order = np.argsort(time_s, kind="stable")[: np.isfinite(time_s).sum()]
    return Events(time_s[order], rows["particle"].to_numpy(int)[order]), order


def partners(rows: pd.DataFrame, others: pd.DataFrame, edge: str, slack_s: float) -> np.ndarray:
    """Return the index of the other row whose edge is nearest to each row's, or -1 if none is within the slack."""
    known, order = _events(others, edge)
    if not len(order):
        return np.full(len(rows), -1)
    index, miss_s = known.nearest(rows[edge].to_numpy(float), rows["particle"].to_numpy(int))
    return np.where(miss_s <= slack_s, order[index], -1)


def overlaps(rows: pd.DataFrame, others: pd.DataFrame, slack_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last other row that shares a particle and a moment with each row, or -1."""
    starts, order = _events(others, "start_s")
    first, last, particle = np.full(len(rows), -1), np.full(len(rows), -1), rows["particle"].to_numpy(int)
    for one in np.unique(particle):
        own, asked = starts.sharing(one), np.flatnonzero(particle == one)
        reach_s = np.maximum.accumulate(others["end_s"].to_numpy(float)[order[own]])
        low = np.searchsorted(reach_s, rows["start_s"].to_numpy(float)[asked] - slack_s)
        high = np.searchsorted(starts.time_s[own], rows["end_s"].to_numpy(float)[asked] + slack_s) - 1
        met = low <= high
        first[asked[met]], last[asked[met]] = order[own[low[met]]], order[own[high[met]]]
    return first, last


def match_log(
    seen: pd.DataFrame, log: pd.DataFrame, names: list[str], time_s: np.ndarray, slack_s: float
) -> tuple[pd.DataFrame, str, ClockFit]:
    """The log, with its particles named anew if need be, the edge that pairs it best, and the clock by that."""
    none = ClockFit(0.0, 0.0, np.empty(0, int), np.empty(0, int), slack_s)
    fits = []
    for name in names:
        shown = _events(seen[(seen[name] > time_s[0]) & (seen[name] < time_s[-1])], name)[0]
        if not len(shown.time_s) or not np.isfinite(log[name]).any():
            continue
        named, clock = log, _best_clock(shown, _events(log, name)[0], slack_s)
        if 2 * len(clock.found) < len(shown.time_s) and (log["particle"] != ALL).any():
            renamed = _renamed(log, shown, name, slack_s)
            other = _best_clock(shown, _events(renamed, name)[0], slack_s)
            named, clock = (
                (renamed, other) if other.certain and other.surprise > clock.surprise else (log, clock)
            )
        fits.append((named, name, clock))
        if clock.certain and clock.slack_s == slack_s and len(clock.found) > 0.9 * len(shown.time_s):
            break
    return max(fits, key=lambda fit: fit[2].surprise, default=(log, names[0], none))


def _renamed(log: pd.DataFrame, shown: Events, edge: str, slack_s: float) -> pd.DataFrame:
    """Give each of the log's particles the track whose transports it has. The busiest sets the clock."""
    logged = _events(log, edge)[0]
    labels, tracks = (np.unique(one.particle[one.particle != ALL]) for one in (logged, shown))
    if len(tracks) < len(labels):
        return log

    def alone(events: Events, particle: int) -> Events:
        time_s = events.time_s[events.particle == particle]
        return Events(time_s, np.full(len(time_s), ALL))

    busiest = alone(logged, int(np.bincount(logged.particle[logged.particle != ALL]).argmax()))
    fits = (_best_clock(alone(shown, track), busiest, slack_s) for track in tracks)
    clock = next((fit for fit in fits if fit.certain), None)
    if clock is None:
        return log
    at_s = clock.corrected(logged.time_s)
    near = [
        alone(shown, track).nearest(at_s, np.full(len(at_s), ALL))[1] <= clock.slack_s for track in tracks
    ]
    votes = np.array([[hits[logged.particle == label].sum() for hits in near] for label in labels])
    names = dict(zip(labels, tracks[linear_sum_assignment(votes, maximize=True)[1]], strict=True))
    return log.assign(particle=log["particle"].map(lambda label: names.get(label, label)))

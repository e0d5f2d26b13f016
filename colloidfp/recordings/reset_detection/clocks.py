"""Matching two lists of releases that may differ by an offset and a drift, and lack some of each other's."""

from typing import NamedTuple

import numpy as np

from ..recording import ALL

_ANCHORS = 12  # releases at which the offset is sought: some may be missing from the log
_NEIGHBOURS = 6  # on each side: a pattern of 13 random waits does not recur by chance
_RIVALS = 1000  # the nearest offsets that are tried, which bounds the cost for a long log
_MOST_DRIFT = 0.02  # as much as a frame rate may differ from the stated one
_SLACK_PER_S = 2e-3
"""Drift allowed for between neighbouring releases, before it is known."""


class Releases(NamedTuple):
    """Times in order, and whom each concerns. Only releases that share a particle can be paired."""

    time_s: np.ndarray
    particle: np.ndarray

    def sharing(self, particle: int) -> np.ndarray:
        """Return the indices of the releases that have a particle in common with this one, or with `ALL`."""
        return np.flatnonzero((self.particle == particle) | (self.particle == ALL) | (particle == ALL))

    def nearest(self, time_s: np.ndarray, particle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the closest release to each time, and the distance to it. The last axis has the particles."""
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

    def corrected(self, logged_s: np.ndarray) -> np.ndarray:
        """Put logged times on the tracks' clock."""
        return logged_s + self.offset_s + self.drift * logged_s


def fit_clock(found: Releases, logged: Releases, slack_s: float) -> ClockFit:
    """Return the straight line that pairs most found releases with logged ones. Neither list is empty.

    Among equally good lines, as with periodic resets, the one nearest to no correction is taken.
    """

    def paired(offset_s: float, drift: float) -> ClockFit:
        partner, miss_s = logged.nearest((found.time_s - offset_s) / (1 + drift), found.particle)
        return ClockFit(
            float(offset_s), float(drift), np.flatnonzero(miss_s <= slack_s), partner[miss_s <= slack_s]
        )

    fit = paired(0.0, 0.0)
    if len(fit.found) < 0.9 * len(found.time_s):
        fits = [fit, *(paired(*line) for line in _likely_lines(found, logged, slack_s))]
        most = max(len(fit.found) for fit in fits)
        fit = next(fit for fit in fits if len(fit.found) >= 0.9 * most)
    for _ in range(3):
        if len(fit.found):
            fit = paired(*_straight_line(logged.time_s[fit.logged], found.time_s[fit.found], slack_s / 8))
    return fit


def _likely_lines(found: Releases, logged: Releases, slack_s: float) -> list[tuple[float, float]]:
    """Offsets and drifts: the level line through each of a few local offsets, then those through two."""
    anchors = np.unique(np.linspace(0, len(found.time_s) - 1, _ANCHORS).astype(int))
    offsets_s = np.array([_local_offset_s(found, anchor, logged, slack_s) for anchor in anchors])
    at_s = found.time_s[anchors] - offsets_s
    lines = [(offset_s, 0.0) for offset_s in sorted(offsets_s, key=abs)]
    for i, j in zip(*np.triu_indices(len(anchors), 1), strict=True):
        if abs(offsets_s[j] - offsets_s[i]) < _MOST_DRIFT * (at_s[j] - at_s[i]):
            drift = (offsets_s[j] - offsets_s[i]) / (at_s[j] - at_s[i])
            lines.append((offsets_s[i] - drift * at_s[i], drift))
    return lines


def _local_offset_s(found: Releases, anchor: int, logged: Releases, slack_s: float) -> float:
    """The offset that lays the pattern of releases about a found one on the log."""
    near = slice(max(anchor - _NEIGHBOURS, 0), anchor + _NEIGHBOURS + 1)
    lags_s = found.time_s[near] - found.time_s[anchor]
    offsets_s = np.append(0.0, found.time_s[anchor] - logged.time_s[logged.sharing(found.particle[anchor])])
    offsets_s = offsets_s[np.argsort(np.abs(offsets_s))[:_RIVALS]]
    _, miss_s = logged.nearest(found.time_s[near] - offsets_s[:, None], found.particle[near])
    hits = (miss_s <= slack_s + _SLACK_PER_S * np.abs(lags_s)).sum(axis=1)
    return float(offsets_s[hits.argmax()])


def _straight_line(logged_s: np.ndarray, found_s: np.ndarray, least_error_s: float) -> tuple[float, float]:
    """Offset and drift by least squares. A drift is kept only if it exceeds four standard errors."""
    lag_s, from_middle_s = found_s - logged_s, logged_s - logged_s.mean()
    spread_s = np.linalg.norm(from_middle_s)
    if len(lag_s) >= 4 and spread_s > 0:
        drift = from_middle_s @ lag_s / spread_s**2
        if abs(drift) * spread_s > 4 * max((lag_s - drift * from_middle_s).std(ddof=2), least_error_s):
            return lag_s.mean() - drift * logged_s.mean(), drift
    return float(np.median(lag_s)), 0.0

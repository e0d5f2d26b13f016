"""How the traps move across the image during a recording."""

from typing import NamedTuple

import numpy as np

from ..system.assignment import assign_sites, nearest_traps
from ..system.origin import origin_of_held

_BLOCK_RETURNS = 9  # of each particle: averages their jitter down to a third, and still follows a slow drift
_MOST_BLOCKS = 150  # a drift has no finer detail, and each block costs a pass in Python
_OUTLYING = 4.0  # times the median miss, which a held particle exceeds once in 60,000


class Drift(NamedTuple):
    """The traps' common shift since the recording began, at a few times, and the standard error of each."""

    time_s: np.ndarray
    shift_um: np.ndarray
    sem_um: float

    @property
    def span_um(self) -> float:
        """The largest distance between the traps' places at any two times."""
        return float(np.linalg.norm(self.shift_um[:, None] - self.shift_um, axis=-1).max())

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """Return the shift at these times, shape (T, 2)."""
        return np.column_stack([np.interp(time_s, self.time_s, axis) for axis in self.shift_um.T])


def measure_drift(
    release_s: np.ndarray, held_um: np.ndarray, homes_um: np.ndarray, span_s: tuple[float, float]
) -> Drift:
    """Follow the pattern of held positions, of shape (transports, N, 2), from one block of returns to the next.

    The pattern is the recording's own, so a wrong scale does not pass for a drift. Particles that are absent,
    or away from their traps, do not count.
    """
    still = Drift(np.array(span_s), np.zeros((2, 2)), 0.0)
    returns = np.cumsum(np.count_nonzero(~np.isnan(held_um[..., 0]), axis=1)) / len(homes_um)
    blocks = int(min(returns.max(initial=0) / _BLOCK_RETURNS, _MOST_BLOCKS))
    if blocks < 2:
        return still
    edges = np.searchsorted(returns, np.linspace(0, returns[-1], blocks + 1)[1:-1])
    pattern = _pattern(held_um[: edges[0]], homes_um)
    if np.isnan(pattern).any():
        return still
    shift, found, usual_um = np.zeros(2), [], _size(_misses(held_um[: edges[0]], pattern)[1])
    for time_s, held in zip(np.split(release_s, edges), np.split(held_um, edges), strict=True):
        row, miss = _misses(held - shift, pattern)
        lost = _size(miss) > 2 * usual_um  # as after a knock
        if lost and not np.isnan(again := origin_of_held(held, pattern)).any():
            other_row, other_miss = _misses(held - again, pattern)
            if _size(other_miss) < _size(miss) / 2:
                shift, row, miss = again, other_row, other_miss
        if len(miss):
            shift = shift + miss.mean(axis=0)
            found.append((time_s[row].mean(), *shift, miss.var(axis=0).mean() / len(miss)))
    time_s, x_um, y_um, variance = np.transpose(found)
    knots_s, shift_um = _extended(time_s, np.column_stack([x_um, y_um]), span_s)
    return Drift(knots_s, shift_um - shift_um[0], float(np.sqrt(np.median(variance))))


def _pattern(held_um: np.ndarray, homes_um: np.ndarray) -> np.ndarray:
    """Where each trap holds its particle in the source's own coordinates; NaN if the origin is unknown."""
    origin = origin_of_held(held_um, homes_um)
    if np.isnan(origin).any():
        return homes_um + origin
    site = assign_sites(held_um - origin, homes_um)
    at_traps = (held_um[site == trap] for trap in range(len(homes_um)))
    return np.array(
        [
            np.median(own, axis=0) if len(own) else home + origin
            for own, home in zip(at_traps, homes_um, strict=True)
        ]
    )


def _misses(held_um: np.ndarray, pattern_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row of each position that is in a trap, and its offset from that trap."""
    row, particle = np.nonzero(~np.isnan(held_um[..., 0]))
    points = held_um[row, particle]
    if not len(row):
        return row, points
    miss = points - pattern_um[nearest_traps(points, pattern_um)[1]]
    distance = np.linalg.norm(miss - np.median(miss, axis=0), axis=1)
    near = distance <= _OUTLYING * np.median(distance) + 1e-9
    return row[near], miss[near]


def _size(miss_um: np.ndarray) -> float:
    return float(np.linalg.norm(miss_um - miss_um.mean(axis=0), axis=1).mean()) if len(miss_um) else np.inf


def _extended(
    time_s: np.ndarray, shift_um: np.ndarray, span_s: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Carry the trend of the three outermost blocks on toward each end, for at most as long as they span."""
    ends = []
    for edge_s, near, far in (
        (span_s[0], 0, min(2, len(time_s) - 1)),
        (span_s[1], -1, max(-3, -len(time_s))),
    ):
        reach = np.clip((edge_s - time_s[near]) / (time_s[near] - time_s[far] or np.inf), 0, 1)
        ends.append(shift_um[near] + reach * (shift_um[near] - shift_um[far]))
    knots_s = np.concatenate([[min(span_s[0], time_s[0])], time_s, [max(span_s[1], time_s[-1])]])
    return knots_s, np.vstack([ends[0], shift_um, ends[1]])

"""How the traps move across the image during a recording."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ..system.assignment import assign_sites, nearest_traps
from ..system.origin import origin_of_held

# Empirical: these hold on the drifting recordings of tests/validation/real_lab.py.
_BLOCK = 7  # returns of each particle that share one origin: their median shrugs off a mishap
_MOST_BLOCKS = 400  # enough to follow any drift of a microscope, and they take a twentieth of a second
_MOST_POINTS = 2000  # of a block: their median is far finer than a trap
_MOST_TRIES = 20  # with more traps than this, the centre of the particles is a good enough start
_MEAN_BLOCK = 9  # returns of each particle: their mean has a third of the jitter, and follows a slow drift
_STRAIGHT = 1.5  # errors of a block: within that, the line is nearer the truth than the blocks are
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


def follow_origin(held: np.ndarray, homes: np.ndarray, radius_um: float) -> np.ndarray:
    """Return the origin at each transport, shape (transports, 2), from held positions of shape (transports, N, 2).

    It is followed from one block of returns to the next, and found anew where the fit worsens.
    """
    seen = ~np.isnan(held[..., 0])
    rows, returns = np.flatnonzero(seen.any(axis=1)), np.count_nonzero(seen)
    if not len(rows):
        return np.full((len(held), 2), np.nan)
    blocks = np.array_split(rows, np.clip(returns // (_BLOCK * len(homes)), 1, min(_MOST_BLOCKS, len(rows))))
    origin, last_miss_um, places = np.zeros(2), 0.0, list[tuple[float, ...]]()
    for block in blocks:
        points = held[block][~np.isnan(held[block, :, 0])][:_MOST_POINTS]
        miss_um, origin = _fitted(points, origin, homes, radius_um) if places else (np.inf, origin)
        if miss_um > 2 * last_miss_um:
            # Each of two points is tried in each trap, since one particle astray moves the centre of them all.
            tries = [
                origin_of_held(held[block], homes),
                *(points[[0, -1], None] - homes[:_MOST_TRIES]).reshape(-1, 2),
            ]
            for start in tries:
                if (
                    np.isfinite(start).all()
                    and (fit := _fitted(points, start, homes, radius_um))[0] < 0.9 * miss_um
                ):
                    miss_um, origin = fit
        last_miss_um = miss_um
        places.append((block.mean(), *origin))
    row, *axes = np.array(places).T
    return np.column_stack([np.interp(np.arange(len(held)), row, axis) for axis in axes])


def _fitted(
    points: np.ndarray, origin: np.ndarray, homes: np.ndarray, radius_um: float
) -> tuple[float, np.ndarray]:
    """Move the origin by the median miss of the nearest traps. Return the mean miss, each up to a radius, and it."""
    misses = points - origin - homes[cdist(points - origin, homes).argmin(axis=1)]
    shift = np.sort(misses, axis=0)[len(misses) // 2]
    return float(np.minimum(np.hypot(*(misses - shift).T), radius_um).mean()), origin + shift


def measure_drift(
    release_s: np.ndarray,
    held_um: np.ndarray,
    homes_um: np.ndarray,
    radius_um: float,
    span_s: tuple[float, float],
) -> Drift:
    """Return the drift that held positions show: their mean offset from the traps in each block of returns.

    The pattern is the recording's own, so a wrong scale does not pass for a drift. Particles that are absent,
    or away from their traps, do not count.
    """
    still = Drift(np.array(span_s), np.zeros((2, 2)), 0.0)
    returns = np.cumsum(np.count_nonzero(~np.isnan(held_um[..., 0]), axis=1)) / len(homes_um)
    blocks = int(min(returns.max(initial=0) / _MEAN_BLOCK, _MOST_BLOCKS))
    if blocks < 2:
        return still
    edges = np.searchsorted(returns, np.linspace(0, returns[-1], blocks + 1)[1:-1])
    pattern = _pattern(held_um[: edges[0]], homes_um)
    if np.isnan(pattern).any():
        return still
    row, particle = np.nonzero(~np.isnan(held_um[..., 0]))
    points, origin = held_um[row, particle], follow_origin(held_um, pattern, radius_um)[row]
    distance, site = nearest_traps(points - origin, pattern)
    near = distance <= _OUTLYING * np.median(distance) + 1e-9
    offsets = pd.DataFrame((points - pattern[site])[near]).assign(time_s=release_s[row[near]])
    means = offsets.groupby(np.searchsorted(edges, row[near], side="right")).agg(["mean", "size"])
    sem_um = np.sqrt(np.mean(distance[near] ** 2) / (2 * means[0, "size"].median()))
    time_s, shift_um = means["time_s", "mean"].to_numpy(), means[[(0, "mean"), (1, "mean")]].to_numpy()
    knots_s, shift_um = _extended(time_s, _straightened(time_s, shift_um, sem_um), span_s)
    return Drift(knots_s, shift_um - shift_um[0], float(sem_um))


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


def _straightened(time_s: np.ndarray, shift_um: np.ndarray, sem_um: float) -> np.ndarray:
    """The straight line through the blocks, which is far more precise than they are, if they keep to one."""
    design = np.column_stack([np.ones_like(time_s), time_s - time_s.mean()])
    line = design @ np.linalg.lstsq(design, shift_um)[0]
    return line if np.sqrt(np.mean((shift_um - line) ** 2)) <= _STRAIGHT * sem_um else shift_um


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

"""Where the traps hold the particles: their measured places, and returns that failed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from ..protocol import Protocol
from ..system.assignment import assign_sites
from ..system.origin import seen_mean
from ..tables import ADJACENT_FRAMES, Trajectories
from .recording import ALL, Recording
from .trajectories import typical_step_um

MARGIN_RADII = 0.08
"""A trap may be this many radii out of place: 0.06 um for the paper's colloids, about half a pixel."""
SIGMAS = 4.0  # and this many errors besides, which chance gives for one trap in 3000
_STRAY_MEDIANS = 5.0  # a Gaussian scatter in the plane passes so many times its median once in 30 million
_HOLD_FRAMES = 15  # half a second of video; a mean over more adds little


@dataclass(frozen=True, eq=False)
class TrapFit:
    """The traps as a recording shows them.

    Attributes
    ----------
    held_um
        Position at the end of each transport, shape (transports, N, 2); NaN if not moved or not seen.
    site
        The trap that each particle was left at, shape (transports, N); -1 where `held_um` is NaN.
    position_um, sem_um
        Mean position of each trap, shape (N, 2), and the standard error of either coordinate, shape (N,).
    failed
        Whether each particle was left away from its trap, shape (transports, N).
    """

    held_um: np.ndarray
    site: np.ndarray
    position_um: np.ndarray
    sem_um: np.ndarray
    failed: np.ndarray


def held_positions(trajectories: Trajectories, transports: pd.DataFrame) -> np.ndarray:
    """Return where each transport left each particle, shape (transports, N, 2).

    That is the mean over the still frames of the hold; with no hold on film, the first free frame.
    """
    time_s, xy = trajectories.time_s, trajectories.xy_um
    start, end, particle = (transports[name].to_numpy() for name in ("start_s", "end_s", "particle"))
    release = np.searchsorted(time_s, end)
    moved = (particle[:, None] == ALL) | (particle[:, None] == np.arange(xy.shape[1]))
    moved &= (end <= time_s[-1])[:, None]  # the recording's end may have cut the last one short

    def frame_before(lag: int) -> np.ndarray:
        index = np.clip(release - lag, 0, len(xy) - 1)
        on_time = np.abs(time_s[index] - end) <= (lag + ADJACENT_FRAMES) * trajectories.frame_interval_s
        usable = on_time & (index == release - lag) & (time_s[index] >= start)
        return np.where((moved & usable[:, None])[..., None], xy[index], np.nan)

    first_free, last_held = frame_before(0), frame_before(1)
    if _quantile(np.linalg.norm(first_free - last_held, axis=-1), 0.5) > 2 * typical_step_um(trajectories):
        return first_free
    still, jitter = [last_held], 0.0
    for lag in range(2, _HOLD_FRAMES + 1):
        earlier = frame_before(lag)
        shift = _quantile(np.linalg.norm(earlier - last_held, axis=-1), 0.9)
        jitter = shift if lag == 2 else jitter
        if not shift <= 1.3 * jitter:
            break
        still.append(earlier)
    held = seen_mean(np.array(still))
    return np.where(np.isnan(held), first_free, held)


def _quantile(values: np.ndarray, share: float) -> float:
    values = values[np.isfinite(values)]
    return float(np.quantile(values, share)) if len(values) else np.nan


def trap_reach_um(median_miss_um: float, protocol: Protocol) -> float:
    """Return how far from its centre a trap, however weak, may leave a particle.

    Particles that scatter as far as the nearest line, or halfway to the next trap, are in no trap: it is then 0.
    """
    widest_um = min(protocol.distances_um.min(), pdist(protocol.homes_um).min(initial=np.inf) / 2)
    return _STRAY_MEDIANS * median_miss_um if median_miss_um < widest_um else 0.0


def measure_traps(recording: Recording, protocol: Protocol) -> TrapFit:
    """Measure the traps from where the transports leave the particles."""
    homes = protocol.homes_um
    held = held_positions(recording.trajectories, recording.transports)
    held[~recording.counted] = np.nan
    site = assign_sites(held, homes)
    least_um = max(0.5 * protocol.colloids.radius_um, 4.5 * typical_step_um(recording.trajectories))
    position, sem = np.full_like(homes, np.nan), np.full(len(homes), np.nan)
    failed = np.zeros(site.shape, bool)
    for trap in np.unique(site[site >= 0]):
        here = site == trap
        points = held[here]
        centre = np.median(points, axis=0) if len(points) > 2 else homes[trap]
        miss_um = np.linalg.norm(points - centre, axis=1)
        failed[here] = miss_um > max(
            least_um, trap_reach_um(_quantile(miss_um, 0.5), protocol) * (len(points) > 2)
        )
        good = points[~failed[here]] if failed[here].mean() < 0.5 else points
        position[trap] = good.mean(axis=0)
        if len(good) > 1:
            sem[trap] = np.sqrt(good.var(axis=0, ddof=1).mean() / len(good))
    return TrapFit(held, site, position, sem, failed)

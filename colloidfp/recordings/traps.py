"""What the transports of a recording show: where the traps lie, which returns failed, and by what rule they go."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from ..protocol import Protocol
from ..system.assignment import RULES, assign_sites
from ..system.origin import seen_mean
from ..tables import ADJACENT_FRAMES, Trajectories
from .gait import Gait
from .recording import ALL, Recording
from .trajectories import typical_step_um

MARGIN_RADII = 0.08
"""A trap may be this many radii out of place: 0.06 um for the paper's colloids, about half a pixel."""
SIGMAS = 4.0  # and this many errors besides, which chance gives for one trap in 3000
_STRAY_MEDIANS = 5.0  # a Gaussian scatter in the plane passes so many times its median once in 30 million
_LATE_WIDTHS = 0.6  # of a smoothing filter: twice the error of a release that is found in such tracks
_HOLD_FRAMES = 15  # half a second of video; a mean over more adds little

OWN = "own trap"
_FEWEST_RETURNS = 5  # a line through fewer points says nothing of its own error
_FITTED_RETURNS = 1000  # enough to tell rules apart whose shares differ by a few percent
_LEAST_SLOPE_SHARE = 0.02  # if distance explains less of a return's time, every return takes the same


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


def held_positions(
    trajectories: Trajectories, transports: pd.DataFrame, gait: Gait | None = None
) -> np.ndarray:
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
    if _quantile(np.linalg.norm(first_free - last_held, axis=-1), 0.5) > 2 * typical_step_um(
        trajectories, gait
    ):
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
    if gait and gait.swims:  # the farthest may be on its way until the release
        steps_um = np.linalg.norm(np.diff([last_held, frame_before(2), frame_before(3)], axis=0), axis=-1)
        held[
            ~(steps_um <= typical_step_um(trajectories, gait)).any(axis=0) & ~np.isnan(first_free[..., 0])
        ] = np.nan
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
    held = held_positions(recording.trajectories, recording.transports, recording.gait)
    held[~recording.counted] = np.nan
    site = assign_sites(held, homes)
    # In smoothed tracks a release may be placed several frames late, and their steps all go one way.
    frames = max(_LATE_WIDTHS * recording.smoothing_s / recording.trajectories.frame_interval_s, 1.0)
    least_um = max(
        0.5 * protocol.colloids.radius_um,
        4.5 * frames * typical_step_um(recording.trajectories, recording.gait),
    )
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


class ReturnSample(NamedTuple):
    """The global returns that were seen whole, and the length and duration of all returns.

    Attributes
    ----------
    caught_um
        Positions in the last frame before each, shape (rows, N, 2).
    unseen_um
        How far a particle moves along one axis between that frame and the catch, shape (rows,).
    before, after
        Each particle's trap at the release before and at this one, shape (rows, N).
    distance_um, duration_s
        The path of the farthest particle, and the time with the hold.
    """

    caught_um: np.ndarray
    unseen_um: np.ndarray
    before: np.ndarray
    after: np.ndarray
    distance_um: np.ndarray
    duration_s: np.ndarray

    @classmethod
    def joined(cls, samples: Sequence["ReturnSample"]) -> "ReturnSample":
        """Put the samples of several recordings together."""
        return cls(*map(np.concatenate, zip(*samples, strict=True)))


class RuleFit(NamedTuple):
    """The rule that explains most returns: `OWN`, or a key of `RULES`.

    `share` of the `returns` follow it. Were it the true rule, `expected` would, since the last frame precedes
    the catch. In `swapped` of them some particle changes its trap.
    """

    rule: str
    returns: int
    share: float
    expected: float
    swapped: float


def sample_returns(recording: Recording, fit: TrapFit, diffusion_um2_s: float) -> ReturnSample:
    """Gather what a recording shows of its returns."""
    time_s, transports = recording.trajectories.time_s, recording.transports
    start_s, end_s = transports["start_s"].to_numpy(float), transports["end_s"].to_numpy(float)
    last = np.maximum(np.searchsorted(time_s, start_s) - 1, 0)
    caught = recording.trajectories.xy_um[last]
    farthest = np.fmax.reduce(np.linalg.norm(caught - fit.held_um, axis=-1), axis=1)
    whole = (start_s > time_s[0]) & np.isfinite(farthest)
    sound = ((fit.site >= 0) & ~fit.failed).all(axis=1) & (transports["particle"] == ALL).to_numpy()
    rows = np.flatnonzero(sound[1:] & sound[:-1] & np.isfinite(caught[1:]).all(axis=(1, 2))) + 1
    rows = rows[:: len(rows) // _FITTED_RETURNS + 1]
    unseen_s = np.maximum(start_s - time_s[last], 0)[rows]
    swum_um = recording.gait.speed_um_s * unseen_s
    unseen_um = np.sqrt(2 * np.nan_to_num(diffusion_um2_s) * unseen_s + swum_um**2 / 2)
    return ReturnSample(
        caught[rows], unseen_um, fit.site[rows - 1], fit.site[rows], farthest[whole], (end_s - start_s)[whole]
    )


def fit_rule(sample: ReturnSample, traps_um: np.ndarray, stated: str) -> RuleFit:
    """Return the rule that best explains the returns. Among equally good ones, the `stated` one stands."""
    every = len(sample.after) // _FITTED_RETURNS + 1
    caught, unseen, before, after = (values[::every] for values in sample[:4])
    if not len(after):
        return RuleFit(stated, 0, 1.0, 1.0, 0.0)
    stayed = float((traps_um[before] == traps_um[after]).all(axis=(1, 2)).mean())
    if stated == OWN and stayed == 1:
        return RuleFit(OWN, len(after), 1.0, 1.0, 0.0)
    chosen = {name: assign_sites(caught, traps_um, rule) for name, rule in RULES.items()}
    shares = {OWN: stayed} | {
        name: float((site == after).all(axis=1).mean()) for name, site in chosen.items()
    }
    best = max(shares, key=lambda name: (shares[name], name == stated))
    expected = 1.0
    if best != OWN:
        later = caught + unseen[:, None, None] * np.random.default_rng(0).standard_normal(caught.shape)
        expected = float((assign_sites(later, traps_um, RULES[best]) == chosen[best]).all(axis=1).mean())
    return RuleFit(best, len(after), shares[best], expected, 1 - stayed)


def fit_durations(sample: ReturnSample) -> dict[str, Any]:
    """Return the protocol keys under which returns last as long as the recorded ones; none if these are few.

    The fit is duration = hold + distance / speed, with the distance of the farthest particle. Short epochs
    end in short returns, so a mean duration alone would misstate the cost of a reset to the early ranks.
    """
    distance, duration = sample.distance_um, sample.duration_s
    if len(duration) < _FEWEST_RETURNS:
        return {}
    slope = np.cov(distance, duration)[0, 1] / max(distance.var(ddof=1), 1e-12)
    slope = min(slope, duration.mean() / max(distance.mean(), 1e-12))
    if slope * distance.mean() <= _LEAST_SLOPE_SHARE * duration.mean():
        return {"reset.return_time_s": float(duration.mean()), "reset.hold_s": 0.0}
    hold_s = max(float(duration.mean() - slope * distance.mean()), 0.0)
    return {"reset.return_time_s": None, "reset.return_speed_um_s": float(1 / slope), "reset.hold_s": hold_s}

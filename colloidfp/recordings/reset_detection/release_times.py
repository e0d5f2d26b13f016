r"""Where the particles are released, and when, to a fraction of a frame, from how they spread about their traps.

Along each axis, the mean square distance from the trap at a time t after a release at T is

.. math:: V(t) = V_0 + 2D\,(t - T) - 2D\,\tau / 6,

where :math:`V_0` is that of the held particle, localisation noise included, and :math:`\tau` is the exposure.
So one free frame gives an unbiased, noisy T for each particle, and the releases are pooled. D is that of the steps
which come next, since particles may diffuse faster or slower just after a release. A swimmer adds
:math:`v^2 (t - T)^2 / 2` until it turns, and a term in t - T if it leaned on its trap the way that it then swims.

In smoothed tracks the mean square step rises gradually, from the held level to the free one. A centred filter of any
shape makes that rise symmetric about T, so its middle gives T, and neither D nor the filter need be known.

Constants that state no chance are empirical, chosen on the recordings of tests/validation/log_alignment.py.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from ...protocol import Protocol
from ...tables import ADJACENT_FRAMES, Trajectories
from ..drift import follow_origin
from ..persistence import square_displacement
from ..recording import ALL
from .cusum import Cusum

_SEED_VISITS, _VISITS = 3, 30  # to each trap: so few that drift is slight, and enough to miss no trap
_LEAST_SHARE = 0.15  # of the busiest trap's points: a smaller cluster is of strays
_SMOOTHED_BLOCKS = 5  # their median outvotes two bad blocks, and leaves a steady drift as it is
_TIGHTER = 0.85  # following traps that stand still brings the points only a few percent nearer

SURE_ERRORS = 3.3
"""Standard errors that chance passes once in a thousand."""

_LEAST_LAG_S, _LEAST_LAG_FRAMES = 0.008, 0.1
"""A log is not moved for a smaller lag: it matters only to the optima, which allow for it."""
_MOST_LAG_S = 1.0  # the releases given are nearer than this: if not, the particles were not at these traps
_GUARD_FRAMES, _GUARD_S = 0.25, 0.01  # a frame nearer to a release than this may be on its other side
_JITTER_S = 5e-4  # so much free time before the releases biases their lag by about a millisecond
_LATE_S = 0.25  # a trap that fades has mostly gone by then, and neighbours have seldom met
_LEAST_FADING_S = 0.03  # neighbours slow the spreading by under a tenth of `_LATE_S`
_GROWING = (
    0.5  # in as long again, a faded trap adds nothing to the lag, and one that stays adds more than before
)
_UNSEEN_SPREAD_UM = 0.1  # the softest trap that can drag a colloid; it passes for a head start
_LOOSEST_UM = 0.25  # particles that lie wider about their places are not held there
_LEANING_S = 0.25  # a trap that relaxes more slowly lets a swimmer lean too far to be called held
_BLUR_SHOWS = 0.1  # of the swimming in a square step: less diffusion than this does not show the exposure
_STEPS, _STEPPING = 40, 4000  # steps of so many releases give D to half a percent
_LEAST_STEPS = 30  # these give D to a third
_STRAY = 15.0  # a square passes so many medians once in 30,000: the particle was not brought home
_CLEAR_FRAMES = 30.0  # free steps' variance over held particles', summed, that leaves no doubt of a release
_MOST_DOUBT_FRAMES = 6  # past this a later frame adds more noise than it takes bias
_NEXT_S, _NEXT_STEPS = 0.3, 2  # the steps that give D at a release: few, since it may settle in seconds
_SETTLING = 0.2  # the share by which D may differ then; a noisier measure of it counts for less
_RISE_WIDTHS = 0.6  # of a filter: so far to each side of a release, the steps are all but held, or free
_SWIMMERS_RISE = 1 / 6  # of a running mean's width: the square of its ramp has its middle so late
_LEVEL_WIDTHS = 3.0  # the free steps over so long give their level, and its trend
_LONG_WIDTHS, _LONG_S = (
    1.5,
    0.6,
)  # such steps show most of an exponential filter's delay, and single ones half of it
_LEAST_HOLDS, _MOST_HOLDS = 20, 0.7  # so many holds, and this share of all, must show every particle
_EARLY_FRAMES = 0.1  # of free time in the last frame before a release, on average: blur gives far less
_ROUNDS = 6  # each moves a lag that is too small by most of a frame at least
_AGES = np.linspace(0.025, 1.125, 23)
"""In frames. A release a tenth of one before a frame does not show in it."""


class Places(NamedTuple):
    """The traps in the image, and a shift that they share at a series of times. Points are complex numbers."""

    homes: np.ndarray
    time_s: np.ndarray = np.zeros(1)
    shift: np.ndarray = np.zeros(1, complex)

    def shift_at(self, time_s: np.ndarray) -> np.ndarray:
        """Return the shift at these times."""
        return np.interp(time_s, self.time_s, self.shift)

    def sites(self, time_s: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the index of the trap nearest to each point; any, if the point is NaN."""
        return _tree(self.homes).query(_plane(np.nan_to_num(points - self.shift_at(time_s))))[1]

    def misses(self, time_s: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return each point's displacement from the nearest trap."""
        return points - self.shift_at(time_s) - self.homes[self.sites(time_s, points)]


def members(rows: pd.DataFrame, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the row and the particle, for each particle that each transport moves."""
    particle = rows["particle"].to_numpy(int)
    size = np.where(particle == ALL, count, 1)
    row = np.repeat(np.arange(len(rows)), size)
    return row, np.where(
        particle[row] == ALL, np.arange(len(row)) - (np.cumsum(size) - size)[row], particle[row]
    )


def _some_of(count: int, most: int) -> np.ndarray:
    """Return indices in order, the same each time. An even stride could fall on the same particles throughout."""
    return np.sort(np.random.default_rng(0).choice(count, min(count, most), replace=False))


def _points_at(tracks: Trajectories, frame: np.ndarray, particle: np.ndarray) -> np.ndarray:
    """Return positions as complex numbers; NaN for a frame outside the recording."""
    inside = frame.clip(0, len(tracks.time_s) - 1)
    xy = tracks.xy_um[inside, particle]
    return np.where(frame == inside, xy[..., 0] + 1j * xy[..., 1], np.nan)


def released_points(tracks: Trajectories, rows: pd.DataFrame, lag: int = 0) -> tuple[np.ndarray, ...]:
    """Return the row, the time and the position of each particle, `lag` frames after the first of its search."""
    row, particle = members(rows, len(tracks.particles))
    end_s = rows["end_s"].to_numpy(float)[row]
    frame = np.searchsorted(tracks.time_s, end_s) + lag
    time_s = tracks.time_s[frame.clip(0, len(tracks.time_s) - 1)]
    filmed = np.abs(time_s - end_s) <= (abs(lag) + ADJACENT_FRAMES) * tracks.frame_interval_s
    return row, end_s, np.where(filmed, _points_at(tracks, frame, particle), np.nan)


def places_of(tracks: Trajectories, rows: pd.DataFrame, reach_um: float) -> Places | None:
    """Return the traps to which these transports lead; None if no release was filmed.

    They are placed by the end of the holds if those are on film, and else by the first free frames.
    Points within `reach_um` of each other are taken to be of one trap. Neither the layout nor the particles'
    identities are used, and a minority of the points may be anywhere.
    """
    fits: list[tuple[float, int, Places]] = []
    for lag in (0, -2):
        _, time_s, points = released_points(tracks, rows, lag)
        seen = np.flatnonzero(np.isfinite(points))
        seen = seen[np.argsort(time_s[seen], kind="stable")]
        if len(seen) and (not fits or 2 * len(seen) > fits[0][1]):
            places = _fit(time_s[seen], points[seen], len(tracks.particles), reach_um)
            fits.append((_scatter(places, time_s[seen], points[seen]), len(seen), places))
    if len(fits) == 2 and fits[0][1] < _SEED_VISITS * len(tracks.particles):  # so few points fit any traps
        apart = _scatter(fits[0][2], time_s[seen], points[seen])
        return fits[int(apart < reach_um)][2]
    return min(fits, key=lambda fit: fit[0])[2] if fits else None


def _fit(time_s: np.ndarray, points: np.ndarray, count: int, reach_um: float) -> Places:
    """Traps that stand still, unless following them lays the points clearly nearer."""
    spread = _some_of(len(points), _VISITS * count)
    still = _centred(Places(_clusters(points[spread], count, reach_um)), time_s, points, reach_um)
    size = max(count, 3)
    if len(points) < _SMOOTHED_BLOCKS * size:
        return still
    block = np.arange(len(points) // size * size).reshape(-1, size)
    block_s = time_s[block].mean(axis=1)
    first = _clusters(points[: _SEED_VISITS * count], count, reach_um)
    visit = np.arange(len(points) // len(first) * len(first)).reshape(-1, len(first))
    origin = follow_origin(_plane(points[visit]), _plane(first), reach_um)
    moving = Places(first, time_s[visit].mean(axis=1), origin @ np.array([1, 1j]))
    steadied = points - moving.shift_at(time_s)
    moving = moving._replace(homes=_clusters(steadied[spread], count, reach_um))
    shift = moving.shift_at(block_s) + _median_point(moving.misses(time_s, points)[block], axis=1)
    shift = median_filter(_plane(shift), (_SMOOTHED_BLOCKS, 1), mode="nearest") @ np.array([1, 1j])
    moving = _centred(Places(moving.homes, block_s, shift), time_s, points, reach_um)
    return moving if _scatter(moving, time_s, points) < _TIGHTER * _scatter(still, time_s, points) else still


def _clusters(points: np.ndarray, most: int, reach_um: float) -> np.ndarray:
    """The centres of the densest clusters."""
    neighbours = _tree(points).query_ball_point(_plane(points), reach_um)
    sizes = np.array([len(near) for near in neighbours])
    taken, centres = np.zeros(len(points), bool), list[np.ndarray]()
    for at in np.argsort(-sizes, kind="stable"):
        if len(centres) == most or sizes[at] < _LEAST_SHARE * sizes.max():
            break
        if not taken[neighbours[at]].mean() > 0.5:
            centres.append(_median_point(points[neighbours[at]]))
            taken[neighbours[at]] = True
    return np.array(centres)


def _centred(places: Places, time_s: np.ndarray, points: np.ndarray, reach_um: float) -> Places:
    """Move each trap to the mean of its points, strays apart."""
    site, misses = places.sites(time_s, points), places.misses(time_s, points)
    near = np.abs(misses) <= min(4 * np.median(np.abs(misses)), 2 * reach_um)
    moves = np.zeros(len(places.homes), complex)
    np.add.at(moves, site[near], misses[near])
    return places._replace(homes=places.homes + moves / np.bincount(site[near], minlength=len(moves)).clip(1))


def _scatter(places: Places, time_s: np.ndarray, points: np.ndarray) -> float:
    return float(np.median(np.abs(places.misses(time_s, points))))


def _median_point(points: np.ndarray, axis: int = 0) -> np.ndarray:
    return np.median(points.real, axis=axis) + 1j * np.median(points.imag, axis=axis)


def _plane(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)


def _tree(points: np.ndarray) -> KDTree:
    return KDTree(_plane(points))


class Lag(NamedTuple):
    """By how much the releases follow the given ones: ``lag_s + drift * (t - at_s)``.

    Attributes
    ----------
    slack_s
        How far from zero the lag of right times may lie, besides its error.
    unseen_s
        How much earlier a release may seem, because the spread in the traps is not on film.
    fading
        Whether the traps let go gradually. The lag is then that of the sharp release with the same effect.
    delay_s
        How much later a release may seem, because the tracks went through a filter that may look only back.
    """

    lag_s: float
    sem_s: float
    at_s: float = 0.0
    drift: float = 0.0
    slack_s: float = 0.0
    unseen_s: float = 0.0
    fading: bool = False
    delay_s: float = 0.0

    @property
    def tolerance_s(self) -> float:
        """The size past which a lag of this sign is real."""
        return self.slack_s + (self.delay_s if self.lag_s > 0 else self.unseen_s) + SURE_ERRORS * self.sem_s

    @property
    def real(self) -> bool:
        """Whether the given times are wrong."""
        return abs(self.lag_s) > self.tolerance_s or self.drift != 0

    def at(self, time_s: np.ndarray) -> np.ndarray:
        """Return the lag at these times."""
        return self.lag_s + self.drift * (time_s - self.at_s)


class _Diffusion(NamedTuple):
    """2D and its relative error, and the covariance of successive steps: blur adds to it and noise takes away.

    Swimming is apart from both: `swim_um2_s2` is half the square speed, and headings are lost at `turning_per_s`.
    """

    growth_um2_s: float
    error: float
    covariance_um2: float
    swim_um2_s2: float = 0.0
    turning_per_s: float = 1.0

    def spread_um2(self, age_s: Any) -> Any:
        """The mean square displacement along one axis (Fuerth's formula)."""
        swum = self.swim_um2_s2 * square_displacement(self.turning_per_s, age_s)
        return self.growth_um2_s * age_s + swum

    def slope_um2_s(self, age_s: Any) -> Any:
        """How fast that grows."""
        turning = self.turning_per_s
        return self.growth_um2_s - 2 * self.swim_um2_s2 * np.expm1(-turning * age_s) / turning


@dataclass(frozen=True, eq=False)
class Departures:
    """Each particle of each transport, with its trap and the end of the search that follows.

    `caught` is where the transport took it from, and `smoothed` is that of the `Cusum`. If a vibration of
    variance `shared_um2` moves all the particles together, `tracks` and `home` are measured from their centre.
    """

    tracks: Trajectories
    row: np.ndarray
    particle: np.ndarray
    end_s: np.ndarray
    stop_s: np.ndarray
    home: np.ndarray
    diffusion: _Diffusion
    crowded: bool
    caught: np.ndarray
    smoothed: Trajectories | None
    shared_um2: float

    @property
    def exposure_s(self) -> float:
        """The exposure, as far as its blur outweighs the noise."""
        (growth, _, covariance, swim, _), frame_s = self.diffusion, self.tracks.frame_interval_s
        return float(np.clip(6 * covariance / (growth + _BLUR_SHOWS * swim * frame_s), 0, frame_s))

    @property
    def _step_um2(self) -> float:
        """The variance of a free step along one axis."""
        return float(self.diffusion.spread_um2(self.tracks.frame_interval_s))

    @property
    def doubt_frames(self) -> int:
        """The frames that it takes to be sure of one release: more for few particles, or for soft traps."""
        frame_s = self.tracks.frame_interval_s
        _, held_um2, _ = self._held(self.end_s, frame_s)
        if swim := self.diffusion.swim_um2_s2:  # leaning is no shaking
            held_um2 = max(held_um2 - self._leaning_um2_s(self.end_s, frame_s) ** 2 / (4 * swim), 0.0)
        together = len(self.row) / len(np.unique(self.row))
        shaking_um2 = held_um2 / together + self.shared_um2  # what all share does not average out
        frames = 1 / together + _CLEAR_FRAMES * shaking_um2 / self._step_um2
        return min(int(frames) + 1, _MOST_DOUBT_FRAMES)

    @property
    def scatter_frames(self) -> float:
        """How far a release that is found in the tracks may be out. Blur and filled gaps add to that."""
        return self.doubt_frames + self.exposure_s / self.tracks.frame_interval_s

    @property
    def jitters(self) -> bool:
        """Whether some particles are long free before their releases: the mean square then outruns the median."""
        step_um2 = self._step_um2
        squares = self._squares(np.searchsorted(self.tracks.time_s, self.end_s) - 1, self.end_s)
        near = squares[squares < _median(squares) + _STRAY / 2 * step_um2]
        return bool(len(near) >= _LEAST_STEPS and near.mean() > 2 * _median(near) + _EARLY_FRAMES * step_um2)

    def lag(self) -> Lag | None:
        """Return the lag of releases that were timed without the tracks, and are right but for a common shift."""
        if lag := self._of_rise(0.0):
            return self._or_trailing(lag)
        guard_s = max(_GUARD_FRAMES * self.tracks.frame_interval_s, _GUARD_S) + self.exposure_s / 2
        lag = self._settled(guard_s, guard_s)
        return self._or_fading(lag and self._sharpened(lag, guard_s), guard_s)

    def refined(self, end_s: np.ndarray) -> tuple[np.ndarray, Lag | None]:
        """Return the releases of transports that were found in the tracks, each placed within its frame.

        Their mean is set by frames so late that the finding did not depend on them, which leaves it unbiased.
        """
        frame_s, doubt = self.tracks.frame_interval_s, self.doubt_frames
        if rise := self._of_rise(_RISE_WIDTHS * frame_s):
            trust = 1 / (1 + (rise.sem_s / (0.3 * doubt * frame_s)) ** 2)
            return end_s + trust * rise.lag_s, rise._replace(sem_s=rise.sem_s * math.sqrt(trust))
        back_s = (doubt - 1) * frame_s + self.exposure_s / 2
        sharp = doubt == 1 and self.exposure_s < 0.3 * frame_s
        guard_s = 0.0 if sharp else max(doubt - 1, 1) * frame_s
        moves_s = self._within_frames(len(end_s)) if sharp else np.zeros(len(end_s))
        lag = self._pooled(self.end_s, guard_s, back_s, moves_s[self.row])
        lag = self._or_fading(lag and lag._replace(lag_s=lag.lag_s + moves_s.mean()), back_s)
        if lag is None:
            return end_s, None
        prior_s = math.inf if lag.fading else 0.3 * doubt * frame_s  # the size of the finder's own bias
        trust = 1 / (1 + (lag.sem_s / prior_s) ** 2)
        shift_s = trust * (lag.lag_s - moves_s.mean())
        return end_s + moves_s + shift_s, lag._replace(sem_s=lag.sem_s * math.sqrt(trust))

    def _of_rise(self, doubt_s: float) -> Lag | None:
        """The lag in smoothed tracks, of releases that may each be `doubt_s` out; None for other tracks."""
        if not self.smoothed:
            return None
        width_s, lag = self.tracks.frame_interval_s, Lag(0.0, 0.0)
        for _ in range(_ROUNDS):
            last = lag
            if not (found := self._middle(self.end_s + lag.at(self.end_s), _RISE_WIDTHS * width_s + doubt_s)):
                return None
            lag = found
            if abs(lag.lag_s - last.lag_s) < 0.05 * width_s:
                break
        return lag

    def _or_trailing(self, lag: Lag) -> Lag:
        """A filter that looks back may have a long tail, which delays long steps more than short ones.

        Arrivals take long, so the lag of long steps is preferred where it is greater.
        """
        if not self.smoothed or lag.lag_s < SURE_ERRORS * lag.sem_s:
            return lag
        width_s = self.tracks.frame_interval_s
        long_s = max(_LONG_WIDTHS * width_s, _LONG_S)
        frames = round(long_s / self.smoothed.frame_interval_s)
        long = self._middle(self.end_s + lag.at(self.end_s), _RISE_WIDTHS * width_s + long_s / 2, frames)
        return long if long and long.lag_s - lag.lag_s > long.sem_s else lag

    def _middle(self, anchor_s: np.ndarray, reach_s: float, frames: int = 1) -> Lag | None:
        """Put the release where a sudden rise gives the same sum of square steps of `frames`, within `reach_s`."""
        tracks, width_s = self.smoothed, self.tracks.frame_interval_s
        assert tracks is not None
        frame_s = tracks.frame_interval_s
        held_s, free_s = max(width_s / 4, frame_s), _LEVEL_WIDTHS * width_s
        frame = np.searchsorted(tracks.time_s, anchor_s - reach_s - held_s)[:, None] - frames
        frame = frame + np.arange(math.ceil((held_s + 2 * reach_s + free_s) / frame_s) + 2 * frames)
        points, time_s = (
            _points_at(tracks, frame, self.particle[:, None]),
            tracks.time_s.take(frame, mode="clip"),
        )
        steps, lapse_s = points[:, frames:] - points[:, :-frames], time_s[:, frames:] - time_s[:, :-frames]
        usable = (time_s[:, frames:] < self.stop_s[:, None]) & (lapse_s < (frames + 0.5) * frame_s)
        age_s = time_s[:, frames:] - lapse_s / 2 - anchor_s[:, None]
        # The filter may reach back into the drag, so only the part of a step across the drag is taken.
        across = (steps * np.exp(-1j * np.angle(np.nan_to_num(self.caught - self.home)))[:, None]).imag ** 2
        squares = np.where(age_s > reach_s, np.abs(steps) ** 2 / 2, across)
        usable &= squares < 2 * _STRAY * _median(squares[usable & (age_s > reach_s)])

        share = np.clip((reach_s - np.abs(age_s)) / frame_s + 0.5, 0, 1)  # of each frame, within the reach
        held, free = (
            (share == 0) & (age_s < 0) & (age_s > -reach_s - held_s - frame_s / 2),
            (share == 0) & (age_s > 0),
        )
        use = (usable | ((share == 0) & ~held)).all(axis=1) & (usable & free).any(axis=1)
        if use.sum() < _LEAST_STEPS or 2 * use.sum() < np.isfinite(anchor_s).sum() / 2:
            return None
        squares, free = np.where(usable, squares, 0.0)[use], (free & usable)[use]
        share, held, age_s = share[use], held[use], age_s[use]
        # The free level is a straight line in age, taken at the middle of the rise's free half.
        lever_s = (age_s - age_s[free].mean()) * free
        weight = free / free.sum() + lever_s * (reach_s / 3 - age_s[free].mean()) / (lever_s**2).sum()
        low, high = squares[held].mean(), (weight * squares).sum()
        if not high > 2 * low:
            return None
        trend = (lever_s * squares).sum() / (lever_s**2).sum()
        misses = (weight * (squares - high - trend * (age_s - reach_s / 3))).sum(axis=1) * use.sum()
        misses += (held * (squares - low)).sum(axis=1) / held.sum(axis=1).mean()
        free_s = (frame_s * (share * (squares - low)).sum(axis=1) - reach_s * misses) / (high - low)
        lags_s = (anchor_s - self.end_s)[use] + reach_s - free_s
        least_s = max(_LEAST_LAG_S, _LEAST_LAG_FRAMES * frame_s)
        even = np.full(len(lags_s), 1 / max(lags_s.var(), 1e-12))
        line = _line(self.end_s[use], lags_s, even, self.row[use], least_s)
        if self.diffusion.swim_um2_s2:  # their square step rises later than their step does
            line = line._replace(sem_s=math.hypot(line.sem_s, _SWIMMERS_RISE * width_s))
        return line._replace(slack_s=least_s + frame_s / 2, delay_s=_RISE_WIDTHS * width_s)

    def _sharpened(self, lag: Lag, guard_s: float) -> Lag:
        """Use the frames nearer to the releases too, which time them best, if the given times do not jitter.

        Jitter would put some of those frames before their release. It would as often free the particles early, so
        it shows in the frames that come as shortly before.
        """
        near_s = max(_GUARD_S, SURE_ERRORS * lag.sem_s) + self.exposure_s / 2
        anchor_s = self.end_s + lag.at(self.end_s)
        frame = np.searchsorted(self.tracks.time_s, anchor_s - near_s) - 1
        excess_um2 = self._squares(frame, anchor_s) - self._held(anchor_s, guard_s)[0]
        excess_um2 = excess_um2[np.isfinite(excess_um2) & (self.tracks.time_s[frame] > anchor_s - guard_s)]
        if len(excess_um2) < _LEAST_STEPS or excess_um2.mean() > self.diffusion.spread_um2(_JITTER_S):
            return lag
        return self._pooled(anchor_s, near_s, guard_s) or lag

    def _or_fading(self, lag: Lag | None, back_s: float) -> Lag | None:
        """Prefer the lag that later frames give, if it is clearly greater and then stops growing.

        A trap that stays on weakly slows the spreading more and more, and has no later moment of release.
        Swimmers meet and turn too soon for later frames to tell.
        """
        if lag is None or self.crowded or self.diffusion.swim_um2_s2:
            return lag
        late = self._pooled(self.end_s + lag.at(self.end_s), _LATE_S, back_s)
        if late is None or late.lag_s - lag.lag_s < _LEAST_FADING_S + SURE_ERRORS * late.sem_s:
            return lag
        later = self._pooled(self.end_s + lag.at(self.end_s), 2 * _LATE_S, back_s)
        if later and later.lag_s - late.lag_s > _GROWING * (late.lag_s - lag.lag_s):
            return lag
        return late._replace(drift=lag.drift, at_s=lag.at_s, fading=True)

    def _settled(self, guard_s: float, back_s: float) -> Lag | None:
        """Choose the frames anew from each estimate, until they lie just after the release."""
        lag, anchor_s = None, self.end_s
        for _ in range(_ROUNDS):
            lag = self._pooled(anchor_s, guard_s, back_s)
            if lag is None or np.abs(self.end_s + lag.at(self.end_s) - anchor_s).max() < guard_s / 4:
                break
            anchor_s = self.end_s + lag.at(self.end_s)
        return lag

    def _squares(self, frame: np.ndarray, near_s: np.ndarray) -> np.ndarray:
        """The square distance from the trap along one axis; NaN unless the frame is free or held near that time."""
        time_s = self.tracks.time_s[frame.clip(0, len(self.tracks.time_s) - 1)]
        usable = (np.abs(time_s - near_s) < 2.5 * self.tracks.frame_interval_s) & (time_s < self.stop_s)
        return np.where(
            usable, np.abs(_points_at(self.tracks, frame, self.particle) - self.home) ** 2 / 2, np.nan
        )

    def _held(self, anchor_s: np.ndarray, back_s: float) -> tuple[np.ndarray, float, float]:
        """Each particle's square in its hold, their mean, and the spread that may be there unseen.

        If no hold is on film, only the localisation noise is known.
        """
        frame = np.searchsorted(self.tracks.time_s, anchor_s - back_s) - 1
        before, last = (self._squares(frame - lag, anchor_s - back_s) for lag in (1, 0))
        free = _median(self._squares(np.searchsorted(self.tracks.time_s, anchor_s) + 1, anchor_s))
        least = 1e-3 * self._step_um2  # for tracks without noise
        filmed = 2 * np.isfinite(before).sum() > np.isfinite(self.home).sum()
        if filmed and _median(before) < min(1.5 * _median(last) + least, free):
            before[before > _STRAY * _median(before) + least] = np.nan
            return before, float(np.nanmean(before)), 0.0
        noise_um2 = max(-self.diffusion.covariance_um2, 0.0)
        unseen_um2 = np.fmin(_UNSEEN_SPREAD_UM**2, 2 * _median(last))
        return np.full(len(before), noise_um2), noise_um2, float(unseen_um2)

    def _leaning_um2_s(self, anchor_s: np.ndarray, back_s: float) -> float:
        """The mean product of a held swimmer's offset from its trap and the velocity with which it leaves."""
        if not self.diffusion.swim_um2_s2:
            return 0.0
        time_s = self.tracks.time_s
        held = _points_at(self.tracks, np.searchsorted(time_s, anchor_s - back_s) - 2, self.particle)
        first = np.searchsorted(time_s, anchor_s) + 1
        steps, squares, lapse_s = _steps(self.tracks, first, self.particle, self.stop_s, _NEXT_STEPS)
        squares_um2, _, unseen_um2 = self._held(anchor_s, back_s)
        products = ((held - self.home)[:, None] * steps.conj()).real
        use = np.isfinite(products + squares + squares_um2[:, None]) & (not unseen_um2)
        return max(float(products[use].sum() / lapse_s[use].sum()), 0.0) if use.sum() >= _LEAST_STEPS else 0.0

    def _pooled(
        self, anchor_s: np.ndarray, guard_s: float, back_s: float, moves_s: np.ndarray | float = 0.0
    ) -> Lag | None:
        """The lag that the first frames later than `guard_s` after the anchors give."""
        time_s, frame_s, motion = self.tracks.time_s, self.tracks.frame_interval_s, self.diffusion
        frame = np.searchsorted(time_s, anchor_s + guard_s, side="right")
        age_s = time_s[frame.clip(max=len(time_s) - 1)] - anchor_s
        squares, (held, held_um2, unseen_um2) = (
            self._squares(frame, anchor_s + guard_s),
            self._held(anchor_s, back_s),
        )
        # Newton's method: the spread is taken as a straight line about the age that each frame seems to have.
        near_s, leaning = (
            np.maximum(age_s, guard_s or _GUARD_FRAMES * frame_s),
            self._leaning_um2_s(anchor_s, back_s),
        )
        spread, slope = motion.spread_um2(near_s) + leaning * near_s, motion.slope_um2_s(near_s) + leaning
        expected = held_um2 + spread
        use = np.isfinite(held) & (squares < _STRAY * max(_median(squares / expected), 1.0) * expected)
        if not use.any() or held_um2 > _LOOSEST_UM**2 + motion.swim_um2_s2 * _LEANING_S**2:
            return None
        factor, error = self._growth_after(frame, use)
        blur_um2 = motion.growth_um2_s * self.exposure_s / 6
        free_s = near_s + ((squares - held) / factor + blur_um2 - spread) / slope
        lags_s = anchor_s + age_s - free_s - self.end_s - moves_s
        least_s = max(_LEAST_LAG_S, _LEAST_LAG_FRAMES * frame_s)
        line = _line(
            self.end_s[use], lags_s[use], (factor * slope / expected)[use] ** 2, self.row[use], least_s
        )
        if abs(line.lag_s) > max(_MOST_LAG_S, 2 * frame_s):
            return None
        return line._replace(
            sem_s=math.hypot(line.sem_s, error * np.average(age_s[use], weights=expected[use] ** -2.0)),
            slack_s=least_s + self.exposure_s / 2,  # a frame's time may be that of any moment of its exposure
            unseen_s=unseen_um2 / (factor * float(np.median(slope[use]))),
        )

    def _growth_after(self, frame: np.ndarray, use: np.ndarray) -> tuple[float, float]:
        """The spreading in the steps that follow these frames, over the usual, and its relative error."""
        (_, error, covariance, *_), frame_s = self.diffusion, self.tracks.frame_interval_s
        count = max(round(_NEXT_S / frame_s), _NEXT_STEPS)
        _, squares, _ = _steps(self.tracks, frame[use], self.particle[use], self.stop_s[use], count)
        squares = squares[np.isfinite(squares)]
        if len(squares) < _LEAST_STEPS:
            return 1.0, error
        noise_um2 = 2 * max(-covariance, 0.0)
        usual_um2 = self._step_um2 - 2 * covariance - noise_um2
        change = (squares.mean() - noise_um2) / usual_um2 - 1
        doubt = squares.mean() / usual_um2 / math.sqrt(len(squares))
        trust = 1 / (1 + (doubt / _SETTLING) ** 2)
        return 1 + trust * change, math.hypot(error, doubt * math.sqrt(trust))

    def _within_frames(self, rows: int) -> np.ndarray:
        """How far to move each release: to its posterior mean, given the first free frame."""
        time_s, frame_s = self.tracks.time_s, self.tracks.frame_interval_s
        frame = np.searchsorted(time_s, self.end_s, side="right").clip(max=len(time_s) - 1)
        squares, (held, held_um2, _) = self._squares(frame, self.end_s), self._held(self.end_s, 0.0)
        variance = held_um2 + self.diffusion.spread_um2(frame_s * _AGES)
        use = (
            np.isfinite(held)
            & (squares < _STRAY * variance[-1])
            & (time_s[frame] - self.end_s < 1.2 * frame_s)
        )
        count, total = (
            np.bincount(self.row[use], weights, rows)[:, None] for weights in (None, squares[use])
        )
        likelihood = -count * np.log(variance) - total / variance
        weight = np.exp(likelihood - likelihood.max(axis=1, keepdims=True))
        age_s = frame_s * (weight @ _AGES) / weight.sum(axis=1)
        moves_s = np.zeros(rows)
        moves_s[self.row[use]] = (time_s[frame] - self.end_s - age_s[self.row])[use]
        return moves_s


def departures(sums: Cusum, rows: pd.DataFrame, places: Places, protocol: Protocol) -> Departures | None:
    """Gather what follows the releases of these transports, in order of time; None if too little is on film."""
    tracks = sums.tracks
    row, particle = members(rows, len(tracks.particles))
    _, end_s, points = released_points(tracks, rows)
    home = points - places.misses(end_s, points)
    order = np.lexsort((row, particle))
    stop_s = np.full(len(row), np.inf)
    followed = particle[order[1:]] == particle[order[:-1]]
    stop_s[order[:-1][followed]] = rows["start_s"].to_numpy(float)[row[order[1:][followed]]]
    stop_s -= tracks.frame_interval_s / 2  # the start may be as far out
    caught = _points_at(
        tracks, np.searchsorted(tracks.time_s, rows["start_s"].to_numpy(float)[row]), particle
    )
    shared_um2 = 0.0
    if not sums.smoothed and (rows["particle"] == ALL).all():
        homes = home.reshape(len(rows), -1)
        if shared_um2 := _vibration_um2(released_points(tracks, rows, -2)[2].reshape(homes.shape) - homes):
            tracks = replace(tracks, xy_um=tracks.xy_um - tracks.xy_um.mean(axis=1, keepdims=True))
            home = (homes - homes.mean(axis=1, keepdims=True)).ravel()
    seen = np.isfinite(home)
    diffusion = _diffusion(tracks, particle[seen], end_s[seen] + _LATE_S, stop_s[seen], sums.gait.swims)
    if diffusion is None:
        return None
    room_um = sums.spacing_um - 2 * protocol.colloids.radius_um
    crowded = bool(0 <= room_um < 1.5 * math.sqrt(2 * diffusion.growth_um2_s * _LATE_S))
    row, particle, end_s, stop_s, home, caught = (
        each[seen] for each in (row, particle, end_s, stop_s, home, caught)
    )
    return Departures(
        tracks, row, particle, end_s, stop_s, home, diffusion, crowded, caught, sums.smoothed, shared_um2
    )


def _vibration_um2(misses: np.ndarray) -> float:
    """The variance along one axis that held particles share, if it outweighs their own. Rows are transports."""
    centre = misses.mean(axis=1, keepdims=True)
    if misses.shape[1] < 2 or np.isfinite(centre).sum() < max(_LEAST_HOLDS, _MOST_HOLDS * len(misses)):
        return 0.0
    shared_um2, own_um2 = (
        _median(np.abs(part) ** 2) / (2 * math.log(2)) for part in (centre, misses - centre)
    )
    return shared_um2 * (shared_um2 > own_um2 * (1 + 2 / (misses.shape[1] - 1)))


def _diffusion(
    tracks: Trajectories, particle: np.ndarray, from_s: np.ndarray, stop_s: np.ndarray, swims: bool
) -> _Diffusion | None:
    """Measure the free steps that follow soon on the releases, where the neighbours are as they were then."""
    chosen = _some_of(len(particle), _STEPPING)
    length = max(_STEPS, _STEPS * _STEPPING // 40 // max(len(chosen), 1))
    first = np.searchsorted(tracks.time_s, from_s[chosen])
    steps, squares, lapse_s = _steps(tracks, first, particle[chosen], stop_s[chosen], length)
    free = np.isfinite(squares)
    pairs = free[:, 1:] & free[:, :-1]
    if pairs.sum() < _LEAST_STEPS:
        return None

    def product_um2(lag: int) -> float:
        products = (steps[:, lag:] * steps[:, :-lag].conj()).real[free[:, lag:] & free[:, :-lag]]
        return float(products.sum() / (2 * max(len(products), 1)))

    frame_s, square = float(lapse_s[free].mean()), float(squares[free].mean())
    covariance, motion = product_um2(1), _Diffusion(0.0, 0.0, 0.0)
    if swims and (second := product_um2(2)) > 0:  # from the second lag on, only swimming correlates the steps
        turns = -math.log(np.clip(product_um2(4) / second, 0.2, 0.999)) / 2
        swim = second * math.exp(2 * turns) * (turns / (2 * math.sinh(turns / 2) * frame_s)) ** 2
        motion = motion._replace(swim_um2_s2=swim, turning_per_s=turns / frame_s)
        covariance -= second * math.exp(turns)
    swum = float(motion.spread_um2(frame_s))
    growth, error = max(square - swum + 2 * covariance, 0.0), square * math.sqrt(3 / pairs.sum())
    if not growth + swum > 2 * error:
        return None
    return motion._replace(
        growth_um2_s=growth / frame_s, error=error / (growth + swum), covariance_um2=covariance
    )


def _steps(
    tracks: Trajectories, first: np.ndarray, particle: np.ndarray, stop_s: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """So many steps from each first frame, their squares along one axis (NaN unless free), and their durations."""
    frame = first[:, None] + np.arange(count + 1)
    time_s = tracks.time_s[frame.clip(max=len(tracks.time_s) - 1)]
    points = np.where(time_s < stop_s[:, None], _points_at(tracks, frame, particle[:, None]), np.nan)
    steps, lapse_s = np.diff(points), np.diff(time_s)
    squares = np.where(lapse_s < ADJACENT_FRAMES * tracks.frame_interval_s, np.abs(steps) ** 2 / 2, np.nan)
    return steps, np.where(squares < 2 * _STRAY * _median(squares), squares, np.nan), lapse_s


def _line(time_s: np.ndarray, lag_s: np.ndarray, weight: np.ndarray, row: np.ndarray, least_s: float) -> Lag:
    """Weighted least squares. Errors are those of the weights, or of the scatter among rows if that is greater.

    A drift is kept only if it surely takes the lag `least_s` from its mean.
    """
    at_s, mean_s = (float(np.average(values, weights=weight)) for values in (time_s, lag_s))
    lever_s = time_s - at_s
    leverage = max(float(weight @ lever_s**2), 1e-12)
    drift = float((weight * lever_s) @ lag_s / leverage)
    scores = weight * (lag_s - mean_s - drift * lever_s)
    sem_s, drift_sem = (
        math.sqrt(max(total, (np.bincount(row, scores * by) ** 2).sum())) / total
        for by, total in ((1.0, weight.sum()), (lever_s, leverage))
    )
    drifts = (abs(drift) - SURE_ERRORS * drift_sem) * np.abs(lever_s).max() > least_s / 2
    return Lag(mean_s, sem_s, at_s, drift if drifts else 0.0)


def _median(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else math.nan

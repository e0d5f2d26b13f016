"""One searcher's first passage without resets, under measured conditions: a camera, a flow, a spread start."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from .quadrature import between_gauss, gauss, on_lattice
from .single import NEGLIGIBLE
from .walk import LOG_NEVER, OVERSHOOT, Walk, free_log_chances, log_complement, walk_of

PHASES = 10  # enough for 1e-5 with a trap half a step from the line
_START_NODES = 36  # over the first frame's position, which spans up to 17 standard deviations
_FAR_WIDTHS = 5.0  # from a trap so many widths from the line, one release in 3 million is past it
_MOST_NOISE = 100.0  # in steps squared; past this or the next, the walk's table is too short
_MOST_DRIFT = 1.0  # in steps a frame
_SMALLEST_LOG = -330.0  # just above the floor of the walk's table


def phase_rule(
    low: np.ndarray | float = 0.0, high: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """Return phases between two limits and their weights, along a new last axis.

    The phase is the age at the first frame, in frames. The rule is Gauss's in its root, as the walk spreads.
    """
    unit, weights = gauss(PHASES)
    start, width = np.sqrt(low)[..., None], (np.sqrt(high) - np.sqrt(low))[..., None]
    root = start + width * unit
    return root**2, 2 * root * width * weights


@dataclass(frozen=True)
class Passage:
    """The law of the time at which one searcher is first seen past the line.

    Attributes
    ----------
    distance_um, diffusion_um2_s
        The trap's distance from the line, and D.
    frame_s
        The time between frames; zero if no crossing is missed.
    flow_um_s
        The velocity toward the line.
    noise_um2
        Minus the covariance of successive seen steps. It acts only with frames.
    spread_um
        The standard deviation of the position at release.
    """

    distance_um: float
    diffusion_um2_s: float
    frame_s: float = 0.0
    flow_um_s: float = 0.0
    noise_um2: float = 0.0
    spread_um: float = 0.0

    smallest_gain: ClassVar[float] = 1e-6
    """Unless the law is plain, a shallower minimum is lost in the error of a mean."""

    @property
    def is_plain(self) -> bool:
        """Whether this is Levy's law, for which the theory has closed forms."""
        return not (self.frame_s or self.flow_um_s or self.spread_um)

    @property
    def diffusion_time_s(self) -> float:
        """The scale of time, d^2 / D, with the camera's first shift."""
        return (self.distance_um + OVERSHOOT * self.step_um) ** 2 / self.diffusion_um2_s

    def rate_to_cover(self, share: float) -> float:
        """Return the rate at which sqrt(D / r) is this share of the distance."""
        return 1 / (share**2 * self.diffusion_time_s)

    @property
    def peclet(self) -> float:
        """v d / D. A flow toward the line times an arrival to about its inverse root."""
        return max(self.flow_um_s, 0) * (self.distance_um / self.diffusion_um2_s)

    @property
    def far_flow_um_s(self) -> float:
        """The velocity toward the line far from it, which rules the latest arrivals."""
        return self.flow_um_s

    @property
    def last_s(self) -> float:
        """A time by which a flow toward the line has surely brought the searcher; else inf."""
        if (flow := self.flow_um_s) <= 0:
            return math.inf
        return 3 * (self.distance_um + 2 * NEGLIGIBLE * self.diffusion_um2_s / flow) / flow + 2 * self.frame_s

    @property
    def step_um(self) -> float:
        """The rms step between frames."""
        return math.sqrt(2 * self.diffusion_um2_s * self.frame_s)

    @property
    def walk(self) -> Walk:
        """The walk that the camera sees."""
        return walk_of(self.noise_um2 / self.step_um**2, self.flow_um_s * self.frame_s / self.step_um)

    @property
    def outruns_table(self) -> bool:
        """Whether the noise or the flow between two frames is too large for the walk's table."""
        return bool(self.frame_s) and (self.walk.noise > _MOST_NOISE or abs(self.walk.drift) > _MOST_DRIFT)

    @property
    def share_past_line(self) -> float:
        """The mean share of a crossing step that lies past the line."""
        return self.walk.share_past_line

    def equivalent_shift_um(self, rate_per_s: float) -> float:
        """Return the shift of the line that does to an epoch's chance of success what noise and spread do."""
        shift_um, variance_um2 = 0.0, self.spread_um**2
        if self.frame_s and self.noise_um2:
            shift, head_start, _ = self.walk.line - walk_of(0.0, self.walk.drift).line
            shift_um, variance_um2 = shift * self.step_um, variance_um2 + head_start * self.step_um**2
        return float(shift_um - variance_um2 / 2 * math.sqrt(rate_per_s / self.diffusion_um2_s))

    def log_survival(self, time_s: np.ndarray) -> np.ndarray:
        """Return ln Q at times of shape (T,), averaged over the phase."""
        if not self.frame_s:
            variance, drift = 2 * self.diffusion_um2_s * time_s, self.flow_um_s / (2 * self.diffusion_um2_s)
            spread = self.spread_um**2  # as if released earlier, and so farther upstream
            image = free_log_chances(self.distance_um + drift * spread, drift, variance + spread)
            return _released_across(image, self.distance_um, spread, variance)[1]
        age, logs = time_s / self.frame_s, np.empty(len(time_s))
        early = age < self.walk.frames
        logs[early] = self._framewise(age[early])
        logs[~early] = log_mean(self._late(age[~early, None] - 0.5, self._late_gap)[1], phase_rule()[1])
        return logs

    def _framewise(self, age: np.ndarray) -> np.ndarray:
        """ln Q at ages in frames: an early phase has seen one frame more than a late one."""
        frames, part = np.divmod(age, 1)
        (before, seen), (after, unseen) = phase_rule(0 * part, part), phase_rule(part, 1 + 0 * part)
        both = self.log_survival_at(frames, before), self.log_survival_at(frames - 1, after)
        return log_mean(np.hstack(both), np.hstack([seen, unseen]))

    def log_survival_at(self, frames: np.ndarray, phase: np.ndarray | None = None) -> np.ndarray:
        """Return ln Q just after frames of shape (T,), at phases of shape (P,) or (T, P), as (T, P).

        Frame 0 is the first, and -1 the release. From about 10 on a frame's number may be fractional. The
        phases are by default those of `phase_rule`.
        """
        shape = len(frames), PHASES if phase is None else phase.shape[-1]
        phases = np.broadcast_to(phase_rule()[0] if phase is None else phase, shape)
        late = frames > self.walk.frames - 1
        rows = np.empty((len(frames), PHASES))
        rows[late], rows[~late] = self._late_gap, on_lattice(self._early, frames[~late])
        if phase is not None:
            rows = (between_gauss(PHASES, np.sqrt(phase)) @ rows[..., None])[..., 0]
        rows[frames == 0] = log_ndtr(self._past_line(phases[frames == 0]))
        rows[late] = self._late(frames[late, None] + phases[late], rows[late])[1]
        rows[~late] = log_complement(np.where(rows[~late] > _SMALLEST_LOG, rows[~late], -np.inf))
        rows[frames < 0] = 0.0
        return rows

    @property
    def _start(self) -> tuple[float, float]:
        """The mean and the variance of the gap at release, in steps."""
        return self.distance_um / self.step_um, (self.spread_um / self.step_um) ** 2

    def _past_line(self, age: np.ndarray) -> np.ndarray:
        """How many standard deviations the seen position's mean lies past the line."""
        (gap, spread), walk = self._start, self.walk
        return (walk.drift * age - gap) / np.sqrt(np.maximum(age + spread + walk.noise, 1e-12))

    def _late(self, age: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spread = self._start[1]
        logs = self.walk.late_log_chances(gap + self.walk.drift * spread, age + spread)
        return _released_across(logs, self._start[0] + OVERSHOOT, spread, age)

    @cached_property
    def _early(self) -> np.ndarray:
        """ln F after each propagated frame at each phase, shape (frames, PHASES).

        The first frame is integrated over, and hands a forecast to the walk. While the noise still exceeds
        the true spread no forecast has the right variance, and each frame stands for all before it.
        """
        (gap, spread), walk, phase = self._start, self.walk, phase_rule()[0]
        frames = np.arange(walk.frames)[:, None]
        if gap > walk.reach:
            return self._late(frames + phase, np.array(gap))[0]
        first = np.ceil(np.maximum(walk.gain * walk.noise - spread - phase, 0)).astype(int)
        age = first + phase
        cut = self._past_line(age)
        low, (unit, weights) = np.clip(cut, -11, 6)[:, None], gauss(_START_NODES)
        z = low + (6 - low) * unit
        width = np.sqrt(np.maximum(age + spread - walk.gain * walk.noise, 0))
        later = walk.crossed((gap - walk.drift * (age + 1))[:, None] + width[:, None] * z)
        chance = (6 - low) * weights * np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        later = np.take_along_axis((chance[:, None] @ later)[:, 0].T, np.maximum(frames - first - 1, 0), 0)
        logs = np.logaddexp(log_ndtr(cut), np.log(np.maximum(later, 1e-300)))
        return np.clip(np.where(frames > first, logs, log_ndtr(self._past_line(frames + phase))), -345, 0)

    @cached_property
    def _late_gap(self) -> np.ndarray:
        """For each phase, the gap from which the moved line continues the table. Only a near trap's differs."""
        gap, age = np.full(PHASES, self._start[0]), self.walk.frames - 1 + phase_rule()[0]
        if gap[0] > math.sqrt(self.walk.frames) + 4 / self.walk.gain:
            return gap
        for _ in range(2):
            here = self._late(age, gap)[0]
            slope = np.minimum((self._late(age, gap + 1e-4)[0] - here) / 1e-4, -1e-6)
            gap = gap + (self._early[-1] - here) / slope
        return gap


def _released_across(
    logs: tuple[np.ndarray, np.ndarray], gap: float, spread: float, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Correct ln F and ln Q for releases past the line, to which a mirror image gives a chance above 1.

    With h = gap / sqrt(spread + variance), the image gives F = 2 Phi(-h). The truth, without a flow, is
    Phi(-h) + 2 T(h, sqrt(variance / spread)), where T is Owen's function. A flow gets the same factor in ln Q.
    """
    if gap**2 >= _FAR_WIDTHS**2 * spread:
        return logs
    h = np.maximum(gap / np.sqrt(spread + variance), 1e-6)
    image, true = 2 * ndtr(-h), ndtr(-h) + 2 * owens_t(h, np.sqrt(np.maximum(variance, 0) / spread))
    log_survival = logs[1] * np.log1p(-true) / np.log1p(-image)
    return np.where(
        logs[1] < -1e-12, log_complement(np.minimum(log_survival, -1e-300)), logs[0]
    ), log_survival


@lru_cache(maxsize=256)
def shared(passage: Passage) -> Passage:
    """Return the first equal law that was asked for, with the tables that it has built."""
    return passage


def log_mean(log_survival: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average survivals along the last axis, keeping the digits of a tiny Q and of a tiny 1 - Q."""
    crossed = np.sum(-np.expm1(log_survival) * weights, axis=-1)
    left = np.sum(np.exp(np.maximum(log_survival, LOG_NEVER)) * weights, axis=-1)
    return np.where(crossed < 0.5, np.log1p(-np.minimum(crossed, 0.5)), np.log(left))

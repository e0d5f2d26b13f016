"""One searcher's first passage in a landscape: the exact law, with a factor on its cumulative hazard H = -ln Q.

The factor comes from the Fokker-Planck equation. The same grid also solves the motion without the landscape, whose
law is known. That is a control variate: it shows the grid's error, which is taken off.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from ..system.landscape import Landscape
from .fokker_planck import Place, Resolution, Solution, solve
from .passage import Passage, phase_rule
from .searchers import Searchers
from .walk import LOG_NEVER, OVERSHOOT

_TRUSTED = 1e-14, 1e-4  # the least chances, of having crossed and of not, that are taken from the grid
_AGEING = (
    0.25  # ln H + this * ln t tells how far a search has come, even where a flow away has made H level off
)
_TINY = 1e-280


@dataclass(frozen=True, eq=False)
class HazardFactor:
    """By how much a landscape multiplies the cumulative hazard of a `watched` law, which has no frames."""

    watched: Passage
    solution: Solution

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """ln t and ln H in the landscape. The grid's error is the control's, at the same stage of its search."""
        time_s, chances, flat_chances, _ = self.solution
        (log_time, logs), (flat_time, flat) = _trusted(time_s, chances), _trusted(time_s, flat_chances)
        error = flat - np.log(_hazard(self.watched, np.exp(flat_time)))
        stage = np.maximum.accumulate(flat + _AGEING * flat_time)
        return log_time, logs - np.interp(logs + _AGEING * log_time, stage, error)

    @cached_property
    def peclet(self) -> float:
        """Roughly the v d / D of a flow that would time the arrival as sharply."""
        log_time, logs = self._table
        steepest = np.max(-np.diff(np.exp(-np.exp(logs))) / np.diff(log_time), initial=0)
        return 4.0 * math.floor(math.pi * steepest**2)

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline  # slow to import

        log_time, logs = self._table
        return CubicSpline(log_time, logs - np.log(_hazard(self.watched, np.exp(log_time))))

    def __call__(self, age_s: np.ndarray) -> np.ndarray:
        """Return the factor. After the table's end the hazard is that of the drift far from the line."""
        log_time, logs = self._table
        factor = np.exp(self._spline(np.clip(np.log(age_s), log_time[0], log_time[-1])))
        end_s = math.exp(log_time[-1])
        if (late := age_s > end_s).any():
            far = replace(self.watched, flow_um_s=self.watched.flow_um_s + self.solution.far_um_s)
            flow = far.flow_um_s
            from_s = (
                min(end_s, (2 * far.distance_um + 80 * far.diffusion_um2_s / flow) / flow)
                if flow > 0
                else end_s
            )
            hazard = _hazard(far, np.append(end_s, age_s[late]) * from_s / end_s)
            factor[late] = (math.exp(logs[-1]) + hazard[1:] - hazard[0]) / _hazard(self.watched, age_s[late])
        return factor


def _hazard(law: Passage, time_s: np.ndarray) -> np.ndarray:
    return np.maximum(-law.log_survival(time_s), _TINY)


def _trusted(time_s: np.ndarray, chances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln t and ln H, from when crossings begin until hardly any are left to come."""
    crossed, left = chances
    end = int(np.argmax(np.append(left, 0) < _TRUSTED[1]))
    start = min(np.flatnonzero(np.append(0, crossed[:end]) < _TRUSTED[0])[-1], end - 2)
    crossed, left = np.maximum(crossed[start:end], _TINY), left[start:end]
    hazard = np.where(crossed < 0.5, -np.log1p(-np.minimum(crossed, 0.5)), -np.log(left))
    return np.log(time_s[start:end]), np.log(np.maximum.accumulate(hazard))


@dataclass(frozen=True)
class LandscapePassage(Passage):
    """A `Passage` in a landscape."""

    factor: HazardFactor = field(kw_only=True)
    flat: Passage = field(kw_only=True)

    @property
    def is_plain(self) -> bool:
        """Never: there is no closed form."""
        return False

    @property
    def peclet(self) -> float:
        """The flow's v d / D, or more if the landscape times the arrival more sharply."""
        return max(self.flat.peclet, self.factor.peclet)

    @property
    def far_flow_um_s(self) -> float:
        """The flow and the lasting drift toward the line, far from it."""
        return self.flow_um_s + self.factor.solution.far_um_s

    @property
    def last_s(self) -> float:
        """A time by which a flow toward the line has surely brought the searcher; else inf."""
        far = replace(self.flat, flow_um_s=self.far_flow_um_s)
        return far.last_s + 10 * float(self.factor.solution.time_s[-1])

    def log_survival(self, time_s: np.ndarray) -> np.ndarray:
        """Return ln Q at times of shape (T,), averaged over the phase."""
        logs = np.empty(len(time_s))
        early = time_s < (self.walk.frames * self.frame_s if self.frame_s else 0)
        if early.any():
            logs[early] = self._framewise(time_s[early] / self.frame_s)
        logs[~early] = self._scaled(self.flat.log_survival(time_s[~early]), time_s[~early] - self.frame_s / 2)
        return logs

    def log_survival_at(self, frames: np.ndarray, phase: np.ndarray | None = None) -> np.ndarray:
        """Return ln Q just after frames, as `Passage` does."""
        ages = frames[:, None] + (phase_rule()[0] if phase is None else phase)
        return self._scaled(self.flat.log_survival_at(frames, phase), ages * self.frame_s)

    def _scaled(self, log_survival: np.ndarray, age_s: np.ndarray) -> np.ndarray:
        """A camera sees much what a moved line does a quarter of a frame later, so the factor is taken then."""
        return np.maximum(log_survival * self.factor(np.maximum(age_s, 0) + self.frame_s / 4), LOG_NEVER)


def placed(
    searchers: Searchers,
    landscape: Landscape,
    traps_um: np.ndarray,
    normal: tuple[float, float],
    along_um_s: float,
    size: Resolution,
) -> Searchers:
    """Return the searchers at traps of shape (N, 2) in a landscape, where no two have the same law."""
    flat = tuple(searchers.passages[group] for group in searchers.group)
    traps = tuple(map(tuple, np.asarray(traps_um, float).tolist()))
    laws = _laws(flat, landscape, traps, tuple(normal), along_um_s, size)
    order = np.argsort(searchers.group, kind="stable")
    return Searchers(
        searchers.diffusion_time_s[searchers.group[order]],
        np.ones_like(order),
        np.argsort(order),
        tuple(laws[i] for i in order),
    )


@lru_cache(maxsize=128)
def _laws(
    flat: tuple[Passage, ...],
    landscape: Landscape,
    traps_um: tuple[tuple[float, ...], ...],
    normal: tuple[float, float],
    along_um_s: float,
    size: Resolution,
) -> tuple[LandscapePassage, ...]:
    axes = np.array([normal, (-normal[1], normal[0])], float)
    farthest_um, laws = max(law.distance_um for law in flat), []
    for law, trap_um in zip(flat, traps_um, strict=True):
        distance_um = max(law.distance_um + law.equivalent_shift_um(0.0), law.distance_um / 10)
        noiseless = replace(law, distance_um=distance_um, noise_um2=0.0)
        solution = solve(noiseless, landscape, Place(np.array(trap_um), axes, along_um_s), farthest_um, size)
        watched = replace(noiseless, distance_um=distance_um + OVERSHOOT * law.step_um, frame_s=0.0)
        factor = HazardFactor(watched, solution)
        laws.append(LandscapePassage(*astuple(law), factor=factor, flat=law))
    return tuple(laws)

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
from .tabulated import gained_after, hazard_of, like_peclet, trusted, with_own_laws
from .walk import LOG_NEVER, OVERSHOOT

_LEAST_CROSSED = 1e-14  # the least chance that is taken from the grid
_AGEING = (
    0.25  # ln H + this * ln t tells how far a search has come, even where a flow away has made H level off
)


@dataclass(frozen=True, eq=False)
class HazardFactor:
    """By how much a landscape multiplies the cumulative hazard of a `watched` law, which has no frames."""

    watched: Passage
    solution: Solution

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """ln t and ln H in the landscape. The grid's error is the control's, at the same stage of its search."""
        time_s, chances, flat_chances, _ = self.solution
        (log_time, logs), (flat_time, flat) = (
            trusted(time_s, each, _LEAST_CROSSED) for each in (chances, flat_chances)
        )
        error = flat - np.log(hazard_of(self.watched, np.exp(flat_time)))
        stage = np.maximum.accumulate(flat + _AGEING * flat_time)
        return log_time, logs - np.interp(logs + _AGEING * log_time, stage, error)

    @cached_property
    def peclet(self) -> float:
        """Roughly the v d / D of a flow that would time the arrival as sharply."""
        return like_peclet(*self._table)

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import CubicSpline  # slow to import

        log_time, logs = self._table
        return CubicSpline(log_time, logs - np.log(hazard_of(self.watched, np.exp(log_time))))

    def __call__(self, age_s: np.ndarray) -> np.ndarray:
        """Return the factor. After the table's end the hazard is that of the drift far from the line."""
        log_time, logs = self._table
        factor = np.exp(self._spline(np.clip(np.log(age_s), log_time[0], log_time[-1])))
        end_s = math.exp(log_time[-1])
        if (late := age_s > end_s).any():
            far = replace(self.watched, flow_um_s=self.watched.flow_um_s + self.solution.far_um_s)
            hazard = math.exp(logs[-1]) + gained_after(far, end_s, age_s[late])
            factor[late] = hazard / hazard_of(self.watched, age_s[late])
        return factor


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
    return with_own_laws(_laws(flat, landscape, traps, tuple(normal), along_um_s, size))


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

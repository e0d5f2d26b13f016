"""One swimmer's first passage: the table of its Fokker-Planck equation, as a camera sees it."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np

from ..system.swimming import Swimming
from .active_fokker_planck import Grid, Swimmer, crossed
from .passage import Passage, phase_rule, shared
from .searchers import Searchers
from .tabulated import gained_after, like_peclet, trusted, with_own_laws
from .walk import LOG_NEVER, OVERSHOOT

BEST_SCALED_RATE = 2.54  # r d^2 / D at the optimum of one Brownian searcher

_LEAST_CROSSED = 1e-5  # smaller chances drown in the grid's error, and are extrapolated
_LEAST_ROTATION = 1e-5  # in v / d; any less would only delay those that have swum off, which are late anyway
_NOISE_POWER = (
    0.3  # empirical: noise n moves a `Walk`'s line in by n / (1 + n)^this steps, to 5% up to n = 30
)
_SHARES_PAST_LINE = 0.425, 0.5  # of a crossing step, for a plain `Walk` and for a straight run
_NORMAL_SPEED = math.pi / 4  # the mean cosine of the headings that cross a line


@dataclass(frozen=True, kw_only=True)
class SwimmingPassage(Passage):
    """A `Passage` of an active Brownian particle, whose `diffusion_um2_s` is D_T.

    Attributes
    ----------
    swimmer, heading, size
        As `crossed` takes them.
    """

    swimmer: Swimmer
    heading: complex
    size: Grid

    smallest_gain = 1e-3

    @property
    def is_plain(self) -> bool:
        """Never: there is no closed form."""
        return False

    @property
    def outruns_table(self) -> bool:
        """Never: its camera needs no table."""
        return False

    @cached_property
    def diffusion_time_s(self) -> float:
        """The scale of time: d^2 / D, with the D that it shows over the waits of about its best rate."""
        return BEST_SCALED_RATE / self.rate_to_cover(1 / math.sqrt(BEST_SCALED_RATE))

    def rate_to_cover(self, share: float) -> float:
        """Return the rate at which sqrt(D / r) is this share of the distance."""
        return self.swimmer.rate_to_cover(share * self._line_um)

    @cached_property
    def peclet(self) -> float:
        """The v d / D of a flow that would time the arrival as sharply."""
        return like_peclet(*self._table)

    @property
    def last_s(self) -> float:
        """A time by which a flow toward the line has surely brought the swimmer; else inf."""
        return self._far.last_s + 10 * math.exp(self._table[0][-1])

    @property
    def step_um(self) -> float:
        """The rms of the part of a step between frames that the heading does not foretell."""
        turned, run_um = self.swimmer.rotation_per_s * self.frame_s, self.swimmer.speed_um_s * self.frame_s
        return math.sqrt(2 * self.diffusion_um2_s * self.frame_s + run_um**2 * turned / (3 + turned**2))

    @cached_property
    def _randomness(self) -> float:
        """Whether a camera sees a crossing as a random walk's, 1, or as a straight run's, 0."""
        speed = _NORMAL_SPEED * self.swimmer.speed_um_s / (1 + self.swimmer.rotation_per_s * self.frame_s)
        run_um = (speed + max(self.flow_um_s, 0)) * self.frame_s
        return 1 / (1 + run_um / (4 * OVERSHOOT * self.step_um)) if self.frame_s else 1.0

    @property
    def share_past_line(self) -> float:
        """The mean share of a crossing step that lies past the line."""
        return float(np.dot(_SHARES_PAST_LINE, (self._randomness, 1 - self._randomness)))

    @property
    def _noise_shift_um(self) -> float:
        if not self.frame_s:
            return 0.0
        noise = max(self.noise_um2 / self.step_um**2, -0.25)
        return -noise / (1 + noise) ** _NOISE_POWER * self.step_um * self._randomness

    @property
    def _line_um(self) -> float:
        """The distance of the line that an unbroken watch would need, to see what the camera does."""
        return max(self.distance_um + OVERSHOOT * self.step_um + self._noise_shift_um, self.distance_um / 10)

    def equivalent_shift_um(self, rate_per_s: float) -> float:
        """Return the shift of the line that does to an epoch's chance of success what noise and spread do."""
        steepness = math.sqrt(rate_per_s / self.swimmer.diffusion_at(rate_per_s))
        return self._noise_shift_um - self.spread_um**2 / 2 * steepness

    @property
    def _far(self) -> Passage:
        return Passage(self._line_um, float(self.swimmer.diffusion_at(0.0)), flow_um_s=self.flow_um_s)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """ln t and ln H. The grid rings about a sharp front, so a chance is held below all later ones."""
        time_s, chance = crossed(self.swimmer, self._line_um, self.spread_um, self.heading, self.size)
        chance = np.minimum.accumulate(chance[::-1])[::-1]
        return trusted(time_s, np.array([chance, 1 - chance]), min(_LEAST_CROSSED, chance[-1] / 1e3))

    @cached_property
    def _spline(self) -> Callable[[np.ndarray], np.ndarray]:
        from scipy.interpolate import PchipInterpolator  # slow to import

        return PchipInterpolator(*self._table)

    def _watched(self, age_s: np.ndarray) -> np.ndarray:
        """ln Q without frames. Before the table ln H falls as -1 / t, and after it the motion is Brownian."""
        log_time, logs = self._table
        log_age = np.log(np.maximum(age_s, 1e-100))
        early = (logs[1] - logs[0]) / -math.expm1(log_time[0] - log_time[1])
        hazard = np.exp(
            self._spline(np.clip(log_age, log_time[0], log_time[-1]))
            - np.minimum(early * np.expm1(np.maximum(log_time[0] - log_age, 0)), 600)
        )
        if (late := log_age > log_time[-1]).any():
            end_s = np.exp(log_time[-2:])
            gained = gained_after(self._far, end_s[1], age_s[late])
            if (
                self.flow_um_s > self.swimmer.speed_um_s
            ):  # none can swim off, however well it keeps its heading
                gained = np.maximum(
                    gained, np.diff(np.exp(logs[-2:])) / np.diff(end_s) * (age_s[late] - end_s[1])
                )
            hazard[late] += gained
        return np.maximum(-hazard, LOG_NEVER)

    def log_survival(self, time_s: np.ndarray) -> np.ndarray:
        """Return ln Q at times of shape (T,), averaged over the phase."""
        return self._framewise(time_s / self.frame_s) if self.frame_s else self._watched(time_s)

    def log_survival_at(self, frames: np.ndarray, phase: np.ndarray | None = None) -> np.ndarray:
        """Return ln Q just after frames, as `Passage` does.

        A camera sees of a random walk what a moved line does a quarter of a frame later. It misses no straight run.
        """
        ages = frames[:, None] + (phase_rule()[0] if phase is None else phase)
        logs = self._watched((ages + self._randomness / 4) * self.frame_s)
        return np.where(frames[:, None] < 0, 0.0, logs)


def swimming(searchers: Searchers, how: Swimming, normal: tuple[float, float], size: Grid) -> Searchers:
    """Return the searchers as swimmers. Nothing is solved until a law is asked for a chance."""
    laws, heading = [], complex(*how.heading) / complex(*normal)
    for index, group in enumerate(searchers.group):
        law, speed = searchers.passages[group], max(float(how.speed_um_s[index]), 0.0)
        least_per_s = _LEAST_ROTATION * (speed + law.diffusion_um2_s / law.distance_um) / law.distance_um
        rotation = float(np.fmax(how.rotational_diffusion_per_s[index], least_per_s))
        turning = float(np.nan_to_num(how.angular_speed_per_s[index]))
        swimmer = Swimmer(law.diffusion_um2_s, speed, rotation, turning, law.flow_um_s)
        laws.append(shared(SwimmingPassage(*astuple(law), swimmer=swimmer, heading=heading, size=size)))
    return with_own_laws(laws)

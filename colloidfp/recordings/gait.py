"""What a free step is like, given the steps before it: enough to tell search from transport.

A swimmer's next step is predicted by a running mean of its last ones (exponential smoothing, which is the steady
Kalman filter of a velocity that wanders). A colloid's is predicted to be zero. All else treats the two alike, and
judges the miss of that prediction. The costs are empirical, chosen on tests/validation/swimmer_transports.py.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiled import njit
from ..tables import ADJACENT_FRAMES

_STALL_COST, _TURN_COST = 1.0, 4.0
"""Minus the log of the odds that a swimmer makes no headway in a step, or turns at once, as in a collision."""
_LEAP_WIDTHS = 4.0  # of the noise: a step that is longer than a swimmer's by more is a drag or a jump
_LEAN_S = 0.1  # a held swimmer is off its trap's centre by its speed times the trap's relaxation time


class Gait(NamedTuple):
    """How free particles step from frame to frame.

    Attributes
    ----------
    noise_um
        Width, along one axis, of the part of a step that cannot be predicted.
    speed_um_s
        That of the fastest swimmer, roughly; 0 if none swims.
    gain, persistence
        The weight of the newest step in the running mean, and the share of that mean which the next step keeps.
    least_um, most_um
        The range of the predicted step's length. A drag outside it is no swimming, however straight.
    """

    frame_s: float = 1.0
    noise_um: float = 0.0
    speed_um_s: float = 0.0
    gain: float = 0.0
    persistence: float = 0.0
    least_um: float = 0.0
    most_um: float = 0.0

    @property
    def swims(self) -> bool:
        """Whether the steps persist."""
        return self.speed_um_s > 0

    def width_um(self, frames: float = 1.0) -> float:
        """Return how far a particle goes along one axis in so many frames, rms, if it does not turn."""
        swum_um = self.speed_um_s * self.frame_s * frames
        return math.sqrt(frames * self.noise_um**2 + swum_um**2 / 2)

    @property
    def near_um(self) -> float:
        """The scale of a particle's distance from its trap in the first free frame."""
        return math.hypot(self.noise_um, self.speed_um_s * max(self.frame_s, _LEAN_S))

    def misses_um2(self, time_s: np.ndarray, xy_um: np.ndarray) -> np.ndarray:
        """Return the square miss of the step into each frame, shape (F, N); NaN where there is none.

        A step of n frames has the likelihood exp(-miss / (2 n noise^2)) / (2 pi n noise^2).
        """
        time_s, xy_um = (np.require(array, float, ["C", "W"]) for array in (time_s, xy_um))
        misses, state = np.empty(xy_um.shape[:2], np.float32), np.zeros((xy_um.shape[1], 6))
        state[:, :3] = np.nan
        _misses(time_s, xy_um, Gait(*map(float, self)), state, misses)
        return misses


@njit(cache=True, error_model="numpy", nogil=True)
def _misses(time_s: np.ndarray, xy: np.ndarray, gait: Gait, state: np.ndarray, misses: np.ndarray) -> None:
    """A row of `state` is the last time seen, x and y of that place and of the mean step, and the steps in that."""
    per_cost = 2 * gait.noise_um**2
    swum = (gait.speed_um_s * gait.frame_s) ** 2 / per_cost
    unheaded, leap_um2 = per_cost * math.log1p(swum), (gait.most_um + _LEAP_WIDTHS * gait.noise_um) ** 2
    for frame in range(len(xy)):
        for i in range(xy.shape[1]):
            x, y = xy[frame, i, 0] - state[i, 1], xy[frame, i, 1] - state[i, 2]
            miss = square = x * x + y * y
            if gait.speed_um_s > 0 and square >= 0:
                frames = (time_s[frame] - state[i, 0]) / gait.frame_s
                mean = math.sqrt(state[i, 3] ** 2 + state[i, 4] ** 2)
                kept = min(gait.persistence, gait.most_um / mean)
                slow = kept * mean < gait.least_um
                steady = (x - kept * state[i, 3]) ** 2 + (y - kept * state[i, 4]) ** 2
                steady += per_cost * _STALL_COST * slow
                cost = 0.0 if not state[i, 5] else _STALL_COST if slow else _TURN_COST
                turned = square / (1 + swum) + unheaded + per_cost * cost
                miss = min(steady, turned)
                state[i, 5] = state[i, 5] + 1 if steady < turned else 1
                gain = max(gait.gain, swum / (1 + state[i, 5] * swum))
                state[i, 3] = gain * x + (1 - gain) * state[i, 3] * (steady < turned)
                state[i, 4] = gain * y + (1 - gain) * state[i, 4] * (steady < turned)
                if frames > ADJACENT_FRAMES:
                    miss = square / (1 + swum * frames) + per_cost * frames * math.log1p(swum * frames)
                if frames > ADJACENT_FRAMES or square > leap_um2:  # the heading is then unknown
                    state[i, 3] = state[i, 4] = state[i, 5] = 0.0
            misses[frame, i] = miss
            if not math.isnan(xy[frame, i, 0]):
                state[i, 0], state[i, 1], state[i, 2] = time_s[frame], xy[frame, i, 0], xy[frame, i, 1]

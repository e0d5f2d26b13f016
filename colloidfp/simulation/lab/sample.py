"""The sample under the microscope: colloids that move, traps that can be aimed, and a running camera."""

import math

import numpy as np
from numba import njit

from ..colloids.dynamics import TRAP, gap_um, longest_step_s, step
from ..colloids.hydrodynamics import Flow, new_coupling
from ..colloids.medium import Line, Medium


class Sample:
    """Colloids, held at `homes_um` until released, and the frames filmed so far.

    Attributes
    ----------
    time_s, xy_um, traps
        The present state.
    true_um, seen_um
        Each frame's positions, without and with localisation noise; the first `filmed` are valid.
    crossed
        Shape (N, 2): whether a free frame has had the true, and the seen, position past the line.
    """

    def __init__(
        self,
        homes_um: np.ndarray,
        medium: Medium,
        line: Line,
        fps: float,
        frames: int,
        noise_um: float,
        seed: np.random.SeedSequence,
    ) -> None:
        self.medium, self.line, self.fps = medium, line, fps
        self._motion, noise = (np.random.Generator(np.random.SFC64(child)) for child in seed.spawn(2))
        self._coupling = new_coupling(len(homes_um), medium)
        self.time_s, self.filmed = 0.0, 0
        self.xy_um = homes_um.copy()
        self.traps = np.zeros(len(homes_um), TRAP)
        self.crossed = np.zeros((len(homes_um), 2), bool)
        self.true_um = np.empty((frames, *homes_um.shape))
        self.seen_um = (
            noise.normal(0, noise_um, self.true_um.shape) if noise_um else np.zeros_like(self.true_um)
        )

    def run_until(self, end_s: float) -> None:
        """Let time pass, filming the frames before `end_s`. A frame at `end_s` sees what happens then."""
        self.filmed = _film(
            self.xy_um, self.traps, self.time_s, end_s, self.medium, self._coupling, self._motion,
            self.fps, self.filmed, self.true_um, self.seen_um, self.line, self.crossed,
        )  # fmt: skip
        self.time_s = end_s

    def drag(self, particle: int, site: int, to_um: np.ndarray, drag_s: float, release_s: float) -> None:
        """Catch a particle where it is, and move its trap to `to_um` in `drag_s`."""
        if drag_s == 0:
            self.xy_um[particle] = to_um
        path = (*self.xy_um[particle].tolist(), *to_um.tolist())
        self.traps[particle] = (*path, self.time_s, self.time_s + drag_s, release_s, site, True)

    def lag_um(self) -> np.ndarray:
        """Return how far each trapped particle is from the end of its trap's path; zero for a free one."""
        traps = self.traps
        return traps["on"] * np.hypot(self.xy_um[:, 0] - traps["to_x"], self.xy_um[:, 1] - traps["to_y"])


@njit(cache=True, error_model="numpy")
def _film(
    xy: np.ndarray,
    traps: np.ndarray,
    time_s: float,
    end_s: float,
    medium: Medium,
    coupling: Flow,
    rng: np.random.Generator,
    fps: float,
    frame: int,
    true_um: np.ndarray,
    seen_um: np.ndarray,
    line: Line,
    crossed: np.ndarray,
) -> int:
    """Step to `end_s`, stopping at each frame; `seen_um` comes holding the noise. Return the next frame."""
    kicks = np.empty(2 * len(xy))
    while True:
        frame_s = frame / fps if frame < len(true_um) else math.inf
        next_s = min(frame_s, end_s, time_s + longest_step_s(xy, traps, time_s, medium))
        for k in range(len(kicks)):
            kicks[k] = rng.standard_normal()
        step(xy, traps, kicks, time_s, next_s, medium, coupling)
        time_s = next_s
        if time_s == end_s:
            return frame
        if time_s < frame_s:
            continue
        for i in range(len(xy)):
            for axis in range(2):
                true_um[frame, i, axis] = xy[i, axis]
                seen_um[frame, i, axis] += xy[i, axis]
            if time_s >= traps[i].release_s:
                crossed[i, 0] |= gap_um(line, xy[i, 0], xy[i, 1]) <= 0
                crossed[i, 1] |= gap_um(line, seen_um[frame, i, 0], seen_um[frame, i, 1]) <= 0
        frame += 1

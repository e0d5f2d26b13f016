"""The sample under the microscope: colloids that move, traps that can be aimed, and a running camera."""

import math

import numpy as np

from ...compiled import njit
from ...protocol import Protocol
from ..colloids.free import move_alone
from ..colloids.lanes import HEADING, Batch, new_batch
from ..colloids.medium import Line, Medium, gap_um, line_of, medium_of
from ..colloids.resets import TRAP
from ..colloids.stepper import step_alone

STUCK = -1
"""The site of a particle that is held for good where it stuck."""
_BLUR_INSTANTS = 7  # odd, so one is the frame's own time; their mean blurs within 2% of an open shutter


class Sample:
    """Colloids, held in their traps until released, and the frames filmed so far.

    Attributes
    ----------
    time_s, xy_um, traps
        The present state.
    true_um, seen_um
        Each frame's positions, without and with localisation noise; the first `filmed` are valid.
    crossed
        Shape (N, 2): whether a free frame has had the true, and the seen, position past the line.
    astray_s, sticks_s
        When each particle stops being caught by the traps, and when it sticks where it is; inf for never.
    """

    def __init__(
        self,
        protocol: Protocol,
        frames: int,
        seed: np.random.SeedSequence,
        noise_um: float,
        trap_spread_um: float,
        exposure_s: float = 0.0,
    ) -> None:
        self.medium, self._line = medium_of(protocol, trap_spread_um=trap_spread_um), line_of(protocol)
        homes_um, self._fps = protocol.homes_um, float(protocol.require("camera.fps", "the virtual lab"))
        self._motion, noise, keys, self._aims = (
            np.random.Generator(np.random.SFC64(child)) for child in seed.spawn(4)
        )
        self._batch = new_batch(protocol, self.medium, keys) if self.medium.stepped else None
        instants = _BLUR_INSTANTS if exposure_s else 1
        self._shutter_s = exposure_s * (np.arange(instants) - instants // 2) / instants
        self.time_s, self._looks = 0.0, 0
        self.astray_s, self.sticks_s = np.full((2, len(homes_um)), np.inf)
        self.xy_um = homes_um.copy()
        self.traps = np.zeros(len(homes_um), TRAP)
        self.crossed = np.zeros((len(homes_um), 2), bool)
        self.true_um = np.empty((frames, *homes_um.shape))
        self.seen_um = (
            noise.normal(0, noise_um, self.true_um.shape) if noise_um else np.zeros_like(self.true_um)
        )
        self._aim(np.arange(len(homes_um)), 0.0)

    @property
    def filmed(self) -> int:
        """The number of frames that are complete."""
        return self._looks // len(self._shutter_s)

    def run_until(self, end_s: float, watching: bool = False) -> None:
        """Let time pass, filming the frames before `end_s`. A frame at `end_s` sees what happens then.

        If `watching`, stop at the frame by which all have crossed.
        """
        while True:
            first = int(self.sticks_s.argmin())
            stop_s = min(float(end_s), float(self.sticks_s[first]))
            self._looks, self.time_s = _film(
                self.xy_um, self.traps, self.time_s, stop_s, self.medium, self._motion, self._fps,
                self._shutter_s, self._looks, self.true_um, self.seen_um, self._line, self.crossed, watching,
                self._batch,
            )  # fmt: skip
            if self.time_s < self.sticks_s[first]:
                return
            self.sticks_s[first] = np.inf
            self.drag(first, STUCK, self.xy_um[first], 0.0, self.time_s)

    def drag(self, particle: int, site: int, to_um: np.ndarray, drag_s: float, release_s: float) -> None:
        """Catch a particle where it is, and move its trap to `to_um` in `drag_s`."""
        if drag_s == 0:
            self.xy_um[particle] = to_um
        path = (*self.xy_um[particle].tolist(), *to_um.tolist())
        self.traps[particle] = (*path, self.time_s, self.time_s + drag_s, release_s, np.inf, site, True)

    def release(self, chosen: np.ndarray) -> None:
        """Switch off the traps of the particles in a mask."""
        freed = np.flatnonzero(chosen & self.traps["on"])
        self.traps["freed_s"][freed], self.traps["on"][freed] = self.time_s, False
        self._aim(freed, self.medium.heading_survival)

    def _aim(self, particles: np.ndarray, survival: float) -> None:
        """Give swimmers fresh headings, but for the share that survives."""
        if self._batch and self.medium.swims:
            fresh = particles[self._aims.random(len(particles)) >= survival]
            self._batch.each[fresh, HEADING : HEADING + 2, 0] = self._aims.choice(
                self._batch.fresh_headings, len(fresh)
            )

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
    rng: np.random.Generator,
    fps: float,
    shutter_s: np.ndarray,
    looks: int,
    true_um: np.ndarray,
    seen_um: np.ndarray,
    line: Line,
    crossed: np.ndarray,
    watching: bool,
    batch: Batch | None,
) -> tuple[int, float]:
    """Step to `end_s`, with a look at each instant of each exposure. Return the looks so far, and the time.

    `seen_um` comes holding the noise. Colloids that need short steps come with a `batch`, whose first lane is used.
    """
    while True:
        frame, instant = looks // len(shutter_s), looks % len(shutter_s)
        look_s = max(frame / fps + shutter_s[instant], time_s) if frame < len(true_um) else math.inf
        if batch is None:
            next_s = min(look_s, end_s)
            for i in range(len(xy)):
                move_alone(xy, traps, i, time_s, next_s, medium, rng)
        else:
            next_s = step_alone(batch, xy, traps, time_s, min(look_s, end_s), rng)
        time_s = next_s
        if time_s == end_s:
            return looks, time_s
        if time_s < look_s:
            continue
        looks += 1
        over = True
        for i in range(len(xy)):
            for axis in range(2):
                seen_um[frame, i, axis] += xy[i, axis] / len(shutter_s)
                if shutter_s[instant] == 0:
                    true_um[frame, i, axis] = xy[i, axis]
            if instant == len(shutter_s) - 1 and frame / fps >= traps[i].release_s:
                crossed[i, 0] |= gap_um(line, true_um[frame, i, 0], true_um[frame, i, 1]) <= 0
                crossed[i, 1] |= gap_um(line, seen_um[frame, i, 0], seen_um[frame, i, 1]) <= 0
            over &= crossed[i, 0] & crossed[i, 1]
        if watching and over:
            return looks, time_s

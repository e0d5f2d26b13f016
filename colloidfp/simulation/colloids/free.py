"""Colloids that do not interact, followed from one reset or release to the next in one exact step.

The stepper would give the same runs. But it draws noise for all 16 lanes at each lane's every event, which makes
a control with local resets four times slower, and a recording of the virtual lab over twice.
"""

import math

import numpy as np

from ...compiled import njit
from ...system.bridge import NEGLIGIBLE
from ..draws import Watch, crossing_in_step_s, draw_wait_s
from ..vectors import UNCOUNTED, UNWRAPPED
from .medium import Line, Medium, gap_um
from .resets import TRAP_RELAXATION_S, Rules, State, begin_run, make_event, next_event

_inlined = njit(error_model="numpy", forceinline=True, **UNCOUNTED, **UNWRAPPED)


@_inlined
def _trap_centre(trap: np.record, time_s: float) -> tuple[float, float]:
    done = 1.0 if time_s >= trap.arrive_s else (time_s - trap.start_s) / (trap.arrive_s - trap.start_s)
    return trap.from_x + done * (trap.to_x - trap.from_x), trap.from_y + done * (trap.to_y - trap.from_y)


@_inlined
def move_alone(
    xy: np.ndarray,
    traps: np.ndarray,
    i: int,
    start_s: float,
    end_s: float,
    medium: Medium,
    rng: np.random.Generator,
) -> None:
    """Move particle i: by diffusion and flow or, in a trap, by Ornstein-Uhlenbeck motion about its centre."""
    step_s = end_s - start_s
    if traps[i].on:
        decay = math.exp(-step_s / TRAP_RELAXATION_S)
        width = medium.trap_spread_um * math.sqrt(1 - decay * decay)
        (old_x, old_y), (new_x, new_y) = _trap_centre(traps[i], start_s), _trap_centre(traps[i], end_s)
        x, y = new_x + (xy[i, 0] - old_x) * decay, new_y + (xy[i, 1] - old_y) * decay
    else:
        width = math.sqrt(2 * medium.diffusion_um2_s * step_s) * medium.root_mobility[i]
        x, y = xy[i, 0] + medium.flow_x_um_s * step_s, xy[i, 1] + medium.flow_y_um_s * step_s
    xy[i, 0], xy[i, 1] = x + width * rng.standard_normal(), y + width * rng.standard_normal()


@_inlined
def _search(
    start_s: float,
    end_s: float,
    state: State,
    medium: Medium,
    line: Line,
    watch: Watch,
    rng: np.random.Generator,
    time_s: np.ndarray,
) -> None:
    """Move on to `end_s`, writing first arrivals on each particle's own clock."""
    xy, traps = state.xy, state.traps
    for i in range(len(xy)):
        before_um = gap_um(line, xy[i, 0], xy[i, 1])
        move_alone(xy, traps, i, start_s, end_s, medium, rng)
        if time_s[i] == math.inf and not traps[i].on:
            after_um, diffusion = (
                gap_um(line, xy[i, 0], xy[i, 1]),
                medium.diffusion_um2_s * medium.root_mobility[i] ** 2,
            )
            if before_um * max(after_um, 0.0) <= NEGLIGIBLE * diffusion * (end_s - start_s):
                seen_s = crossing_in_step_s(before_um, after_um, start_s, end_s, diffusion, watch, rng)
                time_s[i] = seen_s - state.removed_s[i]


@njit(cache=True, nogil=True, error_model="numpy", **UNCOUNTED)
def free_runs(
    homes: np.ndarray,
    medium: Medium,
    line: Line,
    rules: Rules,
    state: State,
    rng: np.random.Generator,
    time_s: np.ndarray,
) -> None:
    """Write arrivals into `time_s`, of shape (runs, N) and filled with inf. Some may pass the cut-off."""
    for run in range(len(time_s)):
        now_s, watch = 0.0, begin_run(state, homes, rules, rng)
        while True:
            i, horizon_s = next_event(state, rules, time_s[run])
            if now_s >= horizon_s:
                break
            end_s = min(state.due_s[i], horizon_s)
            _search(now_s, end_s, state, medium, line, watch, rng, time_s[run])
            if end_s < state.due_s[i]:
                break
            now_s = make_event(i, end_s, state, homes, rules, rng)


@_inlined
def _seen_in_epoch_s(
    gap_um: float, diffusion: float, toward_um_s: float, wait_s: float, watch: Watch, rng: np.random.Generator
) -> float:
    """When a particle released `gap_um` from the line is first seen past it, or inf if the reset comes first."""
    least_um, start_s = max(gap_um - max(toward_um_s, 0.0) * wait_s, 0.0), 0.0
    if least_um**2 > 4 * NEGLIGIBLE * diffusion * wait_s:
        return math.inf
    if (
        toward_um_s == 0
    ):  # by Levy's law the first touch takes one random number, and most epochs need no more
        start_s, gap_um = gap_um**2 / (2 * diffusion * rng.standard_normal() ** 2), 0.0
        if start_s >= wait_s:
            return math.inf
        if watch.interval_s == 0:
            return start_s
    left_s = wait_s - start_s
    end_um = gap_um - toward_um_s * left_s + math.sqrt(2 * diffusion * left_s) * rng.standard_normal()
    return crossing_in_step_s(gap_um, end_um, start_s, wait_s, diffusion, watch, rng)


@njit(cache=True, nogil=True, error_model="numpy", **UNCOUNTED)
def renewing_runs(
    gaps_um: np.ndarray,
    diffusion_um2_s: np.ndarray,
    toward_um_s: float,
    rules: Rules,
    rng: np.random.Generator,
    waiting: np.ndarray,
    time_s: np.ndarray,
) -> None:
    """Do as `free_runs` where every epoch starts afresh: with own traps, and transport off the clock.

    Only the step toward the line then matters, and only until a particle has arrived, which makes the usual
    control five times faster. `waiting` is work space for those that share a clock.
    """
    for run in range(len(time_s)):
        for first in range(0, len(gaps_um), len(waiting)):
            now_s, left = 0.0, len(waiting)
            for slot in range(left):
                waiting[slot] = first + slot
            while left and now_s < rules.cutoff_s:
                wait_s = min(draw_wait_s(rules.clock, rng), rules.cutoff_s - now_s)
                phase_s = rules.frame_interval_s * rng.random() if rules.frame_interval_s else 0.0
                watch = Watch(rules.frame_interval_s, phase_s)
                for slot in range(left - 1, -1, -1):
                    i = waiting[slot]
                    seen_s = _seen_in_epoch_s(gaps_um[i], diffusion_um2_s[i], toward_um_s, wait_s, watch, rng)
                    if seen_s < math.inf:
                        time_s[run, i], left = now_s + seen_s, left - 1
                        waiting[slot] = waiting[left]
                now_s += wait_s

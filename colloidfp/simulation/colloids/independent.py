"""Non-interacting searchers that return to their own traps, with transport off the clock.

No position matters then, so an epoch costs one wait, and one first-passage time for each particle left.
"""

import math

import numpy as np

from ...compiled import njit
from ..draws import draw_wait_s
from ..vectors import UNCOUNTED
from .crossing import Watch, out_of_reach, passage_s, sighting_s
from .resets import Rules


@njit(cache=True, error_model="numpy", **UNCOUNTED)
def _search_on_one_clock(
    gaps_um: np.ndarray,
    diffusion_um2_s: np.ndarray,
    toward_um_s: float,
    rules: Rules,
    rng: np.random.Generator,
    waiting: np.ndarray,
    time_s: np.ndarray,
) -> None:
    """Write the arrival times of the particles `waiting`, which share their resets. Uses up `waiting`."""
    clock_s, left = 0.0, len(waiting)
    while left and clock_s < rules.cutoff_s:
        wait_s = min(draw_wait_s(rules.clock, rng), rules.cutoff_s - clock_s)
        phase_s = math.nan
        for slot in range(left - 1, -1, -1):
            particle = waiting[slot]
            gap_um, diffusion = gaps_um[particle], diffusion_um2_s[particle]
            if out_of_reach(gap_um, diffusion, toward_um_s, wait_s):
                continue
            arrival_s = passage_s(gap_um, diffusion, toward_um_s, rng)
            if arrival_s < wait_s and rules.frame_interval_s:
                if math.isnan(phase_s):
                    phase_s = rules.frame_interval_s * rng.random()
                watch = Watch(rules.frame_interval_s, phase_s)
                arrival_s = sighting_s(arrival_s, wait_s, diffusion, toward_um_s, watch, rng)
            if arrival_s < wait_s:
                time_s[particle] = clock_s + arrival_s
                left -= 1
                waiting[slot] = waiting[left]
        clock_s += wait_s


@njit(cache=True, nogil=True)
def independent_runs(
    gaps_um: np.ndarray,
    diffusion_um2_s: np.ndarray,
    toward_um_s: float,
    rules: Rules,
    rng: np.random.Generator,
    time_s: np.ndarray,
) -> None:
    """Write each arrival before the cut-off into `time_s`, of shape (runs, N)."""
    count = len(gaps_um)
    together = 1 if rules.local else count
    waiting = np.empty(together, np.int64)
    for run in range(len(time_s)):
        for first in range(0, count, together):
            for slot in range(together):
                waiting[slot] = first + slot
            _search_on_one_clock(gaps_um, diffusion_um2_s, toward_um_s, rules, rng, waiting, time_s[run])

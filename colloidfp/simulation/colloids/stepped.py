"""Runs that follow every position: with interactions, nearest traps, or transport on the clock.

Time here is the recording's. Without interactions a step reaches from one reset or release to the next, so
there is no time step. The conventions are those of the virtual lab.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import njit
from ..draws import draw_wait_s
from ..vectors import UNCOUNTED, UNWRAPPED
from .crossing import Watch, crossing_in_step_s, may_cross
from .dynamics import TRAP, gap_um, longest_step_s, step
from .hydrodynamics import Flow
from .medium import Line, Medium
from .resets import Rules, assign_nearest_sites, drag_s, nearest_unused_site


class State(NamedTuple):
    """The particles of one run.

    Attributes
    ----------
    due_s
        Time of each particle's next reset or, while it is trapped, of its release.
    removed_s
        Transport time taken off each particle's clock, the transport under way included.
    sites, gaps_um, kicks
        Work arrays.
    """

    xy: np.ndarray
    traps: np.ndarray
    due_s: np.ndarray
    removed_s: np.ndarray
    sites: np.ndarray
    gaps_um: np.ndarray
    kicks: np.ndarray


def new_state(count: int) -> State:
    """Allocate the state of `count` particles."""
    due_s, removed_s, gaps_um = np.zeros((3, count))
    sites = np.arange(count, dtype=np.int64)
    return State(
        np.zeros((count, 2)), np.zeros(count, TRAP), due_s, removed_s, sites, gaps_um, np.zeros(2 * count)
    )


@njit(cache=True, error_model="numpy", **UNCOUNTED, **UNWRAPPED)
def _search_until(
    now_s: float,
    end_s: float,
    state: State,
    medium: Medium,
    line: Line,
    watch: Watch,
    coupling: Flow,
    rng: np.random.Generator,
    time_s: np.ndarray,
) -> None:
    """Step to `end_s`, or to the last arrival, writing first arrivals on each particle's own clock."""
    xy, traps, gaps_um, kicks = state.xy, state.traps, state.gaps_um, state.kicks
    for i in range(len(xy)):
        gaps_um[i] = gap_um(line, xy[i, 0], xy[i, 1])
    while True:
        next_s = min(end_s, now_s + longest_step_s(xy, traps, now_s, medium))
        for k in range(len(kicks)):
            kicks[k] = rng.standard_normal()
        step(xy, traps, kicks, now_s, next_s, medium, coupling)
        searching = False
        for i in range(len(xy)):
            if time_s[i] == math.inf:
                diffusion = medium.diffusion_um2_s * medium.pace[i] ** 2
                before_um, gaps_um[i] = gaps_um[i], gap_um(line, xy[i, 0], xy[i, 1])
                if not traps[i].on and may_cross(before_um, gaps_um[i], diffusion * (next_s - now_s)):
                    seen_s = crossing_in_step_s(before_um, gaps_um[i], now_s, next_s, diffusion, watch, rng)
                    time_s[i] = seen_s - state.removed_s[i]
                searching |= time_s[i] == math.inf
        now_s = next_s
        if now_s >= end_s or not searching:
            return


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def _release_all(
    now_s: float, state: State, homes: np.ndarray, rules: Rules, rng: np.random.Generator
) -> None:
    """Put each particle at its site, and draw the first waits."""
    for i in range(len(homes)):
        state.xy[i, 0], state.xy[i, 1] = homes[state.sites[i], 0], homes[state.sites[i], 1]
        state.traps[i].on = False
        state.due_s[i] = now_s + draw_wait_s(rules.clock, rng) if rules.local or i == 0 else state.due_s[0]


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def _global_transport_s(state: State, homes: np.ndarray, rules: Rules) -> float:
    """Choose the sites of a global reset, and return its duration: the longest drag, and the hold."""
    if rules.nearest:
        assign_nearest_sites(state.xy, homes, rules.return_rule, state.sites)
    longest_s = 0.0
    for i in range(len(homes)):
        longest_s = max(longest_s, drag_s(state.xy, i, homes, state.sites[i], rules))
    for i in range(len(homes)):
        state.removed_s[i] += 0.0 if rules.counted else longest_s + rules.hold_s
    return longest_s + rules.hold_s


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def _catch(i: int, now_s: float, state: State, homes: np.ndarray, rules: Rules) -> None:
    """Begin the return of one particle, while the others search on."""
    xy, trap = state.xy, state.traps[i]
    site = nearest_unused_site(xy, i, homes, state.traps) if rules.nearest else i
    moving_s = drag_s(xy, i, homes, site, rules)
    if moving_s == 0:
        xy[i, 0], xy[i, 1] = homes[site, 0], homes[site, 1]
    trap.from_x, trap.from_y, trap.to_x, trap.to_y = xy[i, 0], xy[i, 1], homes[site, 0], homes[site, 1]
    trap.start_s, trap.arrive_s, trap.site, trap.on = now_s, now_s + moving_s, site, True
    state.due_s[i] = trap.arrive_s + rules.hold_s
    state.removed_s[i] += 0.0 if rules.counted else moving_s + rules.hold_s


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def begin_run(state: State, homes: np.ndarray, rules: Rules, rng: np.random.Generator) -> Watch:
    """Release each particle from its own trap at time 0, and draw the camera's phase."""
    for i in range(len(homes)):
        state.sites[i], state.removed_s[i] = i, 0.0
    watch = Watch(rules.frame_interval_s, rules.frame_interval_s * rng.random())
    _release_all(0.0, state, homes, rules, rng)
    return watch


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def next_event(state: State, rules: Rules, time_s: np.ndarray) -> tuple[int, float]:
    """Return the particle due first, and when the last one still searching reaches the cut-off (-1: none)."""
    first, horizon_s = 0, -1.0
    for i in range(len(time_s)):
        if state.due_s[i] < state.due_s[first]:
            first = i
        if time_s[i] == math.inf:
            horizon_s = max(horizon_s, rules.cutoff_s + state.removed_s[i])
    return first, horizon_s


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def make_event(
    i: int, now_s: float, state: State, homes: np.ndarray, rules: Rules, rng: np.random.Generator
) -> float:
    """Make the reset or release that is due for particle i. Return the time at which the search goes on."""
    if not rules.local:
        now_s += _global_transport_s(state, homes, rules)
        _release_all(now_s, state, homes, rules, rng)
    elif state.traps[i].on:
        state.traps[i].on = False
        state.due_s[i] = now_s + draw_wait_s(rules.clock, rng)
    else:
        _catch(i, now_s, state, homes, rules)
    return now_s


@njit(cache=True, nogil=True)
def stepped_runs(
    homes: np.ndarray,
    medium: Medium,
    line: Line,
    rules: Rules,
    state: State,
    coupling: Flow,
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
            _search_until(now_s, end_s, state, medium, line, watch, coupling, rng, time_s[run])
            if end_s < state.due_s[i]:
                break
            now_s = make_event(i, end_s, state, homes, rules, rng)

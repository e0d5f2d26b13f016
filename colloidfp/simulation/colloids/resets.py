"""Resets of colloids within a kernel: when each falls, which trap a particle goes to, and how long that takes.

Time here is the recording's, and the conventions are those of the virtual lab.
"""

import math
from typing import NamedTuple, get_args

import numpy as np

from ...compiled import njit
from ...protocol import Protocol
from ...system.reset import ReturnRule
from ...system.waits import Clock
from ..draws import Watch, draw_wait_s
from ..vectors import COUNTED, UNCOUNTED, UNWRAPPED

TRAP = np.dtype(
    [(name, float) for name in ("from_x", "from_y", "to_x", "to_y", "start_s", "arrive_s", "release_s")]
    + [("freed_s", float)]
    + [("site", np.int64), ("on", np.bool_)],
    align=True,
)
"""One particle's trap: while `on`, it moves straight to home `site` from `start_s` to `arrive_s`.

It last let go at `freed_s`, from which the particle's age counts.
"""

TRAP_RELAXATION_S = 0.05  # a stiff trap: dragged at 0.8 um/s, a colloid lags by 0.04 um

LEAST_SQUARES, LEAST_DISTANCE, CLOSEST_PAIR_FIRST, ONE_BY_ONE = range(4)
"""The places of the rules in `ReturnRule`."""


class Rules(NamedTuple):
    """The clock, and what a reset does.

    A drag over a path takes ``return_time_s + path * slowness_s_um``; one of the two is zero.
    """

    clock: Clock
    local: bool
    nearest: bool
    return_rule: int
    counted: bool
    return_time_s: float
    slowness_s_um: float
    hold_s: float
    frame_interval_s: float
    cutoff_s: float


def rules_of(protocol: Protocol, rate_per_s: float, cutoff_s: float) -> Rules:
    """Read the rules from a protocol. The frame interval is 0 unless the camera is to be simulated."""
    reset, filmed = protocol.reset, protocol.simulation.camera_sampling
    return Rules(
        clock=reset.law.clock(rate_per_s),
        local=reset.scope == "local",
        nearest=reset.return_to == "nearest",
        return_rule=get_args(ReturnRule).index(reset.return_rule),
        counted=reset.transport == "counted",
        return_time_s=float(reset.return_time_s or 0),
        slowness_s_um=1 / reset.return_speed_um_s if reset.return_time_s is None else 0.0,
        hold_s=float(reset.hold_s),
        frame_interval_s=1 / protocol.require("camera.fps", "simulation.camera_sampling") if filmed else 0.0,
        cutoff_s=float(cutoff_s),
    )


@njit(cache=True, inline="always")
def _squared_path(xy: np.ndarray, particle: int, homes: np.ndarray, site: int) -> float:
    return (xy[particle, 0] - homes[site, 0]) ** 2 + (xy[particle, 1] - homes[site, 1]) ** 2


@njit(cache=True, **UNCOUNTED)
def drag_s(xy: np.ndarray, particle: int, homes: np.ndarray, site: int, rules: Rules) -> float:
    """Return the time that it takes to drag a particle to a trap, without the hold."""
    return rules.return_time_s + rules.slowness_s_um * math.sqrt(_squared_path(xy, particle, homes, site))


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def nearest_unused_site(xy: np.ndarray, particle: int, homes: np.ndarray, traps: np.ndarray) -> int:
    """Return the nearest trap to which no other particle is being returned."""
    best, least = particle, math.inf
    for site in range(len(homes)):
        squared = _squared_path(xy, particle, homes, site)
        if squared < least:
            used = False
            for other in range(len(traps)):
                used |= traps[other].on and traps[other].site == site
            if not used:
                best, least = site, squared
    return best


@njit(cache=True, **UNCOUNTED)
def assign_nearest_sites(xy: np.ndarray, homes: np.ndarray, rule: int, sites: np.ndarray) -> None:
    """Fill `sites` with each particle's trap, as `system.assignment.RULES` would."""
    if rule in (LEAST_SQUARES, LEAST_DISTANCE):
        _assign_least_total(xy, homes, rule == LEAST_SQUARES, sites)
    else:
        _assign_greedily(xy, homes, rule == ONE_BY_ONE, sites)


@njit(cache=True, **COUNTED, **UNWRAPPED)
def _assign_greedily(xy: np.ndarray, homes: np.ndarray, in_turn: bool, sites: np.ndarray) -> None:
    """Match the closest particle and trap that are left, again and again; `in_turn` takes particles in order."""
    count = len(homes)
    taken = np.full(count, 0)
    for particle in range(count):
        sites[particle] = -1
    for turn in range(count):
        least, chosen, nearest = math.inf, 0, 0
        for particle in range(turn if in_turn else 0, turn + 1 if in_turn else count):
            for site in range(count if sites[particle] < 0 else 0):
                squared = _squared_path(xy, particle, homes, site)
                if squared < least and not taken[site]:
                    least, chosen, nearest = squared, particle, site
        sites[chosen], taken[nearest] = nearest, 1


@njit(cache=True, **COUNTED, **UNWRAPPED)
def _assign_least_total(xy: np.ndarray, homes: np.ndarray, squares: bool, sites: np.ndarray) -> None:
    """Give the least sum of the paths, or of their `squares`.

    This is the Hungarian method (Kuhn 1955) by shortest augmenting paths; scipy's cannot be called from a kernel.
    Index N is a spare site at which each new particle enters.
    """
    count = len(homes)
    owner, came_from = np.full(count + 1, -1), np.full(count + 1, -1)
    particle_price, site_price = np.zeros(count), np.zeros(count + 1)
    slack, reached = np.zeros(count + 1), np.full(count + 1, 0)
    for newcomer in range(count):
        site, owner[count] = count, newcomer
        for other in range(count + 1):
            slack[other], reached[other] = math.inf, 0
        while owner[site] >= 0:
            particle, reached[site] = owner[site], 1
            least, cheapest = math.inf, 0
            for other in range(count):
                if not reached[other]:
                    cost = _squared_path(xy, particle, homes, other)
                    cost = (
                        (cost if squares else math.sqrt(cost)) - particle_price[particle] - site_price[other]
                    )
                    if cost < slack[other]:
                        slack[other], came_from[other] = cost, site
                    if slack[other] < least:
                        least, cheapest = slack[other], other
            for other in range(count + 1):
                if reached[other]:
                    particle_price[owner[other]] += least
                    site_price[other] -= least
                else:
                    slack[other] -= least
            site = cheapest
        while site != count:
            owner[site] = owner[came_from[site]]
            site = came_from[site]
    for site in range(count):
        sites[owner[site]] = site


class State(NamedTuple):
    """The particles of one run.

    Attributes
    ----------
    due_s
        Time of each particle's next reset or, while it is trapped, of its release.
    removed_s
        Transport time taken off each particle's clock, the transport under way included.
    sites
        The trap to which each went at the last global reset.
    """

    xy: np.ndarray
    traps: np.ndarray
    due_s: np.ndarray
    removed_s: np.ndarray
    sites: np.ndarray


def new_state(count: int) -> State:
    """Allocate the state of `count` particles."""
    return State(
        np.zeros((count, 2)), np.zeros(count, TRAP), np.zeros(count), np.zeros(count), np.arange(count)
    )


@njit(cache=True, **UNCOUNTED, **UNWRAPPED)
def _release_all(
    now_s: float, state: State, homes: np.ndarray, rules: Rules, rng: np.random.Generator
) -> None:
    """Put each particle at its site, and draw the first waits."""
    for i in range(len(homes)):
        state.xy[i, 0], state.xy[i, 1] = homes[state.sites[i], 0], homes[state.sites[i], 1]
        state.traps[i].on, state.traps[i].freed_s = False, now_s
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
        state.traps[i].on, state.traps[i].freed_s = False, now_s
        state.due_s[i] = now_s + draw_wait_s(rules.clock, rng)
    else:
        _catch(i, now_s, state, homes, rules)
    return now_s

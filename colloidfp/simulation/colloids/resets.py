"""The rules of resetting, in the form that the kernels take: waits, choice of trap and transport time."""

import math
from typing import NamedTuple, get_args

import numpy as np

from ...compiled import njit
from ...protocol import Protocol
from ...system.reset import ReturnRule
from ...system.waits import Clock
from ..vectors import COUNTED, UNCOUNTED, UNWRAPPED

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
        clock=reset.law.clock_of_mean(1 / float(rate_per_s) if rate_per_s else math.inf),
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

    This is the Hungarian method by shortest augmenting paths; scipy's cannot be called from a kernel. Index N
    is a spare site at which each new particle enters.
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

"""The rules of resetting, in the form that the kernels take: waits, choice of trap and transport time."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ...protocol import Protocol
from ...system.waits import Clock


class Rules(NamedTuple):
    """The clock, and what a reset does.

    A drag over a path takes ``return_time_s + path * slowness_s_um``; one of the two is zero.
    """

    clock: Clock
    local: bool
    nearest: bool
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


@njit(cache=True)
def drag_s(xy: np.ndarray, particle: int, homes: np.ndarray, site: int, rules: Rules) -> float:
    """Return the time that it takes to drag a particle to a trap, without the hold."""
    return rules.return_time_s + rules.slowness_s_um * math.sqrt(_squared_path(xy, particle, homes, site))


@njit(cache=True)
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


@njit(cache=True)
def assign_nearest_sites(xy: np.ndarray, homes: np.ndarray, sites: np.ndarray) -> None:
    """Fill `sites` with the trap of each particle that gives the least sum of squared paths.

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
                    cost = (
                        _squared_path(xy, particle, homes, other)
                        - particle_price[particle]
                        - site_price[other]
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

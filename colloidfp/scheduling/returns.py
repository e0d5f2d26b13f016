"""Planning a return from live positions.

Particles are routed one at a time (prioritised planning), each by Dijkstra's algorithm on the visibility graph
of polygons about the others.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import dijkstra

from ..arguments import ArgumentError
from ..errors import InputError
from ..protocol import Protocol, ProtocolLike, load_protocol
from ..system.assignment import RULES, match_traps

MAX_PARTICLES = 64  # routing costs the cube of the number or more, and a controller waits for it
MAX_STEPS = 100_000  # millimetres of path at the usual step: the positions are then not in um

TOLERANCE_UM = 1e-9  # so that rounding does not make touching disks overlap

_CORNERS = 16  # such a polygon lies within 2% of its circle
_ANGLES = 2 * np.pi * np.arange(_CORNERS) / _CORNERS
_POLYGON = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) * 1.001 / np.cos(np.pi / _CORNERS)
"""Its sides clear the unit circle by a thousandth, so that rounding cannot block them."""


@dataclass(frozen=True, eq=False)
class ReturnPlan:
    """Where to put the traps, step by step.

    Attributes
    ----------
    path_um
        Positions of all particles, shape (steps + 1, N, 2), from where they are to home. One that is not
        being reset stays where it is. A blocked plan has the first row only.
    time_s
        When to show each row, from 0.
    moved
        The particles to trap.
    sites
        The trap that each of those ends in.
    reason
        Why there is no way home; empty if there is one.
    """

    path_um: np.ndarray
    time_s: np.ndarray
    moved: np.ndarray
    sites: np.ndarray
    reason: str = ""

    @property
    def blocked(self) -> bool:
        """Whether no way home was found. Skip the reset, or plan again a moment later."""
        return bool(self.reason)


class _BlockedError(Exception):
    """There is no way home; the argument says why."""


def plan_return(
    xy_um: ArrayLike, protocol: ProtocolLike, particles: Sequence[int] | int | None = None
) -> ReturnPlan:
    """Plan the paths of the traps that bring particles home.

    No trap jumps by more than ``schedule.max_step_um``. No trap comes within a diameter of another, or of a
    free particle; a pair that starts nearer than that never gets nearer still. Particles go straight if they
    can, and otherwise wait for one another, go round, or step aside.

    Parameters
    ----------
    xy_um
        Where the N particles are now, shape (N, 2), in the protocol's coordinates and the traps' order.
    protocol
        A protocol, its file or a bundled name. It gives the traps, the radius and the rules of the return.
    particles
        Which to return: all by default, or an index for a local reset.

    Returns
    -------
    ReturnPlan
        Where to put the traps, and when. If there is no way home it is ``blocked``, and says why.

    Raises
    ------
    InputError
        If the positions or indices do not fit the protocol, or it has no traps or more than 64.

    Examples
    --------
    >>> protocol = cfp.load_protocol("colloids-L3")
    >>> plan = cfp.plan_return(protocol.homes_um + [0.0, 1.0], protocol)
    >>> plan.blocked, plan.path_um.shape
    (False, (7, 6, 2))
    >>> np.allclose(plan.path_um[-1], protocol.homes_um)
    True
    """
    protocol = load_protocol(protocol)
    start, moved = _checked(xy_um, particles, protocol)
    diameter = 2 * _radius_um(protocol)
    step = _step_um(protocol)
    if np.abs(start - protocol.homes_um).max() > MAX_STEPS * step / 2:
        raise ArgumentError(
            "xy_um", f"the way home takes over {MAX_STEPS // 2:,} steps", "Give positions in um."
        )
    sites = moved
    try:
        sites = _sites(start, moved, protocol, diameter)
        goal = start.copy()
        goal[moved] = protocol.homes_um[sites]
        floor = np.minimum(diameter, distances(start, start)) - 2 * TOLERANCE_UM
        path = _together(start, goal, step)
        if not all((distances(row, row) >= floor).all() for row in path):
            path = _in_turn(start, goal, moved, step, diameter, floor)
        return ReturnPlan(*_timed(path, protocol), moved, sites)
    except _BlockedError as blocked:
        return ReturnPlan(start[None], np.zeros(1), moved, sites, str(blocked))


def _checked(
    xy_um: ArrayLike, particles: Sequence[int] | int | None, protocol: Protocol
) -> tuple[np.ndarray, np.ndarray]:
    count = protocol.count
    if count > MAX_PARTICLES:
        raise InputError(protocol.source, f"returns are planned for 1 to {MAX_PARTICLES} traps")
    try:
        start = np.array(xy_um, dtype=float)
    except (TypeError, ValueError):
        raise ArgumentError(
            "xy_um", "it is not an array of numbers", "Give an x and a y in each row."
        ) from None
    if start.shape != (count, 2) or not np.isfinite(start).all():
        raise ArgumentError("xy_um", f"it must hold a finite x and y for each of the {count} particles")
    moved = np.arange(count) if particles is None else np.unique(particles)
    if not len(moved) or not np.isin(moved, np.arange(count)).all():
        raise ArgumentError("particles", f"{particles} is not among the indices 0 to {count - 1}")
    return start, moved.astype(int)


def _radius_um(protocol: Protocol) -> float:
    if protocol.traps is None:
        raise InputError(protocol.source, f"{protocol.particles.model} searchers have no traps to return to")
    return protocol.require("particles.radius_um", "planning a return")


def _step_um(protocol: Protocol) -> float:
    reach = protocol.schedule.max_step_um or _radius_um(protocol) / 4
    tick_s, reset = protocol.schedule.tick_s, protocol.reset
    return min(reach, reset.return_speed_um_s * tick_s) if tick_s and reset.return_time_s is None else reach


def _sites(start: np.ndarray, moved: np.ndarray, protocol: Protocol, diameter: float) -> np.ndarray:
    """Own traps, or the free traps as the protocol's rule shares them out."""
    homes, others = protocol.homes_um, np.setdiff1d(np.arange(len(start)), moved)
    covered = distances(homes, start[others]) < diameter - TOLERANCE_UM
    free = np.flatnonzero(~covered.any(axis=1))
    if protocol.reset.return_to == "own":
        sites = moved
        for site in np.setdiff1d(moved, free):
            raise _BlockedError(f"particle {others[covered[site].argmax()]} is on trap {site}")
    elif len(free) < len(moved):
        raise _BlockedError("other particles are on the traps")
    else:
        sites = free[match_traps(start[moved], homes[free], RULES[protocol.reset.return_rule])]
    for a, b in np.argwhere(np.triu(distances(homes[sites], homes[sites]) < diameter - TOLERANCE_UM, 1)):
        raise _BlockedError(f"traps {sites[a]} and {sites[b]} are closer than a particle's diameter")
    return sites


def _together(start: np.ndarray, goal: np.ndarray, step: float) -> np.ndarray:
    """Straight paths that all end at once."""
    return np.linspace(start, goal, math.ceil(np.linalg.norm(goal - start, axis=1).max() / step) + 1)


def _in_turn(
    start: np.ndarray, goal: np.ndarray, moved: np.ndarray, step: float, diameter: float, floor: np.ndarray
) -> np.ndarray:
    """Route one particle at a time round the others, and set each off as early as is safe."""
    path, waiting = start[None], list(moved)
    for _ in range(4 * len(moved)):
        waiting.sort(key=lambda i: -math.dist(path[-1, i], goal[i]))
        particle, corners, home = _next_leg(path[-1], goal, waiting, moved, diameter)
        path = _with_leg(path, particle, in_steps(corners, step), floor[particle])
        waiting = [i for i in waiting if i != particle] + ([] if home else [particle])
        if not waiting:
            return path
    raise _BlockedError(f"particle {waiting[0]} is hemmed in")


def _next_leg(
    now: np.ndarray, goal: np.ndarray, waiting: list[int], moved: np.ndarray, diameter: float
) -> tuple[int, np.ndarray, bool]:
    """A way home for some particle; failing that, a way aside for one that is near another's trap."""
    for i in waiting:
        if (corners := route(now[i], goal[[i]], np.delete(now, i, axis=0), diameter)) is not None:
            return i, corners, True
    aside = corners_around(goal[moved], 2 * diameter)
    nearness = distances(now[moved], goal[waiting]).min(axis=1)
    for i in moved[np.argsort(nearness)][np.sort(nearness) < 2 * diameter]:
        if (corners := route(now[i], aside, np.delete(now, i, axis=0), diameter)) is not None:
            return int(i), corners, False
    raise _BlockedError(f"particle {waiting[0]} is hemmed in")


def _with_leg(path: np.ndarray, particle: int, leg: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Add a leg at the earliest safe step. Once all earlier legs are over it is safe, as it was routed."""
    moving = np.flatnonzero((path[:, particle] != path[-1, particle]).any(axis=1))
    for first in range(moving[-1] + 1 if len(moving) else 0, len(path)):
        rows = np.arange(max(len(path) - first, len(leg)))
        rest = path[np.minimum(first + rows, len(path) - 1)]
        rest[:, particle] = leg[np.minimum(rows, len(leg) - 1)]
        if (np.linalg.norm(rest - rest[:, [particle]], axis=-1) >= floor).all():
            return np.concatenate([path[:first], rest])
    raise _BlockedError(f"particle {particle} is hemmed in")


def _timed(path: np.ndarray, protocol: Protocol) -> tuple[np.ndarray, np.ndarray]:
    reset, tick_s, steps = protocol.reset, protocol.schedule.tick_s, len(path) - 1
    if reset.return_time_s is None:
        return path, np.arange(steps + 1) * (tick_s or _step_um(protocol) / reset.return_speed_um_s)
    ticks = (
        math.floor(reset.return_time_s / tick_s + 1e-9)
        if tick_s
        else max(steps, 1) * (reset.return_time_s > 0)
    )
    if ticks < steps:
        raise _BlockedError(f"the way home takes {steps} steps, and return_time_s allows {ticks}")
    rows = np.linspace(0, steps, ticks + 1).round().astype(int)
    return path[rows], np.arange(ticks + 1) * (tick_s or reset.return_time_s / max(ticks, 1))


def distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Distances from each of the points `a` (..., n, 2) to each of `b` (..., m, 2), shape (..., n, m)."""
    return np.linalg.norm(a[..., :, None, :] - b[..., None, :, :], axis=-1)


def corners_around(centres: np.ndarray, radius: float) -> np.ndarray:
    """Corners of polygons that just enclose a circle about each centre, less those inside another circle."""
    corners = (centres[:, None] + radius * _POLYGON).reshape(-1, 2)
    return corners[(distances(corners, centres) >= radius).all(axis=1)]


def route(start: np.ndarray, goals: np.ndarray, obstacles: np.ndarray, clearance: float) -> np.ndarray | None:
    """Return the corners of the shortest path to any of `goals` that keeps `clearance` from every obstacle.

    An obstacle that is nearer than that at the start is not approached. None if there is no such path.
    """
    goals = goals[(distances(goals, obstacles) >= clearance - TOLERANCE_UM).all(axis=1)]
    if not len(goals):
        return None
    keep_off = np.minimum(clearance, distances(start[None], obstacles)[0])
    if len(goals) == 1 and _clear(start, goals, obstacles, keep_off)[0]:
        return np.array([start, goals[0]])
    nodes = np.vstack([start, goals, corners_around(obstacles, clearance)])
    seen = [_clear(node, nodes, obstacles, clearance if at else keep_off) for at, node in enumerate(nodes)]
    lengths = np.where(seen, distances(nodes, nodes) + 1e-6, 0.0)
    length, before = dijkstra(lengths, indices=0, return_predecessors=True)
    way = [1 + int(np.argmin(length[1 : 1 + len(goals)]))]
    if np.isinf(length[way[0]]):
        return None
    while way[-1]:
        way.append(before[way[-1]])
    return nodes[way[::-1]]


def _clear(
    start: np.ndarray, ends: np.ndarray, obstacles: np.ndarray, keep_off: np.ndarray | float
) -> np.ndarray:
    """Whether the straight line from `start` to each of `ends` keeps off every obstacle."""
    along, offset = ends - start, obstacles - start
    share = np.clip(along @ offset.T / np.maximum((along**2).sum(axis=1), 1e-30)[:, None], 0, 1)
    gap = np.linalg.norm(share[..., None] * along[:, None] - offset, axis=-1)
    return (gap >= keep_off - TOLERANCE_UM).all(axis=1)


def in_steps(corners: np.ndarray, step: float) -> np.ndarray:
    """Points along a path, its ends included, evenly spaced and no more than `step` apart."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    at = np.linspace(0, along[-1], int(np.ceil(along[-1] / step)) + 1)
    return np.column_stack([np.interp(at, along, axis) for axis in corners.T])

r"""One step of Brownian dynamics, shared by the interacting simulation and the virtual lab.

Free colloids follow

.. math:: \Delta\mathbf x = (\mathbf v + D\,\nabla\cdot\mathbf M)\,\Delta t + \sqrt{2D\,\Delta t}\;\mathbf B\,\xi,
          \qquad \mathbf B\mathbf B^T = \mathbf M,

where M is the mobility over its self term, so that D is the diffusion measured near the wall. Where each
has its own D, a pair has the geometric mean. Trapped colloids follow their traps, and are coupled to none.
Hard cores then reflect any overlap.
"""

import math

import numpy as np

from ...compiled import njit
from ..vectors import UNCOUNTED, UNWRAPPED
from .hydrodynamics import Flow, diffuse_coupled, separate_coupled
from .medium import Line, Medium

TRAP = np.dtype(
    [(name, float) for name in ("from_x", "from_y", "to_x", "to_y", "start_s", "arrive_s", "release_s")]
    + [("site", np.int64), ("on", np.bool_)],
    align=True,
)
"""One particle's trap: while `on`, it moves straight to home `site` from `start_s` to `arrive_s`."""

TRAP_RELAXATION_S = 0.05  # a stiff trap: dragged at 0.8 um/s, a colloid lags by 0.04 um
TRAPPED_MOBILITY = 0.05
"""How far a trapped colloid gives way in a collision, relative to a free one. Not 0, so two can part."""
MAX_SWEEPS = 100  # bounds the work where traps press colloids together, and no sweep can part them


@njit(cache=True, inline="always")
def gap_um(line: Line, x: float, y: float) -> float:
    """Distance left to the line; zero or less on or past it."""
    return line.distance_um - (x * line.normal_x + y * line.normal_y)


@njit(cache=True, error_model="numpy", inline="always")
def _trap_centre(trap: np.record, time_s: float) -> tuple[float, float]:
    done = 1.0 if time_s >= trap.arrive_s else (time_s - trap.start_s) / (trap.arrive_s - trap.start_s)
    return trap.from_x + done * (trap.to_x - trap.from_x), trap.from_y + done * (trap.to_y - trap.from_y)


@njit(cache=True, error_model="numpy", **UNCOUNTED, **UNWRAPPED)
def _follow_traps(
    xy: np.ndarray, traps: np.ndarray, kicks: np.ndarray, start_s: float, end_s: float, spread_um: float
) -> None:
    """Ornstein-Uhlenbeck motion about each moving trap."""
    decay = math.exp(-(end_s - start_s) / TRAP_RELAXATION_S)
    width = spread_um * math.sqrt(1 - decay * decay)
    for i in range(len(xy)):
        if traps[i].on:
            old_x, old_y = _trap_centre(traps[i], start_s)
            new_x, new_y = _trap_centre(traps[i], end_s)
            xy[i, 0] = new_x + (xy[i, 0] - old_x) * decay + width * kicks[2 * i]
            xy[i, 1] = new_y + (xy[i, 1] - old_y) * decay + width * kicks[2 * i + 1]


@njit(cache=True, error_model="numpy", **UNCOUNTED, **UNWRAPPED)
def _push_apart(
    xy: np.ndarray, traps: np.ndarray, i: int, j: int, medium: Medium, mobility: np.ndarray
) -> None:
    """Mirror the overlap of one pair about contact, by the motion that a force between them would cause.

    For a flat boundary and constant M this is reflected Brownian motion exactly. An overlap that a trap has
    forced is removed rather than mirrored.
    """
    x, y = xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1]
    apart = math.sqrt(x * x + y * y)
    x, y = (x / apart, y / apart) if apart > 0 else (1.0, 0.0)
    overlap = 2 * medium.radius_um - apart
    rebound = 0.0 if traps[i].on and traps[j].on else min(overlap, medium.radius_um)
    widen = overlap + rebound + 1e-9 * medium.radius_um
    if medium.hydrodynamics and not (traps[i].on or traps[j].on):
        separate_coupled(xy, i, j, x, y, widen, mobility, medium.pace)
        return
    give_i = TRAPPED_MOBILITY if traps[i].on else medium.pace[i] ** 2
    give_j = TRAPPED_MOBILITY if traps[j].on else medium.pace[j] ** 2
    force = widen / (give_i + give_j)
    xy[i, 0] += force * give_i * x
    xy[i, 1] += force * give_i * y
    xy[j, 0] -= force * give_j * x
    xy[j, 1] -= force * give_j * y


@njit(cache=True, error_model="numpy", **UNCOUNTED, **UNWRAPPED)
def _reflect_overlaps(xy: np.ndarray, traps: np.ndarray, medium: Medium, mobility: np.ndarray) -> None:
    contact2 = 4 * medium.radius_um**2
    for _ in range(MAX_SWEEPS):
        clear = True
        for i in range(len(xy)):
            for j in range(i):
                if (xy[i, 0] - xy[j, 0]) ** 2 + (xy[i, 1] - xy[j, 1]) ** 2 < contact2:
                    _push_apart(xy, traps, i, j, medium, mobility)
                    clear = False
        if clear:
            return


@njit(cache=True, error_model="numpy", **UNCOUNTED)
def longest_step_s(xy: np.ndarray, traps: np.ndarray, time_s: float, medium: Medium) -> float:
    """Return the step allowed now: `contact_step_s` at contact, growing as the closest separation squared.

    A step thus changes every separation by at most the same small fraction. A trap that drags a hard core
    moves it by a fifth of a radius at most.
    """
    if not (medium.hard_cores or medium.hydrodynamics):
        return math.inf
    closest2 = math.inf
    for i in range(len(xy)):
        for j in range(i):
            closest2 = min(closest2, (xy[i, 0] - xy[j, 0]) ** 2 + (xy[i, 1] - xy[j, 1]) ** 2)
    step_s = medium.contact_step_s * max(1.0, closest2 / (4 * medium.radius_um**2))
    for i in range(len(xy)):
        trap = traps[i]
        if medium.hard_cores and trap.on and time_s < trap.arrive_s:
            path_um = math.hypot(trap.to_x - trap.from_x, trap.to_y - trap.from_y)
            fifths = max(5 * path_um / medium.radius_um, 1.0)
            step_s = min(step_s, max((trap.arrive_s - trap.start_s) / fifths, 1e-6))
    return step_s


@njit(cache=True, error_model="numpy", **UNCOUNTED)
def step(
    xy: np.ndarray,
    traps: np.ndarray,
    kicks: np.ndarray,
    start_s: float,
    end_s: float,
    medium: Medium,
    coupling: Flow,
) -> None:
    """Move the positions `xy`, shape (N, 2), from `start_s` to `end_s`, given 2 N standard normal `kicks`."""
    trapped = 0
    for i in range(len(xy)):
        trapped += traps[i].on
    if trapped:
        _follow_traps(xy, traps, kicks, start_s, end_s, medium.trap_spread_um)
    if medium.hydrodynamics and trapped < len(xy):
        diffuse_coupled(xy, traps, kicks, end_s - start_s, medium, coupling)
    else:
        width = math.sqrt(2 * medium.diffusion_um2_s * (end_s - start_s))
        for i in range(len(xy)):
            if not traps[i].on:
                xy[i, 0] += width * medium.pace[i] * kicks[2 * i]
                xy[i, 1] += width * medium.pace[i] * kicks[2 * i + 1]
    for i in range(len(xy)):
        if not traps[i].on:
            xy[i, 0] += medium.flow_x_um_s * (end_s - start_s)
            xy[i, 1] += medium.flow_y_um_s * (end_s - start_s)
    if medium.hard_cores:
        _reflect_overlaps(xy, traps, medium, coupling.mobility)

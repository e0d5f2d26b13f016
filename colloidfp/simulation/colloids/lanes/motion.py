r"""One step of all lanes, each as long as its closest pair allows.

.. math:: \Delta\mathbf x = D\,(\mathbf M\mathbf F + \nabla\cdot\mathbf M)\,\Delta t
          + \sqrt{2D\,\Delta t}\;\mathbf B\,\xi

Traps, cores and the length of a step follow the rules of `dynamics`.
"""

import numpy as np

from ...vectors import LANES, choose, every, get, put, root
from ..dynamics import TRAP_RELAXATION_S
from ..pairs import CELLS
from .contacts import reflect
from .coupling import couple, factor_block
from .noise import fill_normal
from .state import (
    ALL,
    CARRIED,
    CLOSEST,
    DIVERGENCE,
    DRAG_S,
    DRAG_STEP_S,
    FORCE,
    FREE,
    GOAL,
    KICK,
    LAST,
    LAST_CARRIED,
    NOISE,
    PACE,
    PATH,
    PATH_S,
    SPEED,
    STEP_S,
    XY,
    Batch,
    add_xy,
    any_trapped,
    cell_of,
    get_xy,
    inlined,
    inner,
    kernel,
    least,
    load,
    most,
    put_xy,
    unload,
)  # fmt: skip


@inlined
def _advance_clocks(batch: Batch) -> None:
    """Choose each lane's step, and let that time pass."""
    each, system, medium = batch.each, batch.system, batch.medium
    dragging_s = every(np.inf)
    for i in range(len(each)):
        dragging_s = choose(
            get(each, i, DRAG_S), 1e-9, dragging_s, least(get(each, i, DRAG_STEP_S), dragging_s)
        )
    put(system, ALL, STEP_S, dragging_s)
    for lane in range(LANES):
        closest_um, now_s = system[0, CLOSEST, lane], batch.now_s[lane]
        cell = cell_of(closest_um, medium.radius_um)
        step_s = batch.tables.step_s[cell]
        if cell == CELLS - 1:  # which has no end, so the step goes on growing
            step_s = medium.contact_step_s * (closest_um / (2 * medium.radius_um)) ** 2
        batch.now_s[lane] = min(batch.end_s[lane], now_s + min(step_s, system[0, STEP_S, lane]))
        system[0, STEP_S, lane], system[0, PATH_S, lane] = (
            batch.now_s[lane] - now_s,
            batch.path_end_s[lane] - now_s,
        )
    x, y = get_xy(system, ALL, CARRIED)
    put_xy(system, ALL, LAST_CARRIED, x, y)
    steps_s = get(system, ALL, STEP_S)
    put_xy(system, ALL, CARRIED, x + medium.flow_x_um_s * steps_s, y + medium.flow_y_um_s * steps_s)


@inlined
def _take_kicks(each: np.ndarray, system: np.ndarray) -> None:
    """Draw the step's part of each Brownian path, as a bridge to where that is known to lead."""
    step_s, path_s = get(system, ALL, STEP_S), most(get(system, ALL, PATH_S), 1e-20)
    root_s = root(step_s)
    known, fresh = root_s / path_s, root(most(1 - step_s / path_s, 0.0))
    for i in range(len(each)):
        for axis in range(2):
            kick = known * get(each, i, PATH + axis) + fresh * get(each, i, NOISE + axis)
            put(each, i, KICK + axis, kick)
            put(each, i, PATH + axis, get(each, i, PATH + axis) - kick * root_s)
            put(each, i, LAST + axis, get(each, i, XY + axis))


@inlined
def _follow_trap(batch: Batch, i: int) -> None:
    """Ornstein-Uhlenbeck motion about a moving trap, in the lanes where particle i is in one."""
    each, system = batch.each, batch.system
    step_s, before_s = get(system, ALL, STEP_S), get(each, i, DRAG_S)
    after_s = most(before_s - step_s, 0.0)
    put(each, i, DRAG_S, after_s)
    part = least(step_s * (1 / TRAP_RELAXATION_S), 20.0) * (1 / 16)
    decay = 1 / (1 + part * (1 + part * (0.5 + part * (1 / 6))))
    for _ in range(4):  # exp(-x) is the 16th power of exp(-x / 16)
        decay = decay * decay
    width = batch.medium.trap_spread_um * root(most(1 - decay * decay, 0.0))
    for axis in range(2):
        goal, speed, now = get(each, i, GOAL + axis), get(each, i, SPEED + axis), get(each, i, XY + axis)
        old = goal - speed * before_s - get(system, ALL, LAST_CARRIED + axis)
        new = goal - speed * after_s - get(system, ALL, CARRIED + axis)
        held = new + (now - old) * decay + width * get(each, i, NOISE + axis)
        put(each, i, XY + axis, choose(get(each, i, FREE), 0.5, held, now))


@inlined
def _diffuse(batch: Batch) -> None:
    """Move the free particles. M F is taken as B (B^T F), so the force joins the kick, which it overwrites."""
    each, pair, medium, count = batch.each, batch.pair, batch.medium, len(batch.each)
    area = medium.diffusion_um2_s * get(batch.system, 0, STEP_S)
    width = root(2 * area)
    for j in range(count):
        x, y = get_xy(each, j, KICK)
        x, y = width * x, width * y
        if medium.pair_energy:
            for i in range(j, count if medium.hydrodynamics else j + 1):
                (xx, xy, yx, yy), (force_x, force_y) = (
                    factor_block(pair, i * count + j),
                    get_xy(each, i, FORCE),
                )
                scale = area * get(each, i, PACE)
                x, y = x + scale * (xx * force_x + yx * force_y), y + scale * (xy * force_x + yy * force_y)
        put_xy(each, j, KICK, x, y)
    for i in range(count):
        x = y = every(0.0)
        for j in range(0 if medium.hydrodynamics else i, i + 1):
            (xx, xy, yx, yy), (kick_x, kick_y) = factor_block(pair, i * count + j), get_xy(each, j, KICK)
            x, y = x + (xx * kick_x + xy * kick_y), y + (yx * kick_x + yy * kick_y)
        (drift_x, drift_y), free, pace = get_xy(each, i, DIVERGENCE), get(each, i, FREE), get(each, i, PACE)
        add_xy(each, i, XY, free * (area * drift_x + pace * x), free * (area * drift_y + pace * y))


@inner
def step(batch: Batch) -> None:
    """Take a step in each lane, to its `end_s` at most."""
    each = batch.each
    fill_normal(each, NOISE, batch.keys, np.int64(0), np.int64(LANES), 1.0)
    couple(batch)
    _advance_clocks(batch)
    _take_kicks(each, batch.system)
    for i in range(len(each)):
        if any_trapped(each, i):
            _follow_trap(batch, i)
    _diffuse(batch)
    if batch.medium.hard_cores or batch.reach_um:
        reflect(batch)


@kernel
def step_alone(batch: Batch, xy_um: np.ndarray, traps: np.ndarray, now_s: float, end_s: float) -> float:
    """Move one system by a step, to `end_s` at most, and return the time that it reached."""
    lane = np.int64(0)
    load(batch, lane, xy_um, traps, now_s)
    batch.end_s[lane] = end_s
    step(batch)
    unload(batch, lane, xy_um)
    return batch.now_s[lane]

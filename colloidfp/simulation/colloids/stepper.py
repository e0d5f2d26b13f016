r"""One step of Brownian dynamics (Ermak and McCammon 1978) in all lanes, for every use of stepped colloids.

.. math:: \Delta\mathbf x = (\mathbf v + D\,\mathbf M\mathbf F + D\,\nabla\cdot\mathbf M)\,\Delta t
          + \sqrt{2D\,\Delta t}\;\mathbf B\,\xi, \qquad \mathbf B\mathbf B^T = \mathbf M

M is the mobility over its self term, so that D is the diffusion measured near the wall. Where each has its own D,
a pair has the geometric mean. Trapped colloids follow their traps, and are coupled to none. A landscape adds to
the flow v and scales D: see `drift`. So does swimming: see `swim`.

A step grows as the square of the closest separation, so it changes every separation by at most the same small
fraction. A trap drags its colloid by a fifth of a radius at most.

Hard cores, and repulsion too steep for a step, act by reflection. For each step a pair may climb the steep energy
by an exponential number of kT, and the separation at which that runs out is its hard core for that step. This is
slice sampling (Neal 2003): it keeps Boltzmann's distribution at any step, and for short steps it gives the drift
of the force.
"""

import math

import numpy as np

from ..vectors import LANES, Lanes, below, choose, every, get, put, root
from .coupling import couple, factor_block, response
from .drift import drift, grow_older, settle_in
from .lanes import (
    ALL,
    APART,
    CARRIED,
    CLOSEST,
    CORE,
    DESTINATION,
    DIVERGENCE,
    DRAG_S,
    DRAG_STEP_S,
    FORCE,
    FREE,
    KICK,
    LAST,
    LAST_CARRIED,
    LONGEST_S,
    NOISE,
    PATH,
    PATH_S,
    ROOT_MOBILITY,
    SCRATCH,
    SLOWING,
    SPEED,
    STALE,
    STEP_S,
    TURN_NOISE,
    XY,
    Batch,
    add_xy,
    any_trapped,
    cell_of,
    child,
    decayed,
    first_lane,
    get_xy,
    inlined,
    inner,
    least,
    load,
    most,
    put_xy,
    separation,
    uniform,
    unload,
)
from .pairs import CELLS
from .resets import TRAP_RELAXATION_S
from .swim import swim

_MAX_SWEEPS = 100  # bounds the work where traps press colloids together, and no sweep can part them
_TOUCHING = 1 - 2e-5  # of a squared separation: a lesser overlap is float32's rounding


@inlined
def _draw_cores(batch: Batch, ij: int, squared: Lanes) -> None:
    """Where a pair has climbed more than it may in this step, put its core where it had to stop."""
    pair, steep_kt, radius_um = batch.pair, batch.tables.steep_kt, batch.medium.radius_um
    limit = least(get(pair, ij, APART), batch.reach_um)
    nearer = below(squared, limit * limit)
    put(batch.system, 0, SCRATCH, root(squared))
    while nearer:
        lane, nearer = first_lane(nearer), nearer & (nearer - 1)
        inner, outer = (
            cell_of(batch.system[0, SCRATCH, lane], radius_um),
            cell_of(pair[ij, APART, lane], radius_um),
        )
        chance = uniform(child(batch.keys[lane], ij))
        if steep_kt[inner] - steep_kt[outer] <= 1 - chance:  # which is less than its logarithm
            continue
        level_kt = steep_kt[outer] - math.log(chance)
        if steep_kt[inner] > level_kt:
            while outer - inner > 1:
                middle = (inner + outer) // 2
                inner, outer = (middle, outer) if steep_kt[middle] > level_kt else (inner, middle)
            pair[ij, CORE, lane] = max(pair[ij, CORE, lane], np.float32(batch.tables.edges_um[inner]))


@inlined
def _push_apart(batch: Batch, i: int, j: int) -> None:
    """Mirror an overlap about contact, by the motion that a force between the two would give all.

    An overlap between two trapped particles is removed rather than mirrored.
    """
    each, pair, count = batch.each, batch.pair, len(batch.each)
    x, y, squared = separation(each, i, j, XY)
    apart = root(squared)
    x, y, overlap = x / apart, y / apart, most(get(pair, i * count + j, CORE) - apart, 0.0)
    rebound = choose(
        get(each, i, FREE) + get(each, j, FREE), 0.5, 0.0, least(overlap, batch.medium.radius_um)
    )
    root_i, root_j = get(each, i, ROOT_MOBILITY), get(each, j, ROOT_MOBILITY)
    drawn_x, drawn_y = response(pair, count, i, j, x, y)
    give = root_i * root_i + root_j * root_j - 2 * root_i * root_j * (drawn_x * x + drawn_y * y)
    force = (overlap + rebound) / give
    for k in range(count):
        if batch.medium.hydrodynamics or (k == i) | (k == j):
            (i_x, i_y), (j_x, j_y) = response(pair, count, k, i, x, y), response(pair, count, k, j, x, y)
            scale = force * get(each, k, ROOT_MOBILITY)
            add_xy(each, k, XY, scale * (root_i * i_x - root_j * j_x), scale * (root_i * i_y - root_j * j_y))


@inlined
def reflect(batch: Batch) -> None:
    """Go round the pairs until none overlaps in any lane."""
    each, count = batch.each, len(batch.each)
    pairs = count * (count - 1) // 2
    i, j, clear = np.int64(1), np.int64(0), 0  # with Python's integers numba compiles each callee twice
    for _ in range(_MAX_SWEEPS * pairs):
        squared = separation(each, i, j, XY)[2]
        if below(squared, batch.reach_um**2):
            _draw_cores(batch, i * count + j, squared)
        core = get(batch.pair, i * count + j, CORE)
        if below(squared, _TOUCHING * core * core):
            _push_apart(batch, i, j)
            clear = 0
        clear += 1
        if clear == pairs:
            return
        i, j = (i, j + 1) if j + 1 < i else (i + 1 if i + 1 < count else 1, 0)  # type: ignore[assignment]


@inlined
def _advance_clocks(batch: Batch) -> None:
    """Choose each lane's step, and let that time pass."""
    each, system, medium = batch.each, batch.system, batch.medium
    longest_s = get(system, ALL, LONGEST_S)
    for i in range(len(each)):
        longest_s = choose(get(each, i, DRAG_S), 1e-9, longest_s, least(get(each, i, DRAG_STEP_S), longest_s))
    put(system, ALL, STEP_S, longest_s)
    for lane in range(LANES):
        closest_um, now_s = system[0, CLOSEST, lane], batch.now_s[lane]
        cell = cell_of(closest_um, medium.radius_um)
        step_s = batch.tables.step_s[cell]
        if cell == CELLS - 1:  # which has no end, so the step goes on growing
            step_s = medium.contact_step_s * (closest_um / (2 * medium.radius_um)) ** 2
        step_s *= system[0, SLOWING, lane]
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
    decay = decayed(step_s * (1 / TRAP_RELAXATION_S))
    width = batch.medium.trap_spread_um * root(most(1 - decay * decay, 0.0))
    for axis in range(2):
        destination, speed, now = (
            get(each, i, DESTINATION + axis),
            get(each, i, SPEED + axis),
            get(each, i, XY + axis),
        )
        old = destination - speed * before_s - get(system, ALL, LAST_CARRIED + axis)
        new = destination - speed * after_s - get(system, ALL, CARRIED + axis)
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
                scale = area * get(each, i, ROOT_MOBILITY)
                x, y = x + scale * (xx * force_x + yx * force_y), y + scale * (xy * force_x + yy * force_y)
        put_xy(each, j, KICK, x, y)
    for i in range(count):
        x = y = every(0.0)
        for j in range(0 if medium.hydrodynamics else i, i + 1):
            (xx, xy, yx, yy), (kick_x, kick_y) = factor_block(pair, i * count + j), get_xy(each, j, KICK)
            x, y = x + (xx * kick_x + xy * kick_y), y + (yx * kick_x + yy * kick_y)
        (drift_x, drift_y), free, root_mobility = (
            get_xy(each, i, DIVERGENCE),
            get(each, i, FREE),
            get(each, i, ROOT_MOBILITY),
        )
        add_xy(
            each,
            i,
            XY,
            free * (area * drift_x + root_mobility * x),
            free * (area * drift_y + root_mobility * y),
        )


@inner
def step(batch: Batch) -> None:
    """Take a step in each lane, to its `end_s` at most, given fresh `NOISE` and, for swimmers, `TURN_NOISE`."""
    each, landscape = batch.each, batch.medium.landscape
    if landscape and below(0.5, get(batch.system, ALL, STALE)):
        settle_in(batch)
    couple(batch)
    _advance_clocks(batch)
    if landscape:
        grow_older(batch)
    _take_kicks(each, batch.system)
    for i in range(len(each)):
        if any_trapped(each, i):
            _follow_trap(batch, i)
    _diffuse(batch)
    if landscape:
        drift(batch)
    if batch.medium.swims:
        swim(batch)
    if batch.medium.hard_cores or batch.reach_um:
        reflect(batch)


@inlined
def step_alone(
    batch: Batch, xy_um: np.ndarray, traps: np.ndarray, now_s: float, end_s: float, rng: np.random.Generator
) -> float:
    """Move one system by a step, to `end_s` at most, and return the time that it reached.

    Its noise is a true normal, since a single step shows in a recording.
    """
    lane = np.int64(0)
    load(batch, lane, xy_um, traps, now_s)
    for i in range(len(xy_um)):
        for axis in range(2):
            batch.each[i, NOISE + axis, lane] = rng.standard_normal()
            if batch.medium.swims:
                batch.each[i, TURN_NOISE + axis, lane] = rng.standard_normal()
    batch.end_s[lane], batch.keys[lane] = end_s, child(batch.keys[lane], len(batch.pair))
    step(batch)
    unload(batch, lane, xy_um)
    return batch.now_s[lane]

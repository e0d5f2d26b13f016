"""Sixteen systems of colloids side by side in float32 vectors, each on its own clock: their state and their noise.

Positions are measured from a point that the flow carries, so that they keep their digits however far it goes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

from ...compiled import njit
from ...protocol import Protocol
from ..draws import QUANTILE_BITS, QUANTILES
from ..vectors import LANES, UNCOUNTED, UNWRAPPED, Lanes, aligned_zeros, below, choose, get, put
from .medium import Medium
from .pairs import CELLS, PairTables, tabulate
from .terrain import Terrain, terrain_of

kernel = njit(cache=True, nogil=True, error_model="numpy", **UNCOUNTED)
inner = njit(cache=True, error_model="numpy", **UNCOUNTED, **UNWRAPPED)
inlined = njit(error_model="numpy", forceinline=True, **UNCOUNTED, **UNWRAPPED)
"""A `kernel` may be called from Python. The other two may not."""

TRAPPED_MOBILITY = 0.05
"""How far a trapped colloid gives way in a collision, relative to a free one. Not 0, so two can part."""

# Fields are numbered by NumPy's integers, since numba would compile a function anew for each of Python's.
# The fields of a particle. Each of these is an x, and the y follows it.
(
    XY,
    LAST,  # before the latest step
    DIVERGENCE,  # of the mobility, in 1/um
    FORCE,  # in kT/um
    NOISE,  # fresh standard normal numbers
    KICK,  # the Brownian path's increment over the step, over the root of its time
    PATH,  # what remains of that path's increment until `Batch.path_end_s`
    DESTINATION,  # of its trap, in the protocol's coordinates
    SPEED,  # of its trap
    PER_PIVOT,  # the inverse diagonal of the mobility's factor
    PROBE,  # a position nearby, for a finite difference
    DIFFERENCE,
    DRIFT,  # of the landscape, at the start of the step
) = np.arange(0, 26, 2)
FREE, ROOT_MOBILITY, DRAG_S, DRAG_STEP_S = np.arange(26, 30)
"""1 or 0; the root of its mobility; the time that its drag has left, and the longest step during that."""
AGE_S, BY_PLACE, GAIN = np.arange(30, 33)
"""In a landscape: the time since its release, its place's factor on D, and the whole factor."""
HEADING, TURN_NOISE, TURN_PATH, SWIM_SPEED, ROTATION, TURNING = np.array([33, 35, 37, 39, 40, 41])
"""Only swimmers have these. Three pairs: a unit vector, and as `NOISE` and `PATH` for its angle. Then v, D_R, omega."""

# The fields of a pair i >= j: the mobility's block, its factor's, the last separation, and where it reflects.
M_XX, M_XY, M_YY, B_XX, B_XY, B_YX, B_YY, APART, CORE = np.arange(9)
UNIT = CORE + 1
"""The unit vector from j to i: an x and a y."""

# The fields of a system. Where the flow has carried its origin, now and before the step, is an x and a y.
CARRIED, LAST_CARRIED, STEP_S, PATH_S, CLOSEST, SCRATCH = np.array([0, 2, 4, 5, 6, 7])
LONGEST_S, SLOWING, STALE, ROOT_LEFT = np.arange(9, 13)
"""The limit to the step of swimming or of a landscape. In a landscape: the factor on the pairs' step, where it
raises D; 1 until a newly loaded lane has read it; and from there on, for each drift, the root of the share that
has not faded."""
ALL = np.int64(0)
"""The one item of `Batch.system`."""


class Batch(NamedTuple):
    """Sixteen systems of N particles.

    Attributes
    ----------
    each, pair, system
        The fields of each particle, of pair (i, j) at i N + j, and of the system: shape (items, fields, 16).
    cells
        Each pair's cell of the tables, and then two rows for each particle's of the terrain: shape (N N + 2 N, 16).
    keys
        The state of each lane's random numbers.
    now_s, end_s
        Each lane's time, and when it must next stop.
    path_end_s
        When the increment `PATH` will have been used up; inf if the path is not fixed in advance.
    reach_um
        The separation within which a pair may be reflected.
    fresh_headings
        Equally likely unit vectors that a release gives to a swimmer, shape (rows, 2).
    """

    each: np.ndarray
    pair: np.ndarray
    system: np.ndarray
    cells: np.ndarray
    keys: np.ndarray
    now_s: np.ndarray
    end_s: np.ndarray
    path_end_s: np.ndarray
    reach_um: float
    medium: Medium
    tables: PairTables
    terrain: Terrain
    fresh_headings: np.ndarray


def new_batch(protocol: Protocol, medium: Medium, rng: np.random.Generator) -> Batch:
    """Return systems whose particles are free and far apart, and whose clocks stand still."""
    count, tables, terrain = protocol.count, tabulate(protocol, medium), terrain_of(protocol, medium)
    each, pair = (
        aligned_zeros((count, int(TURNING if medium.swims else GAIN) + 1, LANES)),
        aligned_zeros((count**2, int(UNIT) + 2, LANES)),
    )
    each[:, XY], each[:, FREE] = 100 * medium.radius_um * np.arange(count)[:, None], 1
    each[:, ROOT_MOBILITY] = medium.root_mobility[:, None]
    each[:, GAIN] = 1
    if swimming := protocol.colloids.swimming:
        each[:, HEADING] = 1
        for field, name in zip((SWIM_SPEED, ROTATION, TURNING), swimming.OF_EACH, strict=True):
            each[:, field] = getattr(swimming, name)[:, None]
    pair[:: count + 1, [M_XX, M_YY, B_XX, B_YY]] = 1
    keys = rng.integers(2**64, size=LANES, dtype=np.uint64)
    reach_um = float(tables.edges_um[tables.steep_kt > 0].max(initial=0))
    system, (now_s, end_s) = (
        aligned_zeros((1, int(ROOT_LEFT) + len(terrain.places), LANES)),
        np.zeros((2, LANES)),
    )
    system[0, LONGEST_S], system[0, SLOWING], system[0, STALE] = medium.swim_step_s, 1, 1
    cells = np.zeros((count * (count + 2), LANES), np.uint32)
    return Batch(
        each,
        pair,
        system,
        cells,
        keys,
        now_s,
        end_s,
        np.full(LANES, np.inf),
        reach_um,
        medium,
        tables,
        terrain,
        _fresh_headings(*swimming.heading) if swimming else np.empty((0, 2)),
    )


def _fresh_headings(mean_x: float, mean_y: float) -> np.ndarray:
    """Quantiles of the wrapped normal law with this mean. They are sorted, so a like mean gives like rows."""
    length, rows = min(math.hypot(mean_x, mean_y), 1.0), len(QUANTILES)
    angle = 2 * np.pi * (np.arange(rows) + 0.5) / rows
    if length > 1 / rows:
        spread = math.sqrt(-2 * math.log(length))
        angle = np.sort((math.atan2(mean_y, mean_x) + spread * QUANTILES.astype(float)) % (2 * np.pi))
    return np.column_stack([np.cos(angle), np.sin(angle)])


@inlined
def get_xy(array: np.ndarray, item: int, field: int) -> tuple[Lanes, Lanes]:
    """Return a field and the next."""
    return get(array, item, field), get(array, item, field + 1)


@inlined
def put_xy(array: np.ndarray, item: int, field: int, x: Lanes, y: Lanes) -> None:
    """Write a field and the next."""
    put(array, item, field, x)
    put(array, item, field + 1, y)


@inlined
def add_xy(array: np.ndarray, item: int, field: int, x: Lanes, y: Lanes) -> None:
    """Add to a field and the next."""
    put_xy(array, item, field, get(array, item, field) + x, get(array, item, field + 1) + y)


@inlined
def least(lanes: Lanes, other: Lanes | float) -> Lanes:
    """The lesser in each lane; `other` in place of NaN."""
    return choose(lanes, other, lanes, other)


@inlined
def most(lanes: Lanes, other: Lanes | float) -> Lanes:
    """The greater in each lane."""
    return choose(lanes, other, other, lanes)


@inlined
def decayed(times: Lanes) -> Lanes:
    """Return exp(-times), as the 16th power of exp(-times / 16)."""
    part = least(times, 20.0) * (1 / 16)
    left = 1 / (1 + part * (1 + part * (0.5 + part * (1 / 6))))
    for _ in range(4):
        left = left * left
    return left


@inlined
def separation(each: np.ndarray, i: int, j: int, field: int) -> tuple[Lanes, Lanes, Lanes]:
    """Return x and y from j to i, and the square of their length. A trace of x gives coincident ones a direction."""
    x, y = (
        get(each, i, field) - get(each, j, field) + 1e-12,
        get(each, i, field + 1) - get(each, j, field + 1),
    )
    return x, y, x * x + y * y


@inlined
def cell_of(apart_um: float, radius_um: float) -> int:
    """Return the cell of the pair tables for one separation."""
    share = apart_um / (apart_um + 2 * radius_um)
    return int(CELLS * share) if share < 1 else CELLS - 1


_DE_BRUIJN = 0x09AF  # each run of four bits in it is different
_LANE_OF = np.argsort([(_DE_BRUIJN << lane & 0xFFFF) >> 12 for lane in range(LANES)])


@inlined
def first_lane(bits: int) -> int:
    """Return the place of the lowest bit that is set."""
    return _LANE_OF[((bits & -bits) * _DE_BRUIJN & 0xFFFF) >> 12]


@inlined
def any_trapped(each: np.ndarray, i: int) -> bool:
    """Whether particle i is in a trap in some lane."""
    return below(get(each, i, FREE), 0.5) != 0


@inner
def load(batch: Batch, lane: int, xy_um: np.ndarray, traps: np.ndarray, now_s: float) -> None:
    """Give a lane these positions and traps, at this time."""
    each = batch.each
    batch.now_s[lane], batch.system[0, STALE, lane] = now_s, 1
    batch.system[0, CARRIED, lane] = batch.system[0, CARRIED + 1, lane] = 0
    for i in range(len(xy_um)):
        trap = traps[i]
        each[i, XY, lane], each[i, XY + 1, lane] = xy_um[i, 0], xy_um[i, 1]
        each[i, FREE, lane], each[i, DRAG_S, lane] = not trap.on, 0
        each[i, AGE_S, lane] = max(now_s - trap.freed_s, 0.0)
        each[i, ROOT_MOBILITY, lane] = (
            math.sqrt(TRAPPED_MOBILITY) if trap.on else batch.medium.root_mobility[i]
        )
        each[i, DESTINATION, lane], each[i, DESTINATION + 1, lane] = trap.to_x, trap.to_y
        if trap.on and now_s < trap.arrive_s:
            x, y, whole_s = trap.to_x - trap.from_x, trap.to_y - trap.from_y, trap.arrive_s - trap.start_s
            each[i, SPEED, lane], each[i, SPEED + 1, lane] = x / whole_s, y / whole_s
            each[i, DRAG_S, lane] = trap.arrive_s - now_s
            fifths = max(5 * math.sqrt(x * x + y * y) / batch.medium.radius_um, 1.0)
            each[i, DRAG_STEP_S, lane] = max(whole_s / fifths, 1e-6)


@inlined
def position_um(batch: Batch, lane: int, i: int, axis: int) -> float:
    """Return a coordinate in the protocol's frame."""
    return np.float64(batch.each[i, XY + axis, lane]) + batch.system[0, CARRIED + axis, lane]


@inner
def unload(batch: Batch, lane: int, xy_um: np.ndarray) -> None:
    """Write a lane's positions into `xy_um`."""
    for i in range(len(xy_um)):
        xy_um[i, 0], xy_um[i, 1] = position_um(batch, lane, i, 0), position_um(batch, lane, i, 1)


# Random numbers are functions of a key, so that an epoch's are the same whichever lane runs it, and when.
# They come from SplitMix64 (Steele, Lea and Flood 2014).


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mixed(key: np.uint64) -> np.uint64:
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inlined
def child(key: np.uint64, number: int) -> np.uint64:
    """Return a key that is independent of this one's own numbers, and of its other children."""
    return _mixed(_mixed(~key) + np.uint64(number + 1) * _GOLDEN)


@inlined
def uniform(key: np.uint64) -> float:
    """Return a child key's number in (0, 1)."""
    return (np.int64(key >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def fill_normal(each: np.ndarray, field: int, keys: np.ndarray, first: int, last: int, scale: float) -> None:
    """Give each particle a normal x and y in the lanes from `first` up to `last`, and advance their keys."""
    size, low, width = np.float32(scale), np.uint64(2**QUANTILE_BITS - 1), np.uint64(QUANTILE_BITS)
    for i in range(0, len(each), 2):
        one, other = each[i], each[min(i + 1, len(each) - 1)]  # a last one without a partner is written twice
        for lane in range(np.uint64(first), np.uint64(last)):
            keys[lane] += _GOLDEN
            bits = _mixed(keys[lane])
            one[field, lane] = size * QUANTILES[bits & low]
            one[field + 1, lane] = size * QUANTILES[(bits >> width) & low]
            bits >>= width + width
            other[field, lane] = size * QUANTILES[bits & low]
            other[field + 1, lane] = size * QUANTILES[(bits >> width) & low]


class Stream(NamedTuple):
    """One key in an array. In a kernel it has the three methods of a NumPy generator that a crossing uses."""

    key: np.ndarray


@inlined
def _next_uniform(stream: Stream) -> float:
    stream.key[0] += _GOLDEN
    return uniform(_mixed(stream.key[0]))


def _method(name: str, draw: Any) -> None:
    overload_method(types.NamedUniTuple, name)(
        lambda stream: draw if stream.instance_class is Stream else None
    )


_method("random", lambda stream: _next_uniform(stream))
_method("standard_exponential", lambda stream: -math.log(_next_uniform(stream)))
_method(
    "standard_normal",
    lambda stream: (
        math.sqrt(-2 * math.log(_next_uniform(stream))) * math.cos(math.pi * _next_uniform(stream))
    ),
)

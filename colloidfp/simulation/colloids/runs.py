"""Runs of colloids: stepping the lanes while watching for first crossings of some lines.

Each lane takes the next run when it has finished one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import ArgumentError
from ...protocol import Protocol
from ..draws import Watch, crossing_in_step_s
from ..vectors import LANES, below, get
from .lanes import (
    ALL,
    CARRIED,
    FREE,
    GAIN,
    LAST,
    LAST_CARRIED,
    NOISE,
    SCRATCH,
    STEP_S,
    TURN_NOISE,
    XY,
    Batch,
    Stream,
    child,
    fill_normal,
    first_lane,
    get_xy,
    inlined,
    inner,
    kernel,
    load,
    most,
    new_batch,
    put_xy,
    unload,
)
from .medium import Medium, line_of
from .resets import Rules, State, begin_run, make_event, new_state, next_event
from .stepper import step
from .swim import aim

_UNLIKELY = 14.0  # a touch whose chance in a step is below exp(-14) = 1e-6 is not drawn


class Crossings(NamedTuple):
    """What each lane is looking for.

    Attributes
    ----------
    lines
        Shape (V, 3): the x and y of a unit normal, and a distance in um. A flow carries the particles toward each
        as it does toward the first.
    seen_s
        Shape (16, V, N): the time of each first crossing, or inf.
    seeking
        Shape (V, N): a bit for each lane in which that crossing is still to come.
    waiting
        How many crossings each lane waits for; at none it stops.
    interval_s, phase_s
        The camera's frame interval, or 0, and the time of a frame in each lane.
    """

    lines: np.ndarray
    seen_s: np.ndarray
    seeking: np.ndarray
    waiting: np.ndarray
    interval_s: float
    phase_s: np.ndarray
    stream: Stream


def new_crossings(lines: np.ndarray, medium: Medium, interval_s: float) -> Crossings:
    """Return crossings for which no lane is yet looking."""
    if len(lines) > 1 and medium.landscape and (medium.flow_x_um_s or medium.flow_y_um_s):
        raise ArgumentError(
            "lines", "a flow cannot be turned with them in a landscape", "Give one line, or no flow."
        )
    count = len(medium.root_mobility)
    seen_s, seeking = np.full((LANES, len(lines), count), np.inf), np.zeros((len(lines), count), np.int64)
    stream = Stream(np.zeros(1, np.uint64))
    return Crossings(lines, seen_s, seeking, np.zeros(LANES, np.int64), interval_s, np.zeros(LANES), stream)


@inner
def look_afresh(crossings: Crossings, lane: int, phase_s: float, active: bool) -> None:
    """Forget a lane's crossings, and if it is `active` look for them all."""
    crossings.waiting[lane], crossings.phase_s[lane] = crossings.seeking.size, phase_s
    for line in range(len(crossings.lines)):
        for i in range(crossings.seeking.shape[1]):
            crossings.seen_s[lane, line, i] = np.inf
            crossings.seeking[line, i] = crossings.seeking[line, i] & ~(1 << lane) | active << lane


@inlined
def _note_crossings(batch: Batch, crossings: Crossings) -> None:
    each, system, lines, seeking = batch.each, batch.system, crossings.lines, crossings.seeking
    carried = lines[0, 0] * get(system, ALL, CARRIED) + lines[0, 1] * get(system, ALL, CARRIED + 1)
    before = lines[0, 0] * get(system, ALL, LAST_CARRIED) + lines[0, 1] * get(system, ALL, LAST_CARRIED + 1)
    area = _UNLIKELY * batch.medium.diffusion_um2_s * get(system, ALL, STEP_S)
    for i in range(len(each)):
        (x, y), (last_x, last_y) = get_xy(each, i, XY), get_xy(each, i, LAST)
        reach = area * get(each, i, FREE) * get(each, i, GAIN)
        for line in range(len(lines)):
            if not seeking[line, i]:
                continue
            normal_x, normal_y, distance = lines[line, 0], lines[line, 1], lines[line, 2]
            start, end = (
                distance - before - normal_x * last_x - normal_y * last_y,
                distance - carried - normal_x * x - normal_y * y,
            )
            near = below(most(start, 0.0) * most(end, 0.0), reach) & seeking[line, i]
            if near:
                put_xy(system, ALL, SCRATCH, start, end)
            while near:
                _draw_crossing(batch, crossings, first_lane(near), line, i)
                near &= near - 1


@inlined
def _draw_crossing(batch: Batch, crossings: Crossings, lane: int, line: int, i: int) -> None:
    """A particle's path within a step has the same random numbers for every line."""
    system, now_s = batch.system, batch.now_s[lane]
    crossings.stream.key[0] = child(batch.keys[lane], len(batch.pair) + i)
    diffusion = batch.medium.diffusion_um2_s * batch.medium.root_mobility[i] ** 2
    seen_s = crossing_in_step_s(
        np.float64(system[0, SCRATCH, lane]), np.float64(system[0, SCRATCH + 1, lane]),
        now_s - system[0, STEP_S, lane], now_s, diffusion * batch.each[i, GAIN, lane],
        Watch(crossings.interval_s, crossings.phase_s[lane]), crossings.stream,
    )  # fmt: skip
    if seen_s < np.inf:
        crossings.seen_s[lane, line, i] = seen_s
        crossings.seeking[line, i] &= ~(1 << lane)
        crossings.waiting[lane] -= 1


@inner
def search_until_stop(batch: Batch, crossings: Crossings, active: int) -> int:
    """Step until some of the `active` lanes reach their `end_s` or their last crossing, and return those."""
    while True:
        fill_normal(batch.each, NOISE, batch.keys, np.int64(0), np.int64(LANES), 1.0)
        if batch.medium.swims:
            fill_normal(batch.each, TURN_NOISE, batch.keys, np.int64(0), np.int64(LANES), 1.0)
        step(batch)
        _note_crossings(batch, crossings)
        stopped = 0
        for lane in range(LANES):
            stopped |= ((batch.now_s[lane] >= batch.end_s[lane]) | (crossings.waiting[lane] == 0)) << lane
        if stopped & active:
            return stopped & active


def lane_runs(
    protocol: Protocol,
    medium: Medium,
    rules: Rules,
    rng: np.random.Generator,
    time_s: np.ndarray,
    lines: ArrayLike | None = None,
    ranks: int | None = None,
) -> float:
    """Write arrivals into `time_s`, of shape (runs, lines, N) and filled with inf. Return the time simulated.

    Some arrivals may pass the cut-off. A run stops once its first `ranks` at every line are known. The `lines`
    are as in `Crossings`; by default there is the protocol's.
    """
    batch = new_batch(protocol, medium, rng)
    watched = np.array([line_of(protocol)] if lines is None else lines, np.float32)
    crossings = new_crossings(watched, medium, rules.frame_interval_s)
    states = State(*(np.repeat(array[None], LANES, axis=0) for array in new_state(protocol.count)))
    ranks, run_in = ranks or protocol.count, np.full(LANES, -1)
    return _run(batch, crossings, states, protocol.homes_um, rules, rng, time_s, ranks, run_in)


@inner
def _next_stop(state: State, rules: Rules, time_s: np.ndarray, ranks: int) -> tuple[int, float]:
    """`next_event` for several lines. Each particle has its own clock, which must pass the last rank's time."""
    first, horizon_s = 0, -1.0
    for line in range(len(time_s)):
        arrivals_s = time_s[line]
        first, last_s = next_event(state, rules, arrivals_s)
        needed_s = rules.cutoff_s
        for i in range(len(arrivals_s) if ranks < len(arrivals_s) else 0):
            sooner = 0
            for j in range(len(arrivals_s)):
                sooner += arrivals_s[j] <= arrivals_s[i]
            if sooner >= ranks and arrivals_s[i] < needed_s:
                needed_s = arrivals_s[i]
        last_s -= rules.cutoff_s - needed_s
        horizon_s = last_s if last_s > horizon_s else horizon_s
    return first, horizon_s


@kernel
def _run(
    batch: Batch,
    crossings: Crossings,
    states: State,
    homes: np.ndarray,
    rules: Rules,
    rng: np.random.Generator,
    time_s: np.ndarray,
    ranks: int,
    run_in: np.ndarray,
) -> float:
    begun, active, spent_s = 0, (1 << LANES) - 1, 0.0
    stopped = active
    while True:
        while stopped:
            lane, stopped = first_lane(stopped), stopped & (stopped - 1)
            state = State(
                states.xy[lane],
                states.traps[lane],
                states.due_s[lane],
                states.removed_s[lane],
                states.sites[lane],
            )
            now_s, going, due = batch.now_s[lane], run_in[lane] >= 0, 0
            if going:
                arrivals_s = time_s[run_in[lane]]
                for line in range(len(arrivals_s)):
                    for i in range(len(homes)):
                        if arrivals_s[line, i] == np.inf:
                            arrivals_s[line, i] = crossings.seen_s[lane, line, i] - state.removed_s[i]
                due, horizon_s = _next_stop(state, rules, arrivals_s, ranks)
                going = now_s < horizon_s
                if going:  # so the event is due: an arrival never puts the horizon off
                    unload(batch, lane, state.xy)
                    now_s = make_event(due, now_s, state, homes, rules, rng)
            if not going:
                spent_s += now_s
                look_afresh(crossings, lane, begin_run(state, homes, rules, rng).phase_s, begun < len(time_s))
                now_s, run_in[lane], begun = 0.0, begun, begun + 1
            for j in range(len(homes) if batch.medium.swims else 0):
                released = (j == due or not rules.local) and not state.traps[j].on
                if not going or (released and rng.random() >= batch.medium.heading_survival):
                    aim(batch, lane, j, rng.random())
            load(batch, lane, state.xy, state.traps, now_s)
            if run_in[lane] < len(time_s):
                i, horizon_s = _next_stop(state, rules, time_s[run_in[lane]], ranks)
                batch.end_s[lane] = max(min(state.due_s[i], horizon_s), now_s)
            else:
                batch.end_s[lane], active = now_s, active & ~(1 << lane)
        if not active:
            return spent_s
        stopped = search_until_stop(batch, crossings, active)

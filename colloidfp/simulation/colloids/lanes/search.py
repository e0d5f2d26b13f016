"""Stepping the lanes while watching for first crossings of some lines."""

from typing import NamedTuple

import numpy as np

from ...vectors import LANES, below, get
from ..crossing import Watch, crossing_in_step_s
from .motion import step
from .noise import Stream, child
from .state import (
    ALL,
    CARRIED,
    FREE,
    LAST,
    LAST_CARRIED,
    SCRATCH,
    STEP_S,
    XY,
    Batch,
    first_lane,
    get_xy,
    inlined,
    inner,
    most,
    put_xy,
)

_UNLIKELY = 14.0  # a touch whose chance in a step is below exp(-14) = 1e-6 is not drawn


class Search(NamedTuple):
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


def new_search(lines: np.ndarray, count: int, interval_s: float) -> Search:
    """Return a search in which no lane has begun."""
    seen_s, seeking = np.full((LANES, len(lines), count), np.inf), np.zeros((len(lines), count), np.int64)
    stream = Stream(np.zeros(1, np.uint64))
    return Search(lines, seen_s, seeking, np.zeros(LANES, np.int64), interval_s, np.zeros(LANES), stream)


@inner
def look_afresh(search: Search, lane: int, phase_s: float, active: bool) -> None:
    """Forget a lane's crossings, and if it is `active` look for them all."""
    search.waiting[lane], search.phase_s[lane] = search.seeking.size, phase_s
    for line in range(len(search.lines)):
        for i in range(search.seeking.shape[1]):
            search.seen_s[lane, line, i] = np.inf
            search.seeking[line, i] = search.seeking[line, i] & ~(1 << lane) | active << lane


@inlined
def _note_crossings(batch: Batch, search: Search) -> None:
    each, system, lines, seeking = batch.each, batch.system, search.lines, search.seeking
    carried = lines[0, 0] * get(system, ALL, CARRIED) + lines[0, 1] * get(system, ALL, CARRIED + 1)
    before = lines[0, 0] * get(system, ALL, LAST_CARRIED) + lines[0, 1] * get(system, ALL, LAST_CARRIED + 1)
    area = _UNLIKELY * batch.medium.diffusion_um2_s * get(system, ALL, STEP_S)
    for i in range(len(each)):
        (x, y), (last_x, last_y) = get_xy(each, i, XY), get_xy(each, i, LAST)
        reach = area * get(each, i, FREE)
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
                _draw_crossing(batch, search, first_lane(near), line, i)
                near &= near - 1


@inlined
def _draw_crossing(batch: Batch, search: Search, lane: int, line: int, i: int) -> None:
    """A particle's path within a step has the same random numbers for every line."""
    system, now_s = batch.system, batch.now_s[lane]
    search.stream.key[0] = child(batch.keys[lane], len(batch.pair) + i)
    seen_s = crossing_in_step_s(
        np.float64(system[0, SCRATCH, lane]), np.float64(system[0, SCRATCH + 1, lane]),
        now_s - system[0, STEP_S, lane], now_s, batch.medium.diffusion_um2_s * batch.medium.pace[i] ** 2,
        Watch(search.interval_s, search.phase_s[lane]), search.stream,
    )  # fmt: skip
    if seen_s < np.inf:
        search.seen_s[lane, line, i] = seen_s
        search.seeking[line, i] &= ~(1 << lane)
        search.waiting[lane] -= 1


@inner
def search_until_stop(batch: Batch, search: Search, active: int) -> int:
    """Step until some of the `active` lanes reach their `end_s` or their last crossing, and return those."""
    while True:
        step(batch)
        _note_crossings(batch, search)
        stopped = 0
        for lane in range(LANES):
            stopped |= ((batch.now_s[lane] >= batch.end_s[lane]) | (search.waiting[lane] == 0)) << lane
        if stopped & active:
            return stopped & active

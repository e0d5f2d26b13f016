"""Runs of interacting colloids. Each lane takes the next run when it has finished one."""

import numpy as np
from numpy.typing import ArrayLike

from ....protocol import Protocol
from ...vectors import LANES
from ..medium import Medium, line_of
from ..pairs import tabulate
from ..resets import Rules
from ..stepped import State, begin_run, make_event, new_state, next_event
from .search import Search, look_afresh, new_search, search_until_stop
from .state import Batch, first_lane, inner, kernel, load, new_batch, unload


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
    are as in `Search`; by default there is the protocol's.
    """
    batch = new_batch(medium, tabulate(protocol, medium), rng)
    watched = np.array([line_of(protocol)] if lines is None else lines, np.float32)
    search = new_search(watched, protocol.count, rules.frame_interval_s)
    states = State(*(np.repeat(array[None], LANES, axis=0) for array in new_state(protocol.count)))
    ranks, run_in = ranks or protocol.count, np.full(LANES, -1)
    return _run(batch, search, states, protocol.homes_um, rules, rng, time_s, ranks, run_in)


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
    search: Search,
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
                states.xy[lane], states.traps[lane], states.due_s[lane], states.removed_s[lane], states.sites[lane],
                states.gaps_um[lane], states.kicks[lane],
            )  # fmt: skip
            now_s, going = batch.now_s[lane], run_in[lane] >= 0
            if going:
                arrivals_s = time_s[run_in[lane]]
                for line in range(len(arrivals_s)):
                    for i in range(len(homes)):
                        if arrivals_s[line, i] == np.inf:
                            arrivals_s[line, i] = search.seen_s[lane, line, i] - state.removed_s[i]
                i, horizon_s = _next_stop(state, rules, arrivals_s, ranks)
                going = now_s < horizon_s
                if going:  # so the event is due: an arrival never puts the horizon off
                    unload(batch, lane, state.xy)
                    now_s = make_event(i, now_s, state, homes, rules, rng)
            if not going:
                spent_s += now_s
                look_afresh(search, lane, begin_run(state, homes, rules, rng).phase_s, begun < len(time_s))
                now_s, run_in[lane], begun = 0.0, begun, begun + 1
            load(batch, lane, state.xy, state.traps, now_s)
            if run_in[lane] < len(time_s):
                i, horizon_s = _next_stop(state, rules, time_s[run_in[lane]], ranks)
                batch.end_s[lane] = max(min(state.due_s[i], horizon_s), now_s)
            else:
                batch.end_s[lane], active = now_s, active & ~(1 << lane)
        if not active:
            return spent_s
        stopped = search_until_stop(batch, search, active)

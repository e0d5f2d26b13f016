"""Runs of interacting colloids. Each lane takes the next run when it has finished one."""

import numpy as np

from ....protocol import Protocol
from ...vectors import LANES
from ..medium import Medium, line_of
from ..pairs import tabulate
from ..resets import Rules
from ..stepped import State, begin_run, make_event, new_state, next_event
from .search import Search, look_afresh, new_search, search_until_stop
from .state import Batch, first_lane, kernel, load, new_batch, unload


def lane_runs(
    protocol: Protocol, medium: Medium, rules: Rules, rng: np.random.Generator, time_s: np.ndarray
) -> None:
    """Write arrivals into `time_s`, of shape (runs, N) and filled with inf. Some may pass the cut-off."""
    batch = new_batch(medium, tabulate(protocol, medium), rng)
    search = new_search(np.array([line_of(protocol)], np.float32), protocol.count, rules.frame_interval_s)
    states = State(*(np.repeat(array[None], LANES, axis=0) for array in new_state(protocol.count)))
    _run(batch, search, states, protocol.homes_um, rules, rng, time_s, np.full(LANES, -1))


@kernel
def _run(
    batch: Batch,
    search: Search,
    states: State,
    homes: np.ndarray,
    rules: Rules,
    rng: np.random.Generator,
    time_s: np.ndarray,
    run_in: np.ndarray,
) -> None:
    begun, active = 0, (1 << LANES) - 1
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
                for i in range(len(homes)):
                    if arrivals_s[i] == np.inf:
                        arrivals_s[i] = search.seen_s[lane, 0, i] - state.removed_s[i]
                i, horizon_s = next_event(state, rules, arrivals_s)
                going = now_s < horizon_s
                if going:  # so the event is due: an arrival never puts the horizon off
                    unload(batch, lane, state.xy)
                    now_s = make_event(i, now_s, state, homes, rules, rng)
            if not going:
                look_afresh(search, lane, begin_run(state, homes, rules, rng).phase_s, begun < len(time_s))
                now_s, run_in[lane], begun = 0.0, begun, begun + 1
            load(batch, lane, state.xy, state.traps, now_s)
            if run_in[lane] < len(time_s):
                i, horizon_s = next_event(state, rules, time_s[run_in[lane]])
                batch.end_s[lane] = max(min(state.due_s[i], horizon_s), now_s)
            else:
                batch.end_s[lane], active = now_s, active & ~(1 << lane)
        if not active:
            return
        stopped = search_until_stop(batch, search, active)

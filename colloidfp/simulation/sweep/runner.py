"""Running a sweep: load the chunks that are kept, compute the rest, and put them in order."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from ...progress import progress
from ...tables import Arrivals
from .checkpoints import Checkpoints
from .plan import Chunk, Outcome, Sweep
from .workers import available_cores, on_cluster, on_this_machine


def run_sweep(
    sweep: Sweep, *, output: Path | None = None, workers: int | None = None, scheduler: str | None = None
) -> Arrivals:
    """Return the arrivals of a sweep, which do not depend on where or in how many sittings it ran.

    Parameters
    ----------
    output
        The result folder in which finished chunks are kept and looked for.
    workers
        Threads on this machine; by default one for each core.
    scheduler
        Address of a dask scheduler, whose workers then do the work.
    """
    store = None if output is None else Checkpoints(output, sweep)
    done = {chunk: kept for chunk in sweep.chunks if (kept := store.load(chunk))} if store else {}
    missing = [chunk for chunk in sweep.chunks if chunk not in done]
    if missing:
        finished = (
            on_this_machine(sweep, missing, workers or available_cores())
            if scheduler is None
            else on_cluster(sweep, missing, scheduler)
        )
        with closing(finished), progress("Simulating", len(missing)) as advance:
            for chunk, outcome in finished:
                if store:
                    store.save(chunk, outcome)
                done[chunk] = outcome
                advance(1)
    tables = [_take_rate(sweep, rate, done).table for rate in sweep.rates_per_s]
    return Arrivals(pd.concat(tables, ignore_index=True))


def _take_rate(sweep: Sweep, rate_per_s: float, done: dict[Chunk, Outcome]) -> Arrivals:
    """Remove one rate's chunks from `done`, and join them."""
    outcomes = [
        done.pop(chunk) for chunk in sorted(chunk for chunk in done if chunk.rate_per_s == rate_per_s)
    ]
    runs = sweep.protocol.simulation.runs
    time_s, arrived = (np.concatenate(arrays)[:runs] for arrays in zip(*outcomes, strict=True))
    return Arrivals.from_arrays(rate_per_s, time_s, arrived)

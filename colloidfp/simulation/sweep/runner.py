"""Running a sweep: load the chunks that are kept, and compute the rest."""

from contextlib import closing
from pathlib import Path

from ...arguments import whole_number
from ...cores import available_cores
from ...progress import progress
from .checkpoints import Checkpoints
from .plan import Chunk, Outcome, Sweep
from .workers import on_cluster, on_this_machine

MAX_WORKERS = 4096  # more than any one machine has cores


def run_sweep(
    sweep: Sweep, *, output: Path | None = None, workers: int | None = None, scheduler: str | None = None
) -> dict[Chunk, Outcome]:
    """Return every chunk of a sweep. They do not depend on where, or in how many sittings, it ran.

    Parameters
    ----------
    output
        The result folder in which finished chunks are kept and looked for.
    workers
        Threads on this machine; by default one for each core.
    scheduler
        Address of a dask scheduler, whose workers then do the work.
    """
    threads = available_cores() if workers is None else whole_number(workers, "workers", 1, MAX_WORKERS)
    store = None if output is None else Checkpoints(output, sweep)
    done = {chunk: kept for chunk in sweep.chunks if (kept := store.load(chunk))} if store else {}
    missing = [chunk for chunk in sweep.chunks if chunk not in done]
    if missing:
        finished = (
            on_this_machine(sweep, missing, threads)
            if scheduler is None
            else on_cluster(sweep, missing, scheduler)
        )
        with closing(finished), progress("Simulating", sum(chunk.size for chunk in missing)) as advance:
            for chunk, outcome in finished:
                if store:
                    store.save(chunk, outcome)
                done[chunk] = outcome
                advance(chunk.size)
    return done

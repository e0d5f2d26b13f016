"""Running a sweep: load the chunks that are kept, and compute the rest in threads or on a dask cluster."""

import pkgutil
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

from ...arguments import ArgumentError, whole_number
from ...cores import available_cores
from ...errors import DataWarning
from ...progress import progress
from ...sources import PACKAGE_CHECKSUM
from .checkpoints import Checkpoints
from .plan import Chunk, Outcome, Sweep, other_code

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


CONNECT_TIMEOUT_S = 10.0  # a running scheduler answers at once, and a mistyped address should fail soon
START_S = 5.0  # an adaptive cluster looks for work every second, and a worker on this machine starts in a few
QUIET_S = 15.0
"""How long a cluster may send nothing before its workers are counted: longer than a chunk usually takes."""

Finished = Generator[tuple[Chunk, Outcome], None, None]


def on_this_machine(sweep: Sweep, chunks: Sequence[Chunk], workers: int) -> Finished:
    """Yield chunks as they finish.

    The kernels release the interpreter lock, so threads use every core. Unlike processes they need no
    ``__main__`` guard in the user's script, load a kernel once, and cannot outlive a killed sweep.
    """
    pool = ThreadPoolExecutor(workers, thread_name_prefix="colloidfp")
    try:
        pending = {pool.submit(sweep.compute, chunk): chunk for chunk in chunks}
        for future in as_completed(pending):
            yield pending.pop(future), future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def on_cluster(sweep: Sweep, chunks: Sequence[Chunk], address: str) -> Finished:
    """Yield chunks as the workers of a dask scheduler finish them. A lost worker's chunks are run again."""
    distributed = _import_distributed()
    with _connect(distributed, address) as client:
        try:
            _await_worker(client, address)
            _require_same_code(client)
            pending = dict(zip(client.map(sweep.compute, chunks, pure=False), chunks, strict=True))
            finished = distributed.as_completed(pending, loop=client.loop, with_results=True)
            while pending:
                _await_chunk(finished, client, address)
                future, outcome = next(finished)
                if future.cancelled():
                    raise CancelledError
                yield pending.pop(future), outcome
                future.release()
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise ArgumentError(
                "scheduler",
                f"the scheduler was lost at {address}, or its workers kept dying",
                "Finished chunks are kept in the output folder: restart the cluster, and repeat the command.",
            ) from error


def _await_worker(client: Any, address: str) -> None:
    """Queue a task that any worker can run, since an adaptive cluster starts none until there is work."""
    if client.nthreads():
        return
    task = client.submit(int, pure=False)
    try:
        task.result(timeout=START_S)
    except TimeoutError:
        warnings.warn(f"{address} has no workers yet: waiting for them", DataWarning, stacklevel=3)
        task.result()


def _await_chunk(finished: Any, client: Any, address: str) -> None:
    """Return once a chunk is ready, with a warning if every worker has gone meanwhile."""
    count_at, warned = time.monotonic() + QUIET_S, False
    while not finished.has_ready():
        time.sleep(0.02)
        if not warned and time.monotonic() > count_at and client.status == "running":
            count_at, warned = time.monotonic() + QUIET_S, not client.nthreads()
            if warned:
                warnings.warn(
                    f"{address} has lost all its workers: waiting for new ones. Finished chunks are kept in "
                    "the output folder, so the sweep can also be stopped and repeated",
                    DataWarning,
                    stacklevel=3,
                )


def _require_same_code(client: Any) -> None:
    """Ask by the standard library alone, since a worker that cannot load a task dies, and says nothing."""
    name = "colloidfp.sources:PACKAGE_CHECKSUM"
    try:
        found = {
            client.run_on_scheduler(pkgutil.resolve_name, name),
            *client.run(pkgutil.resolve_name, name).values(),
        }
    except (ImportError, AttributeError) as error:
        raise other_code() from error
    if found != {PACKAGE_CHECKSUM}:
        raise other_code()


def _import_distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ArgumentError(
            "scheduler", "dask.distributed is not installed", 'Run: pip install "colloidfp[cluster]"'
        ) from error
    return distributed


def _connect(distributed: Any, address: str) -> Any:
    from distributed.comm import get_address_host_port

    mend = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    try:
        host, port = get_address_host_port(address)
        if not (host and 0 < port < 65536):
            raise ValueError("a host and a port are needed")
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ArgumentError("scheduler", f"{address!r} is not the address of a scheduler", mend) from error
    try:
        return distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, TypeError, RuntimeError) as error:
        raise ArgumentError(
            "scheduler",
            f"no scheduler could be reached at {address} ({error})",
            f"Check that it is running. {mend}",
        ) from error

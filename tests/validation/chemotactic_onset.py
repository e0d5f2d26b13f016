"""The onset rank of the full chemotactic model at L = 5 um, with the paper's numbers of runs.

``python -m tests.validation.chemotactic_onset FOLDER`` simulates for about half a CPU hour, resuming from FOLDER,
and reports. With a second argument it only reports on the blocks that are there.

There are 6144 runs at rate 0 and 1024 at each other rate, and the rates share their random numbers. The onset
lies below rank 40, so most runs stop at that arrival, which makes them four times cheaper. One in eight of the
first 1024 goes on to the last.
"""

import sys
from pathlib import Path

import numpy as np

from colloidfp import load_protocol
from colloidfp.simulation.chemotactic.search import Search

PROTOCOL = load_protocol("chemotactic-L5")
RATES = np.array(PROTOCOL.reset.rates_per_s)
SEED, BLOCKS, BLOCK_RUNS, UNRESET_TIMES, LAST_RANK, WHOLE_EVERY = 20261221, 64, 16, 6, 40, 8


def ordered_times(rate_per_s, runs, whole):
    """The times of each of these runs in order, with NaN for the ranks that were not waited for."""
    last, times, field = PROTOCOL.count if whole else LAST_RANK, [], None
    for run in runs:
        search = Search(PROTOCOL, rate_per_s, np.random.SeedSequence(SEED), run=run, spare=field)
        while (missing := last - search.arrived.sum()) > 0:
            search.run_until(search.time_s + (np.inf if whole else 10 + 4 * missing))
        times.append(np.where(np.arange(PROTOCOL.count) < last, np.sort(search.swarm.arrival_s), np.nan))
        field = search.field
    return np.array(times)


def simulate(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for block in range(BLOCKS):
        if (file := folder / f"{block:02d}.npz").exists():
            continue
        runs = block * BLOCK_RUNS + np.arange(BLOCK_RUNS)
        further = (runs + BLOCKS * BLOCK_RUNS * np.arange(1, UNRESET_TIMES)[:, None]).ravel()
        shared = [ordered_times(rate, runs.tolist(), block % WHOLE_EVERY == 0) for rate in RATES]
        np.savez(folder / "part.npz", shared=shared, unreset=ordered_times(0.0, further.tolist(), False))
        (folder / "part.npz").replace(file)


if __name__ == "__main__":
    simulate(Path(sys.argv[1]))

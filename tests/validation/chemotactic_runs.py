"""Runs of the full chemotactic model that stop at a given arrival, kept in a file so that a validation resumes."""

import numpy as np

from colloidfp.io.output import atomic_file
from colloidfp.simulation.chemotactic.search import Search

SAVE_EVERY = 32


def kept_runs(file, protocol, rate_per_s, seed, runs, last_rank):
    """The ordered times, shape (runs, last_rank), of all the runs in the file, once it holds `runs` at least."""
    times, field = list(np.load(file)) if file.exists() else [], None
    for run in range(len(times), runs):
        search = Search(protocol, float(rate_per_s), np.random.SeedSequence(seed), run=run, spare=field)
        while (missing := last_rank - search.arrived.sum()) > 0:
            search.run_until(search.time_s + 10 + 4 * missing)
        times.append(np.sort(search.swarm.arrival_s)[:last_rank])
        field = search.field
        if len(times) % SAVE_EVERY == 0 or len(times) == runs:
            file.parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(file) as staged, staged.open("wb") as stream:
                np.save(stream, times)
    return np.reshape(times, (-1, last_rank))

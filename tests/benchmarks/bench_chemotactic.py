"""Cost of the chemotactic model at L = 3 um and r = 0: against a plain integrator, and against N."""

import resource
import time

import numpy as np

from colloidfp import load_protocol
from colloidfp.simulation.chemotactic import pool_chunk, pool_chunks, run_chunk
from tests.simulation.chemotactic.plain import plain_run

STEP_S, PAPER_LAST_ARRIVAL_S = 0.015625, 1257.5


def step_cost_ns(work):
    """CPU time for each step of each searcher, of a function that returns times of shape (runs, N)."""
    start = time.process_time()
    time_s = work()
    return 1e9 * (time.process_time() - start) / (time_s.max(axis=1).sum() / STEP_S * time_s.shape[1])


def fast_cost_ns(runs, **overrides):
    protocol = load_protocol("chemotactic-L3", {"particles.scheme": "euler"} | overrides)
    return step_cost_ns(lambda: run_chunk(protocol, 0.0, runs, np.random.SeedSequence(0), False)[0])


def main():
    fast_cost_ns(1, **{"simulation.max_time_s": 1})
    fast_ns = fast_cost_ns(30)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    rng = np.random.default_rng(0)
    plain_run(2, 0.1, 1.0, 0.0, rng)
    plain_ns = step_cost_ns(lambda: plain_run(64, 3.0, 32.0, 0.0, rng)[None])
    for name, cost_ns in (("colloidfp", fast_ns), ("plain numba", plain_ns)):
        run_s = cost_ns * 1e-9 * 64 * PAPER_LAST_ARRIVAL_S / STEP_S
        print(f"{name}: {cost_ns:.0f} ns a searcher-step, {run_s:.2f} CPU s for a run of the mean length")
    print(f"ratio {plain_ns / fast_ns:.0f}; peak memory of the process {peak_mb:.0f} MB")

    for count in (16, 64, 256, 1024, 4096):
        keys = {"particles.count": count, "simulation.max_time_s": 600}
        print(f"N = {count}: {fast_cost_ns(max(256 // count, 1), **keys):.0f} ns a searcher-step")

    protocol = load_protocol("chemotactic-L3")
    pool_chunk(load_protocol(protocol, {"particles.pool_excursions": 1000}), np.random.SeedSequence(0))
    start = time.process_time()
    pool_chunk(protocol, np.random.SeedSequence(0))
    print(f"the control's pool: {(time.process_time() - start) * pool_chunks(protocol):.1f} CPU s")


if __name__ == "__main__":
    main()

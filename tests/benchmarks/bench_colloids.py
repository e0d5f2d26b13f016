"""CPU time of the colloid control, the interacting colloids and the virtual lab, at L = 3 um and 0.05/s.

The peer is numpy drawing one normal number for each coordinate of each frame at 30 fps: the least that any
simulation stepped at the camera's rate could cost.
"""

import time

import numpy as np

from colloidfp import load_protocol
from colloidfp.simulation.colloids import chunk_runs, run_chunk
from colloidfp.simulation.lab import record

RATE_PER_S = 0.05
FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False}
CASES = [
    ("control", {}, True, 1_000_000),
    ("control, 30 fps camera", {"simulation.camera_sampling": True}, True, 1_000_000),
    ("control, nearest traps", {"reset.return_to": "nearest"}, True, 100_000),
    (
        "control, local, transport counted",
        {"reset.scope": "local", "reset.transport": "counted"},
        True,
        10_000,
    ),
    ("hard cores", {"particles.hydrodynamics": False}, False, 1000),
    ("hard cores and hydrodynamics", {}, False, 1000),
]


def cpu_s(work, *arguments, **options):
    start = time.process_time()
    result = work(*arguments, **options)
    return time.process_time() - start, result


def simulated_s(protocol, runs, control, rate_per_s=RATE_PER_S):
    size = chunk_runs(protocol, control)
    seeds = np.random.SeedSequence(0).spawn(-(-runs // size))
    return sum(run_chunk(protocol, rate_per_s, size, seed, control)[0].max(axis=1).sum() for seed in seeds)


def main():
    peer_s = cpu_s(np.random.default_rng(0).standard_normal, (20_000, 30, 12))[0] / 20_000
    print("| model | runs | CPU s | CPU s for 10,000 runs | speed over the peer |")
    for name, changes, control, runs in CASES:
        protocol = load_protocol("colloids-L3", changes)
        simulated_s(protocol, 1, control)
        spent_s, covered_s = cpu_s(simulated_s, protocol, runs, control)
        speed = peer_s * covered_s / spent_s
        print(f"| {name} | {runs:,} | {spent_s:.2f} | {spent_s * 1e4 / runs:.3g} | {speed:.3g} |", flush=True)
    for control, runs in ((True, 1000), (False, 10)):
        spent_s = cpu_s(simulated_s, load_protocol("colloids-L3"), runs, control, 0.6)[0]
        print(f"at 0.6/s, {'control' if control else 'interacting'}: {spent_s / runs:.2g} CPU s a run")
    record("colloids-L3", RATE_PER_S, 1)
    for name, changes in (("non-interacting", FREE), ("interacting", {})):
        spent_s = cpu_s(record, "colloids-L3", RATE_PER_S, 72_000, overrides=changes)[0]
        print(
            f"virtual lab, 20 h, {name}: {spent_s:.2f} CPU s, {spent_s / (72_000 * peer_s):.1f} times the peer's"
        )


if __name__ == "__main__":
    main()

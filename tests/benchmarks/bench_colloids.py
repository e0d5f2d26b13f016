"""CPU time of the colloid model at L = 3 um and 0.05/s, beside a plain stepper that takes the same steps."""

import time

import numpy as np

from colloidfp.simulation.colloids import chunk_runs, run_chunk
from colloidfp.simulation.lab import record
from tests.simulation.colloids.plain import plain_runs
from tests.simulation.colloids.setups import FREE, protocol

RATE_PER_S = 0.05
INTERACTING = {
    "hard cores and hydrodynamics": {},
    "hard cores": {"particles.hydrodynamics": False},
    "both, nearest traps, 30 fps": {"reset.return_to": "nearest", "simulation.camera_sampling": True},
    "both, local resets": {"reset.scope": "local"},
}
CONTROLS = {
    "control": ({}, 100_000),
    "control, 30 fps camera": ({"simulation.camera_sampling": True}, 100_000),
    "control, 30 fps camera, flow": (
        {"simulation.camera_sampling": True, "particles.flow_um_s": [0.002, 0]},
        50_000,
    ),
    "control, nearest traps": ({"reset.return_to": "nearest"}, 20_000),
    "control, local, transport counted": ({"reset.scope": "local", "reset.transport": "counted"}, 3000),
}
APART_UM = np.geomspace(1.4, 12, 60)
TABLE = {
    "separation_um": APART_UM.tolist(),
    "along": (0.45 * (1.5 / APART_UM) ** 2).tolist(),
    "across": (-0.3 * (1.5 / APART_UM) ** 2).tolist(),
    "energy_kT": (5 * np.exp((1.5 - APART_UM) / 0.1)).tolist(),
}


def cpu_s(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def cost_s(changes, control, runs):
    """CPU seconds for 10,000 runs, in a sweep's own chunks."""
    keys = protocol(changes)
    size = chunk_runs(keys, control)
    seeds = np.random.SeedSequence(0).spawn(-(-runs // size))
    run_chunk(keys, RATE_PER_S, 1, seeds[0], control)
    return 1e4 * np.mean([cpu_s(run_chunk, keys, RATE_PER_S, size, seed, control) for seed in seeds]) / size


def main():
    plain_runs(protocol(), RATE_PER_S, 1)
    print(
        f"CPU s for 10,000 runs\nplain stepper: {cpu_s(plain_runs, protocol(), RATE_PER_S, 40) / 40 * 1e4:.3g}"
    )
    for name, changes in INTERACTING.items():
        print(f"{name}: {cost_s(changes, False, 512):.3g}")
    print(f"thin cell with a steep repulsion: {cost_s({'particles.pairs': TABLE}, False, 512):.3g}")
    for name, (changes, runs) in CONTROLS.items():
        print(f"{name}: {cost_s(changes, True, runs):.2g}")
    for name, changes in ("non-interacting", FREE), ("interacting", {}):
        record(protocol(changes), RATE_PER_S, 1)
        print(f"virtual lab, 2 h, {name}: {cpu_s(record, protocol(changes), RATE_PER_S, 7200):.2f} CPU s")


if __name__ == "__main__":
    main()

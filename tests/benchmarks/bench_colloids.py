"""CPU time of the colloid model at L = 3 um and 0.05/s, and its step error, beside the last release's.

    python -m tests.benchmarks.bench_colloids [speed] [error] [rest]

`speed` gives simulated seconds per CPU second under both, in turns. `error` holds both to a plain integrator
with short steps, to show that the speeds are at equal error. `rest` times the control, tables, epochs and lab.
"""

import json
import sys
import tempfile
import time

import numpy as np

from colloidfp import load_protocol
from colloidfp.simulation.colloids.epochs import draw_epochs
from colloidfp.simulation.lab import record
from tests.benchmarks.release import TODAY, checkout, run_under
from tests.simulation.colloids.setups import FREE, TRIANGLE
from tests.validation.plain_pair import HOMES, LINE, plain_pair

RATE_PER_S = 0.05
STEP_S = 0.0125 * 0.75**2 / 0.164
INTERACTING = {
    "hard cores and hydrodynamics": {},
    "hard cores": {"particles.hydrodynamics": False},
    "both, nearest traps, 30 fps": {"reset.return_to": "nearest", "simulation.camera_sampling": True},
    "both, local resets": {"reset.scope": "local"},
}
CONTROLS = {
    "control": ({}, 500_000),
    "control, 30 fps camera": ({"simulation.camera_sampling": True}, 500_000),
    "control, 30 fps camera, flow": (
        {"simulation.camera_sampling": True, "particles.flow_um_s": [0.002, 0]},
        200_000,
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

CHUNKS = """
import json, sys, time
import numpy as np
from colloidfp import load_protocol
from colloidfp.simulation.colloids import chunk_runs, run_chunk

for changes, control, rate, runs, size in json.loads(sys.argv[1]):
    protocol = load_protocol("colloids-L3", changes)
    run_chunk(protocol, rate, 1, np.random.SeedSequence(1), control)
    size, start = size or chunk_runs(protocol, control), time.process_time()
    seeds = np.random.SeedSequence(0).spawn(-(-runs // size))
    time_s = np.concatenate([run_chunk(protocol, rate, size, seed, control)[0] for seed in seeds])
    spent_s = time.process_time() - start
    print(json.dumps({
        "speed": time_s.max(axis=1).sum() / spent_s, "run_s": spent_s / len(time_s),
        "mean_s": time_s.mean(axis=0).tolist(), "sem_s": (time_s.std(axis=0) / len(time_s) ** 0.5).tolist(),
    }))
"""


def under(tree, jobs):
    """Run jobs of (overrides, control, rate, runs, runs in a chunk or None for a sweep's own)."""
    with tempfile.TemporaryDirectory() as folder:
        return [
            json.loads(line) for line in run_under(tree, CHUNKS, json.dumps(jobs), folder=folder).splitlines()
        ]


def speed(release):
    def speeds(tree, runs):
        jobs = [(changes, False, RATE_PER_S, runs, None) for changes in INTERACTING.values()]
        return [job["speed"] for job in under(tree, jobs)]

    old, new = np.mean([(speeds(release, 60), speeds(TODAY, 512)) for _ in range(2)], axis=0)
    print("| model | release, simulated s per CPU s | today | ratio |")
    for name, before, now in zip(INTERACTING, old, new, strict=True):
        print(f"| {name} | {before:,.0f} | {now:,.0f} | {now / before:.1f} |", flush=True)


def error(release):
    """A pair near contact, one behind the other: the rear one's time to the line, up to 4 s, is its collisions'."""
    plain_s = plain_pair(HOMES, LINE, 4.0, 15_000, np.random.default_rng(1))
    pair = TRIANGLE | {
        "traps.positions_um": HOMES.tolist(),
        "target.distance_um": LINE,
        "simulation.max_time_s": 4,
    }
    multiples = (1, 4, 16)
    jobs = [(pair | {"simulation.time_step_s": k * STEP_S}, False, 0, 200_000, 200_000) for k in multiples]

    def row(label, mean_s, sem_s):
        print(
            f"| {label} | {' | '.join(f'{m:.4f} ± {s:.4f}' for m, s in zip(mean_s, sem_s, strict=True))} |",
            flush=True,
        )

    print("| integrator | front particle, s | rear particle, s |")
    row("plain, 0.003 s", plain_s.mean(axis=0), plain_s.std(axis=0) / np.sqrt(len(plain_s)))
    for name, tree in ("release", release), ("today", TODAY):
        for multiple, job in zip(multiples, under(tree, jobs), strict=True):
            row(f"{name}, {multiple} x default step", job["mean_s"], job["sem_s"])
    (free,) = under(TODAY, [(pair, True, 0, 200_000, None)])
    row("no interactions", free["mean_s"], free["sem_s"])


def cpu_s(work, *arguments, **options):
    start = time.process_time()
    work(*arguments, **options)
    return time.process_time() - start


def rest(release):
    jobs = {name: (changes, True, RATE_PER_S, runs, None) for name, (changes, runs) in CONTROLS.items()}
    jobs["interacting"] = ({}, False, RATE_PER_S, 512, None)
    jobs["thin cell with a steep repulsion"] = ({"particles.pairs": TABLE}, False, RATE_PER_S, 512, None)
    print("| model | CPU s for 10,000 runs |")
    for name, job in zip(jobs, under(TODAY, list(jobs.values())), strict=True):
        print(f"| {name} | {job['run_s'] * 1e4:.2g} |", flush=True)
    tabled, duration_s = load_protocol("colloids-L3", {"particles.pairs": TABLE}), np.full(5000, 60.0)
    draw_epochs(tabled, [1.0], 30, 0)
    print(
        f"5000 epochs of 60 s, thin cell: {cpu_s(draw_epochs, tabled, duration_s, 30, 0, ages_s=[60]):.2f} CPU s"
    )
    for name, changes in (
        ("non-interacting", FREE),
        ("interacting", {}),
        ("tabulated", {"particles.pairs": TABLE}),
    ):
        record("colloids-L3", RATE_PER_S, 1, overrides=changes)
        print(
            f"virtual lab, 2 h, {name}: {cpu_s(record, 'colloids-L3', RATE_PER_S, 7200, overrides=changes):.2f} CPU s"
        )


if __name__ == "__main__":
    with checkout() as tree:
        for part in (speed, error, rest):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(tree)

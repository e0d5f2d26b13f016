"""How far each scheme of the chemotactic model is from the limit of small steps, at L = 3 um and r = 0.

``python -m tests.validation.chemotactic_steps FOLDER [SHARE]`` takes about 3 CPU minutes, times SHARE, and resumes
from FOLDER. Runs stop at the 56th arrival: that halves their cost, and its time scatters half as much as the last.
"""

import sys
from pathlib import Path

import numpy as np

from colloidfp import load_protocol
from colloidfp.io.output import atomic_file
from colloidfp.simulation.chemotactic.search import Search

RANKS, EULER_S, SECOND_S = [1, 32, 56], 1 / 64, 0.625 / 64
CASES = {
    ("euler", EULER_S): 400,
    ("second-order", 2 * EULER_S): 600,
    ("second-order", EULER_S): 300,
    ("second-order", SECOND_S): 500,
    ("second-order", SECOND_S / 3): 300,
}
FINE = ("euler", EULER_S / 16, 250)  # an independent limit, which only the first arrival can afford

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


def sample(folder, scheme, step_s, runs, ranks=RANKS):
    protocol = load_protocol("chemotactic-L3", {"particles.scheme": scheme, "simulation.time_step_s": step_s})
    file, seed = folder / f"{scheme}-{step_s}.npy", [20261221, len(scheme), round(1e9 * step_s)]
    chosen = kept_runs(file, protocol, 0.0, seed, round(runs), ranks[-1])[:, np.array(ranks) - 1]
    return len(chosen), chosen.mean(axis=0), chosen.std(axis=0, ddof=1) / np.sqrt(len(chosen))


def excess(found, power):
    """By how many percent the second-order default is above its limit, if the error is this power of the step."""
    steps, mean_s, sem_s = zip(
        *((key[1], *found[key][1:]) for key in found if key[0] != "euler"), strict=True
    )
    for means, errors in zip(np.transpose(mean_s), np.transpose(sem_s), strict=True):
        (slope, limit), covariance = np.polyfit(
            (np.array(steps) / SECOND_S) ** power, means, 1, w=1 / errors, cov="unscaled"
        )
        yield 100 * slope / limit, 100 * np.sqrt(covariance[0, 0]) / limit


def cells(pairs):
    return " | ".join(f"{value:.2f} ± {error:.2f}" for value, error in pairs)


def main(folder, share="1"):
    found = {key: sample(Path(folder), *key, runs * float(share)) for key, runs in CASES.items()}
    found[FINE[:2]] = sample(Path(folder), *FINE[:2], FINE[2] * float(share), [1])
    for (scheme, step_s), (runs, mean_s, sem_s) in found.items():
        print(f"| {scheme}, {step_s:.4f} s | {runs} | {cells(zip(mean_s, sem_s, strict=True))} |")
    for power in (2, 1):
        print(
            f"| second-order default over its limit, %, for the power {power} | | {cells(excess(found, power))} |"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

"""How far each scheme of the chemotactic model is from the limit of small steps, at L = 3 um and r = 0.

``python -m tests.validation.chemotactic_steps FOLDER [SHARE]`` takes about 10 CPU minutes, times SHARE, and resumes
from FOLDER. Runs stop at the 56th arrival: that halves their cost, and its time scatters half as much as the last.
"""

import sys
from pathlib import Path

import numpy as np

from colloidfp import load_protocol
from tests.validation.chemotactic_runs import kept_runs

LAST_RANK, RANKS, EULER_S, SECOND_S = 56, [1, 32, 56], 1 / 64, 0.625 / 64
CASES = {
    ("euler", 4 * EULER_S): 800,
    ("euler", 2 * EULER_S): 800,
    ("euler", EULER_S): 800,
    ("second-order", 2 * EULER_S): 1200,
    ("second-order", SECOND_S): 800,
}


def sample(folder, scheme, step_s, runs):
    protocol = load_protocol("chemotactic-L3", {"particles.scheme": scheme, "simulation.time_step_s": step_s})
    file, seed = folder / f"{scheme}-{step_s}.npy", [20261221, len(scheme), round(1e9 * step_s)]
    times = kept_runs(file, protocol, 0.0, seed, round(runs), LAST_RANK)
    chosen = times[:, np.array(RANKS) - 1]
    return len(times), chosen.mean(axis=0), chosen.std(axis=0, ddof=1) / np.sqrt(len(times))


def line(found, scheme):
    """The limit, and the slope against the step, of a straight line through one scheme's means. Each has its error."""
    steps_s, mean_s, sem_s = zip(
        *((key[1], *found[key][1:]) for key in found if key[0] == scheme), strict=True
    )
    fits = [
        np.polyfit(steps_s, means, 1, w=1 / errors, cov="unscaled")
        for means, errors in zip(np.transpose(mean_s), np.transpose(sem_s), strict=True)
    ]
    slope, limit = np.array([values for values, _ in fits]).T
    slope_error, limit_error = np.sqrt([np.diag(covariance) for _, covariance in fits]).T
    return limit, limit_error, slope, slope_error


def cells(values, errors, digits=1):
    return " | ".join(
        f"{value:.{digits}f} ± {error:.{digits}f}" for value, error in zip(values, errors, strict=True)
    )


def main(folder, share="1"):
    found = {key: sample(Path(folder), *key, runs * float(share)) for key, runs in CASES.items()}
    for (scheme, step_s), (runs, mean_s, sem_s) in found.items():
        print(f"| {scheme}, {step_s:.4f} s | {runs} | {cells(mean_s, sem_s)} |")
    for scheme, step_s in (("euler", EULER_S), ("second-order", SECOND_S)):
        limit, limit_error, slope, slope_error = line(found, scheme)
        print(f"| {scheme}, limit | | {cells(limit, limit_error)} |")
        print(
            f"| {scheme}, default over limit, % | | {cells(*100 * step_s * np.array([slope, slope_error]) / limit)} |"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

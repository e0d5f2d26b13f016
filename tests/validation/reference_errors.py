"""Whether a simulated reference's errors are honest, on a case that the theory also solves.

Gamma waits of shape 1 are a Poisson clock, but are simulated. Run as
``python -m tests.validation.reference_errors [SEEDS]``; a seed takes about 3 CPU seconds.
"""

import sys

import numpy as np

import colloidfp as cfp
from colloidfp.reference import NonInteracting
from colloidfp.results import Conditions

RATES = [0.02, 0.05]


def main(seeds=20):
    for name in "colloids-L3", "colloids-L4":
        means_off, misses, covered = [], [], []
        for seed in range(100, 100 + seeds):
            changes = {"reset.waits": "gamma", "reset.gamma_shape": 1.0, "analysis.seed": seed}
            protocol = cfp.load_protocol(name, changes)
            searchers = NonInteracting(Conditions.filmed(protocol, 0.164, 30), protocol)
            found, truth = searchers.tabulated(RATES), searchers.exact_optima().rate_per_s
            table, optima = found.table, found.optima
            means_off.append((table["mean_s"] - searchers.exact_means_s(RATES).ravel()) / table["sem_s"])
            resolved = optima["status"] == "resolved"
            misses.append(np.log(optima["rate_per_s"] / truth).where(resolved))
            covered.append(((optima["low_per_s"] <= truth) & (truth <= optima["high_per_s"]))[resolved])
        print(f"{name}: means off by {np.mean(means_off):+.2f} +- {np.std(means_off):.2f} errors")
        print("  resolved, by rank:", np.isfinite(misses).mean(axis=0).round(2))
        print("  rms error of ln r*:", np.sqrt(np.nanmean(np.square(misses), axis=0)).round(3))
        print(f"  68% intervals cover {np.concatenate(covered).mean():.0%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""False alarms of `compare`, and the intervals of the rule smooth, where the rates share their noise.

``python -m tests.validation.shared_rates [SEED [TRIALS]]`` takes about three CPU minutes. Each trial is judged
twice: as it is, and without the columns that state the correlations.
"""

import sys
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pandas as pd

import colloidfp as cfp
from colloidfp.comparison.significance import overall_test
from colloidfp.errors import unwarned
from colloidfp.ranks.correlation import correlation_columns
from colloidfp.ranks.optima import find_optima
from colloidfp.simulation import epoch_pool
from tests.simulation.chemotactic.small import small

FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False, "simulation.pool_epochs": 1}


def both_ways(result):
    plain = result.ranks.drop(columns=list(correlation_columns(result.ranks)))
    return {"with": result, "without": replace(result, curves=cfp.RankCurves(plain))}


def pools(seed, trials):
    """Small pools of non-interacting colloids, against the exact theory."""
    rates = np.geomspace(0.004, 0.1, 8)
    exact = cfp.theory("colloids-L4", rates_per_s=rates)
    reference, best = exact.means_at(rates), exact.optima["rate_per_s"]
    for trial in range(trials):
        with patch.object(epoch_pool, "_EPOCHS", np.maximum(epoch_pool._EPOCHS // 16, 1)):
            pool = cfp.simulate(
                "colloids-L4", rates_per_s=rates, seed=seed + trial, overrides=FREE, workers=1
            )
        for way, result in both_ways(pool).items():
            optima = find_optima(result.ranks, "smooth")
            yield {
                "columns": way,
                "false alarms": overall_test(result.means_at(rates), reference, trial).p_value < 0.05,
                "covers": best.between(optima["low_per_s"], optima["high_per_s"]).mean(),
                "half width": np.log(optima["high_per_s"] / optima["low_per_s"]).median() / 2,
            }


def paired_runs(seed, trials):
    """32 runs of 8 chemotactic searchers with shared numbers, against 32 others."""
    rates, protocol = np.array([0, 0.005, 0.01, 0.02]), small({"simulation.share_random_numbers": True})
    for trial in range(trials):
        one, other = (
            both_ways(
                cfp.simulate(protocol, rates_per_s=rates, runs=32, seed=seed + 2 * trial + k, workers=1)
            )
            for k in range(2)
        )
        for way in one:
            found = overall_test(one[way].means_at(rates), other[way].means_at(rates), trial)
            yield {"columns": way, "false alarms": found.p_value < 0.05}


def main(seed=0, trials=100):
    for rows in (pools, paired_runs):
        with unwarned():
            table = pd.DataFrame(rows(seed, trials)).groupby("columns").mean()
        print(rows.__doc__, table.to_string(float_format="{:.1%}".format), sep="\n", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

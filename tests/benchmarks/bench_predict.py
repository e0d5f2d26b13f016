"""CPU time of a prediction from 10,000 epochs, intervals included, against a plain bootstrap with scipy.

Run as ``python -m tests.benchmarks.bench_predict``.
"""

import time
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.stats import CensoredData, ecdf

from colloidfp.renewal.pool import Returns
from colloidfp.renewal.prediction import predict_pool
from colloidfp.system.waits import WaitLaw
from tests.ranks.drawn import drawn_pool

EPOCHS = 10_000
RESAMPLES = 300


def cpu_seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def predicted(pool):
    return predict_pool(pool, WaitLaw(), limits_per_s=(0.025, 15))


def scipy_curves(pool):
    """The 63 Kaplan-Meier curves of one resample, and no more."""
    for size in range(1, 7):
        for subset in combinations(range(6), size):
            first = pool.crossing_s[:, 0, subset].min(axis=1)
            ecdf(CensoredData.right_censored(np.minimum(first, pool.observed_s), np.isinf(first)))


def main():
    rng = np.random.default_rng(0)
    own = drawn_pool(rng, 0.05, EPOCHS)
    ages = np.geomspace(0.03, 300, 50)
    nearest = replace(own, returns=Returns(ages, rng.random((EPOCHS, len(ages), 6)).argsort(axis=-1)))
    predicted(drawn_pool(rng, 0.05, 30, np.ones(9)))  # compiles the chains
    seconds = cpu_seconds(predicted, own)
    peer = (RESAMPLES + 1) * cpu_seconds(scipy_curves, own)
    print(
        f"6 particles, own traps: {seconds:.2f} s; scipy.stats.ecdf would take {peer / seconds:.0f} times as long"
    )
    print(f"6 particles, nearest traps: {cpu_seconds(predicted, nearest):.2f} s")
    many = drawn_pool(rng, 0.05, EPOCHS, np.linspace(1.5, 6.5, 32))
    print(f"32 particles, own traps: {cpu_seconds(predicted, many):.2f} s")


if __name__ == "__main__":
    main()

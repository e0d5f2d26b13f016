"""The onset rank of the full chemotactic model at L = 5 um, with the paper's numbers of runs.

``python -m tests.validation.chemotactic_onset FOLDER`` simulates for about half a CPU hour, and resumes from FOLDER.
With a further argument, PICTURE.png, it only reports on the runs that are there, and draws them.

There are 6144 runs at rate 0 and 1024 at each other rate, and the rates share their random numbers. The onset
lies below rank 40, so runs stop at that arrival, which makes them four times cheaper. The low rates, which decide
the onset, come first.
"""

import sys
from pathlib import Path

import numpy as np

from colloidfp import load_protocol
from tests.validation.chemotactic_runs import kept_runs

PROTOCOL = load_protocol("chemotactic-L5")
RATES = np.array(PROTOCOL.reset.rates_per_s)
LOW = RATES[RATES <= 0.004]
SEED, LAST_RANK, BLOCK_RUNS = 20261221, 40, 64
STAGES = [(LOW, 1024), ([0.0], 3072), (RATES, 1024), ([0.0], 6144)]


def runs_at(folder, rate_per_s, runs=0):
    return kept_runs(folder / f"rate-{rate_per_s:g}.npy", PROTOCOL, rate_per_s, SEED, runs, LAST_RANK)


def simulate(folder):
    for rates, runs in STAGES:
        for goal in range(BLOCK_RUNS, runs + 1, BLOCK_RUNS):
            for rate in rates:
                runs_at(folder, rate, goal)


if __name__ == "__main__":
    simulate(Path(sys.argv[1]))

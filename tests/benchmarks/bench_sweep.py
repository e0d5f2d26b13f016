"""What the whole command costs for a million runs of the colloid control, beside its kernel and pandas.

This is the cheapest model, so the one in which starting, checkpoints and tables weigh most.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from colloidfp import Arrivals, load_protocol, simulate
from colloidfp.simulation import colloids

RUNS, RATE_PER_S = 1_000_000, 0.05


def command(label, folder, runs):
    arguments = [
        "simulate",
        "colloids-L3",
        "--control",
        f"--rates={RATE_PER_S}",
        f"--runs={runs}",
        "--workers=1",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "colloidfp", *arguments, "-o", folder], stdout=subprocess.DEVNULL
    )
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0
    print(f"{label:36} {usage.ru_utime + usage.ru_stime:6.1f} CPU s {usage.ru_maxrss / 1024:6.0f} MB")


def timed(label, work):
    start = time.process_time()
    result = work()
    print(f"{label:36} {time.process_time() - start:6.1f} CPU s")
    return result


def main(folder):
    protocol, seed = load_protocol("colloids-L3"), np.random.SeedSequence(0)
    colloids.run_chunk(protocol, RATE_PER_S, 1, seed, True)
    command("the command, 10 runs", folder / "small", 10)
    command("the command, a million runs", folder / "large", RUNS)
    command("the same again, from its chunks", folder / "large", RUNS)
    outcome = timed("the kernel alone", lambda: colloids.run_chunk(protocol, RATE_PER_S, RUNS, seed, True))
    call = {"control": True, "rates_per_s": RATE_PER_S, "runs": RUNS, "workers": 1}
    timed("simulate(), with no files", lambda: simulate(protocol, **call))
    table = Arrivals.from_arrays(RATE_PER_S, *outcome).table
    timed("pandas writing the same CSV", lambda: table.to_csv(folder / "pandas.csv", index=False))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

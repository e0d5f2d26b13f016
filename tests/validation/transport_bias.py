"""Rank means from `analyze` without a reset log, against the same synthetic recordings with it.

python -m tests.validation.transport_bias
"""

import tempfile
import warnings
from pathlib import Path

import colloidfp as cfp
from colloidfp.simulation.lab import record


def paired_differences(scope, rate_per_s, hours, folder):
    """Return the relative change of each rank's mean when the log is left out, and the mean's relative error."""
    filmed = record(
        "colloids-L3", rate_per_s, 3600 * hours, seed=4, overrides={"reset.scope": scope},
        speed_spread=0.4, trap_jitter_um=0.04,
    )  # fmt: skip
    path = filmed.save(folder, tracks=".parquet")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cfp.StatisticalWarning)  # one rate gives no optimum
        warnings.simplefilter("ignore", cfp.DataWarning)  # a blocked return may fail
        logged, found = (
            cfp.analyze(path, overrides=changes | {"analysis.fit_model": False}, report=False).curves.table
            for changes in ({}, {"recordings.0.reset_log": None})
        )
    return (found["mean_s"] / logged["mean_s"] - 1).to_numpy(), (
        logged["sem_s"] / logged["mean_s"]
    ).to_numpy()


if __name__ == "__main__":
    for scope in ("global", "local"):
        for rate_per_s in (0.05, 0.15):
            with tempfile.TemporaryDirectory() as folder:
                pairs = zip(*paired_differences(scope, rate_per_s, 10, Path(folder)), strict=True)
            cells = " | ".join(f"{change:+.2%} ({error:.0%})" for change, error in pairs)
            print(f"| {scope}, {rate_per_s}/s | {cells} |", flush=True)

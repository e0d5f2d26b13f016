"""Time and memory of `analyze` on a long Parquet table, against pandas reading and sorting the same file.

Each measurement runs in a fresh process, after its imports; the report is left out.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

from tests.validation.headlines import stated

ROWS = (1_000_000, 10_000_000, 100_000_000)


def make(folder, rows):
    from colloidfp.simulation import lab

    free = {"particles.hard_cores": False, "particles.hydrodynamics": False}
    lab.record("colloids-L3", 0.05, int(rows) / 6 / 30, overrides=free).save(folder, tracks=".parquet")


def shuffle(folder):
    import pandas as pd

    path = Path(folder) / "synthetic-tracks.parquet"
    pd.read_parquet(path).sample(frac=1, random_state=0).to_parquet(path, index=False)


def measure(folder, job):
    import pandas as pd
    import pyarrow.parquet  # noqa: F401

    from colloidfp import analyze

    warnings.simplefilter("ignore")
    start = time.process_time()
    if job == "pandas":
        pd.read_parquet(Path(folder) / "synthetic-tracks.parquet").sort_values(["particle", "frame"])
    else:
        analyze(Path(folder) / "protocol.toml", Path(folder) / "out", report=False)
    print(json.dumps([time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]))


def apart(*arguments):
    command = [sys.executable, "-m", __spec__.name, "--step", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def main(sizes):
    print(f"{'rows':>12} {'order':>9} {'pandas s':>9} {'analyze s':>10} {'ratio':>6} {'peak GB':>8}")
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            apart("make", folder, rows)
            for order in ("by frame", "shuffled"):
                if order == "shuffled":
                    apart("shuffle", folder)
                (peer, _), (own, peak) = (
                    json.loads(apart("measure", folder, job)) for job in ("pandas", "analyze")
                )
                print(
                    f"{rows:>12,} {order:>9} {peer:>9.2f} {own:>10.2f} {own / peer:>6.2f} {peak:>8.2f}",
                    flush=True,
                )
    print(
        "The README states {seconds:g} s and {gigabytes:g} GB for 10 million rows.".format(
            **stated("analysis")
        )
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--step"]:
        globals()[sys.argv[2]](*sys.argv[3:])
    else:
        main([int(float(size)) for size in sys.argv[1:]] or ROWS)

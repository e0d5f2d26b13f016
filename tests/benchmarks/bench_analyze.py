"""CPU time and peak memory of `analyze` on long Parquet tables, against the last release and against pandas.

python -m tests.benchmarks.bench_analyze [ROWS ...]

Each measurement runs in a fresh process, after its imports and with compiled kernels; the report is left out.
pandas reads and sorts the same files. The last row is four recordings of the first size.
"""

import json
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.release import RELEASE, TODAY, checkout, run_under
from tests.plain_lab import film, write

ROWS = (10_000_000,)
REPEATS = 2
MEASURE = """
import json, pathlib, sys, time, warnings
import pandas as pd, pyarrow.parquet
from colloidfp import analyze
warnings.simplefilter("ignore")
start = time.process_time()
if sys.argv[1] == "pandas":
    for file in pathlib.Path().glob("*.parquet"):
        pd.read_parquet(file).sort_values(["particle", "frame"])
else:
    analyze("protocol.toml", sys.argv[1], report=False)
status = pathlib.Path("/proc/self/status").read_text()
print(json.dumps([time.process_time() - start, int(status.split("VmHWM:")[1].split()[0]) / 1e6]))
"""


def least(tree, job, folder, repeats):
    return min(json.loads(run_under(tree, MEASURE, job, folder=folder)) for _ in range(repeats))


def main(sizes):
    print(f"| rows | pandas, s | {RELEASE}, s | today, s | today / release | {RELEASE}, GB | today, GB |")
    with checkout() as release:
        for rows, count in [*((rows, 1) for rows in sizes), (sizes[0], 4)]:
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder), *(film(seed, rows / 6 / 30 / 3600, 0.05, 30) for seed in range(count)))
                jobs = (TODAY, "pandas"), (release, "release"), (TODAY, "today")
                peer, old, new = (
                    least(tree, job, folder, REPEATS if count == 1 else 1) for tree, job in jobs
                )
            print(
                f"| {count} x {rows:,} | {peer[0]:.1f} | {old[0]:.1f} | {new[0]:.1f} | {new[0] / old[0]:.2f} | "
                f"{old[1]:.2f} | {new[1]:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main([int(float(size)) for size in sys.argv[1:]] or ROWS)

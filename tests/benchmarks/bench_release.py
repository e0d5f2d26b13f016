"""CPU time of today's code over the last release's, on the same work.

python -m tests.benchmarks.bench_release [JOB ...]

Each side runs in a process of its own. The first call compiles, and the best of the next three counts.
"""

import sys
import tempfile

from tests.benchmarks.release import RELEASE, TODAY, checkout, run_under

INPUTS = """
from colloidfp.simulation.lab import record
free = {"particles.hard_cores": False, "particles.hydrodynamics": False}
record("colloids-L3", 0.05, 4 * 3600, overrides=free).save("table", tracks=".parquet")
record("colloids-L3", 0.05, 30, overrides=free).save("movie", movie=".tif")
"""
JOBS = {
    "analysis": "cfp.analyze('table/protocol.toml')",
    "tracking": "cfp.track(next(Path('movie').glob('*.tif')), 0.1075, 1.5, particles=6)",
    "theory": "[cfp.theory([0.5, 1.75, 2, 4, 4.25, 5.5], 0.16, scope) for scope in ('local', 'global')]",
    "prediction": "cfp.predict('table/protocol.toml')",
    "colloids": "cfp.simulate('colloids-L3', rates_per_s=[0.03], runs=256, workers=1)",
    "abp": "cfp.simulate('abp-L20.5', rates_per_s=[0.025], runs=4096, workers=1)",
    "chemotactic": "cfp.simulate('chemotactic-L2', rates_per_s=[0.02], runs=2, workers=1)",
}
TIMING = """
import sys, time, warnings
from pathlib import Path
import colloidfp as cfp
warnings.simplefilter("ignore")
spent_s = []
for _ in range(4):
    start = time.process_time()
    eval(sys.argv[1])
    spent_s.append(time.process_time() - start)
print(min(spent_s[1:]))
"""


def main(jobs):
    print(f"| job | {RELEASE}, s | today, s | today / release |\n|---|---|---|---|")
    with checkout() as release, tempfile.TemporaryDirectory() as folder:
        run_under(release, INPUTS, folder=folder)
        for job in jobs:
            old, new = (float(run_under(tree, TIMING, JOBS[job], folder=folder)) for tree in (release, TODAY))
            print(f"| {job} | {old:.2f} | {new:.2f} | {new / old:.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or JOBS)

"""CPU time of `analyze` on clean and imperfect recordings, and the widths of its model's intervals.

    python -m tests.benchmarks.bench_motion [CHECKOUT] [--hours H] [--turns N]

With another checkout, its figures follow, and then the ratio of these to those. Each tree takes its turn in a process
of its own, which first analyses a short recording of the same sample, so that the kernels are compiled. All
recordings are synthetic. It needs Linux.
"""

import argparse
import json
import os
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.bench_commands import HERE, run
from tests.fitting import imperfect_lab as lab

LANDSCAPE = {"ghosts": 0.7, "wells": 1.0, "converging": 0.001}
SAMPLES = {
    "clean": lab.Sample(),
    "landscape": lab.Sample(LANDSCAPE),
    "landscape and hard spheres": lab.Sample(LANDSCAPE, "hard"),
}
TIMED = """
import json, sys, time, warnings, numpy as np, colloidfp as cfp
warnings.simplefilter("ignore")
cfp.analyze(sys.argv[1], "out-short")
found = []
for output in (None, "out"):
    start = time.process_time()
    fit = cfp.analyze(sys.argv[2], output, report=bool(output)).fit
    found.append(time.process_time() - start)
widths = [np.nan] * 6
for row in fit.optima.itertuples() if fit and not fit.withheld else ():
    widths[row.rank - 1] = 50 * np.log(row.high_per_s / row.low_per_s) if row.status == "resolved" else np.nan
print(json.dumps(found + widths))
"""


def main(checkout, hours, turns):
    trees = [HERE, *([Path(checkout).resolve()] if checkout else [])]
    print(
        f"| {hours:g} h | code | CPU s | with the report | half-widths of ranks 1 to 6, % (nan: not given) |"
    )
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name, sample in SAMPLES.items():
            protocols = lab.write("short", sample, min(hours, 1), 1), lab.write("whole", sample, hours, 2)
            rounds = [
                [json.loads(run(tree, TIMED, *protocols)[2][-1]) for tree in trees] for _ in range(turns)
            ]
            own, *others = np.median(rounds, axis=0)
            rows = {"this": own} | ({"other": others[0], "ratio": own / others[0]} if others else {})
            for label, (plain_s, report_s, *widths) in rows.items():
                widths = " ".join(f"{width:.2f}" for width in widths)
                print(f"| {name} | {label} | {plain_s:.2f} | {report_s:.2f} | {widths} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", nargs="?")
    parser.add_argument("--hours", type=float, default=12)
    parser.add_argument("--turns", type=int, default=1)
    main(**vars(parser.parse_args()))

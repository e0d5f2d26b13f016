"""The time of `colloidfp analyze` on sample_data against the last release's, and the size of a long report.

python -m tests.benchmarks.bench_report [speed] [size]

Each time is that of the whole program in a fresh process, imports included, with kernels compiled and the movie
tracked before. The sides take turns, and the median of each counts. The 100 hours are a movie of which every
sampled arrival has its frames, as the largest case: the frames are those of sample_data.
"""

import itertools
import os
import sys
import tempfile
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

from tests.benchmarks.release import RELEASE, TODAY, checkout, run_under
from tests.plain_lab import film, write

REPEATS = 16  # the first round only warms the caches
SAMPLE = TODAY / "sample_data" / "protocol.toml"
PROGRAM = """
import os, sys
os.environ["COLLOIDFP_CACHE"] = sys.argv.pop(1)
from colloidfp.cli import main
main()
"""


def speed():
    with checkout() as release, tempfile.TemporaryDirectory() as folder:
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(folder, "bytecode"))
        sides = {RELEASE: release, "today": TODAY}

        def times_s(name, tree):
            before = os.times()
            run_under(
                tree, PROGRAM, Path(folder, f"cache-{name}"), "analyze", SAMPLE, "-o", name, folder=folder
            )
            *_, user_s, system_s, elapsed_s = np.subtract(os.times(), before)
            return elapsed_s, user_s + system_s

        rounds = np.array([[times_s(*each) for each in sides.items()] for _ in range(REPEATS)])[1:]
    print("| program | elapsed s | over the release | range of that | CPU over the release |")
    print("|---|---|---|---|---|")
    for name, own in zip(sides, rounds.swapaxes(0, 1), strict=True):
        elapsed, cpu = (own / rounds[:, 0]).T
        spread = f"{elapsed.min():.2f} to {elapsed.max():.2f}"
        print(
            f"| {name} | {np.median(own[:, 0]):.1f} | {np.median(elapsed):.2f} | {spread} | {np.median(cpu):.2f} |"
        )


def size(folder):
    import colloidfp as cfp
    from colloidfp.report.stills import stills_of

    warnings.simplefilter("ignore")
    changes = {"analysis.fit_model": False}
    footage = cfp.analyze(SAMPLE, overrides=changes)._footage
    stills = itertools.cycle(filter(None, stills_of(footage.closeups, footage)))
    films = (film(seed, 20, rate, 5.0) for seed, rate in enumerate((0.02, 0.05, 0.1, 0.2, 0.3)))
    with mock.patch("colloidfp.report.arrivals.stills_of", lambda shown, _: [next(stills) for _ in shown]):
        cfp.analyze(write(folder, *films), folder / "out", overrides=changes)
    print(
        f"The report of 5 recordings of 20 h: {(folder / 'out' / 'report.html').stat().st_size / 1e6:.1f} MB"
    )


if __name__ == "__main__":
    jobs = sys.argv[1:] or ("speed", "size")
    if "speed" in jobs:
        speed()
    if "size" in jobs:
        with tempfile.TemporaryDirectory() as temporary:
            size(Path(temporary))

"""The size of the report of 100 hours.

python -m tests.benchmarks.bench_report

Every sampled arrival has its frames, as the largest case. They are those of the sample's movie.
"""

import itertools
import tempfile
import warnings
from pathlib import Path
from unittest import mock

from tests.plain_lab import film, write

SAMPLE = Path(__file__).parents[2] / "sample_data" / "protocol.toml"


def size(folder):
    import colloidfp as cfp
    from colloidfp.report.arrivals import stills_of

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
    with tempfile.TemporaryDirectory() as scratch:
        size(Path(scratch))

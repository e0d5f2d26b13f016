"""Are mishaps found only where there are some, and does leaving them out bias the means?

Run as ``python -m tests.validation.mishaps``. The recordings are synthetic. In the spoiled ones, a tenth of the
resets leave one particle to diffuse on; their means are set beside those of the same films unspoiled.
"""

import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd

from colloidfp.ranks.means import rank_means
from colloidfp.tables import Arrivals
from tests import plain_lab
from tests.recordings.lab_files import findings, loaded, runs_of

SEEDS, HOURS, MISSED = range(500, 503), 15.0, 0.1


def with_failed_returns(film):
    """Return the film with some resets missing one particle, and their number."""
    xy, start_s, end_s = film.xy.copy(), film.log["start_s"].to_numpy(), film.log["end_s"].to_numpy()
    rows = [row for row in range(1, len(start_s) - 2) if film.rng.random() < MISSED]
    for row in rows:
        particle = film.rng.integers(len(film.homes))
        first, caught, home = np.searchsorted(
            film.time_s, [start_s[row], start_s[row + 1], end_s[row + 1] - 0.6]
        )
        steps = film.rng.normal(0, np.sqrt(2 * plain_lab.D / film.fps), (caught - first, 2))
        xy[first:caught, particle] = xy[first - 1, particle] + steps.cumsum(axis=0)
        xy[caught:home, particle] = np.linspace(xy[caught - 1, particle], film.homes[particle], home - caught)
    return replace(film, xy=xy), len(rows)


def main():
    arrivals, alarms, planted, left_out = {"clean": [], "spoiled": []}, 0, 0, 0
    for seed in SEEDS:
        clean = plain_lab.film(seed, HOURS, fps=3.0)
        spoiled, count = with_failed_returns(clean)
        for name, film in (("clean", clean), ("spoiled", spoiled)):
            with tempfile.TemporaryDirectory() as folder:
                protocol, (recording,) = loaded(folder, film)
            arrivals[name].append(runs_of(protocol, recording).arrivals(recording))
            if name == "clean":
                alarms += bool(findings(recording))
            else:
                planted, left_out = (
                    planted + count,
                    left_out + len(clean.log) - len(recording.free_intervals()[0]),
                )
    print(f"{alarms} of {len(SEEDS)} clean recordings of {HOURS:g} h have a finding")
    print(f"{planted} returns failed, and {left_out} epochs were left out")
    columns = ["mean_s", "sem_s", "censored"]
    means = {
        name: rank_means(Arrivals.join(runs)).set_index("rank")[columns] for name, runs in arrivals.items()
    }
    print(pd.concat(means, axis=1).round(1))


if __name__ == "__main__":
    main()

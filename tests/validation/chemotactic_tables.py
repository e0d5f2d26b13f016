"""Print the tables of docs/validation/chemotactic.md: ``python -m tests.validation.chemotactic_tables FOLDER [SCALE]``.

Runs are kept in FOLDER, so the script resumes, and a larger SCALE (default 1) adds to them.
"""

import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd

import colloidfp as cfp
from tests.validation.chemotactic_runs import kept_runs

PAPER = {
    2: {
        "control": 2192.3,
        "success": 81.6,
        "median": 105,
        "full": 1060.6,
        "crossing": 23,
        "onsets": (27, 27),
    },
    3: {
        "control": 2769.4,
        "success": 75.7,
        "median": 193,
        "full": 1257.5,
        "crossing": 19,
        "onsets": (27, 32),
    },
    5: {
        "control": 4061.5,
        "success": 65.0,
        "median": 360,
        "full": 1748.2,
        "crossing": 16,
        "onsets": (29, 35),
    },
}
PAPER_OPTIMA = {2: (0.023, 0.023), 3: (0.016, 0.013)}
OPTIMUM_RATES = {
    2: (0.009, 0.016, 0.023, 0.032, 0.053),
    3: (0.004, 0.008, 0.013, 0.02, 0.032),
}
ONSET_RATES = {2: (0.004, 0.009, 0.016), 3: (0.002, 0.004, 0.008)}
EARLY_RANKS = 42
VARIANTS = {
    "step 0.0625 s": (180, {"simulation.time_step_s": 0.0625}),
    "step 0.03125 s": (180, {"simulation.time_step_s": 0.03125}),
    "step 0.0078125 s": (120, {"simulation.time_step_s": 0.0078125}),
    "grid 0.004 um": (90, {"particles.grid_refinement": 2}),
    "printed torque": (24, {"particles.torque": "printed"}),
    **{
        f"no {switch}": (24, {f"particles.{switch}": False})
        for switch in (
            "translational_response",
            "rotational_response",
            "repulsion",
            "target_reversal",
            "target_amplification",
        )
    },
}


class Samples:
    """Ordered arrival times, shape (runs, ranks), computed once and kept in a folder."""

    def __init__(self, folder, scale):
        self.folder, self.scale = Path(folder), scale
        self.folder.mkdir(parents=True, exist_ok=True)

    def full(self, distance, rate, runs, ranks=64, variant=None):
        """Runs of the full model, each stopped once `ranks` searchers have arrived."""
        label = f"L{distance} r{rate} k{ranks} {variant}"
        path, runs = self.folder / f"{label}.npy", round(runs * self.scale)
        protocol = cfp.load_protocol(f"chemotactic-L{distance}", VARIANTS[variant][1] if variant else {})
        return kept_runs(path, protocol, rate, zlib.crc32(label.encode()), runs, ranks)[:runs]

    def control(self, distance):
        """The pooled control's means and errors, each indexed [rate, rank], and its excursions."""
        folder = self.folder / f"control-L{distance}"
        if not (folder / "ranks.csv").exists():
            cfp.simulate(f"chemotactic-L{distance}", control=True, runs=1, workers=1, output=folder)
        ranks = pd.read_csv(folder / "ranks.csv").set_index(["rate_per_s", "rank"])
        return (
            ranks["mean_s"].unstack(),
            ranks["sem_s"].unstack(),
            pd.read_csv(folder / "excursions.csv").iloc[0],
        )


def mean_and_error(times, digits=0):
    return f"{times.mean():.{digits}f} ± {times.std(ddof=1) / np.sqrt(len(times)):.{digits}f}"


def with_interval(statistic, samples, form):
    """A statistic of the samples' column means, with its 16th and 84th percentiles over resampled runs."""
    rng = np.random.default_rng(0)
    value = statistic([times.mean(axis=0) for times in samples])
    draws = [statistic([rng.choice(times, len(times)).mean(axis=0) for times in samples]) for _ in range(400)]
    low, high = np.percentile(draws, [16, 84], method="nearest")
    return f"{value:{form}} ({low:{form}} to {high:{form}})"


def lasting_from(holds):
    """The first rank from which a condition holds for all later ranks."""
    return np.flatnonzero(~holds).max(initial=-1) + 2


def onset(means):
    """The rank from which some rate beats the first row, r = 0, by more than 1%."""
    return lasting_from(np.min(means[1:], axis=0) < 0.99 * means[0])


def vertex(rates, means):
    """The minimum of a parabola in log rate, within the rates."""
    fine = np.geomspace(rates[0], rates[-1], 500)
    return fine[np.argmin(np.polyval(np.polyfit(np.log(rates), np.log(means), 2), np.log(fine)))]


def against_paper(samples, distance):
    paper, (control, control_sem, pool) = PAPER[distance], samples.control(distance)
    whole = samples.full(distance, 0.0, 240)
    early = np.vstack([whole[:, :EARLY_RANKS], samples.full(distance, 0.0, 800, EARLY_RANKS)])
    low = [samples.full(distance, rate, 800, EARLY_RANKS) for rate in ONSET_RATES[distance]]
    rates = OPTIMUM_RATES[distance]
    last = [samples.full(distance, rate, 90)[:, -1:] for rate in rates]
    free = control.loc[0.0].to_numpy()

    def crossing(means):
        return lasting_from(free[:EARLY_RANKS] > means[0])

    return {
        "control T64 (s)": (f"{free[-1]:.0f} ± {control_sem.loc[0.0, 64]:.0f}", paper["control"]),
        "success (%)": (f"{100 * pool.success:.2f} ± {100 * pool.success_sem:.2f}", paper["success"]),
        "median excursion (s)": (f"{pool.median_s:.0f}", paper["median"]),
        f"full T64 (s), {len(whole)} runs": (mean_and_error(whole[:, -1]), paper["full"]),
        "S64": (
            with_interval(lambda m: free[-1] / m[0][-1], [whole], ".2f"),
            f"{paper['control'] / paper['full']:.2f}",
        ),
        f"S1, {len(early)} runs": (
            with_interval(lambda m: free[0] / m[0][0], [early], ".3f"),
            "0.91 to 0.92",
        ),
        "S crosses 1": (with_interval(crossing, [early], "d"), paper["crossing"]),
        "control r64 (1/s)": (f"{control[64].idxmin():g}", PAPER_OPTIMA[distance][0]),
        f"full r64 on the grid, {len(last[0])} runs a rate": (
            with_interval(lambda m: rates[np.argmin(m)], last, "g"),
            PAPER_OPTIMA[distance][1],
        ),
        "full r64 by parabola": (with_interval(lambda m: vertex(rates, np.ravel(m)), last, ".4f"), "-"),
        "full T64 at those rates (s)": (", ".join(map(mean_and_error, last)), "-"),
        "control onset": (onset(control.to_numpy()), paper["onsets"][0]),
        f"full onset, {len(low[0])} runs a rate": (
            with_interval(onset, [early, *low], "d"),
            paper["onsets"][1],
        ),
    }


def variants(samples):
    sets = {"default": samples.full(3, 0.0, 240)}
    sets |= {name: samples.full(3, 0.0, runs, variant=name) for name, (runs, _) in VARIANTS.items()}
    for name, times in sets.items():
        columns = [mean_and_error(times[:, 0], 1), mean_and_error(times[:, 31]), mean_and_error(times[:, 63])]
        yield f"| {name} | {len(times)} | {' | '.join(columns)} |"


def main(folder, scale="1"):
    warnings.simplefilter("ignore", cfp.StatisticalWarning)
    samples = Samples(folder, float(scale))
    columns = [against_paper(samples, distance) for distance in OPTIMUM_RATES]
    print("| here / paper | L = 2 | L = 3 |")
    for name in columns[0]:
        print(f"| {name} | {' | '.join('{} / {}'.format(*column[name]) for column in columns)} |")
    print("\n| L = 3, r = 0 | runs | T1 (s) | T32 (s) | T64 (s) |", *variants(samples), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Samples of synthetic swimmers, and their true optima. Nothing here uses the package.

    python -m tests.validation.swimmer_truths

This adds the samples that swimmer_truths.csv lacks; delete the rows of any whose physics changes. The truth is the
Poisson rate that gives a rank its least mean arrival time, for the true positions at the camera's frames. It is "none"
if no rate beats the lowest, 0.002/s. The depth is the share of the mean at that rate which the optimum saves, and
the doubt is the optimum's relative standard error.
"""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numba import njit
from scipy.interpolate import CubicSpline

from tests.fitting import plain_swimmers as plain
from tests.fitting.plain_swimmers import FAR, Sample
from tests.validation.motion_truths import BATCHES, RANKS, RATES, SETS, _best, _global_means, _local_means

FILE = Path(__file__).with_suffix(".csv")
UNEQUAL = {
    "speed": (1.1, 1.9, 1.4, 2.2, 0.9, 1.6),
    "diffusion": (0.12, 0.18, 0.15, 0.2, 0.14, 0.1),
    "rotation": (0.25, 0.15, 0.3, 0.2, 0.12, 0.18),
}
SAMPLES = {
    "plain": Sample(),
    "diffusive": Sample(speed=0.6, rotation=1.0, line_um=8.0, drag_um_s=2.5),
    "ballistic": Sample(speed=3.0, diffusion=0.05, rotation=0.03, line_um=45.0, drag_um_s=20.0, fps=20),
    "local unequal": Sample(**UNEQUAL, local=True),
    "surviving circling": Sample(turning=0.15, fresh=False, drag_s=1.5, hold_s=0.5),
    "hard": Sample(pairs="hard"),
    "hard diffusive": Sample(
        speed=0.8, diffusion=0.2, rotation=0.8, pairs="hard", line_um=9.0, drag_um_s=2.5
    ),
    "hard ballistic": Sample(2.5, 0.1, 0.05, pairs="hard", line_um=35.0, drag_s=4.0),
    "soft unequal circling": Sample(
        **UNEQUAL, turning=(0.3, -0.2, 0, 0.4, -0.1, 0.2), pairs="soft", line_um=14.0
    ),
    "hard local": Sample(pairs="hard", local=True),
}
LONGEST_S = 2000


def stored():
    """Each sample's row of the file, by its name. An optimum that is "none" is NaN."""
    return pd.read_csv(FILE, index_col="sample", na_values="none").to_dict("index")


@njit(fastmath=True, error_model="numpy", _nrt=False)
def _search(swimmers, w, rate, needed, steps, dt, limits_s, rng, times):
    """Fill each row with the arrivals of a run. It ends at its limit, or once `needed` ranks are settled."""
    for run, limit_s in enumerate(limits_s):
        plain.begin(swimmers, w, rate, rng)
        settled, least_s = 0, 0.0
        while settled < needed and least_s < limit_s:
            for _ in range(steps):
                first, last = plain.due(swimmers, w)
                if last:
                    plain.catch(swimmers[first:last], w, rate, dt, rng)
                plain.step(swimmers, w, dt, rng)
            settled, least_s = 0, FAR  # the least clock of those that are still awaited
            for s in swimmers:
                if s.arrival_s == FAR and s.z.real >= w.line and not s.caught:
                    s.arrival_s = s.clock_s
                least_s = min(least_s, s.clock_s if s.arrival_s == FAR else FAR)
            for s in swimmers:
                settled += s.arrival_s < FAR and s.arrival_s <= least_s
        for i, s in enumerate(swimmers):
            times[run, i] = s.arrival_s


def arrivals(sample, rate, needed, limits_s, rng):
    """Each swimmer's arrival on its own clock, or FAR. Without collisions, Euler's method allows steps of 0.1 s."""
    steps = int(np.ceil((10 if sample.pairs == "none" else 40) / sample.fps))
    times, dt = np.zeros((len(limits_s), len(sample.homes))), 1 / sample.fps / steps
    _search(sample.swimmers(), sample.world, float(rate), needed, steps, dt, limits_s, rng, times)
    return times


def epoch_means(sample, epochs, rng):
    """Each rank's mean at `RATES` by the renewal formula, from free epochs: from all, and without each batch in turn.

    Every epoch is watched for 25 s, and a falling share for longer. Kaplan-Meier allows for that.
    """
    edges = np.unique(np.geomspace(1, LONGEST_S * sample.fps, 600).round().astype(int))
    counts, each = np.zeros((BATCHES, 2, 64, len(edges))), epochs // BATCHES
    for ended, left in counts:
        frames = 25 * sample.fps * ((np.arange(each) + rng.random()) / each) ** -0.8
        limits = np.searchsorted(edges, frames).clip(max=len(edges) - 1)
        times = arrivals(sample, 0, 6, (edges[limits] - 0.5) / sample.fps, rng)
        bins = np.searchsorted(edges, (times * sample.fps).round())
        for bits in range(64):
            first = bins[:, SETS[bits or 63]].min(axis=1)  # set 0 stands for all the swimmers too
            ended[bits] = np.bincount(first[first <= limits], minlength=len(edges))
            left[bits] = np.bincount(np.minimum(first, limits), minlength=len(edges))

    def means(ended, left):
        survival = np.cumprod(1 - ended / left[:, ::-1].cumsum(axis=1)[:, ::-1].clip(1), axis=1)
        if sample.pairs == "none":
            alone = survival[1 << np.arange(6)]
            survival = np.array([alone[members].prod(axis=0) for members in SETS[[63, *range(1, 64)]]])
        return (_local_means if sample.local else _global_means)(survival, edges, sample.fps)

    whole = counts.sum(axis=0)
    return np.array([means(*some) for some in (whole, *(whole - counts))])


def run_means(sample, rate, needed, runs, rng):
    """The means of the first ranks, and their relative errors, from whole runs."""
    times = np.sort(arrivals(sample, rate, needed, np.full(runs, FAR), rng))[:, :needed]
    return times.mean(axis=0), times.std(axis=0) / times.mean(axis=0) / np.sqrt(runs)


def _from_runs(sample, effort, rng):
    """Where epochs are not independent: the means of a sample where they are, times a parabola in sqrt(r).

    Return them as fitted to whole runs, and then as fitted to redrawn ones.
    """
    free = np.log(epoch_means(replace(sample, pairs="none", fresh=True), int(30_000 * effort), rng)[0])
    middle, points = _best(np.exp(free))[4], []
    for needed, runs, factors in (
        (2, 11_000, (0.05, 0.3, 1, 2.5)),
        (4, 3500, (0.2, 0.35, 1, 2, 2.6)),
        (6, 1000, (0.35, 0.45, 1, 2, 2.6)),
    ):
        runs = int(runs * effort * (3 if sample.pairs == "none" else 1))
        for rate in middle * np.array(factors):
            mean, error = run_means(sample, rate, needed, runs, rng)
            points += zip(range(needed), [rate] * needed, np.log(mean), error, strict=True)
    curves = []
    for index, curve in enumerate(free):
        _, rate, y, error = np.array([point for point in points if point[0] == index]).T
        y = (y - CubicSpline(np.log(RATES), curve)(np.log(rate)))[:, None]
        redrawn = np.hstack([y, y + error[:, None] * rng.standard_normal((len(y), 100))])
        powers = np.vander(np.sqrt(RATES.clip(max=1.5 * rate.max())), 3)
        curves.append(curve + np.polyfit(np.sqrt(rate), redrawn, 2, w=1 / error).T @ powers.T)
    return np.exp(np.stack(curves, axis=1))


def true_optima(sample, seed, effort=1.0):
    """Return each rank's optimal rate (NaN if it has none), its doubt, its depth, and the depth's error."""
    rng = np.random.default_rng(seed)
    if sample.fresh and not (sample.local and sample.pairs != "none"):
        means = epoch_means(sample, int(30_000 * effort), rng)
        factor = np.sqrt(BATCHES - 1)  # the jackknife
    else:
        means, factor = _from_runs(sample, effort, rng), 1
    best, depth = _best(means), 1 - means.min(axis=-1) / means[..., 0]
    found = np.where(depth[0] > 0, best[0], np.nan)
    return found, np.log(best[1:]).std(axis=0) * factor, depth[0], depth[1:].std(axis=0) * factor


def main():
    done = stored() if FILE.exists() else {}
    for name in (name for name in SAMPLES if name not in done):
        began, row = time.process_time(), {"sample": name}
        found = true_optima(SAMPLES[name], [*name.encode()])
        for key, values in zip(("true", "doubt", "depth", "depth_sem"), found, strict=True):
            row |= {
                f"{key}_{k}": f"{values[k - 1]:.4g}" if key == "true" else round(values[k - 1], 4)
                for k in RANKS
            }
        pd.DataFrame([row]).replace("nan", "none").to_csv(
            FILE, mode="a", header=not FILE.exists(), index=False
        )
        print(*row.values(), f"{time.process_time() - began:.0f} CPU s", flush=True)


if __name__ == "__main__":
    main()

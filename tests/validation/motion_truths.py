"""Random samples of the imperfect lab, and their true optima. Nothing here uses the package.

    python -m tests.validation.motion_truths

This adds the samples that motion_truths.csv lacks; delete the file whenever the lab's physics changes. The truth is
the Poisson rate that gives a rank its least mean arrival time, for the true positions at the camera's frames. Where a
sample changes slowly, that mean is averaged over the recording. Errors are relative standard errors.
"""

import time
from dataclasses import replace
from math import comb
from pathlib import Path

import numpy as np
import pandas as pd
from numba import njit
from scipy import fft
from scipy.interpolate import CubicSpline

from tests.fitting import imperfect_lab as lab

FILE = Path(__file__).with_suffix(".csv")
RANKS = range(1, 7)
FURTHER = ("pointing", "draughts", "glitches")
"""These kinds were made up without sight of the fit, and kept from its author. They are reported apart."""

# Each sample's pairs, whether its resets are local, and its kind. The halves alternate.
_ALONE = [("none", index % 6 == 3, "clean" if index in (0, 10) else "mixed") for index in range(18)]
_INTERACTING = [
    (pairs, index in (5, 14), "clean" if index in (0, 7) else "mixed")
    for index, pairs in enumerate((["hard", "soft", "hard", "coupled"] * 4) + ["soft", "hard"])
]
DESIGN = [each for two in zip(_ALONE, _INTERACTING, strict=True) for each in two]
DESIGN += [(pairs, False, kind) for kind in FURTHER for pairs in ("none", "hard")]

RATES = np.geomspace(0.002, 0.4, 36)
LONGEST_S, BATCHES = 1000, 16
SETS = np.array([[bool(bits >> bead & 1) for bead in range(6)] for bits in range(64)])
# A rank's mean is a sum over sets of beads of the mean first arrival in each: inclusion and exclusion.
WEIGHTS = np.array(
    [[(-1) ** (n + k - 7) * comb(n - 1, 6 - k) if n + k > 6 else 0 for n in SETS.sum(axis=1)] for k in RANKS]
)


def drawn(ranges, chance, rng):
    """Each ordinary imperfection with this chance, and with a size that is log-uniform in its range."""
    return {name: size(ranges[name], rng) for name in ranges if name not in FURTHER and rng.random() < chance}


def size(limits, rng):
    return float(f"{np.exp(rng.uniform(*np.log(limits))):.2g}")


def as_text(sizes):
    return " ".join(f"{name}={value}" for name, value in sizes.items())


def draw(index):
    pairs, local, kind = DESIGN[index]
    rng = np.random.default_rng([2, index])
    faults = drawn(lab.FAULTS, {"clean": 0, "mixed": 0.3}.get(kind, 0.1), rng)
    if kind in lab.FAULTS:  # there are too few of these samples to spend one on a negligible size
        faults[kind] = size((np.mean(lab.FAULTS[kind]), lab.FAULTS[kind][1]), rng)
    fps = int(rng.choice([5, 10, 20, 30], p=[0.15, 0.6, 0.1, 0.15]))
    line_um, diffusion = round(rng.uniform(3.75, 4.1), 2), round(rng.uniform(0.145, 0.18), 3)
    return lab.Sample(faults, pairs, local, fps, line_um, diffusion, shape=index)


def stored():
    """Return each stored sample, with its row of the file."""
    for row in pd.read_csv(FILE, keep_default_na=False).to_dict("records"):
        faults = {name: float(value) for name, value in (each.split("=") for each in row["faults"].split())}
        keys = ("pairs", "local", "fps", "line_um", "diffusion", "sample")
        yield lab.Sample(faults, *(row[key] for key in keys)), row


@njit(fastmath=True, error_model="numpy", _nrt=False)
def _tally(beads, w, grid, work, progress, fps, edges, limits, needed, rng, first, counts):
    """Watch an epoch up to each limit, an index of the edges, or until `needed` beads have arrived.

    counts[0, set, bin] gains the first arrivals of each set of beads, and counts[1] the epochs that left its watch.
    Set 0 stands for all the beads too, and it alone takes the epochs that end at their first arrival.
    """
    swing, never = np.cos(2 * np.pi * progress), len(edges)
    for limit in limits:
        lab.aim(beads, w, rng)
        work[0].draught = w.draughts * lab.normals(rng)
        for b in beads:
            b.z, b.age, b.hop_s = b.trap + lab.SPREAD_UM * lab.normals(rng), 0.0, 0.0
        first[:], arrived, frame, at = never, 0, 0, 0
        while frame < edges[limit] and arrived < needed:
            # Heun's method allows 0.1 s. Beads that collide get half of that while they are still crowded.
            steps = int(np.ceil((20 if w.core and frame < 30 * fps else 10) / fps))
            for _ in range(steps):
                lab.step(beads, w, grid, work, progress, swing, 1 / fps / steps, rng)
            frame += 1
            at += frame > edges[at]
            for i, b in enumerate(beads):
                if b.z.real >= w.line and first[1 << i] == never:
                    first[1 << i], arrived = at, arrived + 1
        for bits in range(1, 64):
            first[bits] = min(first[bits & -bits], first[bits & (bits - 1)])
        first[0] = first[63]
        for bits in range(64 if needed == 6 else 1):
            counts[0, bits, min(first[bits], limit)] += first[bits] < never
            counts[1, bits, min(first[bits], limit)] += 1


def _global_means(survival, edges, fps):
    """The renewal formula. Arrivals are seen at frames, in the middle of their bin."""
    age_s = (edges + np.append(0, edges[:-1]) + 1) / 2 / fps
    success = -np.diff(survival, prepend=1.0) @ np.exp(-np.outer(age_s, RATES))
    first_s = (1 / success - 1) / RATES
    return np.vstack([first_s[0], WEIGHTS[1:] @ first_s])


def _local_means(survival, edges, fps, step_s=0.4, count=2**14):
    """For independent beads. Each one's renewal equation Q = f + r f * Q is solved by the trapezoid rule and FFT."""
    time_s, half = np.arange(count) * step_s, RATES[:, None] * step_s / 2
    damping = np.exp(-8 * np.arange(count) / count)  # so that the transform does not wrap round
    spared = ((1 - half) / (1 + half)) ** np.arange(count) * damping
    arrived = np.zeros((7, len(RATES), count // 2))  # the chance that so many beads have arrived
    arrived[0] = 1
    for bead in range(6):
        f = fft.rfft(spared * np.interp(time_s, (edges + 0.5) / fps, survival[1 << bead], left=1))
        waiting = (fft.irfft(f * (1 - half) / (1 + half - 2 * half * f)) / damping)[:, : count // 2]
        arrived[1:] = arrived[1:] * waiting + arrived[:-1] * (1 - waiting)
        arrived[0] *= waiting
    # The tail, in which one bead is still awaited, is exponential.
    ends = arrived[5, :, -2:].clip(1e-12)
    tail = ends[:, 1] / np.log(ends[:, 0] / ends[:, 1]).clip(1e-5)
    return step_s * (np.cumsum(arrived[:6].sum(axis=-1), axis=0) - 0.5 + np.outer(np.arange(6) == 5, tail))


def _best(means):
    """The rate at the least of each row of means."""
    fine = np.geomspace(RATES[0], RATES[-1], 10_000)
    return fine[CubicSpline(np.log(RATES), np.log(means), axis=-1)(np.log(fine)).argmin(axis=-1)]


def epoch_means(sample, epochs, rng):
    """Each rank's mean at `RATES`, from free epochs by Kaplan-Meier: from all, and then without each batch in turn.

    Every epoch is watched for 30 s, and a falling share for longer.
    """
    independent = sample.pairs == "none" and not set(sample.faults) & set(FURTHER)
    moments = 6 if {"swing", "warming"} & set(sample.faults) else 1
    edges = np.unique(np.geomspace(1, LONGEST_S * sample.fps, 500).round().astype(int))
    counts, each = np.zeros((moments, BATCHES, 2, 64, len(edges))), epochs // moments // BATCHES
    for moment, batch in np.ndindex(moments, BATCHES):
        for needed, count in ((6, each), (1, 0 if independent else each)):
            frames = 30 * sample.fps * ((np.arange(count) + rng.random()) / max(count, 1)) ** -0.8
            limits = np.searchsorted(edges, frames).clip(max=len(edges) - 1)
            _tally(
                sample.beads(), sample.world, sample.grid, lab.workspace(), (moment + 0.5) / moments,
                sample.fps, edges, limits, needed, rng, np.zeros(64, int), counts[moment, batch],
            )  # fmt: skip

    def means(arrivals, left):
        survival = np.cumprod(1 - arrivals / left[:, ::-1].cumsum(axis=1)[:, ::-1].clip(1), axis=1)
        if independent:
            alone = survival[1 << np.arange(6)]
            survival = np.array([alone[members].prod(axis=0) for members in SETS[[63, *range(1, 64)]]])
        return (_local_means if sample.local else _global_means)(survival, edges, sample.fps)

    whole = counts.sum(axis=1)
    kept = [whole, *(whole - counts[:, batch] for batch in range(BATCHES))]
    return np.array([np.mean([means(*moment) for moment in some], axis=0) for some in kept])


def run_means(sample, rate, needed, runs, rng):
    """The means of the first ranks, and their relative errors, from whole runs under local resets."""
    steps, arrivals = 2 * int(np.ceil(10 / sample.fps)), np.zeros((6, runs // 6, 6))
    for moment, some in enumerate(arrivals):
        timing = 10**12, steps, 0, 1 / sample.fps / steps, (moment + 0.5) / 6, 0.0, 1
        lab.experiment(
            sample.beads(), sample.world, sample.grid, lab.workspace(), timing, rate, True, (needed, 0.0), rng,
            np.zeros((0, 6), np.complex64), np.zeros((0, 3)), some,
        )  # fmt: skip
    times = np.sort(arrivals.reshape(-1, 6))[:, :needed]
    return times.mean(axis=0), times.std(axis=0) / times.mean(axis=0) / np.sqrt(len(times))


def _from_runs(sample, effort, rng):
    """Interacting beads under local resets. Their means are those of free beads times a fitted parabola in ln r."""
    free = np.log(epoch_means(replace(sample, pairs="none"), int(20_000 * effort), rng)[0])
    guess, points = _best(np.exp(free)), []
    for needed, runs, middle in ((1, 50_000, guess[0]), (3, 8000, guess[2]), (6, 2100, guess[4])):
        for rate in 0.85 * middle * np.array([0.35, 0.45, 1, 2, 2.6]):
            mean, error = run_means(sample, rate, needed, int(runs * effort), rng)
            points += zip(range(needed), [np.log(rate)] * needed, np.log(mean), error, strict=True)
    found = []
    for index, curve in enumerate(free):
        _, x, y, error = np.array([point for point in points if point[0] == index]).T
        y = (y - CubicSpline(np.log(RATES), curve)(x))[:, None]
        redrawn = np.hstack([y, y + error[:, None] * rng.standard_normal((len(x), 200))])
        ratios = (
            np.polyfit(x, redrawn, 2, w=1 / error).T @ np.vander(np.log(RATES).clip(x.min(), x.max()), 3).T
        )
        found.append(_best(np.exp(curve + ratios)))
    return np.array(found)[:, 0], np.log(found)[:, 1:].std(axis=1)


def true_optima(sample, seed, effort=1.0):
    """Return each rank's optimal rate and its relative error."""
    rng = np.random.default_rng(seed)
    if sample.local and sample.pairs != "none":
        return _from_runs(sample, effort, rng)
    epochs = {"none": 50_000, "coupled": 45_000}.get(sample.pairs, 62_000) * min(1, 20 / sample.fps)
    found = _best(epoch_means(sample, int(epochs * effort), rng))
    return found[0], np.log(found[1:]).std(axis=0) * np.sqrt(BATCHES - 1)  # the jackknife


def main():
    done = set(pd.read_csv(FILE)["sample"]) if FILE.exists() else set()
    for index in sorted(set(range(len(DESIGN))) - done):
        sample, began = draw(index), time.process_time()
        optima, errors = true_optima(sample, [3, index])
        row = {"sample": index, "kind": DESIGN[index][2]}
        row |= {key: getattr(sample, key) for key in ("pairs", "local", "fps", "line_um", "diffusion")}
        row |= {"faults": as_text(sample.faults)}
        row |= {f"true_{k}": f"{optima[k - 1]:.4g}" for k in RANKS}
        row |= {f"doubt_{k}": round(errors[k - 1], 4) for k in RANKS}
        pd.DataFrame([row]).to_csv(FILE, mode="a", header=not FILE.exists(), index=False)
        print(*row.values(), f"{time.process_time() - began:.0f} CPU s", flush=True)


if __name__ == "__main__":
    main()

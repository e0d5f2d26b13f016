"""Swimmers: the errors of `diffusion` beside fits of the mean square displacement, and the CPU time of `analyze`.

    python -m tests.benchmarks.bench_swimmers [--trials N] [--turns N]

Every recording is synthetic: an hour of six particles at 10 frames/s, with noise and blur. Each sample is analysed
once before it is timed, so that the kernels are compiled, and each turn has a recording of its own.
"""

import argparse
import os
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

import colloidfp as cfp
from tests.fitting import imperfect_lab as lab
from tests.fitting import plain_swimmers as plain
from tests.validation.trials import quietly

NOISE_UM, EXPOSURE = 0.02, 0.5


def package(tracks, sample):
    found = cfp.diffusion(tracks, fps=sample.fps)
    return found.speed_um_s, found.value_um2_s, found.rotational_diffusion_per_s


def displacement_fit(tracks, sample, relative, longest_s):
    """Fit the mean square displacement of an active Brownian particle, plus a constant for noise and blur.

    The fit is helped: it starts at the truth, and has a term for turning only if the swimmers turn. It is either
    plain least squares at evenly spaced lags, or of `relative` residuals at logarithmically spaced ones.
    """
    z = (tracks["x_um"] + 1j * tracks["y_um"]).to_numpy().reshape(-1, len(sample.homes))
    lags = np.unique((np.geomspace if relative else np.linspace)(1, longest_s * sample.fps, 120).astype(int))
    found, t = (
        np.array([np.square((z[lag:] - z[:-lag]).view(float)).mean() * 2 for lag in lags]),
        lags / sample.fps,
    )

    def residuals(values):
        speed, diffusion, rotation, constant, *turning = values
        decay = rotation - 1j * sum(turning)
        swum = 2 * speed**2 * ((decay * t - 1 + np.exp(-decay * t)) / decay**2).real
        return (4 * diffusion * t + constant + swum - found) / (found if relative else 1)

    start = [
        sample.speed,
        sample.diffusion,
        sample.rotation,
        0.0,
        *([sample.turning] if sample.turning else []),
    ]
    lowest = [0, 0, 1e-4, -np.inf, 0][: len(start)]
    return least_squares(residuals, start, bounds=(lowest, np.inf)).x[:3]


METHODS = {
    "colloidfp.diffusion": package,
    "MSD to a tenth of the track, relative": partial(displacement_fit, relative=True, longest_s=360),
    "MSD to 5 / D_R, relative": partial(displacement_fit, relative=True, longest_s=25),
    "MSD to 5 / D_R, plain": partial(displacement_fit, relative=False, longest_s=25),
}


def errors(trials):
    print(f"| turning, rad/s | method | rms error of v over {trials} trials, % | of D_T | of D_R | CPU s |")
    for turning in (0.0, 0.15):
        sample, rng = plain.Sample(turning=turning), np.random.default_rng(1)
        found, cpu_s = np.zeros((len(METHODS), trials, 3)), np.zeros((len(METHODS), trials))
        for trial in range(trials):
            tracks = plain.tracks(plain.film(sample, 1, rng, 0, EXPOSURE)[0], NOISE_UM, rng)
            for index, method in enumerate(METHODS.values()):
                began = time.process_time()
                found[index, trial] = method(tracks, sample)
                cpu_s[index, trial] = time.process_time() - began
        off = found / [sample.speed, sample.diffusion, sample.rotation] - 1
        for name, rms, spent in zip(METHODS, np.sqrt((off**2).mean(axis=1)), cpu_s, strict=True):
            cells = " | ".join(f"{100 * each:.2f}" for each in rms)
            print(f"| {turning:g} | {name} | {cells} | {np.median(spent):.2f} |", flush=True)


def _cpu_s(protocol):
    began = time.process_time()
    cfp.analyze(protocol, report=False)
    return time.process_time() - began


def costs(turns, folder):
    print("\n| pairs | an hour of swimmers, CPU s | of colloids | ratio |")
    for pairs in ("none", "hard"):
        spent = []
        for seed in range(turns + 1):
            place = Path(folder, f"{pairs}-{seed}")
            swimmers = plain.write(
                place / "a", plain.Sample(pairs=pairs), 1, seed, [0.02], NOISE_UM, EXPOSURE
            )
            camera = {"noise": NOISE_UM, "exposure": EXPOSURE}
            colloids = lab.write(place / "b", lab.Sample(pairs=pairs), 1, seed, camera, [0.02])
            spent.append([_cpu_s(swimmers), _cpu_s(colloids)])
        swimmers_s, colloids_s = np.mean(spent[1:], axis=0)
        print(
            f"| {pairs} | {swimmers_s:.2f} | {colloids_s:.2f} | {swimmers_s / colloids_s:.2f} |", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=24, help="of the errors; 0 leaves them out")
    parser.add_argument("--turns", type=int, default=3, help="of the CPU times; 0 leaves them out")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, quietly():
        os.environ["COLLOIDFP_CACHE"] = str(Path(scratch, "cache"))
        if options.trials:
            errors(options.trials)
        if options.turns:
            costs(options.turns, scratch)

"""CPU time of a fit, and the time and accuracy of its curves beside plain binned averages of the same tracks.

Run as ``python -m tests.benchmarks.bench_fit``. The recordings are synthetic, at 30 frames/s.
"""

import time
from dataclasses import replace
from itertools import combinations

import numpy as np

import colloidfp as cfp
from tests.fitting import plain_colloids as plain

APART_UM = np.array([1.6, 1.7, 1.8, 2.0, 2.25, 2.5, 3, 4, 5, 6])
EDGES_UM = np.append(np.arange(1.3, 3, 0.1), np.arange(3, 10.1, 0.5))


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def binned(tracks):
    """The covariance of two steps over their variance, and the mean step integrated inward as a force."""
    wide = tracks.pivot(index="frame", columns="particle", values=["x", "y"])
    xy = np.stack([wide["x"], wide["y"]], axis=-1) * plain.PIXEL_UM
    steps = np.diff(xy, axis=0)[np.diff(wide.index) == 1]
    xy, variance, sums = xy[:-1][np.diff(wide.index) == 1], np.mean(steps**2), 0
    for i, j in combinations(range(6), 2):
        apart = np.linalg.norm(xy[:, j] - xy[:, i], axis=1)
        one, other = (np.sum(steps[:, k] * (xy[:, j] - xy[:, i]), axis=1) / apart for k in (i, j))
        terms = np.ones(len(apart)), one * other, np.sum(steps[:, i] * steps[:, j], axis=1), other - one
        sums += np.array([np.histogram(apart, EDGES_UM, weights=term)[0] for term in terms])
    along, both, drift = sums[1:] / np.maximum(sums[0], 1) / variance
    centres = (EDGES_UM[1:] + EDGES_UM[:-1]) / 2
    force = (drift + np.gradient(along, centres) + (2 * along - both) / centres) / (1 - along)
    energy = np.cumsum((force * np.diff(EDGES_UM))[::-1])[::-1]
    curves = (centres, along), (centres, both - along), (EDGES_UM[:-1], energy)
    return [np.interp(APART_UM, *curve) for curve in curves]


def ours(tracks):
    table = cfp.interactions(tracks, pixel_size_um=plain.PIXEL_UM, fps=30).table
    return [
        np.interp(APART_UM, table["separation_um"], table[name]) for name in ("along", "across", "energy_kT")
    ]


def free_tracks(physics, hours):
    return plain.free_table(*plain.record(physics, 3600 * hours, 1), 30)


def main():
    ours(free_tracks(plain.WALL, 0.05))  # compiles
    print("| one hour of | method | CPU s | rms error of along | of across | of the energy, kT |")
    for name, physics in plain.FORMS.items():
        tracks, truth = (
            free_tracks(physics, 1),
            [f(APART_UM) for f in (physics.along, physics.across, physics.energy)],
        )
        for label, method in (("colloidfp", ours), ("binned averages", binned)):
            curves, seconds = timed(method, tracks)
            errors = " | ".join(
                f"{rms:.3f}" for rms in np.sqrt(np.mean(np.subtract(curves, truth) ** 2, axis=1))
            )
            print(f"| {name} | {label} | {seconds:.2f} | {errors} |", flush=True)
    seconds = [timed(ours, free_tracks(plain.WALL, hours))[1] for hours in (1, 4)]
    print(
        f"The curves of 1 h take {seconds[0]:.2f} s, and those of 4 h {seconds[1] / seconds[0]:.1f} times as long."
    )
    unequal = replace(plain.WALL, diffusion=plain.D0 * np.linspace(0.9, 1.1, 6))
    for name, physics in (("equal", plain.WALL), ("unequal", unequal)):
        xy_um, log = plain.record(physics, 3600, 1)
        given = {"tracks": plain.table(xy_um), "rate_per_s": 0.025, "reset_log": log}
        seconds = timed(cfp.fit, cfp.Protocol(**plain.protocol()), **given)[1]
        print(f"A whole fit of 1 h, {name} particles: {seconds:.1f} s")


if __name__ == "__main__":
    main()

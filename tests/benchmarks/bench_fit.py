"""CPU time of a fit, and the time and accuracy of its curves beside those of peers on the same tracks.

    python -m tests.benchmarks.bench_fit [curves] [growth] [whole]

The peers are plain binned averages and, if it is installed, StochasticForceInference. The recordings are
synthetic, at 30 frames/s.
"""

import sys
import time
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from itertools import combinations

import numpy as np

import colloidfp as cfp
from colloidfp.simulation.lab import record
from tests.fitting import plain_colloids as plain

APART_UM = np.array([1.6, 1.7, 1.8, 2.0, 2.25, 2.5, 3, 4, 5, 6])
EDGES_UM = np.append(np.arange(1.3, 3, 0.1), np.arange(3, 10.1, 0.5))
KNOTS_UM = np.array([1.4, 1.6, 1.8, 2.1, 2.5, 3, 4, 6, 10, 20])
COMPARED_H = 1 / 3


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
    curves = (
        (centres, along),
        (centres, both - along),
        (EDGES_UM[:-1], energy_kt(EDGES_UM, drift, along, both - along)),
    )
    return [np.interp(APART_UM, *curve) for curve in curves]


def energy_kt(edges_um, drift, along, across):
    """At each inner edge, from the separation's drift over 2 D less what the mobility's divergence drives."""
    centres = (edges_um[1:] + edges_um[:-1]) / 2
    force = (drift + np.gradient(along, centres) + (along - across) / centres) / (1 - along)
    return np.cumsum((force * np.diff(edges_um))[::-1])[::-1]


@cache
def sfi_bases():
    """Piecewise linear in the separation of a pair, whose state is its four coordinates."""
    import jax.numpy as jnp
    from SFI.statefunc import make_basis

    def geometry(x):
        apart = jnp.sqrt(jnp.sum((x[2:] - x[:2]) ** 2) + 1e-12)
        hats = jnp.stack([jnp.interp(apart, KNOTS_UM, unit) for unit in np.eye(len(KNOTS_UM))[:-1]])
        return (x[2:] - x[:2]) / apart, hats

    def drift(x):
        unit, hats = geometry(x)
        return jnp.append(-unit, unit)[:, None] * hats

    def diffusion(x):
        unit, hats = geometry(x)
        along, swap = jnp.outer(unit, unit), 1 - jnp.eye(2)
        blocks = [jnp.kron(swap, block)[..., None] * hats for block in (along, jnp.eye(2) - along)]
        return jnp.concatenate([jnp.eye(4)[..., None], *blocks], axis=-1)

    count = len(KNOTS_UM) - 1
    return make_basis(drift, dim=4, rank=1, n_features=count), make_basis(
        diffusion, dim=4, rank=2, n_features=2 * count + 1
    )


def sfi(tracks):
    """Its diffusion is that of one particle's coordinates, so each pair is given to it as one particle."""
    from SFI import OverdampedLangevinInference, TrajectoryCollection

    wide = tracks.pivot(index="frame", columns="particle", values=["x", "y"])
    wide = wide.reindex(range(wide.index.max() + 1))
    xy = np.stack([wide["x"], wide["y"]], axis=-1) * plain.PIXEL_UM
    pairs = xy[:, list(combinations(range(6), 2))].reshape(len(xy), -1, 4)
    data = TrajectoryCollection.from_arrays(
        X=np.nan_to_num(pairs), dt=1 / 30, mask=np.isfinite(pairs[..., 0])
    )
    inference, (drift, diffusion) = OverdampedLangevinInference(data), sfi_bases()
    inference.compute_diffusion_constant(method="noisy")
    inference.infer_force_linear(drift)
    inference.infer_diffusion_linear(diffusion, M_mode="noisy")
    own, *coupled = np.asarray(inference.diffusion_coefficients)
    knotted = np.vstack([inference.force_coefficients, np.reshape(coupled, (2, -1))]) / own
    edges = np.arange(1.4, 10, 0.01)
    fine = [np.interp(edges[:-1] + 0.005, KNOTS_UM, np.append(row, 0)) for row in knotted]
    return [np.interp(APART_UM, edges[:-1], curve) for curve in (*fine[1:], energy_kt(edges, *fine))]


def ours(tracks):
    table = cfp.interactions(tracks, pixel_size_um=plain.PIXEL_UM, fps=30).table
    return [
        np.interp(APART_UM, table["separation_um"], table[name]) for name in ("along", "across", "energy_kT")
    ]


def free_tracks(physics, hours):
    return plain.free_table(*plain.record(physics, 3600 * hours, 1), 30)


def curves():
    methods = {"colloidfp": ours, "binned averages": binned}
    print("| 20 minutes of | method | CPU s | rms error of along | of across | of the energy, kT |")
    for name, physics in plain.FORMS.items():
        tracks = free_tracks(physics, COMPARED_H)
        truth = [f(APART_UM) for f in (physics.along, physics.across, physics.energy)]
        slow = {"StochasticForceInference": sfi} if name == "wall" and find_spec("SFI") else {}
        for label, method in (methods | slow).items():
            found, seconds = timed(method, tracks)
            errors = " | ".join(
                f"{rms:.3f}" for rms in np.sqrt(np.mean(np.subtract(found, truth) ** 2, axis=1))
            )
            print(f"| {name} | {label} | {seconds:.2f} | {errors} |", flush=True)


def growth():
    seconds = [timed(ours, free_tracks(plain.WALL, hours))[1] for hours in (1, 4)]
    print(
        f"The curves of 1 h take {seconds[0]:.2f} s, and those of 4 h {seconds[1] / seconds[0]:.1f} times as long."
    )


def whole():
    unequal = replace(plain.WALL, diffusion=plain.D0 * np.linspace(0.9, 1.1, 6))
    for name, physics in (("equal", plain.WALL), ("unequal", unequal)):
        xy_um, log = plain.record(physics, 3600, 1)
        given = {"tracks": plain.table(xy_um), "rate_per_s": 0.025, "reset_log": log}
        seconds = timed(cfp.fit, cfp.Protocol(**plain.protocol()), **given)[1]
        print(f"A whole fit of 1 h, {name} particles: {seconds:.1f} s")
    local = cfp.load_protocol("colloids-L4", {"reset.scope": "local", "analysis.still_sample": True})
    film = record(local, 0.02, 3600, seed=2)
    fit, seconds = timed(cfp.fit, local, tracks=film.tracks, rate_per_s=0.02, reset_log=film.reset_log)
    print(f"Local resets: {seconds:.1f} s, with a noise of {fit.errors['simulation'].round(3).tolist()}")


if __name__ == "__main__":
    ours(free_tracks(plain.WALL, 0.05))  # compiles
    for part in (curves, growth, whole):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

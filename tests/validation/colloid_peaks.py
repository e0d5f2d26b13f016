"""Optimal rates of interacting colloids, by the renewal formula on simulated free epochs.

One epoch serves every rate, both distances and the hexagon's six turns.

    python -m tests.validation.colloid_peaks
"""

import math

import numpy as np
from numba import njit
from scipy.optimize import minimize_scalar

from colloidfp.protocol import load_protocol
from colloidfp.simulation.colloids.crossing import Watch, crossing_in_step_s, may_cross
from colloidfp.simulation.colloids.dynamics import TRAP, longest_step_s, step
from colloidfp.simulation.colloids.hydrodynamics import new_coupling
from colloidfp.simulation.colloids.medium import medium_of

DISTANCES_UM = np.array([3.0, 4.0])
EDGES_S = np.geomspace(1e-3, 700.0, 1001)
CENTRES_S = np.sqrt(EDGES_S[1:] * EDGES_S[:-1])
BATCHES = 20
STEP_S = 0.025 * 0.75**2 / 0.164
SIZES = np.array([bin(subset).count("1") for subset in range(1, 64)])
WEIGHTS = np.array(
    [[(-1) ** (j + k + 1) * math.comb(j - 1, 6 - k) for j in SIZES] for k in range(1, 7)], dtype=float
)


@njit
def free_epochs(homes, traps, medium, flow, rng, epochs, longest_s):
    """First crossings, shape (epoch, distance, turn, trap counted from the line's normal)."""
    crossing_s = np.full((epochs, 2, 6, 6), np.inf)
    normals, kicks, diffusion = homes / homes[0, 0], np.empty(12), medium.diffusion_um2_s
    for epoch in range(epochs):
        xy, before, now = homes.copy(), homes.copy(), 0.0
        while now < longest_s:
            then = min(now + longest_step_s(xy, traps, now, medium), longest_s)
            for k in range(12):
                kicks[k], before[k // 2, k % 2] = rng.standard_normal(), xy[k // 2, k % 2]
            step(xy, traps, kicks, now, then, medium, flow)
            for turn in range(6):
                for i in range(6):
                    was = before[i, 0] * normals[turn, 0] + before[i, 1] * normals[turn, 1]
                    now_at = xy[i, 0] * normals[turn, 0] + xy[i, 1] * normals[turn, 1]
                    for line in range(2):
                        start, end = DISTANCES_UM[line] - was, DISTANCES_UM[line] - now_at
                        pending = crossing_s[epoch, line, turn, (i - turn) % 6] == np.inf
                        if pending and may_cross(start, end, diffusion * (then - now)):
                            crossing_s[epoch, line, turn, (i - turn) % 6] = crossing_in_step_s(
                                start, end, now, then, diffusion, Watch(0.0, 0.0), rng
                            )
            now = then
    return crossing_s


def first_crossing_laws(overrides, epochs, seed):
    """The chance that each subset first crosses in each bin, shape (batch, distance, subset, bin)."""
    protocol = load_protocol("colloids-L3", overrides | {"simulation.time_step_s": STEP_S})
    medium, rng = medium_of(protocol), np.random.default_rng(seed)
    laws = np.empty((BATCHES, 2, 63, len(CENTRES_S)))
    for batch in range(BATCHES):
        arguments = protocol.homes_um, np.zeros(6, TRAP), medium, new_coupling(6, medium), rng
        crossing_s = free_epochs(*arguments, epochs // BATCHES, EDGES_S[-1])
        for line in range(2):
            bins = np.searchsorted(EDGES_S[1:], crossing_s[:, line].reshape(-1, 6).T)
            for subset in range(1, 64):
                first = bins[[i for i in range(6) if subset >> i & 1]].min(axis=0)
                laws[batch, line, subset - 1] = np.bincount(first, minlength=len(EDGES_S))[:-1] / len(first)
    return laws


def rank_means_s(law, rate_per_s):
    """m_S = (1 - p) / (r p), with p the chance that S crosses before the reset; then inclusion-exclusion."""
    chance = law @ np.exp(-rate_per_s * CENTRES_S)
    return WEIGHTS @ ((1 - chance) / (rate_per_s * chance))


def optimal_rates(law):
    def optimum(rank):
        def mean(log_rate):
            return rank_means_s(law, math.exp(log_rate))[rank]

        highest = 5.0 if rank == 0 else 0.4
        return math.exp(minimize_scalar(mean, bounds=(math.log(0.005), math.log(highest))).x)

    return np.array([optimum(rank) for rank in range(6)])


def jackknife(statistic, laws):
    """A statistic of the batches' mean law, and its standard error."""
    total = laws.sum(axis=0)
    left_out = np.array([statistic((total - law) / (len(laws) - 1)) for law in laws])
    return statistic(total / len(laws)), left_out.std(axis=0) * math.sqrt(len(laws) - 1)


def row(label, values, errors, digits):
    cells = (f"{value:.{digits}f} ± {error:.{digits}f}" for value, error in zip(values, errors, strict=True))
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def print_peaks(epochs):
    cases = {"neither": (False, False), "cores": (True, False), "flow": (False, True), "both": (True, True)}
    for seed, (name, (cores, flow)) in enumerate(cases.items()):
        laws = first_crossing_laws(
            {"particles.hard_cores": cores, "particles.hydrodynamics": flow}, epochs, seed
        )
        for line, distance_um in enumerate(DISTANCES_UM):
            row(f"L = {distance_um:g}, {name}", *jackknife(optimal_rates, laws[:, line]), 4)


if __name__ == "__main__":
    print_peaks(epochs=30_000)

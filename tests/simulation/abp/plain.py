"""The active Brownian model as the paper writes it: one run at a time, by Euler steps of fixed length.

It shares no code with the package. Clocks count steps, and the line is looked at after each step.
"""

import math

import numpy as np
from numba import njit

LARGEST_PUSH = 0.05
"""Of a diameter in one step. Without this cap a fixed step blows up in the crowded home."""


@njit(cache=True)
def _vacancy(i, xy, homes, claim, spacing):
    best, best_distance = -1, np.inf
    for m in range(len(homes)):
        taken = False
        for j in range(len(xy)):
            near = math.hypot(xy[j, 0] - homes[m, 0], xy[j, 1] - homes[m, 1]) < spacing / 2
            taken |= j != i and (claim[j] == m or (claim[j] < 0 and near))
        distance = math.hypot(xy[i, 0] - homes[m, 0], xy[i, 1] - homes[m, 1])
        if not taken and distance < best_distance:
            best, best_distance = m, distance
    return best


@njit(cache=True)
def _wca_moves(xy, sigma, diffusion, dt, moves):
    for i in range(len(xy)):
        for j in range(i):
            dx, dy = xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1]
            if dx * dx + dy * dy < 2 ** (1 / 3) * sigma**2:
                r = math.hypot(dx, dy)
                force_kt = 4 * (12 * sigma**12 / r**13 - 6 * sigma**6 / r**7)
                push = min(diffusion * force_kt * dt, LARGEST_PUSH * sigma) / r
                moves[i, 0] += push * dx
                moves[i, 1] += push * dy
                moves[j, 0] -= push * dx
                moves[j, 1] -= push * dy


@njit(cache=True)
def _run(
    homes, line, sigma, speed, diffusion, turning, clock, suspended, return_steps, dt, steps, rng, times
):
    count = len(homes)
    spacing = math.hypot(homes[0, 0] - homes[1, 0], homes[0, 1] - homes[1, 1])
    xy, moves, theta = homes.copy(), np.zeros((count, 2)), np.zeros(count)
    claim, left = np.arange(count), np.zeros(count, np.int64)
    waiting, paused = count, 0
    for step in range(1, steps + 1):
        for i in range(count):
            if claim[i] >= 0 and left[i] == 0:
                xy[i, 0], xy[i, 1] = homes[claim[i], 0], homes[claim[i], 1]
                claim[i], theta[i] = -1, 2 * np.pi * rng.random()
            moves[i, 0] = moves[i, 1] = 0.0
        _wca_moves(xy, sigma, diffusion, dt, moves)
        for i in range(count):
            if claim[i] >= 0:
                moves[i, 0] += (homes[claim[i], 0] - xy[i, 0]) / left[i]
                moves[i, 1] += (homes[claim[i], 1] - xy[i, 1]) / left[i]
                left[i] -= 1
            else:
                kick = math.sqrt(2 * diffusion * dt)
                moves[i, 0] += speed * math.cos(theta[i]) * dt + kick * rng.standard_normal()
                moves[i, 1] += speed * math.sin(theta[i]) * dt + kick * rng.standard_normal()
                theta[i] += math.sqrt(2 * turning * dt) * rng.standard_normal()
            xy[i, 0] += moves[i, 0]
            xy[i, 1] += moves[i, 1]
        for i in range(count):
            if claim[i] < 0 and times[i] == np.inf and xy[i, 0] >= line:
                times[i], waiting = step * dt, waiting - 1
                claim[i], left[i] = _vacancy(i, xy, homes, claim, spacing), return_steps
        if waiting == 0:
            return
        if paused:
            paused -= 1
        elif rng.random() < clock * dt:
            i = int(rng.random() * count)
            if claim[i] < 0:
                claim[i], left[i] = _vacancy(i, xy, homes, claim, spacing), return_steps
                paused = return_steps if suspended else 0


def plain_times(protocol, rate_per_s, runs, control=False, dt=0.002, seed=0):
    """Arrival times (runs, N), the cut-off where there is none. Homes 0 and 1 must be a closest pair."""
    particles, cutoff_s = protocol.particles, protocol.simulation.max_time_s
    times, rng = np.full((runs, protocol.count), np.inf), np.random.default_rng(seed)
    for row in times:
        _run(
            protocol.homes_um, protocol.target.distance_um, 0.0 if control else 2 * particles.radius_um,
            particles.speed_um_s, particles.diffusion_um2_s, particles.rotational_diffusion_per_s,
            rate_per_s * protocol.count, particles.reset_clock == "suspended",
            round(protocol.reset.return_time_s / dt), dt, round(cutoff_s / dt), rng, row,
        )  # fmt: skip
    return np.minimum(times, cutoff_s)


def rank_statistics(times):
    """Mean and standard error of each rank."""
    ordered = np.sort(times, axis=1)
    return ordered.mean(axis=0), ordered.std(axis=0, ddof=1) / np.sqrt(len(times))


def z_scores(times, other):
    """Difference of two samples' rank means, in standard errors of the difference."""
    (mean, sem), (other_mean, other_sem) = rank_statistics(times), rank_statistics(other)
    return (mean - other_mean) / np.hypot(sem, other_sem)

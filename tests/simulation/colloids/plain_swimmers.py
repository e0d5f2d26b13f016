"""Active Brownian particles by Euler's method with one short step. It shares no code with the package."""

import math

import numpy as np
from numba import njit


@njit(cache=True)
def arrivals(homes, distance, motion, sigma, cores, rate, local, survival, dt, limit, runs, seed):
    """Return first arrivals at x = distance, cut at `limit`, under instant returns to each one's own home.

    A row of `motion` is v, D_T, D_R and omega. Pairs feel WCA, or are hard `cores`; with no `sigma`, nothing.
    """
    np.random.seed(seed)  # noqa: NPY002
    count = len(homes)
    times, force = np.full((runs, count), limit), np.zeros((count, 2))
    for run in range(runs):
        xy, angle = homes.copy(), 2 * np.pi * np.random.random(count)  # noqa: NPY002
        for step in range(int(limit / dt)):
            force[:] = 0
            for i in range(count):
                for j in range(i):
                    x, y = xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1]
                    square = x * x + y * y
                    if cores and square < sigma**2:
                        push = 2 * (sigma / math.sqrt(square) - 1) / ((motion[i, 1] + motion[j, 1]) * dt)
                    elif not cores and square < 2 ** (1 / 3) * sigma**2:
                        sixth = (sigma**2 / max(square, 0.4 * sigma**2)) ** 3
                        push = min(24 * sixth * (2 * sixth - 1) / square, 0.05 / (motion[i, 1] * dt))
                    else:
                        continue
                    force[i, 0], force[i, 1] = force[i, 0] + push * x, force[i, 1] + push * y
                    force[j, 0], force[j, 1] = force[j, 0] - push * x, force[j, 1] - push * y
            waiting, reset = 0, False
            for i in range(count):
                v, d, rotation, omega = motion[i, 0], motion[i, 1], motion[i, 2], motion[i, 3]
                before, width = distance - xy[i, 0], math.sqrt(2 * d * dt)
                xy[i, 0] += (v * math.cos(angle[i]) + d * force[i, 0]) * dt + width * _normal()
                xy[i, 1] += (v * math.sin(angle[i]) + d * force[i, 1]) * dt + width * _normal()
                angle[i] += omega * dt + math.sqrt(2 * rotation * dt) * _normal()
                if times[run, i] == limit:
                    product = before * (distance - xy[i, 0]) / (d * dt)
                    if product < 20 and _uniform() < math.exp(-max(product, 0.0)):
                        times[run, i] = (step + 0.5) * dt
                    waiting += 1
                if local or i == 0:
                    reset = _uniform() < rate * dt
                if reset:
                    xy[i] = homes[i]
                    angle[i] = angle[i] if _uniform() < survival else 2 * np.pi * _uniform()
            if not waiting:
                break
    return times


@njit(cache=True)
def _normal():
    return np.random.standard_normal()  # noqa: NPY002


@njit(cache=True)
def _uniform():
    return np.random.random()  # noqa: NPY002

"""Slow, plain versions of the model in the paper's own dimensionless numbers, sharing no code with it."""

import math

import numpy as np
from numba import njit

UNIT_S = 6.25
DT, BETA, WIDTH, TAU, C0 = 0.0025, 1 / 64, 0.01, 100.0, 0.001
CHI_T, CHI_R, U0, SIGMA, GAIN = 0.008, 0.2, 10.0, 0.01, 100.0


def direct_sum(points, sources, amounts, width=WIDTH):
    """c and its gradient at `points` (P, 2), from Gaussians at `sources` with `amounts` of shape (S,) or (P, S)."""
    apart = points[:, None] - sources
    terms = amounts * np.exp(-(apart**2).sum(axis=2) / (2 * width**2)) / (2 * np.pi * width**2)
    return terms.sum(axis=1), -(terms[..., None] * apart).sum(axis=1) / width**2


def all_pairs_force(xy, strength=U0, sigma=SIGMA):
    apart = xy[:, None] - xy
    distance = np.linalg.norm(apart, axis=2)
    size = np.where((distance > 0) & (distance < sigma), strength * (1 - distance / sigma), 0.0)
    return ((size / np.where(distance > 0, distance, 1))[..., None] * apart).sum(axis=1)


def next_step(xy, gain, angle, kick, chi_t=CHI_T, chi_r=CHI_R, u0=U0):
    """The step and the turn that follow a history of positions (T, N, 2) and gains (T, N), without a grid."""
    steps, count = gain.shape
    fading = np.exp(-DT * np.arange(steps)[::-1, None] / TAU)
    amounts = np.tile(BETA * DT * gain * fading, (count, 1, 1))
    amounts[:, -1] *= np.tri(count, k=-1) + np.eye(count) / 2
    c, gradient = direct_sum(xy[-1], xy.reshape(-1, 2), amounts.reshape(count, -1))
    g = gradient / (c + C0)[:, None]
    u = np.column_stack([np.cos(angle), np.sin(angle)]) + all_pairs_force(xy[-1], u0) + chi_t * g
    psi = angle - np.arctan2(g[:, 1], g[:, 0])
    turn = chi_r * np.linalg.norm(g, axis=1) * np.sin(psi) * np.cos(psi) * DT + math.sqrt(2 * DT) * kick
    return DT * u / np.linalg.norm(u, axis=1, keepdims=True), turn


@njit
def _read_or_write(grid, x, y, corner, amount):
    h, variance = 0.8 * WIDTH, WIDTH**2 / 2
    column, row = int((x - corner) / h), int((y - corner) / h)
    c = cx = cy = 0.0
    for j in range(row - 3, row + 5):
        for i in range(column - 3, column + 5):
            dx, dy = corner + i * h - x, corner + j * h - y
            weight = math.exp(-(dx * dx + dy * dy) / (2 * variance)) / (2 * math.pi * variance)
            part = grid[j, i] * weight * h * h
            c, cx, cy = c + part, cx + part * dx / variance, cy + part * dy / variance
            grid[j, i] += amount * weight
    return c, cx, cy


@njit
def plain_run(count, distance, box, rate_per_s, rng):
    """First arrival times (s) of one run. All searchers sense before any of them deposits."""
    corner = -box / 2 - 0.1
    grid = np.zeros((int((box + 0.2) / (0.8 * WIDTH)), int((box / 2 + distance + 0.2) / (0.8 * WIDTH))))
    x, y, gain, first = np.zeros(count), np.zeros(count), np.ones(count), np.full(count, np.inf)
    angle, ux, uy, t = 2 * np.pi * rng.random(count), np.zeros(count), np.zeros(count), 0.0
    while first.max() == np.inf:
        fading = math.exp(-t / TAU)
        for i in range(count):
            c, cx, cy = _read_or_write(grid, x[i], y[i], corner, 0.0)
            level = (fading * c + gain[i] * BETA * DT / (4 * math.pi * WIDTH**2) + C0) / fading
            ux[i], uy[i] = math.cos(angle[i]) + CHI_T * cx / level, math.sin(angle[i]) + CHI_T * cy / level
            for j in range(count):
                r = math.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2)
                if 0 < r < SIGMA:
                    ux[i] += U0 * (1 - r / SIGMA) * (x[i] - x[j]) / r
                    uy[i] += U0 * (1 - r / SIGMA) * (y[i] - y[j]) / r
            psi = angle[i] - math.atan2(cy, cx)
            angle[i] += CHI_R * math.hypot(cx, cy) / level * math.sin(psi) * math.cos(psi) * DT
            angle[i] += math.sqrt(2 * DT) * rng.standard_normal()
        t += DT
        for i in range(count):
            _read_or_write(grid, x[i], y[i], corner, gain[i] * BETA * DT / fading)
            length = DT / math.hypot(ux[i], uy[i])
            if x[i] + ux[i] * length >= distance:
                angle[i], gain[i], first[i] = angle[i] + math.pi, GAIN, min(first[i], t)
            else:
                x[i], y[i] = x[i] + ux[i] * length, y[i] + uy[i] * length
                gain[i] += (1 - gain[i]) * DT / (2 * distance)
            if x[i] <= -box / 2 or abs(y[i]) >= box / 2 or rng.random() < rate_per_s * UNIT_S * DT:
                x[i], y[i], gain[i], angle[i] = 0.0, 0.0, 1.0, 2 * math.pi * rng.random()
    return first * UNIT_S

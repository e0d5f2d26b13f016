"""Synthetic landscapes from formulas, and a plain Euler simulation in those formulas."""

import numba
import numpy as np

from colloidfp.system.landscape import Landscape

STEADY = np.array([np.inf])


def uniform(drift=(0.0, 0.0), by_place=1.0, age_s=(0.0,), by_age=(1.0,)):
    """A landscape of one node."""
    node, drift = np.zeros(1), np.reshape(drift, (1, 1, 1, 2))
    return Landscape(node, node, drift, STEADY, np.full((1, 1), by_place), np.array(age_s), np.array(by_age))


def widening(reach_um, spacing_um):
    """Even nodes up to a reach on either side, and wider ones beyond."""
    outer = reach_um + np.cumsum(spacing_um * 1.35 ** np.arange(1, 12))
    return np.concatenate([-outer[::-1], np.arange(-reach_um, reach_um + 1e-9, spacing_um), outer])


def steady(drift_of, nodes_um):
    """The landscape of a steady drift, given as a function of points of shape (X, Y, 2)."""
    points = np.stack(np.meshgrid(nodes_um, nodes_um, indexing="ij"), axis=-1)
    ones = np.ones(points.shape[:2])
    return Landscape(nodes_um, nodes_um, drift_of(points)[None], STEADY, ones, np.zeros(1), np.ones(1))


def wells(centres_um, depth_kt, width_um, diffusion, nodes_um):
    """The landscape of Gaussian wells."""

    def drift_of(points):
        apart = points - np.reshape(centres_um, (-1, 1, 1, 2))
        energy = depth_kt * np.exp(-(apart**2).sum(axis=-1, keepdims=True) / (2 * width_um**2))
        return -diffusion / width_um**2 * (energy * apart).sum(axis=0)

    return steady(drift_of, nodes_um)


@numba.njit
def _rough_motion(x, y):
    """A well with a swirl, a fading shear, and a factor on D: (x, y), (x, y) and one number."""
    grip = 1.5 * np.exp(-((x - 0.2) ** 2 + (y + 0.1) ** 2) / 0.32)
    steady_x, steady_y = -grip * (x - 0.2 + 0.5 * (y + 0.1)), -grip * (y + 0.1 - 0.5 * (x - 0.2))
    return steady_x, steady_y, 0.4 * np.tanh(y), 0.3 + 0 * x, 1 + 0.3 * np.tanh(x - y)


def rough():
    """A landscape with every part at once, of which `rough_runs` is the truth."""
    nodes, ages = widening(2.0, 0.08), np.linspace(0, 4, 81)
    *drifts, by_place = _rough_motion(*np.meshgrid(nodes, nodes, indexing="ij"))
    drift = np.moveaxis(np.reshape(drifts, (2, 2, *by_place.shape)), 1, -1)
    return Landscape(nodes, nodes, drift, np.array([np.inf, 1.0]), by_place, ages, 1 + np.exp(-ages / 0.5))


@numba.njit
def rough_runs(traps, distances, normal, diffusion, flow, rate, frame_s, spread, local, runs, rng):
    """Each searcher's first frame past the line, shape (runs, N), in two Euler steps a frame."""
    seen = np.full((runs, len(traps)), np.inf)
    for run in seen:
        clock = np.zeros(len(traps))
        while np.isinf(run).any():
            wait, first = rng.exponential(1 / rate), frame_s * rng.random()
            for i in np.flatnonzero(np.isinf(run)):
                if local:
                    wait, first = rng.exponential(1 / rate), frame_s * rng.random()
                x, y = (
                    traps[i, 0] + spread * rng.standard_normal(),
                    traps[i, 1] + spread * rng.standard_normal(),
                )
                age, dt = 0.0, first / 2
                while age + 2 * dt < wait and np.isinf(run[i]):
                    for _ in range(2):
                        u, v, fading_u, fading_v, factor = _rough_motion(x, y)
                        left = np.exp(-(age + dt / 2))
                        step = np.sqrt(2 * diffusion[i] * factor * (1 + left**2) * dt)
                        x += (flow[0] + u + left * fading_u) * dt + step * rng.standard_normal()
                        y += (flow[1] + v + left * fading_v) * dt + step * rng.standard_normal()
                        age += dt
                    dt = frame_s / 2
                    if (x - traps[i, 0]) * normal[0] + (y - traps[i, 1]) * normal[1] >= distances[i]:
                        run[i] = clock[i] + age
                clock[i] += wait
    return seen

"""What happens in one lane between steps: arrivals, resets, and the start and end of returns."""

import math

import numpy as np

from ..draws import draw_wait_s
from .noise import unit_vector
from .parameters import Parameters
from .state import kernel


@kernel
def _is_occupied(particles: np.ndarray, lane: int, site: int, homes: np.ndarray, model: Parameters) -> bool:
    """Whether a returning particle has claimed the site, or a free one is within half the spacing of it."""
    for p in particles:
        if p.free[lane]:
            distance_um2 = (p.x[lane] - homes[site, 0]) ** 2 + (p.y[lane] - homes[site, 1]) ** 2
            if distance_um2 < model.occupied_within**2:
                return True
        elif p.site[lane] == site:
            return True
    return False


@kernel
def nearest_vacancy(
    particles: np.ndarray, lane: int, index: int, homes: np.ndarray, model: Parameters
) -> int:
    """Return the nearest unoccupied site. There is one, since each other particle occupies one at most."""
    p = particles[index]
    best, best_um2 = index, math.inf
    for site in range(len(homes)):
        distance_um2 = (p.x[lane] - homes[site, 0]) ** 2 + (p.y[lane] - homes[site, 1]) ** 2
        if distance_um2 < best_um2 and not _is_occupied(particles, lane, site, homes, model):
            best, best_um2 = site, distance_um2
    return best


@kernel
def lift(p: np.record, lane: int, time_s: float, model: Parameters) -> None:
    """Begin a return. The particle has no site until `assign_sites` gives it one."""
    p.free[lane] = p.seeking[lane] = 0.0
    p.site[lane] = -1
    p.home_at_s[lane] = time_s + model.return_time


@kernel
def assign_sites(particles: np.ndarray, lane: int, homes: np.ndarray, model: Parameters) -> None:
    """Let each particle that was just lifted claim its site."""
    for index in range(len(particles)):
        p = particles[index]
        if p.site[lane] < 0:
            site = nearest_vacancy(particles, lane, index, homes, model) if model.to_nearest else index
            p.site[lane], p.home_x[lane], p.home_y[lane] = site, homes[site, 0], homes[site, 1]


@kernel
def release(p: np.record, lane: int, has_arrived: bool, rng: np.random.Generator) -> None:
    """End a return: the particle is on its site, free, and faces a random way."""
    p.x[lane], p.y[lane] = p.home_x[lane], p.home_y[lane]
    angle = 2.0 * math.pi * (rng.random() - 0.5)
    p.nx[lane], p.ny[lane] = unit_vector(angle)
    p.free[lane], p.seeking[lane] = 1.0, 0.0 if has_arrived else 1.0
    p.home_at_s[lane] = math.inf


@kernel
def reset(
    particles: np.ndarray, runs: np.record, lane: int, model: Parameters, rng: np.random.Generator
) -> None:
    """Lift one particle at random, or all, and wind the clock. One that is already returning is skipped."""
    first = 0 if model.reset_all else int(rng.random() * len(particles))
    pause_s = 0.0
    for index in range(first, len(particles) if model.reset_all else first + 1):
        if particles[index].free[lane]:
            lift(particles[index], lane, runs.reset_at_s[lane], model)
            pause_s = model.return_time if model.clock_suspended else 0.0
    runs.reset_at_s[lane] += pause_s + draw_wait_s(model.clock, rng)

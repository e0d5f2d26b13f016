"""The loop that steps all lanes together, and what happens in one between steps: arrivals, resets and returns.

A lane takes the next run when its own ends.
"""

import math
from typing import NamedTuple

import numpy as np

from ...system.bridge import NEGLIGIBLE
from ..draws import draw_touch, draw_wait_s
from .motion import add_forces, choose_steps, move, set_return_velocities
from .noise import fill_normal, unit_vector
from .state import LANES, Parameters, inlined, kernel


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


class Results(NamedTuple):
    """The arrays that a chunk fills."""

    time_s: np.ndarray  # (runs, N), holding the cut-off until the particle arrives
    arrived: np.ndarray  # (runs, N)
    film: np.ndarray  # (frames, N, 2) of a single run, or empty


@kernel
def _start_run(
    particles: np.ndarray,
    runs: np.record,
    lane: int,
    number: int,
    homes: np.ndarray,
    model: Parameters,
    rng: np.random.Generator,
) -> None:
    for index in range(len(particles)):
        p = particles[index]
        p.site[lane], p.home_x[lane], p.home_y[lane] = index, homes[index, 0], homes[index, 1]
        release(p, lane, False, rng)
    runs.number[lane], runs.waiting[lane], runs.time_s[lane] = number, len(particles), 0.0
    runs.reset_at_s[lane] = draw_wait_s(model.clock, rng)
    runs.frame_at_s[lane] = model.frame_interval
    runs.event_at_s[lane] = min(runs.reset_at_s[lane], runs.frame_at_s[lane], model.max_time)


@inlined
def _note_arrivals(
    particles: np.ndarray,
    runs: np.record,
    lane: int,
    model: Parameters,
    rng: np.random.Generator,
    results: Results,
) -> None:
    """Record, and send home, each seeking particle that touched the line in the latest step."""
    step_s, number = runs.step_s[lane], runs.number[lane]
    for index in range(len(particles)):
        p = particles[index]
        if p.seeking[lane]:
            fraction = draw_touch(-p.last_x[lane], -p.x[lane], model.diffusion * step_s, rng)
            if fraction <= 1.0:
                time_s = runs.time_s[lane] - (1.0 - fraction) * step_s
                results.time_s[number, index], results.arrived[number, index] = time_s, True
                runs.waiting[lane] -= 1
                lift(p, lane, time_s, model)


@inlined
def _end_returns(
    particles: np.ndarray,
    runs: np.record,
    lane: int,
    now_s: float,
    rng: np.random.Generator,
    results: Results,
) -> None:
    for index in range(len(particles)):
        if particles[index].home_at_s[lane] <= now_s:
            release(particles[index], lane, results.arrived[runs.number[lane], index], rng)


@kernel
def _take_frame(
    particles: np.ndarray, runs: np.record, lane: int, model: Parameters, film: np.ndarray
) -> None:
    frame = int(runs.frame_at_s[lane] / model.frame_interval + 0.5)
    for index in range(len(particles)):
        film[frame, index, 0], film[frame, index, 1] = particles[index].x[lane], particles[index].y[lane]
    runs.frame_at_s[lane] = (frame + 1) * model.frame_interval


@inlined
def _attend(
    particles: np.ndarray,
    runs: np.record,
    lane: int,
    homes: np.ndarray,
    model: Parameters,
    rng: np.random.Generator,
    results: Results,
) -> bool:
    """Carry out all that is due in a lane after its step, and return whether its run is over."""
    now_s = _with_slack(runs.time_s[lane], model)
    _note_arrivals(particles, runs, lane, model, rng, results)
    while True:
        assign_sites(particles, lane, homes, model)
        _end_returns(particles, runs, lane, now_s, rng, results)
        if runs.reset_at_s[lane] > now_s:
            break
        reset(particles, runs, lane, model, rng)
    if runs.frame_at_s[lane] <= now_s:
        _take_frame(particles, runs, lane, model, results.film)
    event_at_s = min(runs.reset_at_s[lane], runs.frame_at_s[lane], model.max_time)
    for p in particles:
        event_at_s = min(event_at_s, p.home_at_s[lane])
    runs.event_at_s[lane] = event_at_s
    return runs.waiting[lane] == 0 or model.max_time <= now_s


@inlined
def _with_slack(time_s: float, model: Parameters) -> float:
    """An event this close is due now. A step that ends on an event may miss its time by rounding."""
    return time_s * (1.0 + 1e-14) + 1e-7 * model.base_step


@inlined
def _needs_attention(runs: np.record, lane: int, model: Parameters) -> bool:
    near_line = runs.closeness_um2[lane] <= NEGLIGIBLE * model.diffusion * runs.step_s[lane]
    due = runs.event_at_s[lane] <= _with_slack(runs.time_s[lane], model)
    return (near_line or due) and runs.number[lane] >= 0


@kernel
def run_lanes(
    particles: np.ndarray,
    run_records: np.ndarray,
    generators: np.ndarray,
    noise: np.ndarray,
    homes: np.ndarray,
    model: Parameters,
    rng: np.random.Generator,
    results: Results,
) -> None:
    """Fill `results`. The lanes' `generators` give the `noise` of the steps, and `rng` that of the events."""
    runs, total = run_records[0], len(results.time_s)
    flat_noise = noise.reshape(-1)
    for lane in range(LANES):
        _start_run(particles, runs, lane, lane if lane < total else -1, homes, model, rng)
    started, finished = min(LANES, total), 0
    while finished < total:
        set_return_velocities(particles, runs, model)
        if model.wca:
            add_forces(particles, runs, model)
        choose_steps(runs, model)
        fill_normal(generators[0], noise)
        move(particles, runs, flat_noise, model)
        for lane in range(LANES):
            if _needs_attention(runs, lane, model) and _attend(
                particles, runs, lane, homes, model, rng, results
            ):
                _start_run(particles, runs, lane, started if started < total else -1, homes, model, rng)
                started, finished = started + 1, finished + 1

"""The wall model, one run at a time in float64, with the whole mobility matrix and no tables.

It takes the package's pair mobility, resets and bridge, which have tests of their own, and none of its stepper.
"""

import math

import numpy as np
from numba import njit

from colloidfp.simulation.colloids.free import move_alone
from colloidfp.simulation.colloids.medium import gap_um, line_of, medium_of
from colloidfp.simulation.colloids.mobility import pair_mobility
from colloidfp.simulation.colloids.resets import begin_run, make_event, new_state, next_event, rules_of
from colloidfp.simulation.draws import crossing_in_step_s


def plain_runs(protocol, rate_per_s, runs, seed=0):
    """Each run's arrival times, in order."""
    time_s, rules = np.full((runs, protocol.count), np.inf), rules_of(protocol, rate_per_s, 1e9)
    state, rng = new_state(protocol.count), np.random.default_rng(seed)
    _runs(protocol.homes_um, medium_of(protocol), line_of(protocol), rules, state, rng, time_s)
    return np.sort(time_s)


@njit
def _mobility(xy, traps, medium):
    """M, its divergence, and the closest separation. A trapped particle yields a twentieth, and is not coupled."""
    size, root, radius = xy.size, medium.root_mobility, medium.radius_um
    mobility, divergence, closest = np.zeros((size, size)), np.zeros(size), np.inf
    for row in range(size):
        i = row // 2
        mobility[row, row] = 0.05 if traps[i].on else root[i] ** 2
        for j in range(len(xy)):
            if j != i:
                r = (xy[i, 0] - xy[j, 0]) / radius, (xy[i, 1] - xy[j, 1]) / radius
                closest = min(closest, np.hypot(r[0], r[1]))
                if medium.hydrodynamics and not (traps[i].on or traps[j].on):
                    a, c, g = pair_mobility(r[0] ** 2 + r[1] ** 2, medium.height_radii)
                    scale = root[i] * root[j] / medium.self_mobility
                    divergence[row] -= scale * g * r[row % 2] / radius
                    for axis in range(2):
                        mobility[row, 2 * j + axis] = scale * (
                            a * (axis == row % 2) + c * r[row % 2] * r[axis]
                        )
    return mobility, divergence, closest


@njit
def _step(xy, traps, now_s, end_s, medium, rng):
    mobility, divergence, closest = _mobility(xy, traps, medium)
    next_s = min(end_s, now_s + medium.contact_step_s * max(1, closest**2 / 4))
    for trap in traps:
        if trap.on and now_s < trap.arrive_s:
            next_s = min(next_s, now_s + medium.contact_step_s)
    area, flow = medium.diffusion_um2_s * (next_s - now_s), (medium.flow_x_um_s, medium.flow_y_um_s)
    kicks = np.linalg.cholesky(mobility) @ rng.standard_normal(xy.size)
    for i in range(len(xy)):
        if traps[i].on:
            move_alone(xy, traps, i, now_s, next_s, medium, rng)
            continue
        for axis in range(2):
            k = 2 * i + axis
            xy[i, axis] += flow[axis] * (next_s - now_s) + area * divergence[k] + np.sqrt(2 * area) * kicks[k]
    for _ in range(100):
        if not _mirror_an_overlap(xy, traps, mobility, medium.radius_um):
            break
    return next_s


@njit
def _mirror_an_overlap(xy, traps, mobility, radius_um):
    for i in range(len(xy)):
        for j in range(i):
            apart = math.hypot(xy[i, 0] - xy[j, 0], xy[i, 1] - xy[j, 1])
            overlap = 2 * radius_um - apart
            if overlap < 1e-9:
                continue
            velocity, opening = np.zeros(xy.size), 0.0
            for axis in range(2):
                unit = (xy[i, axis] - xy[j, axis]) / apart
                for k in range(xy.size):
                    velocity[k] += (mobility[k, 2 * i + axis] - mobility[k, 2 * j + axis]) * unit
            for axis in range(2):
                opening += (
                    (velocity[2 * i + axis] - velocity[2 * j + axis]) * (xy[i, axis] - xy[j, axis]) / apart
                )
            rebound = 0.0 if traps[i].on and traps[j].on else min(overlap, radius_um)
            for k in range(xy.size):
                xy[k // 2, k % 2] += (overlap + rebound) * velocity[k] / opening
            return True
    return False


@njit
def _runs(homes, medium, line, rules, state, rng, times_s):
    xy, traps = state.xy, state.traps
    for time_s in times_s:
        now_s, watch = 0.0, begin_run(state, homes, rules, rng)
        while True:
            due, horizon_s = next_event(state, rules, time_s)
            if horizon_s < 0:
                break
            before = xy.copy()
            next_s = _step(xy, traps, now_s, state.due_s[due], medium, rng)
            for i in range(len(xy)):
                if time_s[i] == np.inf and not traps[i].on:
                    start, end = gap_um(line, before[i, 0], before[i, 1]), gap_um(line, xy[i, 0], xy[i, 1])
                    diffusion = medium.diffusion_um2_s * medium.root_mobility[i] ** 2
                    time_s[i] = (
                        crossing_in_step_s(start, end, now_s, next_s, diffusion, watch, rng)
                        - state.removed_s[i]
                    )
            now_s = (
                make_event(due, next_s, state, homes, rules, rng) if next_s >= state.due_s[due] else next_s
            )

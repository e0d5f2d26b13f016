r"""One step of every lane: velocities, the length of the step, and the move.

.. math::

    d\mathbf r_i = (v_0 \mathbf n_i + \mu \mathbf F_i)\,dt + \sqrt{2 D_T}\,d\mathbf W_i, \qquad
    d\theta_i = \sqrt{2 D_R}\,dW_i^{(R)}

A returning particle has :math:`(\mathbf r_{home} - \mathbf r_i) / t_{rem}` in place of propulsion and noise.
"""

import math

import numpy as np

from .noise import unit_vector
from .state import LANES, Parameters, inlined, kernel

_RANGE = 2 ** (1 / 6)  # in diameters: the minimum of the Lennard-Jones potential, where WCA cuts it
_DEEPEST_OVERLAP = 1e-3
"""Below this distance, in diameters, the force stops growing: a teleported particle may land anywhere."""
_FAR_UM = 1e100  # stands for infinity, but can be multiplied by 0 and squared


@kernel
def set_return_velocities(particles: np.ndarray, runs: np.record, model: Parameters) -> None:
    """Start each velocity afresh: zero for a free particle, whose return ends at inf."""
    for lane in range(LANES):
        runs.fastest_um2_s2[lane] = model.speed**2
        runs.gap_um[lane] = _FAR_UM
    for p in particles:
        for lane in range(LANES):
            haste = 1.0 / (p.home_at_s[lane] - runs.time_s[lane])
            vx, vy = (p.home_x[lane] - p.x[lane]) * haste, (p.home_y[lane] - p.y[lane]) * haste
            p.vx[lane], p.vy[lane] = vx, vy
            runs.fastest_um2_s2[lane] = max(runs.fastest_um2_s2[lane], vx * vx + vy * vy)
            runs.gap_um[lane] = min(runs.gap_um[lane], _FAR_UM * (1.0 - p.seeking[lane]) - p.x[lane])


@inlined
def wca_push(distance_um2: float, model: Parameters) -> float:
    r"""Return :math:`\mu F / r = 24 D_T\,(2 s^{14} - s^8) / \sigma^2`, or 0 out of range.

    This is the WCA force, with :math:`s = \sigma / r`, :math:`\epsilon = k_B T` and :math:`\mu = D_T / k_B T`.
    """
    s2 = model.sigma**2 / max(distance_um2, (_DEEPEST_OVERLAP * model.sigma) ** 2)
    s6 = s2 * s2 * s2
    return 24.0 * model.diffusion / model.sigma**2 * s2 * s6 * max(2.0 * s6 - 1.0, 0.0)


@inlined
def _repel_partner(q: np.record, runs: np.record, model: Parameters) -> None:
    for lane in range(LANES):
        dx, dy = q.x[lane] - runs.partner_x[lane], q.y[lane] - runs.partner_y[lane]
        distance_um2 = dx * dx + dy * dy
        push = wca_push(distance_um2, model)
        q.vx[lane] += push * dx
        q.vy[lane] += push * dy
        runs.partner_vx[lane] -= push * dx
        runs.partner_vy[lane] -= push * dy
        runs.nearest_um2[lane] = min(runs.nearest_um2[lane], distance_um2)


@kernel
def add_forces(particles: np.ndarray, runs: np.record, model: Parameters) -> None:
    """Add the WCA velocities of all pairs, and note the closest pair of each run.

    One partner is copied into `runs`: the compiler cannot tell that two records of one array are distinct.
    """
    for lane in range(LANES):
        runs.nearest_um2[lane] = _FAR_UM
    for index in range(1, len(particles)):
        p = particles[index]
        for lane in range(LANES):
            runs.partner_x[lane], runs.partner_y[lane] = p.x[lane], p.y[lane]
            runs.partner_vx[lane], runs.partner_vy[lane] = p.vx[lane], p.vy[lane]
        for other in range(index):
            _repel_partner(particles[other], runs, model)
        for lane in range(LANES):
            p.vx[lane], p.vy[lane] = runs.partner_vx[lane], runs.partner_vy[lane]


@inlined
def _pair_limit_s(nearest_um2: float, fastest_um_s: float, model: Parameters) -> float:
    r"""Return the longest step that the closest pair allows.

    Out of range, it is the time the pair needs to come into range, by drift or by three standard deviations
    of diffusion. In range it is the base step, cut for a fast return and for a stiff contact. The stiffness
    is :math:`\mu U'' \approx 13\,\mu F / r`; a step under a third of its inverse is stable even with six
    neighbours, and moves a particle by under 3% of the distance between the pair.
    """
    clearance = max(math.sqrt(nearest_um2) - _RANGE * model.sigma, 0.0)
    apart = min(clearance / (2.0 * fastest_um_s), clearance * clearance / (36.0 * model.diffusion))
    driven = min(model.base_step, model.contact_travel / fastest_um_s)
    stiff = model.stiff_fraction / (13.0 * wca_push(nearest_um2, model))
    return max(apart, min(driven, stiff))


@kernel
def choose_steps(runs: np.record, model: Parameters) -> None:
    """Give each run the longest step that its pairs, the line and its next event allow."""
    for lane in range(LANES):
        to_line = max(runs.gap_um[lane] / model.speed, model.base_step)
        runs.step_s[lane] = min(model.longest_step, to_line, runs.event_at_s[lane] - runs.time_s[lane])
    if model.wca:
        for lane in range(LANES):
            fastest = math.sqrt(runs.fastest_um2_s2[lane]) + 1 / _FAR_UM
            runs.step_s[lane] = min(runs.step_s[lane], _pair_limit_s(runs.nearest_um2[lane], fastest, model))


@kernel
def move(particles: np.ndarray, runs: np.record, noise: np.ndarray, model: Parameters) -> None:
    """Take the step. `noise` holds three normal deviates for each particle and lane.

    The direction turns by its exact distribution, and propulsion follows the mean of the old and the new
    direction, which leaves a relative error of (D_R dt)^2 / 12 in the long-time diffusion coefficient.
    """
    for lane in range(LANES):
        runs.time_s[lane] += runs.step_s[lane]
        runs.root_step[lane] = math.sqrt(2.0 * runs.step_s[lane])
        runs.closeness_um2[lane] = _FAR_UM
    turn, kick = math.sqrt(model.rotational_diffusion), math.sqrt(model.diffusion)
    for index in range(len(particles)):
        p, z = particles[index], noise[3 * LANES * index :]
        for lane in range(LANES):
            step, spread = runs.step_s[lane], p.free[lane] * runs.root_step[lane]
            cosine, sine = unit_vector(turn * spread * z[lane])
            nx, ny = cosine * p.nx[lane] - sine * p.ny[lane], sine * p.nx[lane] + cosine * p.ny[lane]
            drive = 0.5 * model.speed * p.free[lane]
            x = p.x[lane]
            p.x[lane] += (drive * (p.nx[lane] + nx) + p.vx[lane]) * step + kick * spread * z[LANES + lane]
            p.y[lane] += (drive * (p.ny[lane] + ny) + p.vy[lane]) * step + kick * spread * z[2 * LANES + lane]
            p.last_x[lane], p.nx[lane], p.ny[lane] = x, nx, ny
            closeness = x * p.x[lane] + _FAR_UM * (1.0 - p.seeking[lane])
            runs.closeness_um2[lane] = min(runs.closeness_um2[lane], closeness)

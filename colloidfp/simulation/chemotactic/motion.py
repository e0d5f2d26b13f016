r"""One step of the search: sense, deposit, move, then meet the target, the walls and the reset clocks.

.. math::

    \dot r = v \, u / |u|, \qquad u = n + f + \chi_T g, \qquad g = \nabla c / (c + c_0), \\
    \dot \phi = \chi_R |g| \sin\psi \cos\psi + \sqrt{2 D_R} \, \xi, \qquad \psi = \phi - \arg g
"""

import math
from typing import NamedTuple

import numpy as np

from .field import Field, Probes, decay, exchange, expect, new_probes
from .heading import direction
from .kernel import kernel
from .parameters import Parameters
from .repulsion import Neighbours, repel

_TINY = 1e-300  # keeps a zero vector from dividing by zero, and changes no other
_FORESIGHT_STEPS = 6
"""In this many default steps a searcher crosses two cells, so its next ones are fetched in time."""


class Swarm(NamedTuple):
    """The searchers' state, and the work space of a step. The last axis of each array is the searcher."""

    x_um: np.ndarray
    y_um: np.ndarray
    angle: np.ndarray
    gain: np.ndarray
    """Secretion over its baseline."""
    arrival_s: np.ndarray
    """Time of the first contact with the target; inf until then."""
    probes: Probes
    force: np.ndarray
    step_um: np.ndarray


def new_swarm(angle: np.ndarray) -> Swarm:
    """Return searchers at the origin with the given headings."""
    count = len(angle)
    return Swarm(
        x_um=np.zeros(count),
        y_um=np.zeros(count),
        angle=angle,
        gain=np.ones(count),
        arrival_s=np.full(count, np.inf),
        probes=new_probes(count),
        force=np.zeros((2, count)),
        step_um=np.zeros((2, count)),
    )


@kernel
def _look_ahead(swarm: Swarm, field: Field, step: int) -> None:
    """Tell the field where a few of the searchers, each in its turn, will soon be. This changes no result."""
    lead = 2 * _FORESIGHT_STEPS
    for i in range(step % _FORESIGHT_STEPS, len(swarm.x_um), _FORESIGHT_STEPS):
        expect(field, swarm.x_um[i] + lead * swarm.step_um[0, i], swarm.y_um[i] + lead * swarm.step_um[1, i])


@kernel
def _steer(swarm: Swarm, p: Parameters, own_peak: float, kicks: np.ndarray) -> None:
    """Set each searcher's step, and turn it. It senses ``gain * own_peak`` of the deposit that it is laying."""
    sensed, stride_um = swarm.probes.sensed, p.speed_um_s * p.time_step_s
    noise = math.sqrt(2 * p.rotational_diffusion_per_s * p.time_step_s)
    for i in range(len(kicks)):
        nx, ny = direction(swarm.angle[i])
        level = sensed[0, i] + swarm.gain[i] * own_peak + p.noise_level_per_um2
        gx, gy = sensed[1, i] / level, sensed[2, i] / level
        ux = nx + swarm.force[0, i] + p.drift_um * gx
        uy = ny + swarm.force[1, i] + p.drift_um * gy
        length = stride_um / math.sqrt(ux * ux + uy * uy + _TINY)
        swarm.step_um[0, i], swarm.step_um[1, i] = ux * length, uy * length
        g_sin_cos = (gx * ny - gy * nx) * (gx * nx + gy * ny) / math.sqrt(gx * gx + gy * gy + _TINY)
        swarm.angle[i] += p.torque_um_s * g_sin_cos * p.time_step_s + noise * kicks[i]


@kernel
def is_outside(x_um: float, y_um: float, p: Parameters) -> bool:
    """Whether a point is on or past the target or a wall. NaN is too, so no field is read beyond its grid."""
    return not ((x_um < p.distance_um) & (x_um > -p.half_box_um) & (abs(y_um) < p.half_box_um))


@kernel
def _move(swarm: Swarm, p: Parameters, relaxation: float) -> int:
    """Take the steps, relax the secretion, and return how many searchers are now outside."""
    outside = 0
    for i in range(len(swarm.x_um)):
        x_um, y_um = swarm.x_um[i] + swarm.step_um[0, i], swarm.y_um[i] + swarm.step_um[1, i]
        swarm.x_um[i], swarm.y_um[i] = x_um, y_um
        swarm.gain[i] = 1 + (swarm.gain[i] - 1) * relaxation
        outside += is_outside(x_um, y_um, p)
    return outside


@kernel
def _touch_target(swarm: Swarm, p: Parameters, i: int, time_s: float) -> None:
    swarm.x_um[i] -= swarm.step_um[0, i]
    swarm.y_um[i] -= swarm.step_um[1, i]
    swarm.angle[i] += p.contact_turn
    swarm.gain[i] = p.contact_gain
    swarm.arrival_s[i] = min(swarm.arrival_s[i], time_s)


@kernel
def _send_home(swarm: Swarm, near: Neighbours, i: int, rng: np.random.Generator) -> None:
    swarm.x_um[i] = swarm.y_um[i] = 0.0
    swarm.angle[i] = 2 * math.pi * rng.random()
    swarm.gain[i] = 1.0
    near.steps_left[0] = 0


@kernel
def _meet_boundaries(
    swarm: Swarm, near: Neighbours, p: Parameters, time_s: float, rng: np.random.Generator
) -> int:
    """Apply the rules of the target and of the walls, and return how many searchers have yet to arrive."""
    searching = 0
    for i in range(len(swarm.x_um)):
        if swarm.x_um[i] >= p.distance_um:
            _touch_target(swarm, p, i, time_s)
        elif is_outside(swarm.x_um[i], swarm.y_um[i], p):
            _send_home(swarm, near, i, rng)
        searching += swarm.arrival_s[i] > time_s
    return searching


@kernel
def advance(
    swarm: Swarm,
    field: Field,
    near: Neighbours,
    p: Parameters,
    steps_done: int,
    kicks: np.ndarray,
    resets: np.ndarray,
    rng: np.random.Generator,
) -> int:
    """Take a step for each row of `kicks`, stopping at the last arrival, and return the steps done in all.

    `resets` has the rows (step, searcher) in order of step. A field without cells is left out of the model.
    """
    amount = p.secretion_per_s * p.time_step_s
    own_peak = amount / 2 / (2 * math.pi * field.width_um**2)
    fading = math.exp(-p.time_step_s / p.decay_time_s)
    relaxation = math.exp(-p.time_step_s / p.gain_time_s)
    due = 0
    for row in range(len(kicks)):
        steps_done += 1
        if field.cells.size:
            _look_ahead(swarm, field, steps_done)
            exchange(field, swarm.probes, swarm.x_um, swarm.y_um, swarm.gain, amount)
            decay(field, fading)
        if p.repulsion_strength > 0:
            repel(near, swarm.x_um, swarm.y_um, p, swarm.force)
        _steer(swarm, p, own_peak, kicks[row])
        if _move(swarm, p, relaxation) > 0:
            searching = _meet_boundaries(swarm, near, p, steps_done * p.time_step_s, rng)
            if searching == 0:
                break
        while due < len(resets) and resets[due, 0] <= steps_done:
            _send_home(swarm, near, resets[due, 1], rng)
            due += 1
    return steps_done

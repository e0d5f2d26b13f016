r"""One step of the search: sense, deposit, move, then meet the target, the walls and the reset clocks.

.. math::

    \dot r = v \, u / |u|, \qquad u = n + f + \chi_T g, \qquad g = \nabla c / (c + c_0), \\
    \dot \phi = \chi_R |g| \sin\psi \cos\psi + \sqrt{2 D_R} \, \xi, \qquad \psi = \phi - \arg g
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..draws import QUANTILE_BITS, QUANTILES
from .field import Field, Probes, decay, exchange, foresee, new_probes
from .parameters import Parameters, inlined, kernel
from .repulsion import Collisions, Neighbours, find_touching, keep_complete, new_collisions, repel, slide

# Headings and their noise, in forms that vectorise.


_LEVELS = len(QUANTILES)
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1))
_SINGLE_COSINE, _SINGLE_SINE = (tuple(map(np.float32, series[1:])) for series in (_COSINE, _SINE))


@inlined
def fill_kicks(rng: np.random.Generator, kicks: np.ndarray) -> None:
    """Draw normal deviates, four from each random number. Their count is a multiple of 4."""
    flat = kicks.flat
    for at in range(0, kicks.size, 4):
        bits = np.int64(rng.random() * _LEVELS**4)
        for part in range(4):
            flat[at + part] = QUANTILES[(bits >> (part * QUANTILE_BITS)) & (_LEVELS - 1)]


@kernel
def direction(angle: float) -> tuple[float, float]:
    """Return the cosine and sine to 1e-8, from the Taylor series of the half angle."""
    return _doubled(half_angle(angle), _COSINE, _SINE)


@inlined
def single_direction(half: float) -> tuple[float, float]:
    """Return them from the `half_angle` in float32, to 5e-7. A vector holds twice as many of these."""
    return _doubled(half, _SINGLE_COSINE, _SINGLE_SINE)


@inlined
def half_angle(angle: float) -> float:
    """Return half the angle, within a quarter turn of zero."""
    return angle / 2 - math.pi * np.rint(angle / (2 * math.pi))


@inlined
def _doubled(half: Any, cosine_series: tuple[Any, ...], sine_series: tuple[Any, ...]) -> tuple[float, float]:
    square, cosine, sine = half * half, cosine_series[0], sine_series[0]
    for coefficient in cosine_series[1:]:
        cosine = cosine * square + coefficient
    for coefficient in sine_series[1:]:
        sine = sine * square + coefficient
    sine *= half
    return cosine * cosine - sine * sine, (sine + sine) * cosine


# The step.


_TINY = np.float32(1e-30)  # keeps a zero vector from dividing by zero, and changes no other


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
    own: np.ndarray
    """What a searcher senses of the deposit that it is laying."""
    heading: np.ndarray
    force: np.ndarray
    drive: np.ndarray
    """The vector u, along which a searcher moves. Second-order steps leave the force out of it."""
    step_um: np.ndarray
    turn: np.ndarray
    """The angle by which the field turns a searcher in this step."""
    before: np.ndarray
    """For the second-order scheme: a weight, which a jump sets to 0, and the last turn, step and drive."""
    collisions: Collisions


class Resets(NamedTuple):
    """Resets in order of step."""

    step: np.ndarray
    searcher: np.ndarray
    angle: np.ndarray


def new_swarm(angle: np.ndarray, field: Field) -> Swarm:
    """Return searchers at the origin with the given headings, ready to sense `field`."""
    count = len(angle)
    return Swarm(
        x_um=np.zeros(count),
        y_um=np.zeros(count),
        angle=angle,
        gain=np.ones(count),
        arrival_s=np.full(count, np.inf),
        probes=new_probes(count),
        own=np.zeros(count, np.float32),
        heading=np.zeros((2, count), np.float32),
        force=np.zeros((2, count)),
        drive=np.zeros((2, count), np.float32),
        step_um=np.zeros((2, count), np.float32),
        turn=np.zeros(count, np.float32),
        before=np.zeros((6, count), np.float32),
        collisions=new_collisions(count),
    )


@inlined
def _steer(swarm: Swarm, p: Parameters, own_peak: float) -> None:
    """Set each searcher's step and turn. It senses ``gain * own_peak`` of the deposit that it is laying.

    These need no more digits than the field has. Positions and headings, which add them up, keep float64.
    """
    sensed, stride_um = swarm.probes.sensed, np.float32(p.speed_um_s * p.time_step_s)
    drift_um, torque_um = np.float32(p.drift_um), np.float32(p.torque_um_s * p.time_step_s)
    noise_level, heading, drive = np.float32(p.noise_level_per_um2) + _TINY, swarm.heading, swarm.drive
    for i in range(len(swarm.angle)):
        heading[0, i] = half_angle(swarm.angle[i])
        swarm.own[i] = swarm.gain[i] * own_peak
        drive[0, i], drive[1, i] = swarm.force[0, i], swarm.force[1, i]
    for i in range(len(swarm.angle)):
        heading[0, i], heading[1, i] = single_direction(heading[0, i])
    for i in range(len(swarm.angle)):
        nx, ny = heading[0, i], heading[1, i]
        per_level = np.float32(1) / (sensed[0, i] + swarm.own[i] + noise_level)
        gx, gy = sensed[1, i] * per_level, sensed[2, i] * per_level
        ux = drive[0, i] = nx + drive[0, i] + drift_um * gx
        uy = drive[1, i] = ny + drive[1, i] + drift_um * gy
        length = stride_um / np.sqrt(ux * ux + uy * uy + _TINY)
        swarm.step_um[0, i], swarm.step_um[1, i] = ux * length, uy * length
        g_sin_cos = (gx * ny - gy * nx) * (gx * nx + gy * ny) / np.sqrt(gx * gx + gy * gy + _TINY)
        swarm.turn[i] = torque_um * g_sin_cos


@inlined
def _extrapolate(change: np.ndarray, before: np.ndarray, weight: np.ndarray) -> None:
    """Adams-Bashforth: take the change at the middle of the step, as this one and the last one predict it."""
    for i in range(len(change)):
        change[i], before[i] = change[i] + weight[i] * (change[i] - before[i]), change[i]


@inlined
def _to_second_order(swarm: Swarm, near: Neighbours, p: Parameters) -> None:
    """Correct steps and turns that were set without the repulsion, and then bring that in."""
    weight, work = swarm.before[0], swarm.collisions
    _extrapolate(swarm.turn, swarm.before[1], weight)
    for axis in range(2):
        _extrapolate(swarm.step_um[axis], swarm.before[2 + axis], weight)
        _extrapolate(swarm.drive[axis], swarm.before[4 + axis], weight)
    weight.fill(0.5)
    if p.repulsion_strength > 0:
        keep_complete(near, swarm.x_um, swarm.y_um, p)
        count = find_touching(work, near, swarm.x_um, swarm.y_um, swarm.step_um, p.repulsion_range_um)
        if count > 0:
            slide(work, count, near, swarm.drive, p)
            for i in work.members[:count]:
                swarm.step_um[0, i] = work.xy_um[0, i] - swarm.x_um[i]
                swarm.step_um[1, i] = work.xy_um[1, i] - swarm.y_um[i]


@kernel
def is_outside(x_um: float, y_um: float, p: Parameters) -> bool:
    """Whether a point is on or past the target or a wall. NaN is too, so no field is read beyond its grid."""
    return not ((x_um < p.distance_um) & (x_um > -p.half_box_um) & (abs(y_um) < p.half_box_um))


@inlined
def _move(swarm: Swarm, p: Parameters, relaxation: float, kicks: np.ndarray) -> int:
    """Take the steps and turns, relax the secretion, and return how many searchers are now outside."""
    noise = np.float32(math.sqrt(2 * p.rotational_diffusion_per_s * p.time_step_s))
    for i in range(len(kicks)):
        swarm.angle[i] += swarm.turn[i] + noise * kicks[i]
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
    swarm.before[0, i] = 0
    swarm.arrival_s[i] = min(swarm.arrival_s[i], time_s)


@kernel
def _send_home(swarm: Swarm, near: Neighbours, i: int, angle: float) -> None:
    swarm.x_um[i] = swarm.y_um[i] = 0.0
    swarm.angle[i] = angle
    swarm.gain[i] = 1.0
    swarm.before[0, i] = 0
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
            _send_home(swarm, near, i, 2 * math.pi * rng.random())
        searching += swarm.arrival_s[i] > time_s
    return searching


@kernel
def advance(
    swarm: Swarm,
    field: Field,
    near: Neighbours,
    p: Parameters,
    steps_done: int,
    last_step: int,
    noise: np.random.Generator,
    kicks: np.ndarray,
    resets: Resets,
    rng: np.random.Generator,
) -> int:
    """Step on to `last_step` or to the last arrival, and return the steps done in all.

    Steps take the rows of `kicks` in turn, and `noise` refills them when all are used. A field without cells is
    left out of the model.
    """
    amount = p.secretion_per_s * p.time_step_s
    own_peak = amount / 2 / (2 * math.pi * field.width_um**2)
    fading = math.exp(-p.time_step_s / p.decay_time_s)
    relaxation = math.exp(-p.time_step_s / p.gain_time_s)
    due = 0
    while due < len(resets.step) and resets.step[due] <= steps_done:
        due += 1
    while steps_done < last_step:
        row = steps_done % len(kicks)
        if row == 0:
            fill_kicks(noise, kicks)
        steps_done += 1
        if field.cells.size:
            foresee(field, swarm.probes, swarm.step_um, steps_done)
            exchange(field, swarm.probes, swarm.x_um, swarm.y_um, swarm.gain, amount)
            decay(field, fading)
        if p.repulsion_strength > 0 and not p.second_order:
            repel(near, swarm.x_um, swarm.y_um, p, swarm.force)
        _steer(swarm, p, own_peak)
        if p.second_order:
            _to_second_order(swarm, near, p)
        if _move(swarm, p, relaxation, kicks[row]) > 0:
            searching = _meet_boundaries(swarm, near, p, steps_done * p.time_step_s, rng)
            if searching == 0:
                break
        while due < len(resets.step) and resets.step[due] <= steps_done:
            _send_home(swarm, near, resets.searcher[due], resets.angle[due])
            due += 1
    return steps_done

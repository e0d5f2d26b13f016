"""Conditions of swimmers, and a plain Euler integrator that shares no code with the theory."""

from dataclasses import replace

import numba
import numpy as np

from colloidfp.results import Conditions
from colloidfp.system.reset import Reset
from colloidfp.system.swimming import Swimming


def swimmers(distances, speed=1.5, diffusion=0.15, rotation=0.2, turning=0.0, heading=(0.0, 0.0), **keys):
    """Return conditions with these values, each for all or for each."""
    distances = np.array(distances, float)
    speed, diffusion, rotation, turning = (
        np.full(len(distances), each, float) for each in (speed, diffusion, rotation, turning)
    )
    reset = Reset(**{key: keys.pop(key) for key in ("scope", "waits") if key in keys})
    swimming = Swimming(speed, rotation, turning, heading, keys.pop("survival", 0.0))
    return Conditions(
        distances,
        0 * distances,
        diffusion.mean(),
        own_diffusion_um2_s=diffusion,
        reset=reset,
        swimming=swimming,
        **keys,
    )


DISTANCES = (4, 7, 7.5, 12, 12.5, 15)
CASES = {
    "usual": {},
    "nearly diffusive": {"speed": 0.5, "rotation": 2.0, "diffusion": 0.6},
    "some passive": {"speed": (0, 1.5, 0, 1, 1, 2), "diffusion": (0.2, 0.1, 0.6, 0.3, 0.2, 0.1)},
    "nearly ballistic": {"diffusion": 1e-5, "rotation": 1e-3},
    "circling": {"turning": 0.15, "rotation": 0.01, "diffusion": 0.005},
    "aimed, in a flow": {
        "heading": (-0.5, 0.6),
        "normal": (0.0, 1.0),
        "turning": -0.1,
        "flow_um_s": (0.1, 0.0),
        "release_spread_um": 0.5,
        "noise_um2": 0.01,
    },
    "flow away": {"flow_um_s": (-0.2, 0.0)},
}


def filmed(case, **keys):
    """Return six swimmers of one of the `CASES`, at 5 frames a second."""
    return swimmers(DISTANCES, fps=5.0, **CASES[case], **keys)


def nudged(conditions, share):
    """Return the conditions with a little more speed, D_R, turning, D_T, flow and distance, in turn."""
    how, (toward, along) = conditions.swimming, conditions.flow_um_s
    swimming = [replace(how, **{name: getattr(how, name) * (1 + share)}) for name in Swimming.OF_EACH]
    return [replace(conditions, swimming=each) for each in swimming] + [
        replace(conditions, own_diffusion_um2_s=conditions.own_diffusion_um2_s * (1 + share)),
        replace(conditions, flow_um_s=(toward + 0.02 * share, along)),
        replace(conditions, distances_um=conditions.distances_um * (1 + share)),
    ]


def euler_runs(conditions, rate, runs, seed=0):
    """Return the ordered times at which a camera first sees each swimmer past the line, shape (runs, N)."""
    how, reset = conditions.swimming, conditions.reset
    heading = complex(*how.heading) / complex(*conditions.normal)
    values = [conditions.distances_um, how.speed_um_s, conditions.own_diffusion_um2_s]
    values = np.column_stack([*values, how.rotational_diffusion_per_s, how.angular_speed_per_s])
    shared = (
        *(rate, reset.waits == "periodic", 1 / conditions.fps, conditions.flow_um_s[0]),
        *(conditions.noise_um2**0.5, conditions.release_spread_um, np.angle(heading)),
        *(np.sqrt(-2 * np.log(max(abs(heading), 1e-12))), runs, np.random.default_rng(seed)),
    )
    clocks = [values] if reset.scope == "global" else values[:, None]
    return np.sort(np.hstack([_runs(each, *shared) for each in clocks]), axis=1)


@numba.njit(cache=True)
def _runs(values, rate, periodic, frame, flow, noise, spread, aim, width, runs, rng):
    times = np.zeros((runs, len(values)))
    for run in range(runs):
        clock, waiting = 0.0, len(values)
        while waiting:
            wait, first = 1 / rate if periodic else rng.exponential(1 / rate), frame * rng.random()
            for i in range(len(values)):
                distance, speed, diffusion, rotation, turning = values[i]
                x, angle = spread * rng.standard_normal(), aim + width * rng.standard_normal()
                age, span = 0.0, first
                while times[run, i] == 0 and age + span < wait:
                    steps = 1 + int(10 * rotation * span)  # the heading changes little in each
                    dt = span / steps
                    for _ in range(steps):
                        angle += turning * dt / 2 + np.sqrt(rotation * dt) * rng.standard_normal()
                        x += (speed * np.cos(angle) + flow) * dt
                        angle += turning * dt / 2 + np.sqrt(rotation * dt) * rng.standard_normal()
                    x += np.sqrt(2 * diffusion * span) * rng.standard_normal()
                    age, span = age + span, frame
                    if x + noise * rng.standard_normal() >= distance:
                        times[run, i], waiting = clock + age, waiting - 1
            clock += wait
    return times

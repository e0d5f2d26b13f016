"""The numbers that the kernels need, worked out from a protocol."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...protocol import Protocol
from ...protocol.particles import Abp
from ...system.waits import Clock

DEFAULT_MAX_TIME_S = 5000.0  # long against the paper's mean times; a later arrival is kept as censored
LONGEST_STEP = 16.0
"""The step of a run whose particles are far from each other and from the line, in base steps.

A direction then turns by about 0.3 rad, which errs by 0.02% in the long-time diffusion coefficient.
"""
COARSEST = 4.0
"""The largest base step that may be asked for, in default steps. The longest then errs by 0.35% in D."""


class Parameters(NamedTuple):
    """One rate of one protocol. Lengths are in um and times in s."""

    speed: float
    diffusion: float
    rotational_diffusion: float
    sigma: float
    wca: bool
    clock_rate: float
    clock: Clock
    clock_suspended: bool
    reset_all: bool
    to_nearest: bool
    return_time: float
    occupied_within: float
    max_time: float
    frame_interval: float
    base_step: float
    longest_step: float
    contact_travel: float  # how far a particle may be driven in one step while any pair is in range
    stiff_fraction: float  # the step's largest share of the relaxation time of the stiffest contact


def default_step_s(particles: Abp) -> float:
    """Return the base step, short against turning and against a diameter: 0.02 s for the paper's values."""
    sigma = 2 * particles.radius_um
    return 1 / max(
        particles.rotational_diffusion_per_s / 0.0032,
        particles.speed_um_s / (0.012 * sigma),
        particles.diffusion_um2_s / (0.01 * sigma) ** 2,
    )


def smallest_spacing_um(homes_um: np.ndarray) -> float:
    """Return the distance between the two closest homes; inf if there is one home."""
    first, second = np.triu_indices(len(homes_um), 1)
    return float(np.hypot(*(homes_um[first] - homes_um[second]).T).min(initial=np.inf))


def parameters_of(
    protocol: Protocol, rate_per_s: float, control: bool, frame_interval_s: float = math.inf
) -> Parameters:
    """Gather the parameters. Every limit on the step is in proportion to the base step."""
    particles, reset = protocol.particles, protocol.reset
    assert isinstance(particles, Abp)
    default = default_step_s(particles)
    step = protocol.simulation.time_step_s or default
    if step > COARSEST * default:
        raise InputError(
            protocol.source,
            f"simulation.time_step_s = {step:g} is too long for these particles",
            f"Use {COARSEST * default:.3g} or less, or leave it out.",
        )
    sigma = 2 * particles.radius_um
    clock_rate = float(rate_per_s) * (protocol.count if reset.scope == "local" else 1)
    return Parameters(
        speed=particles.speed_um_s,
        diffusion=particles.diffusion_um2_s,
        rotational_diffusion=particles.rotational_diffusion_per_s,
        sigma=sigma,
        wca=particles.wca and not control,
        clock_rate=clock_rate,
        clock=reset.law.clock(clock_rate),
        clock_suspended=particles.reset_clock == "suspended",
        reset_all=reset.scope == "global",
        to_nearest=reset.return_to == "nearest",
        return_time=protocol.require("reset.return_time_s", "the active Brownian model"),
        occupied_within=smallest_spacing_um(protocol.homes_um) / 2,
        max_time=protocol.simulation.max_time_s or DEFAULT_MAX_TIME_S,
        frame_interval=frame_interval_s,
        base_step=step,
        longest_step=LONGEST_STEP * step,
        contact_travel=0.025 * sigma * step / default,
        stiff_fraction=0.25 * min(step / default, 1.0),
    )

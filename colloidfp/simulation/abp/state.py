"""What the kernels work on: the parameters of one rate, and the state of the runs that advance side by side.

Each field of the state holds one value for each lane. Keeping the fields in records, at offsets fixed when a kernel
is compiled, is what lets the compiler turn a loop over lanes into vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import njit
from ...errors import InputError
from ...protocol import Protocol
from ...protocol.particles import Abp
from ...system.waits import Clock
from ..vectors import UNCOUNTED

LANES = 32  # four of the widest vectors of doubles

kernel = njit(cache=True, nogil=True, error_model="numpy", **UNCOUNTED)
"""Compiles without fastmath, so that results do not depend on the width of the processor's vectors.

No kernel allocates, so none counts references.
"""

inlined = njit(cache=True, nogil=True, error_model="numpy", forceinline=True, **UNCOUNTED)
"""For the parts of the innermost loops, where a call would cost as much as the work."""


def _record(**kinds: str) -> np.dtype:
    return np.dtype([(name, kind, LANES) for name, kind in kinds.items()], align=True)


PARTICLE = _record(
    x="f8",  # across the line, which is x = 0; the homes have x < 0
    y="f8",
    last_x="f8",  # x before the latest step
    nx="f8",  # direction of propulsion
    ny="f8",
    vx="f8",  # velocity from forces and from the return, without propulsion
    vy="f8",
    free="f8",  # 1, or 0 while returning
    seeking="f8",  # 1 while free and not yet arrived, else 0
    home_x="f8",  # the site that a returning particle has claimed
    home_y="f8",
    site="i8",
    home_at_s="f8",  # when the return ends; inf while free
)

RUN = _record(
    number="i8",  # which run of the chunk; -1 in a lane that has none left
    waiting="i8",  # particles yet to arrive
    time_s="f8",
    step_s="f8",
    root_step="f8",  # sqrt(2 * step_s)
    reset_at_s="f8",
    frame_at_s="f8",
    event_at_s="f8",  # the earliest of the reset, the returns' ends, the frame and the cut-off
    nearest_um2="f8",  # squared distance of the closest pair
    fastest_um2_s2="f8",  # largest squared speed of propulsion or return
    gap_um="f8",  # distance to the line of the nearest seeking particle
    closeness_um2="f8",  # least product of a seeking particle's distances before and after the step
    partner_x="f8",  # the particle whose forces are being summed
    partner_y="f8",
    partner_vx="f8",
    partner_vy="f8",
)

GENERATOR = _record(a="u8", b="u8", c="u8", counter="u8")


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
    assert (
        particles.speed_um_s is not None
        and particles.diffusion_um2_s
        and particles.rotational_diffusion_per_s
    )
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
    assert (
        particles.speed_um_s is not None
        and particles.diffusion_um2_s
        and particles.rotational_diffusion_per_s
    )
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

"""The constants of the colloid dynamics, read from a protocol and checked."""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import njit
from ...errors import InputError
from ...protocol import Protocol
from ...protocol.landscape import LandscapeTable
from ...protocol.particles import Abp
from ...system.swimming import Swimming
from .mobility import self_mobility

MAX_INTERACTING = 500  # each step factorises a 2N x 2N matrix, at a cost of N^3
DEFAULT_HEIGHT_RADII = 16 / 15  # a gap of 0.05 um under the paper's colloids, of radius 0.75 um
DEFAULT_STEP = 0.0125  # leaves the last means up to 0.6% short (docs/validation/colloids.md)
LONGEST_STEP = 0.25
"""Steps at contact, in units of radius^2 / D. Past the longest, cores begin to jump through each other."""
CONTACT_TRAVEL = 0.04  # radii swum in a step at contact. Empirical: see docs/methods/abp.md
MOST_ROTATION, MOST_TURNING = 0.05, 0.2  # D_R and omega times a step: D at long times is then right to 0.1%
MOST_BOW = 0.002
"""How far a swimmer may stray from a step's chord, in shortest distances to the line. Crossings follow the chord."""


class Medium(NamedTuple):
    """What a step of the dynamics depends on.

    Particle i diffuses with ``diffusion_um2_s * root_mobility[i]**2``. The first is the largest D, and sets the step.
    Swimmers take steps of `swim_step_s` at most, and a force of `stall_kt_um` stops any two that meet head on.
    """

    diffusion_um2_s: float
    root_mobility: np.ndarray
    flow_x_um_s: float
    flow_y_um_s: float
    radius_um: float
    height_radii: float
    self_mobility: float
    hard_cores: bool
    hydrodynamics: bool
    contact_step_s: float
    trap_spread_um: float
    contact_um: float
    pair_energy: bool
    landscape: bool
    swims: bool
    swim_step_s: float
    stall_kt_um: float
    heading_survival: float

    @property
    def interacts(self) -> bool:
        """Whether one particle moves another in any way."""
        return self.hard_cores or self.hydrodynamics or self.pair_energy

    @property
    def stepped(self) -> bool:
        """Whether the motion needs short steps, and cannot go from one reset to the next in one."""
        return self.interacts or self.landscape or self.swims


class Line(NamedTuple):
    """The target: points with ``normal . xy >= distance_um`` are past it."""

    normal_x: float
    normal_y: float
    distance_um: float


def line_of(protocol: Protocol) -> Line:
    """Return the protocol's target in the form that the kernels take."""
    normal_x, normal_y = protocol.target.normal.tolist()
    return Line(normal_x, normal_y, float(protocol.target.distance_um))


def medium_of(protocol: Protocol, *, control: bool = False, trap_spread_um: float = 0.0) -> Medium:
    """Return the protocol's dynamics; for the control, or a lone particle, without interactions."""
    particles = protocol.colloids
    nominal = protocol.require("particles.diffusion_um2_s", "a simulation")
    if isinstance(protocol.particles, Abp):
        for name in Swimming.OF_EACH:
            protocol.require(f"particles.{name}", "a simulation")
    each = np.full(protocol.count, particles.own_diffusion_um2_s or nominal, float)
    diffusion, (flow_x, flow_y) = float(each.max()), map(float, particles.flow_um_s)
    radius = float(particles.radius_um)
    height = DEFAULT_HEIGHT_RADII if particles.height_um is None else particles.height_um / radius
    coupled = not control and protocol.count > 1
    hard_cores, hydrodynamics = coupled and particles.hard_cores, coupled and particles.hydrodynamics
    step_s = math.inf
    pairs = particles.pairs
    energy = bool(coupled and particles.pair_energy and pairs and pairs.energy_kt)
    contact = float((pairs and pairs.contact_um) or 2 * radius)
    swimming = particles.swimming
    speed = swimming.speed_um_s if swimming else np.zeros(1)
    stall = (
        float((np.add.outer(speed, speed) / np.add.outer(each, each)).max()) if swimming and energy else 0.0
    )
    if hard_cores or hydrodynamics or energy:
        _check_room(protocol, contact / 2)
        step_s = _contact_step_s(protocol, radius, diffusion, max(speed.max(), stall * diffusion))
    landscape = particles.landscape not in (None, LandscapeTable())
    if (landscape or swimming) and protocol.count > MAX_INTERACTING:
        raise InputError(
            protocol.source,
            f"{protocol.count} colloids are more than the {MAX_INTERACTING} that can "
            + ("swim" if swimming else "move in a landscape"),
            "Use fewer traps." if swimming else "Use fewer traps, or remove particles.landscape.",
        )
    return Medium(
        diffusion, np.sqrt(each / diffusion), flow_x, flow_y, radius, height, self_mobility(height),
        hard_cores, hydrodynamics, step_s, float(trap_spread_um), contact, energy, landscape,
        bool(swimming), _swim_step_s(swimming, float(protocol.distances_um.min())) if swimming else math.inf,
        stall, float(swimming.survival) if swimming else 0.0,
    )  # fmt: skip


def _swim_step_s(swimming: Swimming, distance_um: float) -> float:
    """In a step t, a path bows by v t sqrt(D_R t / 24) through diffusion, and by v omega t^2 / 8 through turning."""
    rotation, turning = swimming.rotational_diffusion_per_s, np.abs(swimming.angular_speed_per_s)
    pace = swimming.speed_um_s / (MOST_BOW * distance_um)
    bows = np.cbrt(pace**2 * rotation / 24), np.sqrt(pace * turning / 8)
    return float(1 / np.max([rotation / MOST_ROTATION, turning / MOST_TURNING, *bows]))


def _check_room(protocol: Protocol, radius_um: float) -> None:
    switch_off = "set particles.hard_cores and particles.hydrodynamics to false"
    switch_off += ", and particles.pair_energy too" if protocol.colloids.pairs else ""
    if protocol.count > MAX_INTERACTING:
        raise InputError(
            protocol.source,
            f"{protocol.count} colloids are more than the {MAX_INTERACTING} that can interact",
            f"Use fewer traps, or {switch_off}.",
        )
    homes = protocol.homes_um
    apart = np.linalg.norm(homes[:, None] - homes, axis=-1)
    np.fill_diagonal(apart, np.inf)
    first, second = divmod(int(apart.argmin()), len(homes))
    if apart[first, second] < 2 * radius_um * (1 - 1e-9):
        raise InputError(
            protocol.source,
            f"traps {first} and {second} are {apart[first, second]:g} µm apart, "
            f"so colloids of diameter {2 * radius_um:g} µm would overlap in them",
            f"Move them apart, or {switch_off}.",
        )


def _contact_step_s(protocol: Protocol, radius_um: float, diffusion_um2_s: float, speed_um_s: float) -> float:
    swimming_s = CONTACT_TRAVEL / DEFAULT_STEP * radius_um / speed_um_s if speed_um_s else math.inf
    unit_s = min(radius_um**2 / diffusion_um2_s, swimming_s)
    step_s = protocol.simulation.time_step_s or DEFAULT_STEP * unit_s
    if step_s > LONGEST_STEP * unit_s:
        raise InputError(
            protocol.source,
            f"a simulation.time_step_s of {step_s:g} lets the colloids jump through each other",
            f"Use {LONGEST_STEP * unit_s:.2g} at most, or leave it out.",
        )
    return float(step_s)


@njit(cache=True, inline="always")
def gap_um(line: Line, x: float, y: float) -> float:
    """Distance left to the line; zero or less on or past it."""
    return line.distance_um - (x * line.normal_x + y * line.normal_y)

"""From a protocol to the numbers that the kernels use, and how those are compiled."""

import math
from typing import Any, NamedTuple

from ...compiled import njit
from ...protocol import Protocol
from ...protocol.particles import Chemotactic
from ..vectors import UNCOUNTED

_ROUNDING_ONLY = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _ROUNDING_ONLY, **UNCOUNTED}

kernel = njit(cache=True, **_OPTIONS)
"""Cached, and free of the GIL for threaded sweeps. No kernel allocates, so none counts references."""

inlined = njit(forceinline=True, **_OPTIONS)
"""For a part of every step. A call would copy each field of each array that it is given."""


DEFAULT_MAX_TIME_S = 100_000.0  # 80 times the last rank's mean at L = 3 um without resetting
_SECOND_ORDER_STEP = 0.625
"""Of Euler's step: as short as twice Euler's cost allows."""


class Parameters(NamedTuple):
    """The model in the frame where the target is the line x = L. A coupling that is off has no strength."""

    time_step_s: float
    max_time_s: float
    distance_um: float
    half_box_um: float
    speed_um_s: float
    rotational_diffusion_per_s: float
    secretion_per_s: float
    decay_time_s: float
    noise_level_per_um2: float
    drift_um: float
    """The translational sensitivity."""
    torque_um_s: float
    """The factor of ``|grad c| sin(psi) cos(psi) / (c + c0)``."""
    repulsion_strength: float
    repulsion_range_um: float
    contact_turn: float
    contact_gain: float
    gain_time_s: float
    second_order: bool

    @property
    def senses(self) -> bool:
        """Whether the field acts on the searchers at all."""
        return self.secretion_per_s > 0 and (self.drift_um > 0 or self.torque_um_s > 0)


def searchers(protocol: Protocol) -> Chemotactic:
    """Return the ``[particles]`` table of a chemotactic protocol."""
    assert isinstance(protocol.particles, Chemotactic)
    return protocol.particles


def _torque_um_s(keys: Chemotactic) -> float:
    return keys.rotational_sensitivity_um_s * (2 if keys.torque == "printed" else 1)


def default_time_step_s(protocol: Protocol, control: bool) -> float:
    """Return a step that resolves the turning, the way to the target and, in the full model, the trails.

    It does not depend on the switches, so that a one-parameter control changes nothing else.
    """
    keys = searchers(protocol)
    limits_s = [0.008 / keys.rotational_diffusion_per_s, 0.01 * protocol.target.distance_um / keys.speed_um_s]
    if not control:
        limits_s += [
            0.25 * keys.trail_width_um / max(keys.speed_um_s, 2 * _torque_um_s(keys)),
            0.25 * keys.repulsion_range_um / keys.speed_um_s,
            0.01 * keys.decay_time_s,
        ]
    return min(limits_s) * (_SECOND_ORDER_STEP if keys.scheme == "second-order" and not control else 1)


def resolve(protocol: Protocol, control: bool = False) -> Parameters:
    """Apply the defaults and the switches. The control has every coupling off."""
    keys, distance_um = searchers(protocol), protocol.target.distance_um

    def coupling(switch: bool, strength: float, off: float = 0.0) -> float:
        return strength if switch and not control else off

    return Parameters(
        time_step_s=protocol.simulation.time_step_s or default_time_step_s(protocol, control),
        max_time_s=protocol.simulation.max_time_s or DEFAULT_MAX_TIME_S,
        distance_um=distance_um,
        half_box_um=keys.box_um / 2,
        speed_um_s=keys.speed_um_s,
        rotational_diffusion_per_s=keys.rotational_diffusion_per_s,
        secretion_per_s=coupling(True, keys.secretion_per_s),
        decay_time_s=keys.decay_time_s,
        noise_level_per_um2=keys.noise_level_per_um2,
        drift_um=coupling(keys.translational_response, keys.translational_sensitivity_um),
        torque_um_s=coupling(keys.rotational_response, _torque_um_s(keys)),
        repulsion_strength=coupling(keys.repulsion, keys.repulsion_strength),
        repulsion_range_um=keys.repulsion_range_um,
        contact_turn=coupling(keys.target_reversal, math.pi),
        contact_gain=coupling(keys.target_amplification, keys.amplification, off=1.0),
        gain_time_s=keys.amplification_time_s or 2 * distance_um / keys.speed_um_s,
        second_order=keys.scheme == "second-order" and not control,
    )

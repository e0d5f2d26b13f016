"""What the model refuses, or warns of, before any work."""

import math
import warnings
from collections.abc import Sequence

from ...errors import DataWarning, Gravity, InputError, Note
from ...protocol import Protocol
from .control import pool_chunks
from .field import grid_shape
from .parameters import default_time_step_s, resolve, searchers

MAX_GRID_MB = 2000  # each worker holds a grid; the paper's takes 38 MB
TRAIL_RANGE_PER_UM2 = (1e-8, 1e8)
"""With the decay's scale of up to 1e18 and the amplification, the cells stay within float32."""
MAX_RUN_STEPS = 1e10  # over a thousand times the default run, and hours for a single one
MAX_POOL_STEPS = 1e13  # of the shortest kind: an hour of work or more
COARSE_STEP = 2
"""A step longer than this many default steps draws a warning: the bias grows with it, from 1 to 3% at one."""
MAX_STEP = 40  # in default steps: a searcher then strides over ten widths of a trail, and cannot sense it


def check(protocol: Protocol, rates_per_s: Sequence[float], control: bool) -> None:
    """Raise `InputError` for settings that this model cannot honour, and warn of a coarse step."""
    _check_rules(protocol)
    _check_step(protocol, control)
    if control and pool_chunks(protocol):
        _check_pool(protocol)
    else:
        _check_run(protocol, max(rates_per_s, default=0.0), control)


def check_grid(protocol: Protocol) -> None:
    """Raise `InputError` if the field's grid would be too large, or its values would not fit in float32."""
    keys = searchers(protocol)
    trail = keys.secretion_per_s / keys.speed_um_s / keys.trail_width_um
    if trail and not TRAIL_RANGE_PER_UM2[0] < trail < TRAIL_RANGE_PER_UM2[1]:
        raise InputError(
            protocol.source,
            f"a trail would have a concentration near {trail:.0e} /um2, beyond what the grid holds",
            "Scale particles.secretion_per_s and particles.noise_level_per_um2 alike: only their ratio matters.",
        )
    size_mb = 4e-6 * math.prod(map(float, grid_shape(protocol)))
    if size_mb > MAX_GRID_MB:
        raise InputError(
            protocol.source,
            f"the field's grid would take {size_mb:,.0f} MB, and the limit is {MAX_GRID_MB:,} MB",
            "Lower particles.box_um or particles.grid_refinement, or raise particles.trail_width_um.",
        )


def _check_rules(protocol: Protocol) -> None:
    reset, half_box_um = protocol.reset, searchers(protocol).box_um / 2
    if protocol.target.distance_um > half_box_um:
        raise InputError(
            protocol.source,
            f"the target at {protocol.target.distance_um:g} µm is beyond the wall at {half_box_um:g} µm",
            "Lower target.distance_um, or raise particles.box_um, which is the box's whole side.",
        )
    for key in ("return_time_s", "hold_s"):
        if key in reset.model_fields_set and getattr(reset, key):
            raise InputError(protocol.source, "chemotactic searchers return at once", f"Remove reset.{key}.")
    if protocol.simulation.camera_sampling:
        raise InputError(
            protocol.source,
            "a chemotactic searcher turns back at the line, so no camera frame shows it past the line",
            "Remove simulation.camera_sampling.",
        )


def _check_step(protocol: Protocol, control: bool) -> None:
    step_s, default_s = resolve(protocol, control).time_step_s, default_time_step_s(protocol, control)
    if step_s <= COARSE_STEP * default_s:
        return
    cause = f"simulation.time_step_s is {step_s / default_s:.3g} times the {default_s:.3g} s that suits this model"
    if step_s > MAX_STEP * default_s:
        raise InputError(protocol.source, cause, "Lower it, or leave it out.")
    warnings.warn(Note(f"{cause}, which biases the arrival times.", Gravity.FAULT), DataWarning, stacklevel=4)


def _check_run(protocol: Protocol, highest_rate_per_s: float, control: bool) -> None:
    p = resolve(protocol, control)
    if highest_rate_per_s * p.time_step_s > 0.1:
        raise InputError(
            protocol.source,
            f"at r = {highest_rate_per_s:g} /s resets come within ten steps of {p.time_step_s:.3g} s",
            "Lower the rate or simulation.time_step_s.",
        )
    if not 1 <= p.max_time_s / p.time_step_s <= MAX_RUN_STEPS:
        raise InputError(
            protocol.source,
            f"a run of up to {p.max_time_s:g} s must have from 1 to {MAX_RUN_STEPS:g} steps of {p.time_step_s:.3g} s",
            "Change simulation.max_time_s or simulation.time_step_s.",
        )
    if p.senses:
        check_grid(protocol)


def _check_pool(protocol: Protocol) -> None:
    p = resolve(protocol, control=True)
    diffusive_s = p.distance_um * p.half_box_um * p.rotational_diffusion_per_s / p.speed_um_s / p.speed_um_s
    steps = searchers(protocol).pool_excursions * (diffusive_s + p.half_box_um / p.speed_um_s) / p.time_step_s
    if steps > MAX_POOL_STEPS:
        raise InputError(
            protocol.source,
            f"the control's pool would take about {steps:.0e} steps, and the limit is {MAX_POOL_STEPS:g}",
            "Lower particles.pool_excursions or particles.box_um, or raise simulation.time_step_s.",
        )

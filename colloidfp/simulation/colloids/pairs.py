"""The interactions of a pair, from the wall model or the protocol's table, on the grid that the lanes read."""

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...protocol import Protocol
from ...protocol.particles import Pairs
from ..vectors import aligned_zeros
from .medium import DEFAULT_STEP, Medium
from .mobility import wall_mobility

CELLS = 2048
"""A separation r lies in cell ``CELLS * r / (r + 2 radii)``: one is a 500th of a diameter wide at contact."""

LEAST_PIVOT = 0.05
"""A particle keeps this share of its mobility when all before it are held still; a pair's coupling is thus
0.975 at most. A smaller share would make the drift of a shrunk mobility too steep for the step."""

_GENTLE_KT = 0.6  # over a typical step. Euler's method then holds a well's occupancy to a few percent
_GENTLE_LOG_MOBILITY = 0.4  # the like for the mobility of a pair along its line
_OUT_OF_REACH_KT = 12.0  # behind such a wall a pair spends too little time for its step to matter
_MOST_SHORTENING = 1000  # a step shorter by more makes a sweep of minutes take days
_NEAR_TRAVEL, _FAR_TRAVEL = 0.05, 0.3
"""What a swimmer may cover in a step: of the separation, or else of the gap to where interactions begin."""


class PairTables(NamedTuple):
    """What a pair does in each cell of separation.

    Attributes
    ----------
    terms
        Shape (CELLS, 4): the mobility across; along less across; its divergence in 1/um; and the gentle part
        of the force, in kT/um and positive for repulsion.
    steep_kt
        The rest of the energy: repulsion too steep for a step, which acts by reflection. It never rises.
    edges_um
        The outer edge of each cell.
    step_s
        The longest step, if the closest pair is in this cell.
    """

    terms: np.ndarray
    steep_kt: np.ndarray
    edges_um: np.ndarray
    step_s: np.ndarray


def tabulate(protocol: Protocol, medium: Medium) -> PairTables:
    """Return the interactions that are switched on. Raise `InputError` if they are too steep to follow."""
    diameter_um, pairs = 2 * medium.radius_um, protocol.colloids.pairs
    share = np.minimum(np.arange(2 * CELLS + 1) / 2, CELLS - 1e-6) / CELLS
    grid_um = diameter_um * share / (1 - share)
    edges_um, centres_um = grid_um[::2], grid_um[1::2]
    widths_um = np.diff(edges_um)
    along, across = _mobility(pairs, medium, grid_um)
    slope, excess = np.diff(along[::2]) / widths_um, (along - across)[1::2]
    force = -np.diff(_energy_kt(pairs, medium, edges_um)) / widths_um

    growth = np.maximum(centres_um / diameter_um, 1)
    step_um = (
        2 * math.sqrt(DEFAULT_STEP) * medium.radius_um
    )  # of a separation at contact, at the default step
    gentle_kt = max(_GENTLE_KT, 2 * medium.stall_kt_um * step_um)  # a reflection would stop any swimmer
    gentle = (
        force / np.maximum(force * step_um / gentle_kt, 1) ** 4
    )  # it fades, as a drift spoils a reflection
    drops_kt = (force - gentle) * widths_um
    steep_kt = np.cumsum(drops_kt[::-1])[::-1] - drops_kt / 2

    apart = np.sqrt(1 - along[1::2])  # coupling slows a separation by this factor
    harshness = (
        step_um
        * growth
        * np.maximum(np.abs(gentle) * apart / gentle_kt, np.abs(slope) / apart / _GENTLE_LOG_MOBILITY)
    )
    resisting = force - np.clip(force, 0, medium.stall_kt_um)
    harshness[
        _out_of_reach(protocol, medium, edges_um[1:], np.cumsum((resisting * widths_um)[::-1])[::-1])
    ] = 0
    if (harshness / growth).max() ** 2 > _MOST_SHORTENING:
        raise InputError(
            protocol.source,
            f"particles.pairs changes too abruptly to simulate near {centres_um[(harshness / growth).argmax()]:.3g} µm",
            "Spread the attraction, or the change of along, over a wider range of separations.",
        )
    step_s = _steps_s(medium, centres_um, growth**2 / np.maximum(harshness, 1) ** 2)
    if swimming := protocol.colloids.swimming:
        acting = (force != 0) | (along[1::2] != 0) | (across[1::2] != 0)
        gap_um = (centres_um - edges_um[1:][acting].max(initial=medium.contact_um)).clip(0)
        speed = swimming.speed_um_s.max()
        near_s = np.minimum(step_s, np.maximum(_NEAR_TRAVEL * centres_um / speed, medium.contact_step_s))
        far_s = np.minimum(
            _FAR_TRAVEL * gap_um / speed, (_FAR_TRAVEL * gap_um) ** 2 / (4 * medium.diffusion_um2_s)
        )
        step_s = np.maximum(near_s, far_s)
    terms = aligned_zeros((CELLS, 4))
    terms[:-1] = np.column_stack([across[1::2], excess, slope + excess / centres_um, gentle])[:-1]
    return PairTables(terms, steep_kt, edges_um[1:].copy(), step_s)


def _mobility(pairs: Pairs | None, medium: Medium, apart_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along and across. They meet at no separation, where there is no line of centres."""
    if not medium.hydrodynamics:
        return np.zeros_like(apart_um), np.zeros_like(apart_um)
    most = math.sqrt(1 - LEAST_PIVOT) - 1e-4  # within the limit, rounding and all
    if pairs is None or pairs.along is None or pairs.across is None:
        along, across = wall_mobility(apart_um / medium.radius_um, medium.height_radii) / medium.self_mobility
        return along.clip(-most, most), across.clip(-most, most)
    rows_um = np.array(pairs.separation_um)
    tail = (rows_um[-1] / np.maximum(apart_um, rows_um[-1])) ** 2
    along, across = (
        np.interp(apart_um, rows_um, column).clip(-most, most) * tail
        for column in (pairs.along, pairs.across)
    )
    inner_um = min(medium.radius_um, medium.contact_um)
    return along, along + (across - along) * np.minimum(apart_um / inner_um, 1)


def _energy_kt(pairs: Pairs | None, medium: Medium, apart_um: np.ndarray) -> np.ndarray:
    if not medium.pair_energy:
        return np.zeros_like(apart_um)
    assert pairs is not None and pairs.energy_kt is not None
    (first_um, second_um), (first_kt, second_kt) = pairs.separation_um[:2], pairs.energy_kt[:2]
    repulsion = max((first_kt - second_kt) / (second_um - first_um), 0)
    return np.interp(apart_um, pairs.separation_um, pairs.energy_kt) + repulsion * np.maximum(
        first_um - apart_um, 0
    )


def _out_of_reach(
    protocol: Protocol, medium: Medium, edges_um: np.ndarray, energy_kt: np.ndarray
) -> np.ndarray:
    """The cells within a hard core, or behind a high wall that no pair starts behind."""
    homes = protocol.homes_um
    start_um = np.linalg.norm(homes[:, None] - homes, axis=-1)[np.triu_indices(len(homes), 1)].min(
        initial=np.inf
    )
    wall_um = edges_um[(energy_kt > _OUT_OF_REACH_KT) & (edges_um < start_um)].max(initial=0)
    return edges_um <= max(wall_um, medium.contact_um * medium.hard_cores)


def _steps_s(medium: Medium, centres_um: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Give each cell the least multiple of the contact step at or beyond it, or within two steps inside it."""
    outward = np.minimum.accumulate(multiples[::-1])[::-1]
    steps = outward.copy()
    contact_um2 = 4 * DEFAULT_STEP * medium.radius_um**2
    shortened = np.flatnonzero(multiples < np.maximum(centres_um / (2 * medium.radius_um), 1) ** 2 * 0.99)
    for cell in shortened[::-4]:  # neighbours differ too little to need each
        clear = (centres_um[cell:] - centres_um[cell]) ** 2 / (2**2 * contact_um2)
        steps[cell:] = np.minimum(steps[cell:], np.maximum(clear, outward[cell]))
    return medium.contact_step_s * steps

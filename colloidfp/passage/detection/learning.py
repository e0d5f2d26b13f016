"""Learning the traps and the motion from the tracks, by decoding and re-estimating in turn."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...protocol import Protocol
from ...tables import Trajectories
from .decoding import AWAY_COST, Segments, decode
from .guesses import guess_homes, guess_step_um
from .motion import Motion

_ROUNDS = 3
_STRETCHES = 8
_LEAST_TOTAL, _LEAST_MEAN = 20.0, 3.5
"""Evidence below which the transports found are those that chance makes in any free tracks."""
_LEAST_STEPS, _MOST_STEPS = 30, 30_000
_LEAST_WIDTH = 0.15
"""In free steps. Widths are kept above it, so that noise-free tracks may still depart from the model."""
_MEMORIES = np.linspace(0.7, 0.0, 15)

Found = list[tuple[slice, Segments]]
"""Groups of particles, each with the transports that its members share."""


class Learnt(NamedTuple):
    """The traps in the tracks' own coordinates, the motion, and the transports that they were learnt from."""

    homes_um: np.ndarray
    motion: Motion
    found: Found

    @property
    def evidence(self) -> np.ndarray:
        """The evidence for each transport."""
        return np.concatenate([segments.evidence for _, segments in self.found])

    def sites(self, xy_um: np.ndarray) -> np.ndarray:
        """Return the trap that holds each point of shape (..., 2), or -1."""
        seen = ~np.isnan(xy_um[..., 0])
        distance_um, nearest = KDTree(self.homes_um).query(xy_um[seen])
        sites = np.full(seen.shape, -1)
        sites[seen] = np.where(distance_um < math.sqrt(2 * AWAY_COST) * self.motion.home_um, nearest, -1)
        return sites


def stretches(trajectories: Trajectories, positions: int) -> list[slice]:
    """Choose runs of frames, from the first to the last, that hold about this many positions in all."""
    frames, count, _ = trajectories.xy_um.shape
    length = max(positions // (count * _STRETCHES), 500)
    if length * _STRETCHES >= frames:
        return [slice(0, frames)]
    return [slice(first, first + length) for first in np.linspace(0, frames - length, _STRETCHES, dtype=int)]


def excerpt(trajectories: Trajectories, parts: list[slice]) -> Trajectories:
    """Return these runs of frames alone, as a recording with gaps."""
    frame, time_s, xy_um = (
        np.concatenate([values[part] for part in parts])
        for values in (trajectories.frame, trajectories.time_s, trajectories.xy_um)
    )
    return Trajectories(frame, time_s.astype(float), xy_um.astype(float), trajectories.particles)


def groups_of(protocol: Protocol, count: int) -> list[slice]:
    """Return the groups of particles that are reset together."""
    return [slice(i, i + 1) for i in range(count)] if protocol.reset.scope == "local" else [slice(0, count)]


def learn(tracks: Trajectories, protocol: Protocol) -> Learnt | None:
    """Learn from tracks alone; of the protocol only the scope and the layout are used. None: no resets."""
    step_um = guess_step_um(tracks.xy_um)
    if not step_um > 0:
        return None
    groups = groups_of(protocol, len(tracks.particles))

    def decoded(homes_um: np.ndarray, motion: Motion) -> Learnt:
        found = [(group, decode(tracks.time_s, tracks.xy_um[:, group], homes_um, motion)) for group in groups]
        return Learnt(homes_um, motion, found)

    quiet_um = 0.45 * step_um
    motion = Motion(
        tracks.frame_interval_s, step_um, 1.2 * step_um, quiet_um, 0.5, quiet_um, quiet_um, 0.5, 1.0, 4.0
    )
    trials = (decoded(homes_um, motion) for homes_um in guess_homes(tracks.xy_um, protocol.homes_um, step_um))
    learnt = max(trials, key=lambda trial: trial.evidence.sum())
    for _ in range(_ROUNDS):
        if not len(learnt.evidence):
            return None
        learnt = decoded(*_estimate(tracks, learnt))
    evidence = learnt.evidence
    return learnt if evidence.sum() > max(_LEAST_TOTAL, _LEAST_MEAN * len(evidence)) else None


def _estimate(tracks: Trajectories, learnt: Learnt) -> tuple[np.ndarray, Motion]:
    """Return the traps and the motion that fit the transports found."""
    xy_um, motion = tracks.xy_um, learnt.motion
    everyone = np.arange(xy_um.shape[1])
    first, last, particle, jump = np.array(
        [
            (first, last, i, jump)
            for group, segments in learnt.found
            for first, last, jump in zip(*segments[:3], strict=True)
            for i in everyone[group]
        ]
    ).T
    site = learnt.sites(xy_um[last, particle])
    homes_um, home_um = _estimate_homes(xy_um[last, particle][site >= 0], site[site >= 0], learnt)

    length = last - first
    row = np.repeat(np.arange(len(first)), length)
    frame = first[row] + np.arange(len(row)) - (np.cumsum(length) - length)[row]
    steps = np.diff(xy_um, axis=0)
    steps[np.diff(tracks.time_s) > 1.5 * motion.frame_s] = np.nan
    free = (steps**2).sum(axis=-1)
    free[frame, particle[row]] = np.nan
    free = free[np.isfinite(free)]
    step_um = math.sqrt(np.median(free) / (2 * math.log(2))) if len(free) > _LEAST_STEPS else 0.0
    step_um = step_um or motion.step_um

    usable = np.flatnonzero((site[row] >= 0) & (frame > first[row]))[:_MOST_STEPS]
    row, frame = row[usable], frame[usable]
    to_home = (homes_um[site[row]] - xy_um[frame, particle[row]]) @ [1, 1j]
    motion = motion._replace(
        step_um=step_um,
        home_um=max(home_um, 2 * _LEAST_WIDTH * step_um),
        jump_cost=-math.log((jump.sum() + 0.5) / (len(jump) + 1)),
        stay_cost=3 - math.log(((length > 1).sum() + 0.5) / (len(length) + 1)),
    )
    return homes_um, _estimate_noise(steps[frame, particle[row]] @ [1, 1j], to_home, row, motion)


def _estimate_homes(released_um: np.ndarray, site: np.ndarray, learnt: Learnt) -> tuple[np.ndarray, float]:
    """The median place of release from each trap, and the width about it, drawn toward a step if ill known."""
    homes_um, used = learnt.homes_um.copy(), np.unique(site)
    for trap in used:
        homes_um[trap] = np.median(released_um[site == trap], axis=0)
    squares = ((released_um - homes_um[site]) ** 2).sum() + 4 * learnt.motion.step_um**2
    return homes_um, math.sqrt(squares / (2 * (len(site) - len(used)) + 4))


def _estimate_noise(steps: np.ndarray, to_home: np.ndarray, row: np.ndarray, motion: Motion) -> Motion:
    """Fit the innovations to trapped steps, given as complex numbers; `row` names each one's transport."""
    distance_um = np.abs(to_home)
    held = np.isfinite(steps) & (distance_um < 3 * motion.home_um)
    if held.sum() >= _LEAST_STEPS:
        memory, widths_um = _moving_average(steps[held], motion.step_um)
        motion = motion._replace(held_memory=memory, held_um=float(widths_um.mean()))
    dragged = np.isfinite(steps) & (distance_um > 4 * motion.home_um)
    if dragged.sum() >= _LEAST_STEPS:
        turned = steps[dragged] * to_home[dragged].conj() / distance_um[dragged]
        _, drag, count = np.unique(row[dragged], return_inverse=True, return_counts=True)
        speed = (np.bincount(drag, turned.real) / count)[drag]
        memory, (along_um, across_um) = _moving_average(turned - speed, motion.step_um)
        motion = motion._replace(drag_memory=memory, along_um=float(along_um), across_um=float(across_um))
    return motion


def _moving_average(steps: np.ndarray, free_um: float) -> tuple[float, np.ndarray]:
    r"""Return the memory m, and the innovations' width s in each component.

    One step has the variance :math:`s^2 (1 + m^2)`, and two together :math:`s^2 (1 + m^2 + (1 - m)^2)`.
    """
    parts = np.column_stack([steps.real, steps.imag])
    single, double = _variances(parts), _variances(parts[1:] + parts[:-1])
    least = (_LEAST_WIDTH * free_um) ** 2
    ratio = double.sum() / max(single.sum(), 1e-6 * least)
    memory = float(np.interp(ratio, 1 + (1 - _MEMORIES) ** 2 / (1 + _MEMORIES**2), _MEMORIES))
    return memory, np.sqrt((single / (1 + memory**2)).clip(least, free_um**2))


def _variances(values: np.ndarray) -> np.ndarray:
    """Variances about zero, with the largest twentieth cut down; 0.913 restores those of a normal law."""
    squares = values**2
    return np.minimum(squares, np.quantile(squares, 0.95, axis=0)).mean(axis=0) / 0.913

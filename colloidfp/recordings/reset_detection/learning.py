"""Learning the traps and the motion from the tracks, from first guesses, by decoding and re-estimating in turn."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ...protocol import Protocol
from ...system.assignment import nearest_traps
from ...system.origin import origin_of_visits
from ...tables import ADJACENT_FRAMES, Trajectories
from .decoding import AWAY_COST, Segments, decode
from .motion import Motion
from .noise import fit_noise

_WINDOW = 16  # frames: enough for a median, and short enough to lie within one free epoch
_MOST_TERMS = 1_000_000  # distances compared in a guess, which then takes milliseconds
_ROUNDS = 3  # the first mends the guess, and the others settle the noise
_STRETCHES = 8  # spread over the recording, so that no one odd period decides
_LEAST_TOTAL, _LEAST_MEAN = 20.0, 3.5
"""Evidence below which the transports found are those that chance makes in any free tracks."""
_FREE_SHARE, _LEAST_PER_FREE_STEP = 0.8, 0.3
"""A drag as noisy as free motion gains up to this much a step merely by fitting the localisation noise."""
_LEAST_FREE_STEPS = 30  # their median gives the width of a step to about 13%
_MOST_STEPS = 30_000  # enough to fit the noise to about 1%
_LEAST_HOME_STEPS = 0.3  # in free steps: keeps noise-free tracks from giving traps of no width
_LEAST_CONTRAST_PER_S = 8.0  # below it, 0.2 s of tracks gives odds of under 5 to 1 on an edge
_APPROACH_FRAMES = 15  # over these, a drag of a quarter step a frame shows as much as chance does


class Learnt(NamedTuple):
    """The traps in the tracks' own coordinates, the motion, and the transports found with them.

    `groups` are the particles that are reset together, and `segments` has the transports of each. They are
    `rough` if trapped particles shake so nearly as free ones do that many edges miss by over 0.2 s.
    """

    homes_um: np.ndarray
    motion: Motion
    groups: list[slice]
    segments: tuple[Segments, ...] = ()
    rough: bool = False

    @property
    def found(self) -> list[tuple[slice, Segments]]:
        """Each group with its transports."""
        return list(zip(self.groups, self.segments, strict=True))

    @property
    def evidence(self) -> np.ndarray:
        """The evidence for each transport."""
        return np.concatenate([segments.evidence for segments in self.segments])

    def nearest_home(self, xy_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the distance to the nearest trap, and its index, for points of shape (..., 2); NaN if unseen."""
        return nearest_traps(xy_um, self.homes_um)

    def sites(self, xy_um: np.ndarray) -> np.ndarray:
        """Return the trap that holds each point of shape (..., 2), or -1."""
        distance_um, site = self.nearest_home(xy_um)
        return np.where(distance_um < math.sqrt(2 * AWAY_COST) * self.motion.home_um, site, -1)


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


def search(tracks: Trajectories, learnt: Learnt, final_sites: np.ndarray | None = None) -> Learnt:
    """Return what was learnt, with the transports of these tracks in place of its own. See `decode`."""
    segments = []
    for group in learnt.groups:
        sites = None if final_sites is None else final_sites[group]
        segments.append(decode(tracks.time_s, tracks.xy_um[:, group], learnt.homes_um, learnt.motion, sites))
    return learnt._replace(segments=tuple(segments))


def learn(tracks: Trajectories, protocol: Protocol) -> Learnt | None:
    """Learn from tracks alone; of the protocol only the scope and the layout are used. None: no resets."""
    step_um = guess_step_um(tracks.xy_um)
    if not step_um > 0:
        return None
    count = len(tracks.particles)
    groups = [slice(i, i + 1) for i in range(count)] if protocol.reset.scope == "local" else [slice(0, count)]
    guesses = _guess_homes(tracks.xy_um, protocol.homes_um, step_um)
    starts = product(guesses, _first_motions(tracks.frame_interval_s, step_um))
    trials = (search(tracks, Learnt(homes_um, motion, groups)) for homes_um, motion in starts)
    learnt = max(trials, key=lambda trial: trial.evidence.sum())
    for _ in range(_ROUNDS):
        if not len(learnt.evidence):
            return None
        learnt = search(tracks, Learnt(*_estimate(tracks, learnt), groups))
    steps = np.concatenate([segments.last - segments.first for segments in learnt.segments])
    least = max(_LEAST_TOTAL, _LEAST_MEAN * len(steps))
    if learnt.motion.across_um > _FREE_SHARE * learnt.motion.step_um:
        least = max(least, _LEAST_PER_FREE_STEP * steps.sum())
    if learnt.evidence.sum() <= least:
        return None
    faint = _contrast_per_s(learnt.motion) * groups[0].stop < _LEAST_CONTRAST_PER_S
    return learnt._replace(rough=bool(np.median(steps) > 1) and (faint or _starts_late(tracks, learnt)))


def _contrast_per_s(motion: Motion) -> float:
    """The Kullback-Leibler divergence of one trapped particle's noise from free noise, per second."""
    ratios = (np.array([motion.held_um, motion.across_um]) / motion.step_um) ** 2
    return float((ratios - 1 - np.log(ratios)).min() / motion.frame_s)


def _first_motions(frame_s: float, step_um: float) -> list[Motion]:
    """Motions to start from: that in a stiff trap, and that in one which barely quietens its particle."""
    stiff_um, soft_um = 0.45 * step_um, 0.72 * step_um
    stiff = Motion(
        frame_s, step_um, home_um=1.2 * step_um, held_um=stiff_um, held_memory=0.5, held_pull=0.0,
        along_um=stiff_um, across_um=stiff_um, drag_memory=0.5, start_cost=7.5, jump_cost=1.0, stay_cost=4.0,
    )  # fmt: skip
    return [stiff, stiff._replace(held_um=soft_um, held_pull=0.15, along_um=soft_um, across_um=soft_um)]


def _starts_late(tracks: Trajectories, learnt: Learnt) -> bool:
    """Whether particles were already nearing home before their transports were found to start.

    Free particles have no such drift, so this shows drags that are too noisy to be made out.
    """
    gains_um = []
    for group, (first, last, _, _) in learnt.found:
        xy_um, early = tracks.xy_um[:, group], first >= _APPROACH_FRAMES
        before, caught, home = (xy_um[at[early]] @ [1, 1j] for at in (first - _APPROACH_FRAMES, first, last))
        gains_um.append((np.abs(before - home) - np.abs(caught - home)).ravel())
    gain_um = np.concatenate(gains_um)
    gain_um = gain_um[np.isfinite(gain_um)]
    chance_um = learnt.motion.step_um * math.sqrt(_APPROACH_FRAMES)
    return bool(gain_um.sum() > chance_um * max(4 * math.sqrt(len(gain_um)), 0.5 * len(gain_um)))


def _estimate(tracks: Trajectories, learnt: Learnt) -> tuple[np.ndarray, Motion]:
    """Return the traps and the motion that fit the transports found."""
    xy_um, motion = tracks.xy_um, learnt.motion
    everyone = np.arange(xy_um.shape[1])
    first, last, jump, particle = np.concatenate(
        [
            np.column_stack([*segments[:3], np.full(len(segments.first), i)])
            for group, segments in learnt.found
            for i in everyone[group]
        ]
    ).T
    site = learnt.sites(xy_um[last, particle])
    homes_um, home_um = _estimate_homes(xy_um[last, particle][site >= 0], site[site >= 0], learnt)

    length = last - first
    row = np.repeat(np.arange(len(first)), length)
    frame = first[row] + np.arange(len(row)) - (np.cumsum(length) - length)[row]
    free_um2 = (np.diff(xy_um, axis=0) ** 2).sum(axis=-1)
    free_um2[np.diff(tracks.time_s) > ADJACENT_FRAMES * motion.frame_s] = free_um2[frame, particle[row]] = (
        np.nan
    )
    free_um2 = free_um2[free_um2 > 0]
    if len(free_um2) > _LEAST_FREE_STEPS:
        motion = motion._replace(step_um=math.sqrt(np.median(free_um2) / (2 * math.log(2))))
    motion = motion._replace(
        home_um=max(home_um, _LEAST_HOME_STEPS * motion.step_um),
        start_cost=float(np.clip(1 + math.log(1 + len(free_um2) / len(first)), 4.0, 9.0)),
        jump_cost=-math.log((jump.sum() + 0.5) / (len(jump) + 1)),
        stay_cost=3 - math.log(((length > 1).sum() + 0.5) / (len(length) + 1)),
    )

    usable = np.flatnonzero(site[row] >= 0)[:_MOST_STEPS]
    row, frame = row[usable], frame[usable]
    from_home = (xy_um[frame + 1, particle[row]] - homes_um[site[row]]) @ [1, 1j]
    return homes_um, fit_noise(from_home, row, motion)


def _estimate_homes(released_um: np.ndarray, site: np.ndarray, learnt: Learnt) -> tuple[np.ndarray, float]:
    """The median place of release from each trap, and the width about it, drawn toward a step if ill known."""
    homes_um, used = learnt.homes_um.copy(), np.unique(site)
    for trap in used:
        homes_um[trap] = np.median(released_um[site == trap], axis=0)
    squares = ((released_um - homes_um[site]) ** 2).sum() + 4 * learnt.motion.step_um**2
    return homes_um, math.sqrt(squares / (2 * (len(site) - len(used)) + 4))


def guess_step_um(xy_um: np.ndarray) -> float:
    """Return the width of a free step, from the liveliest stretches; 0 if nothing moves.

    Second differences ignore a steady drag, medians ignore jumps, and holds may fill most of the film.
    """
    bends = (np.diff(xy_um, 2, axis=0) ** 2).sum(axis=-1).T
    bends = bends[np.isfinite(bends)]
    if len(bends) < _WINDOW:
        return 0.0
    levels = np.median(bends[: len(bends) // _WINDOW * _WINDOW].reshape(-1, _WINDOW), axis=1)
    lively = levels[levels >= 0.3 * np.quantile(levels, 0.97)]
    return float(np.sqrt(np.median(lively) / (4 * np.log(2))))


def _guess_homes(xy_um: np.ndarray, layout_um: np.ndarray, step_um: float) -> list[np.ndarray]:
    """Return places that the traps may have, each of shape (N, 2).

    They are the layout laid where particles gather, the frame that looks most like the layout, and the first
    frame. The last two need neither the origin nor an exact scale.
    """
    guesses = [layout_um + origin_of_visits(xy_um, layout_um, step_um)]
    whole = xy_um[~np.isnan(xy_um[..., 0]).any(axis=1)]
    if len(whole):
        guesses += [whole[0], _likest_frame(whole, layout_um)]
    return guesses


def _likest_frame(xy_um: np.ndarray, layout_um: np.ndarray) -> np.ndarray:
    frames = xy_um[:: 1 + xy_um.size // 2 * len(layout_um) // _MOST_TERMS]
    points, traps = (array[..., 0] + 1j * array[..., 1] for array in (frames, layout_um))
    points, traps = points - points.mean(axis=1, keepdims=True), traps - traps.mean()
    misfit = sum(np.abs(points - trap).min(axis=1) ** 2 for trap in traps)
    return frames[np.argmin(misfit)]

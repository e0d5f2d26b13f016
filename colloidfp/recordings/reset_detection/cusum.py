"""Where particles surely are not free, by Page's cumulative sum (CUSUM; Biometrika 41, 100, 1954).

Each step is scored by the log of the odds that it is a rest, a steady drag or a jump, against a free step. Whatever
the traps are like, a sum of such scores over free steps passes x about once in exp(x). Neither the traps' places
nor the particles' identities are needed. Constants that state no chance are empirical, chosen on the recordings of
tests/validation/transport_accuracy.py and log_alignment.py.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ...compiled import njit
from ...protocol import Protocol
from ...tables import ADJACENT_FRAMES, Trajectories
from ..gait import Gait
from ..recording import ALL
from .persistence import filter_frames, learn_gait

CERTAIN = 20.0
"""Log odds that chance reaches about once in 500 million free steps."""

_WINDOW = 16  # frames: enough for a median, and short enough to lie within one free epoch
_STRETCHES = 8  # spread over the recording, so that no one odd period decides
_SAMPLE_POSITIONS = 200_000  # these give the free step to a percent, and hold some resets
_WIDTHS = (0.15, 0.25, 0.35, 0.5, 0.7)  # in free steps: from the stiffest trap to one that barely shows
_LEAST_SCORE = -3.0  # a step may be a collision, or the turn from a drag to a hold
_MOST_SCORE = 8.0  # of one among many particles, so that one wrong link is no global reset
_JUMP_COST = 5.2  # a jump is five free steps wide (ln 25), and rare (2)
_JUMP_EXCESS = 12.0  # a free step is so long once in 160,000
_GAIN, _SPEED_GAIN = 0.5, 0.15  # these learn a drag in five frames, and add 30% to the width of white noise
_REACH_STEPS, _REACH_SPACINGS = 3.0, 0.3  # 99 in 100 first free frames; and well short of half-way
_GAP_S = 0.5  # a shorter gap hides no drag and hold
_STUCK_S, _STUCK_MEDIANS = 30.0, 5.0  # no transport is longer than both this and so many usual ones
_SMOOTH = 1.75  # see `_stride`: a shutter that never closes gives 1.5, and a running mean of two frames 2.5
_MASKED_S = 0.2  # rounding to pixels can hide a filter in steps that are shorter
_LEAST_BENDS, _MOST_STRIDE = 500, 40  # so many give that ratio to a tenth; a wider filter hides the holds


@dataclass(frozen=True, eq=False)
class Cusum:
    """The scores of a recording's steps, and the alarms that their cumulative sum raises.

    Attributes
    ----------
    tracks
        The positions, without those of a particle while it is stuck. Of smoothed tracks, only every few frames.
    score
        Of the step into each frame, shape (F, groups): one group if resets are global, else one a particle.
    gait
        What a free step is like.
    spacing_um
        The least distance between two traps that do not coincide.
    smoothed
        All the frames, if the tracks are smoothed.
    """

    tracks: Trajectories
    score: np.ndarray
    gait: Gait
    spacing_um: float = math.inf
    smoothed: Trajectories | None = None

    @property
    def step_um(self) -> float:
        """The unit of distances from a trap: for colloids, the width of a free step along one axis."""
        return self.gait.near_um

    @property
    def smoothing_s(self) -> float:
        """About the width of the filter that the tracks went through; 0 if they show none."""
        return self.tracks.frame_interval_s if self.smoothed else 0.0

    @property
    def reach_um(self) -> float:
        """How near its trap a particle is as it is released, short of where it could be another trap's."""
        return float(
            np.clip(_REACH_SPACINGS * self.spacing_um, self.step_um / 2, _REACH_STEPS * self.step_um)
        )

    @cached_property
    def alarms(self) -> pd.DataFrame:
        """The stretches in which the sum passes `CERTAIN`, as ``start_s, end_s, particle``; the edges are at frames."""
        first, last, group = _alarms(self.score).T
        time_s = self.tracks.time_s
        particle = ALL if self.score.shape[1] == 1 else group
        table = pd.DataFrame({"start_s": time_s[first], "end_s": time_s[last], "particle": particle})
        return table.sort_values("end_s", ignore_index=True)

    def totals(self, rows: pd.DataFrame) -> np.ndarray:
        """Return the summed score of the steps that each transport touches."""
        totals = np.zeros(len(rows))
        for group, own, first, stop in self._touched(rows):
            running = np.append(0.0, np.cumsum(self.score[:, group], dtype=float))
            totals[own] += running[stop] - running[first]
        return totals

    def beyond(self, rows: pd.DataFrame) -> "Cusum":
        """Return what these transports leave unexplained: their steps, and one on each side, score nothing."""
        score = self.score.copy()
        for group, _, first, stop in self._touched(rows):
            for begin, end in zip((first - 1).clip(0).tolist(), (stop + 1).tolist(), strict=True):
                score[begin:end, group] = 0.0
        return replace(self, score=score)

    def _touched(self, rows: pd.DataFrame) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        time_s, particle, groups = self.tracks.time_s, rows["particle"].to_numpy(), self.score.shape[1]
        first = np.searchsorted(time_s, rows["start_s"], side="right")
        stop = (np.searchsorted(time_s, rows["end_s"]) + 1).clip(first, len(time_s))
        for group in range(groups):
            own = (particle == ALL) | (particle == group) | (groups == 1)
            yield group, own, first[own], stop[own]


def cusum(trajectories: Trajectories, protocol: Protocol) -> Cusum:
    """Score every step of a recording.

    A smoothed free path looks like a drag. So it is thinned, until its steps are nearly independent again.
    """
    sample, smoothed = excerpt(trajectories, stretches(trajectories, _SAMPLE_POSITIONS)), None
    expected, stride = protocol.particles.model == "abp", _stride(sample)
    gait = learn_gait(sample, guess_step_um(sample.xy_um), expected=expected)
    if stride > 1 and gait.swims and (own := filter_frames(sample, stride, expected=expected)):
        expected, stride = True, own
    if stride > 1:
        smoothed, trajectories = trajectories, excerpt(trajectories, [slice(None, None, stride)])
        sample = excerpt(trajectories, stretches(trajectories, _SAMPLE_POSITIONS))
        gait = Gait(sample.frame_interval_s, guess_step_um(sample.xy_um))
        gait = learn_gait(sample, gait.noise_um, expected=True) if expected else gait
    frames, count, _ = trajectories.xy_um.shape
    joint = protocol.reset.scope == "global"
    if not gait.noise_um > 0:
        return Cusum(trajectories, np.zeros((frames, 1 if joint else count), np.float32), gait)

    def grouped(score: np.ndarray) -> np.ndarray:
        return score @ np.ones((count, 1), np.float32) if joint else score

    misses = gait.misses_um2(sample.time_s, sample.xy_um)

    def gain(width: float) -> float:
        tried = Cusum(sample, grouped(_scores(sample, misses, gait, width, joint)), gait)
        return float(tried.totals(tried.alarms).sum())

    width = max(_WIDTHS, key=gain)
    score = _scores(
        trajectories, gait.misses_um2(trajectories.time_s, trajectories.xy_um), gait, width, joint
    )
    stuck = _stuck(trajectories.time_s, score)
    if stuck:
        trajectories = replace(trajectories, xy_um=trajectories.xy_um.astype(float))
        for part, particle in stuck:
            trajectories.xy_um[part, particle], score[part, particle] = np.nan, 0.0
    homes_um = np.unique(protocol.homes_um, axis=0)
    spacing_um = KDTree(homes_um).query(homes_um, 2)[0][:, 1].min()
    return Cusum(trajectories, grouped(score), gait, spacing_um, smoothed)


def _stride(sample: Trajectories) -> int:
    """The fewest frames over which the tracks diffuse: a step of twice as many has about twice the variance.

    Within the width of a filter of any shape, it has over `_SMOOTH` times that.
    """
    stride, positions = 1, int(np.isfinite(sample.xy_um[..., 0]).sum())
    for frames in range(1, min(positions // (2 * _LEAST_BENDS), _MOST_STRIDE) + 1):
        if frames > stride and frames * sample.frame_interval_s > _MASKED_S + 1e-9:
            break
        short, long = (guess_step_um(sample.xy_um[::every]) ** 2 for every in (frames, 2 * frames))
        if long > 2 * _SMOOTH * short > 0:
            stride = frames + 1
    return stride


def _scores(tracks: Trajectories, misses: np.ndarray, gait: Gait, width: float, joint: bool) -> np.ndarray:
    """The score of each particle's steps. A gap is certain evidence if two thirds of a group share it."""
    frames, count, _ = tracks.xy_um.shape
    share = CERTAIN * (1.6 / count if joint and count > 1 else 1.1)
    time_s, xy_um = (np.require(array, float, ["C", "W"]) for array in (tracks.time_s, tracks.xy_um))
    score, state = np.zeros((frames, count), np.float32), np.zeros((count, 7))
    state[:, 0] = -np.inf
    jump_cost = _JUMP_COST + 2 * math.log(gait.width_um() / gait.noise_um)
    _score(
        time_s, xy_um, misses, tracks.frame_interval_s, gait.noise_um, width, share, jump_cost, state, score
    )
    return score


def _stuck(time_s: np.ndarray, score: np.ndarray) -> list[tuple[slice, int]]:
    """The frames in which a particle stays still for far longer than a transport, while the others are free."""
    first, last, particle = _alarms(score).T
    lasting_s = time_s[last] - time_s[(first + 1).clip(max=last)]
    usual_s = np.median(lasting_s) if len(lasting_s) > 2 else 0.0
    stuck = []
    for at in np.flatnonzero(lasting_s > max(_STUCK_S, _STUCK_MEDIANS * usual_s)):
        part = slice(first[at] + 1, last[at] + 1)
        totals = score[part].sum(axis=0, dtype=float)
        if 2 * (totals < 0).sum() >= len(totals) and np.count_nonzero(score[part, particle[at]]) > _STUCK_S:
            stuck.append((part, int(particle[at])))
    return stuck


def _alarms(score: np.ndarray) -> np.ndarray:
    """Rows of the first frame, the last and the column, for each run of steps whose sum passes `CERTAIN`."""
    found = np.empty((len(score) // 64 + score.shape[1], 3), np.int64)
    while (count := _sum_runs(score, np.zeros((score.shape[1], 4)), found)) > len(found):
        found = np.empty((count, 3), np.int64)
    return found[:count]


@njit(cache=True, nogil=True)
def _sum_runs(score: np.ndarray, state: np.ndarray, found: np.ndarray) -> int:
    """Page's cumulative sum. A row of `state` is the sum, its peak, the first frame and that of the peak."""
    count = 0
    for frame in range(len(score) + 1):
        for i in range(score.shape[1]):
            total = state[i, 0] + score[frame, i] if frame < len(score) else 0.0
            if total > state[i, 1]:
                state[i, 1], state[i, 3] = total, frame
            elif total <= 0 or total < state[i, 1] - CERTAIN:
                if state[i, 1] > CERTAIN:
                    if count < len(found):
                        found[count, 0], found[count, 1], found[count, 2] = state[i, 2], state[i, 3], i
                    count += 1
                total, state[i, 1], state[i, 2] = 0.0, 0.0, frame
            state[i, 0] = total
    return count


@njit(cache=True, error_model="numpy", nogil=True)
def _score(
    time_s: np.ndarray,
    xy: np.ndarray,
    misses: np.ndarray,
    frame_s: float,
    step_um: float,
    width: float,
    gap_score: float,
    jump_cost: float,
    state: np.ndarray,
    score: np.ndarray,
) -> None:
    """A row of `state` is the last time seen, then x and y of: the rest, the drag and its speed."""
    per_free, per_trapped, norm = 0.5 / step_um**2, 0.5 / (width * step_um) ** 2, -2 * math.log(width)
    most = max(gap_score, _MOST_SCORE)
    for frame in range(len(xy)):
        for i in range(xy.shape[1]):
            if math.isnan(xy[frame, i, 0]):
                continue
            lapse_s, resting, dragged = time_s[frame] - state[i, 0], 0.0, 0.0
            excess = per_free * misses[frame, i]
            state[i, 0] = time_s[frame]
            for axis in range(2):
                x = xy[frame, i, axis]
                from_rest, from_drag = x - state[i, 1 + axis], x - state[i, 3 + axis]
                resting += per_trapped * from_rest**2
                dragged += per_trapped * from_drag**2
                state[i, 1 + axis] += _GAIN * from_rest
                state[i, 5 + axis] += _SPEED_GAIN * from_drag
                state[i, 3 + axis] += _GAIN * from_drag + state[i, 5 + axis]
            broken = lapse_s > ADJACENT_FRAMES * frame_s
            if not broken:
                miss = min(resting, dragged) + min(0.5 * abs(resting - dragged), math.log(2))
                score[frame, i] = min(max(excess + max(norm - miss, -jump_cost), _LEAST_SCORE), most)
            elif lapse_s < math.inf:
                jump = min(max(excess * frame_s / lapse_s - jump_cost, 0.0), most)
                score[frame, i] = gap_score if lapse_s > _GAP_S + frame_s else jump
            if broken or excess > _JUMP_EXCESS:
                for axis in range(2):
                    state[i, 1 + axis] = state[i, 3 + axis] = xy[frame, i, axis]
                    state[i, 5 + axis] = 0.0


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

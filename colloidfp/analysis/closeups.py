"""Single arrivals, frame by frame, and the reasons to doubt one."""

from dataclasses import dataclass

import numpy as np

from ..protocol import Protocol
from ..recordings.measurement import Measured
from ..recordings.recording import Recording
from ..tables import ADJACENT_FRAMES
from .timeline import MOST_PARTICLES, Timeline

DOUBTS = (
    "tracking was unsure within a second of it",
    "the particle was not seen in the frame before",
    "the particle jumped farther than diffusion allows",
    "it came in the first frame after a release",
    "it came just before a transport whose start was found from the tracks",
)
"""Each is one bit of an arrival's doubts, from the lowest."""

_NEAR_S = 1.0  # of a doubtful frame: particles that touch may be mistaken for that long
_JUMP = 5.0  # widths of a free step, which diffusion exceeds once in 270,000 steps
_BEFORE_S, _BEFORE_FRAMES = 10.0, (20, 300)  # the path shown before an arrival; a third as much follows it
_STILLS_S = 1.0  # the outer frames shown lie this far from the arrival, so that the motion shows


@dataclass(frozen=True, eq=False)
class Closeup:
    """The frames around the arrival of one particle in one run of one recording, each counted from 0.

    Attributes
    ----------
    doubts
        The bits of `DOUBTS`.
    priority
        The lowest are shown: doubtful ones, then the first drawn of each recording, a movie's before a table's.
    time_s, toward_um
        Each frame, and there the position toward the line of the particles in `drawn`. The first is its own.
    still_frames, still_s, still_um
        The numbers and times of a few frames, and the positions in them, shape (K, N, 2), from the origin.
    origin_um
        The origin at the arrival, in the source's own coordinates.
    """

    recording: int
    run: int
    particle: int
    moment_s: float
    doubts: int
    priority: tuple[bool, int, bool]
    time_s: np.ndarray
    toward_um: np.ndarray
    drawn: np.ndarray
    still_frames: np.ndarray
    still_s: np.ndarray
    still_um: np.ndarray
    origin_um: np.ndarray


def arrival_frames(recording: Recording, moment_s: np.ndarray) -> np.ndarray:
    """Return the index of the frame that shows each arrival, which may have been timed before it."""
    time_s = recording.trajectories.time_s
    return np.searchsorted(time_s, moment_s - 1e-3 * recording.trajectories.frame_interval_s).clip(
        1, len(time_s) - 1
    )


def arrival_doubts(recording: Recording, measured: Measured, protocol: Protocol) -> np.ndarray:
    """Return the bits of `DOUBTS` for each run and particle; 0 where there is no doubt, or no arrival."""
    assert measured.runs is not None
    tracks, frame_s = recording.trajectories, recording.trajectories.frame_interval_s
    frame, particle = arrival_frames(recording, measured.runs.moment_s), np.arange(protocol.count)
    time_s = tracks.time_s[frame]
    step_s = time_s - tracks.time_s[frame - 1]
    step_um = np.linalg.norm(tracks.xy_um[frame, particle] - tracks.xy_um[frame - 1, particle], axis=-1)
    variance_um2 = 2 * measured.diffusion_um2_s * step_s + 2 * max(measured.conditions.noise_um2, 0.0)
    since_s, until_s = np.empty((2, *time_s.shape))
    for own in range(protocol.count):
        start_s, stop_s = recording.free_intervals(own)
        epoch = (np.searchsorted(start_s, measured.runs.moment_s[:, own] + 1e-6) - 1).clip(0)
        since_s[:, own], until_s[:, own] = time_s[:, own] - start_s[epoch], stop_s[epoch] - time_s[:, own]
    first, end = np.searchsorted(np.sort(recording.doubtful_s), [time_s - _NEAR_S, time_s + _NEAR_S])
    reasons = (
        end > first,
        (np.isnan(tracks.xy_um[frame - 1, particle, 0]) | (step_s > ADJACENT_FRAMES * frame_s))
        & (since_s >= frame_s),
        step_um**2 > _JUMP**2 * variance_um2,
        (since_s < frame_s) & (measured.conditions.distances_um.min() ** 2 > 9 * variance_um2),
        (until_s <= frame_s) & (recording.transport_source == "found"),
    )
    bits = np.tensordot(1 << np.arange(len(DOUBTS)), np.array(reasons), 1)
    return (bits * measured.runs.arrived).astype(np.uint8)


def closeups_of(recording: Recording, timeline: Timeline, protocol: Protocol, most: int) -> list[Closeup]:
    """Draw arrivals at random, the doubtful ones first, and cut out the frames around each."""
    rng, drawn = np.random.default_rng(protocol.analysis.seed), list[tuple[int, list[int]]]()
    for sound in (False, True):
        places = np.argwhere(timeline.runs.arrived & ((timeline.arrival_doubts == 0) == sound))
        drawn += enumerate(rng.permutation(places)[:most].tolist())
    return [_closeup(recording, timeline, protocol, *place, turn=turn) for turn, place in drawn[:most]]


def _closeup(
    recording: Recording, timeline: Timeline, protocol: Protocol, run: int, particle: int, *, turn: int
) -> Closeup:
    tracks, moment_s = recording.trajectories, float(timeline.runs.moment_s[run, particle])
    doubts = int(timeline.arrival_doubts[run, particle])
    frame = int(arrival_frames(recording, np.array(moment_s)))
    before = int(np.clip(_BEFORE_S / tracks.frame_interval_s, *_BEFORE_FRAMES))
    window = slice(max(frame - before, 0), frame + before // 3 + 1)
    by_nearness = np.argsort(np.abs(protocol.target.gap_um(tracks.xy_um[frame])))
    drawn = np.append(particle, by_nearness[by_nearness != particle])[:MOST_PARTICLES]
    outer = max(round(_STILLS_S / tracks.frame_interval_s), 2)
    stills = np.unique(np.clip(frame + np.array([-outer, -1, 0, 1, outer]), 0, len(tracks.time_s) - 1))
    return Closeup(
        recording=0,
        run=run,
        particle=particle,
        moment_s=moment_s,
        doubts=doubts,
        priority=(not doubts, turn, not any(segment.movie for segment in recording.segments)),
        time_s=tracks.time_s[window].copy(),
        toward_um=protocol.target.toward_um(tracks.xy_um[window, drawn]).astype(np.float32),
        drawn=drawn,
        still_frames=tracks.frame[stills],
        still_s=tracks.time_s[stills],
        still_um=tracks.xy_um[stills],
        origin_um=recording.origin_at_um(tracks.time_s[[frame]])[0],
    )

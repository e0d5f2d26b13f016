"""What a fit needs of the recordings: sums over the steps, and moments of the displacement at some ages."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from ..protocol import Protocol
from ..recordings.diffusion import EDGE_S
from ..recordings.measurement import Measured
from ..recordings.recording import Recording
from ..results import Conditions
from .mixed import MixedSums
from .places import PlaceSums
from .steps import Steps, free_steps
from .sums import PairSums
from .swimmers import ForceSums, filtered, meeting_um2_s, memory_s, spread_um2

AGES_S = 2.0 ** np.arange(-8, 14)
"""The same for every recording, from 4 ms to 2 h."""

POSITIONS = ("shift toward the line", "shift outward", "spread")
CROSSINGS = ("crossed from the near traps", "crossed from the far traps")
MEASURES = POSITIONS + CROSSINGS

_FEWEST_FRAMES = 8  # at a lesser age, the frame that the release fell in would matter
MOST_RELEASES = (
    18_000  # of a particle in a recording, as 3000 epochs of six: more would test finer than the model holds
)
_FARTHEST = 4.0  # diffusion passes this once in 16,000; a wild position would otherwise decide a mean
_DISTINCT = 0.1  # traps whose distances to the line differ by less than this share are one group

_BLOCK_ROWS = 60_000  # linked at a time: few enough for the cache
_KNOWN_D = 0.03  # a particle's own D scales its steps if it is known to this share; else the mean does


class Moments(NamedTuple):
    """For each epoch, age and measure: the sum over the particles that were seen, and their number.

    A shift is in standard deviations of a lone particle's. It is clipped, and the spread is
    ln(1 + shift^2 / 2), so that a few wrong links cannot sway them.
    """

    total: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(
        cls, start_um: np.ndarray, shift: np.ndarray, crossed: np.ndarray, protocol: Protocol
    ) -> "Moments":
        """Reduce starts (E, N, 2), later shifts (E, A, N, 2) with NaN where unseen, and crossings (E, A, N)."""
        outward = start_um - protocol.homes_um.mean(axis=0)
        outward /= np.maximum(np.linalg.norm(outward, axis=-1, keepdims=True), 1e-9)
        near = (protocol.target.gap_um(start_um) < _divide_um(protocol.distances_um))[:, None]
        seen, shift = np.isfinite(shift[..., 0]), np.clip(shift, -_FARTHEST, _FARTHEST)
        values = (
            protocol.target.toward_um(shift),
            (shift * outward[:, None]).sum(axis=-1),
            np.log1p((shift**2).sum(axis=-1) / 2),
            crossed,
            crossed,
        )
        counted = np.stack([seen, seen, seen, seen & near, seen & ~near], axis=-1)
        total = np.where(counted, np.stack(values, axis=-1), 0).sum(axis=2)
        return cls(total.astype(np.float32), counted.sum(axis=2, dtype=np.int16))

    @classmethod
    def joined(cls, parts: Sequence["Moments"]) -> "Moments":
        """Put the epochs of several recordings one after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def at(self, ages: np.ndarray) -> "Moments":
        """Return some of the ages, by index."""
        return Moments(self.total[:, ages], self.seen[:, ages])


def _divide_um(distances_um: np.ndarray) -> float:
    """The middle of the widest gap between the traps' distances to the line."""
    ordered = np.sort(distances_um)
    gaps = np.diff(ordered)
    if gaps.max(initial=0.0) < _DISTINCT * ordered.mean():
        return np.inf
    return float(ordered[gaps.argmax()] + gaps.max() / 2)


def recorded_moments(recording: Recording, protocol: Protocol, conditions: Conditions) -> Moments:
    """Reduce a recording. Under local resets, row e holds each particle's own epoch e."""
    time_s, xy_um = recording.trajectories.time_s, recording.trajectories.xy_um
    interval_s, last = recording.trajectories.frame_interval_s, len(time_s) - 1
    spans = [recording.free_intervals(i) for i in range(xy_um.shape[1])]
    epochs = min(
        max(np.searchsorted(start_s, time_s[-1]) for start_s, _ in spans), MOST_RELEASES // len(spans)
    )
    start_um = np.full((epochs, len(spans), 2), np.nan)
    shift = np.full((epochs, len(AGES_S), len(spans), 2), np.nan)
    crossed = np.zeros(shift.shape[:-1], bool)
    for i, span in enumerate(spans):
        start_s, stop_s = (
            edge[:epochs, None] for edge in (span[0], np.fmin(span[1], recording.cut_short_s(i)))
        )
        first = np.minimum(np.searchsorted(time_s, start_s), last)
        later = np.minimum(np.searchsorted(time_s, time_s[first] + AGES_S - interval_s / 2), last)
        lag_s = time_s[later] - time_s[first]
        sound = (np.abs(lag_s - AGES_S) < interval_s) & (_FEWEST_FRAMES * interval_s <= AGES_S)
        sound &= (time_s[first] - start_s < 2 * interval_s) & (time_s[later] < stop_s - interval_s)
        variance_um2 = spread_um2(conditions, lag_s) + 2 * conditions.noise_um2
        width_um = np.sqrt(np.where(sound & (variance_um2 > 0), variance_um2, np.nan))
        past = np.flatnonzero(protocol.target.gap_um(xy_um[:, i]) <= 0)
        crossing_s = np.append(time_s[past], np.inf)[np.searchsorted(past, first)] - start_s
        start_um[: len(first), i] = xy_um[first[:, 0], i]
        shift[: len(first), :, i] = (xy_um[later, i] - xy_um[first, i]) / width_um[..., None]
        crossed[: len(first), :, i] = crossing_s <= AGES_S
    return Moments.of(start_um, shift, crossed, protocol)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Sums over the steps, to which a model is fitted, and each recording's rate and moments, which test it."""

    sums: PairSums = field(default_factory=PairSums)
    moments: tuple[tuple[float, Moments], ...] = ()
    mixed: MixedSums = field(default_factory=MixedSums)
    places: PlaceSums | None = None
    forces: ForceSums = field(default_factory=ForceSums)

    @classmethod
    def of(cls, recording: Recording, measured: Measured, protocol: Protocol) -> Self:
        """Reduce one recording."""
        if not (measured.steps and measured.conditions.diffusion_sem_um2_s):
            return cls()
        own, sem = measured.steps.own_um2_s, measured.steps.own_sem_um2_s
        diffusion_um2_s = np.where(sem < _KNOWN_D * own, own, measured.diffusion_um2_s)
        margin_s = max(EDGE_S, recording.trajectories.frame_interval_s)
        free, size = recording.all_free_frames(margin_s), _BLOCK_ROWS // len(own)
        conditions, places, forces, expected_um = measured.conditions, None, ForceSums(), None
        if conditions.swimming:
            expected_um, diffusion_um2_s, forces = filtered(recording, free, conditions, protocol)
        else:
            places = PlaceSums.of(recording, conditions, protocol)
        blocks = (slice(start, start + size + 1) for start in range(0, len(free) - 1, size))
        parts = (
            PairSums.of(_steps(recording, free, block, diffusion_um2_s, expected_um)) for block in blocks
        )
        return cls(
            sum(parts, PairSums()),
            ((recording.rate_per_s, recorded_moments(recording, protocol, conditions)),),
            MixedSums.of(
                recording,
                protocol,
                meeting_um2_s(conditions, protocol.colloids.radius_um),
                memory_s(conditions),
            ),
            places,
            forces,
        )

    def __add__(self, later: Self) -> Self:
        places = self.places + later.places if self.places and later.places else self.places or later.places
        return type(self)(
            self.sums + later.sums,
            self.moments + later.moments,
            self.mixed + later.mixed,
            places,
            self.forces + later.forces,
        )


def _steps(
    recording: Recording,
    free: np.ndarray,
    block: slice,
    diffusion_um2_s: np.ndarray,
    expected_um: np.ndarray | None,
) -> Steps | None:
    xy_um, free = recording.trajectories.xy_um[block], free[block]
    rows = np.flatnonzero(free[:, None] & np.isfinite(xy_um[..., 0]))
    return free_steps(
        recording.trajectories.time_s[block],
        rows // xy_um.shape[1],
        rows % xy_um.shape[1],
        xy_um.reshape(-1, 2).take(rows, axis=0),
        diffusion_um2_s=diffusion_um2_s,
        stays_free=np.append(free[1:], False),
        expected_um=None if expected_um is None else expected_um[block].reshape(-1, 2).take(rows, axis=0),
    )

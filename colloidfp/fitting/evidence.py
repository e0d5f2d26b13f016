"""What a fit keeps of the recordings, gathered as each is read."""

from dataclasses import dataclass, field

import numpy as np

from ..protocol import Protocol
from ..recordings.measurement import Measured
from ..recordings.recording import ALL, Recording
from .pairs import PairFit, fit_pairs
from .sightings import Sightings, sight
from .steps import Steps, free_steps
from .sums import PairSums

QUICK_FRAMES = 54_000
"""Half an hour at 30 frames/s, which shows a coupling of 0.02, or a force that excludes a tenth of a core."""

_BLOCK_ROWS = 60_000  # linked at a time: few enough for the cache
_EDGE_S = 0.2  # left out at each end of an epoch: a trap may linger, and a found edge be off, by as much
_KNOWN_D = 0.03  # a particle's own D scales its steps if it is known to this share; else the mean does


@dataclass
class Evidence:
    """Sums over the steps of the recordings, and each one's sightings with its rate.

    If `quick`, it stops after `QUICK_FRAMES` unless those show an interaction, and the model's simulation is brief.
    """

    protocol: Protocol
    quick: bool = False
    sums: PairSums = field(default_factory=PairSums)
    sightings: list[tuple[float, Sightings]] = field(default_factory=list)
    frames: int = 0
    stopped: bool = False
    _fitted: tuple[PairSums, PairFit | None] | None = None

    def add(self, recording: Recording, measured: Measured) -> None:
        """Take in a recording."""
        if self.stopped or not (measured.motion and measured.conditions.diffusion_sem_um2_s):
            return
        own, sem = measured.motion.own_um2_s, measured.motion.own_sem_um2_s
        diffusion_um2_s = np.where(sem < _KNOWN_D * own, own, measured.diffusion_um2_s)
        free, end = _all_free(recording), 0
        while end < len(free) - 1 and not self.stopped:
            start, end = end, end + _BLOCK_ROWS // len(own)
            self.sums += PairSums.of(_steps(recording, free, slice(start, end + 1), diffusion_um2_s))
            before, self.frames = self.frames, self.frames + int(free[start:end].sum())
            if self.quick and before < QUICK_FRAMES <= self.frames:
                pairs = self.pairs()
                self.stopped = pairs is not None and not (pairs.coupled or pairs.forced)
        self.sightings.append(
            (recording.rate_per_s, sight(recording, self.protocol, measured.conditions, end + 1))
        )

    def pairs(self) -> PairFit | None:
        """Return the interactions that the steps so far show, or None if they are too few."""
        if self._fitted is None or self._fitted[0] is not self.sums:
            self._fitted = self.sums, fit_pairs(self.sums)
        return self._fitted[1]


def _all_free(recording: Recording) -> np.ndarray:
    """The frames in which no particle is held or dragged, since that pushes the others too."""
    margin_s = max(_EDGE_S, recording.trajectories.frame_interval_s)
    together = (recording.transports["particle"] == ALL).all()
    particles = [ALL] if together else range(len(recording.trajectories.particles))
    return np.all([recording.free_frames(particle, margin_s) for particle in particles], axis=0)


def _steps(recording: Recording, free: np.ndarray, block: slice, diffusion_um2_s: np.ndarray) -> Steps | None:
    xy_um, free = recording.trajectories.xy_um[block], free[block]
    rows = np.flatnonzero(free[:, None] & np.isfinite(xy_um[..., 0]))
    return free_steps(
        recording.trajectories.time_s[block],
        rows // xy_um.shape[1],
        rows % xy_um.shape[1],
        xy_um.reshape(-1, 2).take(rows, axis=0),
        diffusion_um2_s=diffusion_um2_s,
        stays_free=np.append(free[1:], False),
    )

"""What a fit needs of the recordings."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..protocol import Protocol
from ..recordings.measurement import Measured
from ..recordings.recording import ALL, Recording
from .moments import Moments, recorded_moments
from .steps import Steps, free_steps
from .sums import PairSums

_BLOCK_ROWS = 60_000  # linked at a time: few enough for the cache
_EDGE_S = 0.2  # left out at each end of an epoch: a trap may linger, and a found edge be off, by as much
_KNOWN_D = 0.03  # a particle's own D scales its steps if it is known to this share; else the mean does


@dataclass(frozen=True, eq=False)
class Evidence:
    """Sums over the steps, to which a model is fitted, and each recording's rate and moments, which test it."""

    sums: PairSums = field(default_factory=PairSums)
    moments: tuple[tuple[float, Moments], ...] = ()

    @classmethod
    def of(cls, recording: Recording, measured: Measured, protocol: Protocol) -> Self:
        """Reduce one recording."""
        if not (measured.motion and measured.conditions.diffusion_sem_um2_s):
            return cls()
        own, sem = measured.motion.own_um2_s, measured.motion.own_sem_um2_s
        diffusion_um2_s = np.where(sem < _KNOWN_D * own, own, measured.diffusion_um2_s)
        free, size = _all_free(recording), _BLOCK_ROWS // len(own)
        blocks = (slice(start, start + size + 1) for start in range(0, len(free) - 1, size))
        sums = sum(
            (PairSums.of(_steps(recording, free, block, diffusion_um2_s)) for block in blocks), PairSums()
        )
        return cls(
            sums, ((recording.rate_per_s, recorded_moments(recording, protocol, measured.conditions)),)
        )

    def __add__(self, later: Self) -> Self:
        return type(self)(self.sums + later.sums, self.moments + later.moments)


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

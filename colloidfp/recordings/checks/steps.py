"""Does any track leap further than diffusion can carry it?"""

import numpy as np

from ...checks import Check, some_times
from ...protocol import Protocol
from ..diffusion import Diffusion
from ..recording import Recording

_SIGMAS = 8.0
"""A free step is longer than this many standard deviations once in 1e14."""

_LEAST_RADII = 0.5  # a shorter leap cannot be a link to another particle
_EDGE_S = 0.2
"""A leap this near to a transport may belong to it, and counts only if it lands past the line."""


def check_steps(recording: Recording, diffusion: Diffusion, protocol: Protocol) -> Check:
    """Look for leaps in the free epochs: a wrong link that lands past the line is a false arrival."""
    diffusion_um2_s = np.fmax(diffusion.value_um2_s, protocol.colloids.diffusion_um2_s or np.nan)
    if not diffusion_um2_s > 0:
        return Check("steps", recording.name, True, "D is unknown, so the steps were not judged.")
    noise_um = float(np.nan_to_num(diffusion.noise_um))
    leaps = [_leaps(recording, i, diffusion_um2_s, noise_um, protocol) for i in range(protocol.count)]
    when_s, past = (np.concatenate(part) for part in zip(*leaps, strict=True))
    when_s = when_s.round(1)
    if not len(when_s):
        return Check("steps", recording.name, True, "No free step is too long for diffusion.")
    detail = f"{len(when_s)} free step(s) are too long for diffusion, at {some_times(np.unique(when_s))}."
    if past.any():
        detail += (
            f" {past.sum()} cross the line, at {some_times(np.unique(when_s[past]))}, and are used as they "
            "are: they may be false arrivals."
        )
    mend = " Look there for a wrong link or an unlogged reset, and delete the rows of any wrong positions."
    return Check("steps", recording.name, False, detail + mend)


def _leaps(
    recording: Recording, particle: int, diffusion_um2_s: float, noise_um: float, protocol: Protocol
) -> tuple[np.ndarray, np.ndarray]:
    """When each of one particle's leaps lands, and whether it crosses the line outward."""
    time_s, xy = recording.trajectories.time_s, recording.trajectories.xy_um[:, particle]
    if not (seen := ~np.isnan(xy[:, 0])).all():
        time_s, xy = time_s[seen], xy[seen]
    square = np.diff(xy[:, 0]) ** 2 + np.diff(xy[:, 1]) ** 2
    step = np.flatnonzero(square > (_LEAST_RADII * protocol.colloids.radius_um) ** 2)
    variance = 2 * diffusion_um2_s * (time_s[step + 1] - time_s[step]) + 2 * noise_um**2
    step = step[square[step] > _SIGMAS**2 * variance]

    step = step[time_s[step + 1] < recording.free_until(particle, time_s[step])]
    inner = time_s[step + 1] <= recording.free_until(particle, time_s[step], _EDGE_S)
    past = (protocol.target.gap_um(xy[step]) > 0) & (protocol.target.gap_um(xy[step + 1]) <= 0)
    return time_s[step + 1][inner | past], past[inner | past]

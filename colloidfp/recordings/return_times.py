"""How long the returns of a recording take."""

from collections.abc import Sequence

import numpy as np

from .recording import Recording
from .traps import held_positions

_FEWEST_RETURNS = 5  # a line has two parameters; with fewer points one odd return would set them


def fit_returns(recordings: Sequence[Recording]) -> dict[str, float | None]:
    """Return the protocol keys under which returns last as long as the recorded ones; none if these are few.

    The fit is duration = hold + distance / speed, with the distance of the farthest particle. Short epochs
    end in short returns, so a mean duration alone would misstate the cost of a reset to the early ranks.
    """
    distances, durations = [], []
    for recording in recordings:
        time_s, transports = recording.trajectories.time_s, recording.transports
        start_s, end_s = transports["start_s"].to_numpy(), transports["end_s"].to_numpy()
        before = recording.trajectories.xy_um[np.maximum(np.searchsorted(time_s, start_s) - 1, 0)]
        moved = np.linalg.norm(before - held_positions(recording.trajectories, transports), axis=-1)
        farthest = np.fmax.reduce(moved, axis=1)
        whole = (start_s > time_s[0]) & (end_s < time_s[-1]) & np.isfinite(farthest)
        distances.append(farthest[whole])
        durations.append((end_s - start_s)[whole])
    distance, duration = np.concatenate(distances), np.concatenate(durations)
    if len(duration) < _FEWEST_RETURNS:
        return {}
    slope = np.cov(distance, duration)[0, 1] / max(distance.var(ddof=1), 1e-12)
    slope = min(slope, duration.mean() / max(distance.mean(), 1e-12))
    if slope * distance.mean() <= 0.02 * duration.mean():
        return {"reset.return_time_s": float(duration.mean()), "reset.hold_s": 0.0}
    hold_s = max(float(duration.mean() - slope * distance.mean()), 0.0)
    return {"reset.return_time_s": None, "reset.return_speed_um_s": float(1 / slope), "reset.hold_s": hold_s}

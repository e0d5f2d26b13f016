"""Free displacements over about half a second, and the flow that they show."""

from typing import NamedTuple

import numpy as np

from .recording import Recording

_STRIDE_S, _EDGE_S = 0.5, 0.2  # a stride dwarfs the localisation noise; a found transport is good to the edge
FEWEST_STRIDES = 30  # fewer give a mobility to no better than a fifth
_LONGEST = 43.0  # times the median square: a free stride is longer once in 1e13, a wrong link often


class Strides(NamedTuple):
    """Free displacements over about half a second, which do not overlap.

    Attributes
    ----------
    span_s
        The duration of each, shape (S, N). An epoch's last is cut at its last free frame, and not dropped.
    shift_um
        Shape (S, N, 2); NaN where a particle was not free, or not seen.
    repeated
        For one frame of each stride, whether every position equals that of the next frame.
    """

    span_s: np.ndarray
    shift_um: np.ndarray
    repeated: np.ndarray


def free_strides(recording: Recording) -> Strides:
    """Cut a recording into strides, and keep those in which some particle is free."""
    time_s, xy = recording.trajectories.time_s, recording.trajectories.xy_um
    lag = max(1, round(_STRIDE_S / recording.trajectories.frame_interval_s))
    first = np.arange(0, len(time_s) - 1, lag)
    particles = np.arange(xy.shape[1])
    stop_s = np.column_stack([recording.free_until(i, time_s[first], _EDGE_S) for i in particles.tolist()])
    last = np.minimum(np.searchsorted(time_s, stop_s) - 1, first[:, None] + lag)
    free = last > first[:, None]
    shift = np.where(free[..., None], xy[last, particles] - xy[first], np.nan)
    span_s = np.where(free, time_s[last] - time_s[first, None], np.nan)
    kept = np.flatnonzero(~np.isnan(shift[..., 0]).all(axis=1))
    frame = first[kept] + kept % (last.max(axis=1) - first)[kept]
    repeated = (xy[frame] == xy[frame + 1]).all(axis=(1, 2))
    return Strides(span_s[kept], shift[kept], repeated)


def measure_flow(strides: Strides) -> tuple[np.ndarray, float]:
    """Return the mean free velocity (x, y), and the error of either part: inf if there are too few strides.

    Forces between the particles cancel in it. The error comes from whole frames, so it holds their coupling.
    """
    if len(strides.span_s) < FEWEST_STRIDES:
        return np.zeros(2), np.inf
    x, y = strides.shift_um[..., 0], strides.shift_um[..., 1]
    square = x * x + y * y
    some = slice(None, None, len(square) // 10_000 + 1)
    used = square <= _LONGEST * np.nanmedian(square[some] / strides.span_s[some]) * np.maximum(
        strides.span_s, _STRIDE_S
    )
    time_s = np.where(used, strides.span_s, 0.0).sum(axis=1)
    moved = np.column_stack([np.where(used, axis, 0.0).sum(axis=1) for axis in (x, y)])
    velocity = moved.sum(axis=0) / time_s.sum()
    return velocity, float(np.linalg.norm(moved - np.outer(time_s, velocity)) / (np.sqrt(2) * time_s.sum()))

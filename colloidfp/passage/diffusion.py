"""The diffusion coefficient, measured from free steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tables import Trajectories
from .recording import Recording

_MOST_STEPS = 3_000_000
_STRETCH = 1000
_BATCHES = 40
_FOUND_EDGE_S = 0.2


class Diffusion(NamedTuple):
    """D with its standard error, and the localisation noise; NaN where there are too few steps."""

    value_um2_s: float
    sem_um2_s: float
    noise_um: float


def measure_diffusion(recordings: Sequence[Recording]) -> Diffusion:
    """Measure D from the free epochs of all recordings, by the estimator that `free_diffusion` gives."""
    sums = []
    for recording in recordings:
        trajectories = recording.trajectories
        margin_s = max(trajectories.frame_interval_s, _FOUND_EDGE_S * (recording.transport_source == "found"))
        free = np.column_stack(
            [recording.free_frames(i, margin_s) for i in range(len(trajectories.particles))]
        )
        sums.append(_batch_sums(trajectories, free, remove_drift=False))
    return _pooled(np.concatenate(sums))


def free_diffusion(trajectories: Trajectories, *, remove_drift: bool = False) -> Diffusion:
    r"""Measure D from particles that are free throughout.

    .. math:: D = \frac{\langle \Delta x_n^2 \rangle}{2 \Delta t}
                  + \frac{\langle \Delta x_n \Delta x_{n+1} \rangle}{\Delta t}

    The second term cancels both localisation noise and motion blur. The error comes from batches of frames.
    """
    return _pooled(_batch_sums(trajectories, np.ones(trajectories.xy_um.shape[:2], bool), remove_drift))


def _batch_sums(trajectories: Trajectories, free: np.ndarray, remove_drift: bool) -> np.ndarray:
    """Rows of (pairs of steps, their D terms, their noise terms), from stretches spread over the recording."""
    span = np.diff(trajectories.time_s)
    regular = np.abs(span / trajectories.frame_interval_s - 1) < 0.4
    middle = 1 + np.flatnonzero(regular[1:] & regular[:-1])
    every = -(-len(middle) * free.shape[1] // _MOST_STEPS)
    if every > 1:
        middle = middle[middle // _STRETCH % every == 0]
    before, here, after = (trajectories.xy_um[middle + k] for k in (-1, 0, 1))
    first, second = here - before, after - here
    usable = free[middle - 1] & free[middle] & free[middle + 1] & ~np.isnan(first[..., 0] + second[..., 0])
    if not usable.any():
        return np.empty((0, 3))

    gain: np.ndarray | float = 1.0
    if remove_drift:
        count = usable.sum(axis=1, keepdims=True)
        usable &= count > 1
        gain = count / np.maximum(count - 1, 1)  # the mean step holds a share of each particle's own
        for step in (first, second):
            step -= (np.where(usable[..., None], step, 0).sum(axis=1) / np.maximum(count, 1))[:, None]
    square = (_dot(first, first) + _dot(second, second)) / 4 * gain
    product = _dot(first, second) / 2 * gain
    if usable.any():
        usable &= square <= 50 * np.median(square[usable][:: max(1, every * 7)])  # a bad link is no diffusion

    terms = (
        usable.sum(axis=1),
        np.where(usable, square / 2 + product, 0).sum(axis=1) / span[middle].mean(),
        np.where(usable, -product, 0).sum(axis=1),
    )
    batch = np.arange(len(middle)) * _BATCHES // len(middle)
    return np.column_stack([np.bincount(batch, term) for term in terms])


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def _pooled(sums: np.ndarray) -> Diffusion:
    count, diffusion, noise = sums[sums[:, 0] > 0].T
    if count.sum() < 20 or len(count) < 2:
        return Diffusion(np.nan, np.nan, np.nan)
    value = diffusion.sum() / count.sum()
    sem = np.sqrt(np.sum((diffusion - value * count) ** 2) * len(count) / (len(count) - 1)) / count.sum()
    return Diffusion(float(value), float(sem), float(np.sqrt(max(noise.sum(), 0) / count.sum())))

"""The diffusion coefficient, measured from free steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tables import Trajectories
from .recording import Recording

_MOST_STEPS = 1_000_000  # these give D to about 0.2%, finer than a pixel size is known
_BATCHES = 40  # their scatter gives the error to about a tenth of itself
_FOUND_EDGE_S = 0.2  # edges found from the tracks miss by less, unless they are called rough
_LAG_S = 0.15
_MOST_LAG = 4
"""Steps span several frames of a fast camera, since video compression carries errors from frame to frame."""


class Diffusion(NamedTuple):
    """A measured diffusion coefficient. All fields are NaN where there are under 20 pairs of steps.

    Attributes
    ----------
    value_um2_s
        D along one axis, averaged over x, y and the particles, by the estimator of [1]_. A flow that is not
        removed raises it, and so do frames of transport that are passed off as free.
    sem_um2_s
        Its standard error, from batches of frames. It leaves out the error of the pixel size, which counts twice.
    noise_um
        The localisation error along one axis. Motion blur hides some of it, so it is a lower bound, and may be 0.

    References
    ----------
    .. [1] C. L. Vestergaard, P. C. Blainey and H. Flyvbjerg, "Optimal estimation of diffusion coefficients
       from single-particle trajectories", Phys. Rev. E 89, 022726 (2014).

    Examples
    --------
    >>> from colloidfp.recordings.diffusion import Diffusion
    >>> value, sem, noise = Diffusion(value_um2_s=0.25, sem_um2_s=0.004, noise_um=0.01)
    >>> f"{value:.3f} +- {sem:.3f}"
    '0.250 +- 0.004'
    """

    value_um2_s: float
    sem_um2_s: float
    noise_um: float


def measure_diffusion(recordings: Sequence[Recording]) -> Diffusion:
    """Measure D from the free epochs of all recordings, by the estimator that `free_diffusion` gives."""
    films = []
    for recording in recordings:
        trajectories = recording.trajectories
        margin_s = max(trajectories.frame_interval_s, _FOUND_EDGE_S * (recording.transport_source == "found"))
        free = [recording.free_frames(i, margin_s) for i in range(len(trajectories.particles))]
        films.append((trajectories, np.array(free)))
    return _estimate(films, remove_drift=False)


def free_diffusion(trajectories: Trajectories, *, remove_drift: bool = False) -> Diffusion:
    r"""Measure D from particles that are free throughout.

    .. math:: D = \frac{\langle \Delta x_n^2 \rangle}{2 \Delta t}
                  + \frac{\langle \Delta x_n \Delta x_{n+1} \rangle}{\Delta t}

    This is the slope of the mean square displacement from one step to two, so it is free of localisation
    noise and motion blur. A step is about 0.15 s, and 1 to 4 frames. The error comes from batches of frames.
    """
    return _estimate([(trajectories, np.ones(trajectories.xy_um.shape[1::-1], bool))], remove_drift)


def _estimate(films: list[tuple[Trajectories, np.ndarray]], remove_drift: bool) -> Diffusion:
    """Pool films, each with a mask of shape (N, frames) of where its particles are free."""
    long, single = [], []
    for trajectories, free in films:
        lag = int(np.clip(round(_LAG_S / trajectories.frame_interval_s), 1, _MOST_LAG))
        long.append(_batch_sums(trajectories, free, lag, remove_drift))
        single.append(_batch_sums(trajectories, free, 1, remove_drift) if lag > 1 else long[-1])
    count, total, _ = np.concatenate(long).T
    if count.sum() < 20 or len(count) < 2:
        return Diffusion(np.nan, np.nan, np.nan)
    value = total.sum() / count.sum()
    sem = np.sqrt(np.sum((total - value * count) ** 2) * len(count) / (len(count) - 1)) / count.sum()
    pairs, _, product = np.concatenate(single).sum(axis=0)
    return Diffusion(float(value), float(sem), float(np.sqrt(max(-product, 0) / pairs)))


def _batch_sums(trajectories: Trajectories, free: np.ndarray, lag: int, remove_drift: bool) -> np.ndarray:
    """For batches of frames, rows of: pairs of steps, the sum of their D terms, and that of their products."""
    time_s, xy = trajectories.time_s, trajectories.xy_um
    middle = np.arange(lag, len(time_s) - lag, -(-free.size // _MOST_STEPS))
    span_s = time_s[middle + lag] - time_s[middle - lag]
    regular = np.abs(span_s / trajectories.frame_interval_s - 2 * lag) < 0.6
    middle, span_s = middle[regular], span_s[regular]
    first, second = xy[middle] - xy[middle - lag], xy[middle + lag] - xy[middle]
    usable = ~np.isnan(first[..., 0] + second[..., 0])
    for offset in range(-lag, lag + 1):
        usable &= free[:, middle + offset].T

    gain: np.ndarray | float = 1.0
    if remove_drift:
        count = usable.sum(axis=1, keepdims=True)
        usable &= count > 1
        gain = count / np.maximum(count - 1, 1)  # the mean step holds a share of each particle's own
        for step in (first, second):
            step -= (np.where(usable[..., None], step, 0).sum(axis=1) / np.maximum(count, 1))[:, None]
    if not usable.any():
        return np.empty((0, 3))
    square = (_dot(first, first) + _dot(second, second)) / 4 * gain
    product = _dot(first, second) / 2 * gain
    usable &= square <= 50 * np.median(square[usable])  # a bad link is no diffusion

    terms = (
        usable.sum(axis=1),
        np.where(usable, square + 2 * product, 0).sum(axis=1) / span_s,
        np.where(usable, product, 0).sum(axis=1),
    )
    batch = np.arange(len(middle)) * min(_BATCHES, len(middle) // (3 * lag) + 2) // len(middle)
    sums = np.column_stack([np.bincount(batch, term) for term in terms])
    return sums[sums[:, 0] > 0]


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]

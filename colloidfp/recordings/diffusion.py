"""What the free steps of a recording show: the diffusion coefficient, the camera's noise, and the flow.

D is the covariance-based estimator of Vestergaard, Blainey and Flyvbjerg: see `Diffusion`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..tables import Trajectories
from .recording import Recording

_MOST_STEPS = 1_000_000  # these give D to about 0.2%, finer than a pixel size is known
_FEWEST_PAIRS = 20  # of steps; fewer give D to no better than a third
_BATCHES = 40  # their scatter gives the error to about a tenth of itself
_STRETCH_PAIRS, _MOST_STRETCHES = 1500, 200  # a stretch gives D to about 5%, and spans a few pixels of a plot
EDGE_S = 0.2  # the edges of a transport are known to this, unless they are called rough
_LAG_S = 0.15
_MOST_LAG = 4
"""Steps span several frames of a fast camera, since video compression carries errors from frame to frame."""

_STRIDE_S = 0.5  # such a displacement dwarfs the localisation noise
FEWEST_STRIDES = 30  # fewer give a mobility to no better than a fifth
_LONGEST = 43.0  # times the median square: a free stride is longer once in 1e13, a wrong link often


class Diffusion(NamedTuple):
    """A measured diffusion coefficient. All fields are NaN where there are under 20 pairs of steps.

    Attributes
    ----------
    value_um2_s
        D along one axis, averaged over x, y and the particles, by the estimator of [1]_. A steady flow is
        allowed for. Frames of transport that are passed off as free raise it.
    sem_um2_s
        Its standard error, from batches of frames. It leaves out the error of the pixel size, which counts twice.
    noise_um
        The localisation error along one axis. FreeSteps blur hides some of it, so it is a lower bound, and may be 0.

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


class FreeSteps(NamedTuple):
    """What the free steps of one recording show.

    Attributes
    ----------
    own_um2_s, own_sem_um2_s
        Each particle's D and its error, shape (N,); NaN where it has too few steps.
    noise_um2
        Minus the covariance of successive steps: the noise's variance, less what motion blur hides.
    pairs
        The pairs of steps that it has, whether or not all were used.
    history
        D in consecutive stretches of the recording: rows of their mean time, D and its error.
    """

    diffusion: Diffusion
    own_um2_s: np.ndarray
    own_sem_um2_s: np.ndarray
    noise_um2: float
    pairs: float
    history: np.ndarray = np.empty((0, 3))

    @staticmethod
    def pooled(recordings: Sequence["FreeSteps"]) -> Diffusion:
        """Return the mean D of several recordings, each weighted by its free steps."""
        rows = [(each.pairs, *each.diffusion[:2], each.noise_um2) for each in recordings if each.pairs]
        if not rows:
            return Diffusion(np.nan, np.nan, np.nan)
        pairs, value, sem, noise_um2 = np.transpose(rows)
        share = pairs / pairs.sum()
        return Diffusion(
            float(share @ value),
            float(np.linalg.norm(share * sem)),
            float(np.sqrt(max(share @ noise_um2, 0))),
        )


def measure_steps(recording: Recording) -> FreeSteps:
    """Measure D from a recording's free epochs, by the estimator that `free_diffusion` gives."""
    trajectories = recording.trajectories
    margin_s = max(trajectories.frame_interval_s, EDGE_S * (recording.transport_source == "found"))
    free = [recording.free_frames(i, margin_s) for i in range(len(trajectories.particles))]
    return _estimate(trajectories, np.array(free), remove_drift=False)


def free_diffusion(trajectories: Trajectories, *, remove_drift: bool = False) -> Diffusion:
    r"""Measure D from particles that are free throughout.

    .. math:: D = \frac{\langle \Delta x_n^2 \rangle}{2 \Delta t}
                  + \frac{\langle \Delta x_n \Delta x_{n+1} \rangle}{\Delta t}

    This is the slope of the mean square displacement from one step to two, so it is free of localisation
    noise and motion blur. A step is about 0.15 s, and 1 to 4 frames. The error comes from batches of frames.
    """
    return _estimate(trajectories, np.ones(trajectories.xy_um.shape[1::-1], bool), remove_drift).diffusion


def _estimate(trajectories: Trajectories, free: np.ndarray, remove_drift: bool) -> FreeSteps:
    """`free`, of shape (N, frames), marks where the particles are free."""
    lag = int(np.clip(round(_LAG_S / trajectories.frame_interval_s), 1, _MOST_LAG))
    batches, particles, history = _sums(trajectories, free, lag, remove_drift)
    (count, total, _), (own_count, own_total) = batches.T, particles
    if count.sum() < _FEWEST_PAIRS or len(count) < 2:
        unknown = np.full(len(free), np.nan)
        return FreeSteps(Diffusion(np.nan, np.nan, np.nan), unknown, unknown, 0.0, 0.0)
    value = total.sum() / count.sum()
    sem = np.sqrt(np.sum((total - value * count) ** 2) * len(count) / (len(count) - 1)) / count.sum()
    pairs, _, product = (_sums(trajectories, free, 1, remove_drift)[0] if lag > 1 else batches).sum(axis=0)
    noise_um2 = float(-product / max(pairs, 1))
    own_count = np.where(own_count >= _FEWEST_PAIRS, own_count, np.nan)
    return FreeSteps(
        Diffusion(float(value), float(sem), float(np.sqrt(max(noise_um2, 0)))),
        own_total / own_count,
        sem * np.sqrt(count.sum() / own_count),
        noise_um2,
        float(free.sum()),
        history,
    )


def _sums(
    trajectories: Trajectories, free: np.ndarray, lag: int, remove_drift: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For batches of frames, rows of: pairs of steps, the sum of their D terms, and that of their products.

    Then the first two for each particle, shape (2, N), and the `FreeSteps.history`.
    """
    time_s, xy = trajectories.time_s, trajectories.xy_um
    every = -(-free.size // _MOST_STEPS)
    middle = np.arange(lag, len(time_s) - lag, every)
    middle = middle[
        np.abs((time_s[middle + lag] - time_s[middle - lag]) / trajectories.frame_interval_s - 2 * lag) < 0.6
    ]
    usable = np.ones((len(middle), len(free)), bool)
    for offset in range(-lag, 1):
        usable &= free.take(middle + offset, axis=1).T
    going, last = usable.copy(), np.repeat(middle[:, None], len(free), axis=1)
    for offset in range(1, lag + 1):  # the second step is cut at the last free frame, and not dropped
        going &= free.take(middle + offset, axis=1).T
        last += going
    here = xy.take(middle, axis=0)
    first = here - xy.take(middle - lag, axis=0)
    second = xy.reshape(-1, 2).take(last * len(free) + np.arange(len(free)), axis=0) - here
    usable &= (going if remove_drift else last > middle[:, None]) & ~np.isnan(first[..., 0] + second[..., 0])
    if remove_drift:
        usable &= usable.sum(axis=1, keepdims=True) > 1
    if not usable.any():
        return np.empty((0, 3)), np.zeros((2, len(free))), np.empty((0, 3))

    first_s, second_s = (time_s[middle] - time_s[middle - lag])[:, None], time_s[last] - time_s[middle, None]
    square = _dot(first, first) + _dot(second, second)
    usable &= square <= 50 * np.median(square[usable])  # a bad link is no diffusion
    first[~usable], second[~usable], second_s[~usable] = 0.0, 0.0, 0.0
    # A mean step holds a share of each step's own scatter, which `kept` makes up for.
    if remove_drift:
        count = np.maximum(usable.sum(axis=1, keepdims=True), 1)
        first, second = (step - (step.sum(axis=1) / count)[:, None] for step in (first, second))
        usable &= count > 1
        kept = np.maximum(count - 1, 1) / count
    else:
        flow_um_s = np.einsum("ijk->k", second) / second_s.sum()
        first, second = first - first_s[..., None] * flow_um_s, second - second_s[..., None] * flow_um_s
        kept = max(1 - 3 * max(lag / every, 1) / usable.sum(), 0.5)
    product = _dot(first, second) * usable / (2 * kept)
    span_s = lag * trajectories.frame_interval_s
    own, pairs = (_dot(second, second) * usable / (4 * kept) + product) / span_s, second_s * usable / span_s
    terms = pairs.sum(axis=1), own.sum(axis=1), product.sum(axis=1)
    batch = np.arange(len(middle)) * min(_BATCHES, len(middle) // (3 * lag) + 2) // len(middle)
    sums = np.column_stack([np.bincount(batch, term) for term in terms])
    history = _history(time_s[middle], *terms[:2], max(1, round(2 * lag * len(middle) / len(time_s))))
    return sums[sums[:, 0] > 0], np.array([pairs.sum(axis=0), own.sum(axis=0)]), history


def _history(time_s: np.ndarray, count: np.ndarray, total: np.ndarray, overlap: int) -> np.ndarray:
    """D in stretches, from each frame's count and sum of terms. `overlap` frames in a row share steps."""
    stretches = int(np.clip(count.sum() // (_STRETCH_PAIRS * overlap), 1, _MOST_STRETCHES))
    index = np.arange(len(count))
    stretch = index * stretches // len(count)
    pairs = np.bincount(stretch, count)
    value, mean_s = (np.bincount(stretch, sums) / np.maximum(pairs, 1) for sums in (total, count * time_s))
    starts = index[:: 4 * overlap]  # blocks that are nearly independent
    misses = np.add.reduceat(total - value[stretch] * count, starts)
    sem = np.sqrt(np.bincount(stretch[starts], misses**2, stretches)) / np.maximum(pairs, 1)
    return np.column_stack([mean_s, value, sem])[pairs >= _FEWEST_PAIRS]


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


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
    stop_s = np.column_stack([recording.free_until(i, time_s[first], EDGE_S) for i in particles.tolist()])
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

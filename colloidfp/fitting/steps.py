"""The steps of free particles from one frame to the next, as rows that any number of tracks can fill."""

from typing import NamedTuple

import numpy as np

from ..compiled import njit

ALL_PAIRS = 21
"""Up to this many particles in a frame, every pair is used. In a larger crowd each has about 20 neighbours."""

_WRONG_LINK = 18  # squared steps over their median: diffusion passes this 4 times in a million
REGULAR = 0.4  # an interval this far from the usual one is a lost frame or a pause, not jitter
_OWN_STEPS = 1000  # these give a track's own D to 5%, the spread within a batch of spheres
_EDGE_STEPS = 4  # from this many steps inside the field, a particle does not leave it by the next frame
_SAMPLE = 4000  # steps that give a median to 2%


class Steps(NamedTuple):
    """One row for each free particle in each frame, in order of frame, and of x where the reach is finite.

    Attributes
    ----------
    first_row
        Where each frame's rows begin, and where the last frame's end.
    xy_um
        Positions, shape (rows, 2).
    due
        Whether a step should follow. This is decided without a look at the step, so it selects none.
    after
        The same particle's row in the next frame; -1 if no step was due, or it was lost or wrongly linked.
    scaled
        Each step less the flow, over the square root of its `variance_um2`; 0 where there is none.
    variance_um2
        2 D dt of each row's particle.
    shared
        For each frame, 1 / (n - 1) if the mean of its n steps was removed; else 0.
    reach_um
        Pairs farther apart are left out.
    """

    first_row: np.ndarray
    xy_um: np.ndarray
    due: np.ndarray
    after: np.ndarray
    scaled: np.ndarray
    variance_um2: np.ndarray
    shared: np.ndarray
    reach_um: float


def free_steps(
    time_s: np.ndarray,
    frame: np.ndarray,
    track: np.ndarray,
    xy_um: np.ndarray,
    *,
    diffusion_um2_s: np.ndarray | None = None,
    stays_free: np.ndarray | None = None,
    remove_drift: bool = False,
    expected_um: np.ndarray | None = None,
) -> Steps | None:
    """Link rows, which are in order of frame, into steps. Return None if nothing moves.

    `frame` indexes `time_s` and `stays_free`, which is false in the last frame before a reset. `track` indexes
    `diffusion_um2_s`, which is measured if it is not given. A steady flow is always removed, and so is the step
    that is `expected_um` of each row.
    """
    if not len(frame) or len(time_s) < 2:
        return None
    reach_um = _reach_um(frame, xy_um)
    if np.isfinite(reach_um):
        order = np.lexsort((xy_um[:, 0], frame))
        track, xy_um = track[order], xy_um[order]
        expected_um = None if expected_um is None else expected_um[order]
    interval_s = np.diff(time_s)
    regular = np.abs(interval_s / _usual_interval_s(interval_s) - 1) < REGULAR
    due = (np.append(regular, False) & (True if stays_free is None else stays_free))[frame]
    after = np.full(len(frame), -1)
    _link(frame, track, due, after, np.full(track.max() + 1, -1))
    step = xy_um.take(after, axis=0) - xy_um
    flow_um, typical_um2 = _typical_step(step, after)
    if not typical_um2 > 0:
        return None

    step -= flow_um
    margin_um = _EDGE_STEPS * np.sqrt(typical_um2 / np.log(4))
    for axis in xy_um.T:
        due &= (axis > axis.min() + margin_um) & (axis < axis.max() - margin_um)
    linked = due & (after >= 0)
    linked &= _is_short(step, linked, track, typical_um2)
    if not linked.any():
        return None
    if expected_um is not None:
        step -= expected_um
    step *= linked[:, None]
    shared = _remove_flow(step, linked, frame if remove_drift else None, len(time_s))
    after[~linked] = -1
    if diffusion_um2_s is None:
        variance = _own_variances(step, after, track, 1 + shared[frame])[track]
    else:
        variance = (2 * diffusion_um2_s * interval_s[regular].mean())[track]
    if not (variance > 0).all():
        return None
    step /= np.sqrt(variance)[:, None]
    first_row = np.searchsorted(frame, np.arange(len(time_s) + 1))
    return Steps(first_row, xy_um, due, after, step, variance, shared, reach_um)


def _usual_interval_s(interval_s: np.ndarray) -> float:
    """The median interval, unless so many frames are missing that a shorter one is more common."""
    sample = interval_s[:: len(interval_s) // _SAMPLE + 1]
    candidates = np.quantile(sample, [0.5, 0.25, 0.1], method="lower")
    return float(candidates[(np.abs(sample / candidates[:, None] - 1) < REGULAR).sum(axis=1).argmax()])


def _reach_um(frame: np.ndarray, xy_um: np.ndarray) -> float:
    """The distance within which a particle of the fullest frames has about `ALL_PAIRS` - 1 neighbours."""
    counts = np.bincount(frame)
    if counts.max() <= ALL_PAIRS:
        return np.inf
    from scipy.spatial import KDTree

    crowd = xy_um[frame == counts.argmax()]
    return float(np.median(KDTree(crowd).query(crowd, [ALL_PAIRS])[0]))


@njit(cache=True)
def _link(
    frame: np.ndarray, track: np.ndarray, due: np.ndarray, after: np.ndarray, latest: np.ndarray
) -> None:
    for row in range(len(frame)):
        before = latest[track[row]]
        if before >= 0 and due[before] and frame[before] + 1 == frame[row]:
            after[before] = row
        latest[track[row]] = row


def _typical_step(step: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, float]:
    """The median step, and the median square about it, which is 2 ln 2 times the variance along one axis."""
    rows = np.flatnonzero(after >= 0)
    if not len(rows):
        return np.zeros(2), 0.0
    sample = step[rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLE)).astype(int)]]
    middle = np.median(sample, axis=0)
    return middle, float(np.median(((sample - middle) ** 2).sum(axis=1)))


def _is_short(step: np.ndarray, linked: np.ndarray, track: np.ndarray, typical_um2: float) -> np.ndarray:
    """Whether diffusion could have made each step. A long track that is faster than most sets its own limit."""
    square = (step[:, 0] ** 2 + step[:, 1] ** 2) * linked
    total = np.bincount(track, np.minimum(square, _WRONG_LINK * typical_um2))
    own_um2 = np.log(2) * total / np.maximum(np.bincount(track, linked), _OWN_STEPS)
    return square <= (_WRONG_LINK * np.maximum(typical_um2, own_um2))[track]


def _remove_flow(step: np.ndarray, linked: np.ndarray, frame: np.ndarray | None, frames: int) -> np.ndarray:
    """Subtract in place the mean of all steps, or that of each frame; return `Steps.shared`."""
    if frame is None:
        for axis in step.T:
            axis -= linked * (axis.sum() / np.count_nonzero(linked))
        return np.zeros(frames)
    count = np.bincount(frame, linked, frames)
    for axis in step.T:
        axis -= linked * (np.bincount(frame, axis, frames) / np.maximum(count, 1))[frame]
    linked &= count[frame] > 1
    return (count > 1) / np.maximum(count - 1, 1)


def _own_variances(step: np.ndarray, after: np.ndarray, track: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """2 D dt of each track, free of noise and blur. A short or stuck track gets that of them all."""
    paired = (after >= 0) & (after[after] >= 0)
    terms = paired * gain * np.einsum("ij,ij->i", step, step + 2 * step.take(after, axis=0)) / 2
    total, count = np.bincount(track, terms), np.bincount(track, paired)
    pooled, own = total.sum() / max(count.sum(), 1), total / np.maximum(count, 1)
    return np.where((count >= _OWN_STEPS) & (own > pooled / 10), own, pooled)

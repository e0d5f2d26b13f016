"""Learning the `Gait` from tracks whose transports are not yet known.

Drags persist too, but they lead home, and holds are quiet. So only lively windows of steps that lead outward are
used. A Brownian path is as likely as its mirror image, so that choice gives colloids no persistence.
The constants are empirical, chosen on tests/validation/swimmer_transports.py.
"""

import math

import numpy as np

from ...tables import Trajectories
from ..gait import Gait

_WINDOW = 16  # steps: enough to learn a heading, and short enough to lie within one free epoch
_STEP_S = 0.1  # swimming shows in steps so long, where those of a fast camera may hide it
_MOST_WINDOWS, _FEWEST_WINDOWS = 2000, 12  # the former give a correlation to 0.01
_LEAST_CORRELATION, _UNEXPECTED = 0.01, 0.06  # of steps two apart; drags give colloids far less than the last
_SURE_ERRORS = 4.0  # three standard errors of a median
_GAINS = (0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 1.0)
_SLOWER, _FASTER = 0.5, 1.15  # than nearly all predicted steps: a swimmer's speed varies less
_STEADY, _FAIRLY_STEADY = 0.35, 0.52
"""The median change of the log of a step's length. It is 0.55 for a colloid, once a filter has forgotten."""
_FORGOTTEN = 0.9  # of the change in a step's length over long times: it is reached at a filter's width
_ROUGH, _NOISY = -0.15, -0.58
"""The correlation of successive changes of step: 0 or more if smoothed, -1/3 to -1/2 for diffusion, -2/3 for noise."""


def learn_gait(sample: Trajectories, step_um: float, *, expected: bool) -> Gait:
    """Return the gait of some tracks. Unless they swim, it is diffusion with steps of this width.

    Swimming that is not `expected` must be plainer.
    """
    frame_s, every = sample.frame_interval_s, _every(sample)
    steps, particle = _free_windows(sample.xy_um[::every])
    if len(steps) < _FEWEST_WINDOWS:
        return Gait(frame_s, step_um)
    swum_um2 = (steps[:, 2:] * steps[:, :-2].conj()).real.mean(axis=1)  # noise and blur reach only one step
    correlation = swum_um2 / (np.abs(steps) ** 2).mean(axis=1)
    doubt = _SURE_ERRORS * correlation.std() / math.sqrt(len(steps))
    if np.median(correlation) - doubt < (_LEAST_CORRELATION if expected else _UNEXPECTED):
        return Gait(frame_s, step_um)
    speed_um_s = math.sqrt(max(*_of_each(swum_um2, particle, 0.6), np.median(swum_um2))) / (every * frame_s)

    if every > 1 and len((single := _free_windows(sample.xy_um))[0]) >= _FEWEST_WINDOWS:
        steps, particle = single
    else:
        steps = steps / every
    noise_um, gain, persistence, predicted_um = min(
        (_predictor(steps, gain) for gain in _GAINS), key=lambda fit: fit[0]
    )
    least_um = _SLOWER * min(_of_each(predicted_um, particle, 0.1))
    high_um, usual_um = (max(_of_each(predicted_um, particle, share)) for share in (0.98, 0.75))
    most_um = _FASTER * min(high_um, usual_um + noise_um)  # a few windows end in a drag
    return Gait(frame_s, noise_um, speed_um_s, gain, persistence, least_um, most_um)


def filter_frames(sample: Trajectories, stride: int, *, expected: bool) -> int | None:
    """Return the width of the filter, or 1, in tracks that persist over `stride` frames; None if they are colloids'.

    A filter takes the roughness of diffusion away, and leaves a colloid's steps Gaussian. A swimmer's keep their
    length but for that roughness, so the lengths alone show its filter.
    """
    steps, single = (_free_windows(sample.xy_um[::every])[0] for every in (_every(sample), 1))
    if not len(steps) or not len(single):
        return None
    lengths = np.abs(steps[:, 1:] + steps[:, :-1]) + 1e-12
    change = np.median(np.abs(np.log(lengths[:, -3:] / lengths[:, :3])))
    if change > _STEADY:
        rough, noisy = _roughness(single) < np.array([_ROUGH, _NOISY])  # noise can hide a filter
        if rough and (expected or (change < _FAIRLY_STEADY and not noisy)):
            return 1
        if not expected:
            return None
    elif _roughness(np.abs(single)) < _ROUGH:
        return 1
    changes = np.array(
        [np.median(np.abs(np.abs(single[:, k:]) - np.abs(single[:, :-k]))) for k in range(1, _WINDOW)]
    )
    return min(int(np.argmax(changes >= _FORGOTTEN * np.median(changes[_WINDOW // 2 :]))) + 1, stride)


def _roughness(steps: np.ndarray) -> float:
    bends = np.diff(steps)
    squares = (np.abs(bends) ** 2).mean(axis=1) + 1e-30
    return float(np.median((bends[:, 1:] * bends[:, :-1].conj()).real.mean(axis=1) / squares))


def _every(sample: Trajectories) -> int:
    return max(1, round(_STEP_S / sample.frame_interval_s))


def _free_windows(xy_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of successive steps that are nearly all free, as complex numbers, and the particle of each."""
    count = min((len(xy_um) - 1) // _WINDOW, max(4 * _MOST_WINDOWS // xy_um.shape[1], 4 * _FEWEST_WINDOWS))
    first = np.linspace(0, len(xy_um) - _WINDOW - 1, count).astype(int)
    rows, particles = [np.empty((0, _WINDOW), complex)], [np.empty(0, int)]
    for particle, path in enumerate(xy_um.transpose(1, 0, 2)):
        points = path[first[:, None] + np.arange(_WINDOW + 1)]
        points = points[..., 0] + 1j * points[..., 1]
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            continue
        start = points[:, 0] - np.median(points[:, 0].real) - 1j * np.median(points[:, 0].imag)
        steps = np.diff(points[((points[:, -1] - points[:, 0]) * start.conj()).real >= 0])
        if not len(steps):
            continue
        bend, length = (np.sort(np.abs(each))[:, _WINDOW // 4] for each in (np.diff(steps), steps))
        lively = (bend > 0.4 * np.quantile(bend, 0.97)) & (length > 0.3 * np.quantile(length, 0.97))
        rows.append(steps[lively])
        particles.append(np.full(lively.sum(), particle))
    return np.concatenate(rows), np.concatenate(particles)


def _of_each(values: np.ndarray, particle: np.ndarray, share: float) -> list[float]:
    """A quantile of each particle's values, or of all together if each has few."""
    enough = np.flatnonzero(np.bincount(particle) >= _FEWEST_WINDOWS)
    return [float(np.quantile(own, share)) for own in [values[particle == i] for i in enough] or [values]]


def _predictor(steps: np.ndarray, gain: float) -> tuple[float, float, float, np.ndarray]:
    """Predict the last steps of each window: the width of the misses, the gain, the persistence, and the lengths."""
    ago = np.arange(_WINDOW - 4, _WINDOW) - np.arange(_WINDOW)[:, None] - 1
    mean, last = steps @ np.where(ago >= 0, gain * (1 - gain) ** ago.clip(0), 0.0), steps[:, -4:]
    usual = np.abs(last - mean) <= 3 * np.median(np.abs(last - mean))  # not a collision, nor a catch
    slope = (last * mean.conj()).real[usual].sum() / max((np.abs(mean[usual]) ** 2).sum(), 1e-30)
    persistence = float(np.clip(slope, 0, 1))
    noise_um = math.sqrt(np.mean(np.abs(last - persistence * mean)[usual] ** 2) / 2)
    return max(noise_um, 1e-9), gain, persistence, persistence * np.abs(mean)

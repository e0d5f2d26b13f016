"""First guesses of the free step and of the traps' places, which learning then refines."""

import numpy as np

from ...system.origin import origin_of_visits

_WINDOW = 16
_MOST_TERMS = 1_000_000


def guess_step_um(xy_um: np.ndarray) -> float:
    """Return the width of a free step, from the liveliest stretches; 0 if nothing moves.

    Second differences ignore a steady drag, medians ignore jumps, and holds may fill most of the film.
    """
    bends = (np.diff(xy_um, 2, axis=0) ** 2).sum(axis=-1).T
    bends = bends[np.isfinite(bends)]
    if len(bends) < _WINDOW:
        return 0.0
    levels = np.median(bends[: len(bends) // _WINDOW * _WINDOW].reshape(-1, _WINDOW), axis=1)
    lively = levels[levels >= 0.3 * np.quantile(levels, 0.97)]
    return float(np.sqrt(np.median(lively) / (4 * np.log(2))))


def guess_homes(xy_um: np.ndarray, layout_um: np.ndarray, step_um: float) -> list[np.ndarray]:
    """Return places that the traps may have, each of shape (N, 2).

    They are the layout laid where particles gather, the frame that looks most like the layout, and the first
    frame. The last two need neither the origin nor an exact scale.
    """
    guesses = [layout_um + origin_of_visits(xy_um, layout_um, step_um)]
    whole = xy_um[~np.isnan(xy_um[..., 0]).any(axis=1)]
    if len(whole):
        guesses += [whole[0], _likest_frame(whole, layout_um)]
    return guesses


def _likest_frame(xy_um: np.ndarray, layout_um: np.ndarray) -> np.ndarray:
    frames = xy_um[:: 1 + xy_um.size // 2 * len(layout_um) // _MOST_TERMS]
    points, traps = (array[..., 0] + 1j * array[..., 1] for array in (frames, layout_um))
    points, traps = points - points.mean(axis=1, keepdims=True), traps - traps.mean()
    misfit = sum(np.abs(points - trap).min(axis=1) ** 2 for trap in traps)
    return frames[np.argmin(misfit)]

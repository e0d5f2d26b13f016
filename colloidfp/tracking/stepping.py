"""The compiled step from one frame to the next, for as long as no identity is in question."""

import math

import numpy as np

from .doubt import OVERLAP, POOR_FIT
from .kernels import (
    AMPLITUDE,
    FIT_COLUMNS,
    MAX_MISFIT,
    MISFIT,
    OVERLAPPING,
    SEEN,
    USUAL,
    Optics,
    X,
    Y,
    compiled,
    distance,
    fit_all,
    fit_one,
    is_particle,
)

VX, VY, VARIANCE, MISSING, USUAL_MISFIT, DOUBT, ID = range(FIT_COLUMNS, FIT_COLUMNS + 7)
"""Further columns of a followed particle: its velocity if it moves fast, in px a frame; the variance of its
usual step along one axis; frames since it was last seen; its usual misfit; its doubt; and its id."""
SLOT_COLUMNS = FIT_COLUMNS + 7

MAX_REACH = 2.0
"""How far, in diameters, a particle is sought around its last place."""

_POOR_MISFIT = 0.2  # a fifth of a particle's energy above its usual misfit, which leaves noise aside
_FAST = 0.2
"""A step of this many diameters, and of three usual steps, is expected to repeat."""
_MEMORY = 0.02  # usual values are means over about 50 frames: steady, yet they follow bleaching
_SLACK = 3.0  # extra misfit allowed to a particle just seen, so that blur or dirt does not lose it


@compiled
def bounds(slots: np.ndarray, elapsed: int, margin: float) -> tuple[int, int, int, int]:
    """Top, bottom, left and right of a box that holds every particle's next place, with a margin."""
    top = left = 1e9
    bottom = right = 0.0
    for slot in slots:
        room = margin + elapsed * math.hypot(slot[VX], slot[VY])
        top, bottom = min(top, slot[Y] - room), max(bottom, slot[Y] + room)
        left, right = min(left, slot[X] - room), max(right, slot[X] + room)
    return max(int(top), 0), int(bottom) + 2, max(int(left), 0), int(right) + 2


@compiled
def _reach(slots: np.ndarray, i: int, diameter: float) -> float:
    """How far particle `i` may be from where it is expected and still be mistaken for no other."""
    reach = MAX_REACH * diameter
    if not slots[i, SEEN]:  # whatever is found for a missing particle is judged by `identity`
        return reach
    for j in range(len(slots)):
        if j != i and slots[j, SEEN]:
            reach = min(reach, 0.45 * distance(slots[i], slots[j]))
    return max(reach, 0.3 * diameter)


@compiled
def _scan(
    frame: np.ndarray, background: np.ndarray, optics: Optics, fits: np.ndarray, i: int, reach: float
) -> None:
    """Move fit `i` to the point within `reach` of it that best matches the template."""
    window = np.zeros(optics.shapes.shape[3], np.float32)
    spacing = max(1.0, 0.2 * optics.diameter)
    steps = int(reach / spacing)
    x, y = fits[i, X], fits[i, Y]
    best = (0.0, x, y)
    for row in range(-steps, steps + 1):
        for column in range(-steps, steps + 1):
            if row * row + column * column <= steps * (steps + 1):
                fits[i, X], fits[i, Y], fits[i, AMPLITUDE] = x + column * spacing, y + row * spacing, 0.0
                fit_one(frame, background, optics, fits, i, window)
                if fits[i, AMPLITUDE] > best[0]:
                    best = (fits[i, AMPLITUDE], fits[i, X], fits[i, Y])
    fits[i, AMPLITUDE], fits[i, X], fits[i, Y] = best


@compiled
def _drop_failures(
    fits: np.ndarray, slots: np.ndarray, elapsed: int, optics: Optics, shape: tuple[int, int], slack: float
) -> int:
    """Mark as not SEEN each fit that is no particle or has strayed too far, and return how many there are.

    A particle that was in view a frame ago is allowed `slack` more misfit, as it may be out of focus.
    """
    failures = 0
    for i in range(len(fits)):
        if not fits[i, SEEN]:
            continue
        dx, dy = fits[i, X] - slots[i, X], fits[i, Y] - slots[i, Y]
        surprise = min(
            math.hypot(dx, dy), math.hypot(dx - elapsed * slots[i, VX], dy - elapsed * slots[i, VY])
        )
        near = surprise <= _reach(slots, i, optics.diameter)
        fitting = fits[i, MISFIT] < MAX_MISFIT + slack * slots[i, SEEN]
        if not (near and fitting and is_particle(fits, i, optics, shape)):
            fits[i, SEEN] = 0
            failures += 1
    return failures


@compiled
def advance(
    frame: np.ndarray,
    background: np.ndarray,
    optics: Optics,
    slots: np.ndarray,
    fits: np.ndarray,
    elapsed: int,
) -> bool:
    """Fit the followed particles to the frame `elapsed` frames on, writing the result to `fits`.

    Each starts from where it is expected; any that fails, or was missing, is sought around its last place.
    Returns whether the same particles are seen as before, each too near its last place to be another.
    """
    for i in range(len(slots)):
        for column in range(FIT_COLUMNS):
            fits[i, column] = slots[i, column]
        fits[i, X] += elapsed * slots[i, VX]
        fits[i, Y] += elapsed * slots[i, VY]
    fit_all(frame, background, optics, fits)
    _drop_failures(fits, slots, elapsed, optics, frame.shape, 0.0)
    sought = False
    for i in range(len(slots)):
        if not fits[i, SEEN]:
            fits[i, X], fits[i, Y] = slots[i, X], slots[i, Y]
            _scan(frame, background, optics, fits, i, _reach(slots, i, optics.diameter))
            fits[i, SEEN] = fits[i, AMPLITUDE] > 0.7 * optics.min_contrast * fits[i, USUAL]
            sought |= fits[i, SEEN] > 0 or slots[i, SEEN] > 0
    if sought:
        fit_all(frame, background, optics, fits)
        if _drop_failures(fits, slots, elapsed, optics, frame.shape, _SLACK):
            fit_all(frame, background, optics, fits)
    unchanged = True
    for i in range(len(slots)):
        unchanged &= fits[i, SEEN] == slots[i, SEEN]
    return unchanged


@compiled
def accept(slots: np.ndarray, fits: np.ndarray, elapsed: int, diameter: float) -> bool:
    """Move each particle to its fit, and update what is usual for it. Return whether any fit is poor."""
    any_poor = False
    for i in range(len(slots)):
        slot, fit = slots[i], fits[i]
        frames = slot[MISSING] + elapsed
        slot[SEEN], slot[VX], slot[VY], slot[DOUBT] = fit[SEEN], 0.0, 0.0, 0
        if not fit[SEEN]:
            slot[MISSING] = frames
            continue
        dx, dy = (fit[X] - slot[X]) / frames, (fit[Y] - slot[Y]) / frames
        squared = dx * dx + dy * dy
        if squared > max((_FAST * diameter) ** 2, 9 * slot[VARIANCE]):
            slot[VX], slot[VY] = dx, dy
        usual = max(slot[VARIANCE], (0.05 * diameter) ** 2)
        slot[VARIANCE] += _MEMORY * (min(squared * frames / 2, 3 * usual) - slot[VARIANCE])
        slot[X], slot[Y], slot[AMPLITUDE], slot[MISFIT] = fit[X], fit[Y], fit[AMPLITUDE], fit[MISFIT]
        slot[MISSING] = 0
        slot[USUAL] += _MEMORY * (max(fit[AMPLITUDE], 0.5) - slot[USUAL])
        if fit[MISFIT] > slot[USUAL_MISFIT] + _POOR_MISFIT:
            slot[DOUBT], any_poor = POOR_FIT, True
        slot[USUAL_MISFIT] += _MEMORY * (min(max(fit[MISFIT], 0.0), _POOR_MISFIT) - slot[USUAL_MISFIT])
        for j in range(len(slots)):
            if j != i and fits[j, SEEN] and distance(fit, fits[j]) < OVERLAPPING * diameter:
                slot[DOUBT] = OVERLAP
    return any_poor

"""The compiled step from one frame to the next, for as long as no identity is in question."""

import numpy as np

from .doubt import OVERLAP, POOR_FIT
from .kernels import (
    AMPLITUDE,
    CLOSEST,
    FIT_COLUMNS,
    LIMIT,
    LOOK,
    MISFIT,
    OVERLAPPING,
    RICH,
    SEEN,
    USUAL,
    X,
    Y,
    compiled,
)

VX, VY, VARIANCE, MISSING, USUAL_MISFIT, DOUBT, ID = range(FIT_COLUMNS, FIT_COLUMNS + 7)
"""Further columns of a followed particle: its velocity if it moves fast, in px a frame; the variance of its
usual step along one axis; frames since it was last seen; its usual misfit; its doubt; and its id."""
SLOT_COLUMNS = FIT_COLUMNS + 7

_POOR_MISFIT = 0.2  # a fifth of a particle's energy above its usual misfit, which leaves noise aside
_LOST_MISFIT = 0.7  # above its usual misfit: a fit this bad may be of the particle's rim, and not its centre
_FAST = 0.2
"""A step of this many diameters, and of three usual steps, is expected to repeat."""
_MEMORY = 0.02  # usual values are means over about 50 frames: steady, yet they follow bleaching


@compiled
def expect(slots: np.ndarray, fits: np.ndarray, squares: np.ndarray, elapsed: int) -> None:
    """Start each fit, and the square that is loaded for it, where its particle should be `elapsed` frames on."""
    for i in range(len(slots)):
        for column in range(FIT_COLUMNS):
            fits[i, column] = slots[i, column]
        squares[i, 0] = fits[i, X] = slots[i, X] + elapsed * slots[i, VX]
        squares[i, 1] = fits[i, Y] = slots[i, Y] + elapsed * slots[i, VY]
        fits[i, LIMIT] = slots[i, USUAL_MISFIT] + _LOST_MISFIT


@compiled
def accept(
    slots: np.ndarray, fits: np.ndarray, elapsed: int, diameter: float, bases: int, faintest: float
) -> bool:
    """Move each particle to its fit, and update what is usual for it. Return whether any fit is poor.

    `bases` is the size of the family, and `faintest` the amplitude of its weakest example.
    """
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
        own = spare = 0.0
        for k in range(FIT_COLUMNS - LOOK):
            slot[LOOK + k] = c = fit[LOOK + k]
            own, spare = own + c * c * (k < bases), spare + c * c * (k >= bases)
        slot[RICH], slot[MISSING] = spare > 0.03 * own, 0  # less is noise, and the family's fit is quicker
        slot[USUAL] += _MEMORY * (min(max(fit[AMPLITUDE], 0.5 * faintest), faintest) - slot[USUAL])
        if fit[MISFIT] > slot[USUAL_MISFIT] + _POOR_MISFIT:
            slot[DOUBT], any_poor = POOR_FIT, True
        slot[USUAL_MISFIT] += _MEMORY * (min(max(fit[MISFIT], 0.0), _POOR_MISFIT) - slot[USUAL_MISFIT])
        if fit[CLOSEST] < OVERLAPPING * diameter:
            slot[DOUBT] = OVERLAP
    return any_poor

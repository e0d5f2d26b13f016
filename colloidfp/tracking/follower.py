"""Following every particle that resembles the template, frame by frame."""

import numpy as np

from .doubt import GUESSED
from .finding import Finder
from .kernels import AMPLITUDE, FIT_COLUMNS, MISFIT, SEEN, USUAL, X, Y
from .pairing import match
from .stepping import (
    DOUBT,
    ID,
    MAX_REACH,
    MISSING,
    SLOT_COLUMNS,
    USUAL_MISFIT,
    VARIANCE,
    accept,
    advance,
    bounds,
)
from .survey import Scene

_PATIENCE = 300
"""Frames for which a missing particle is awaited. If it returns later, it starts a new fragment."""
_ALERT, _ROUTINE = 16, 512
"""Frames between searches of the whole image: while something is amiss, and otherwise."""
_NEW_MISFIT = 0.5  # a newcomer must fit twice as well as a known particle, or dirt would start tracks


class Follower:
    """Follows particles in small windows, and searches the whole frame only when it must.

    It yields fragments of tracks, strays included; `selection` makes the N tracks of them.
    """

    def __init__(self, scene: Scene, count: int | None) -> None:
        self._optics, self._background, self._centroid = scene.optics, scene.background, scene.centroid_px
        self._gain = scene.gain
        self._margin = scene.optics.half + (MAX_REACH + 0.5) * scene.optics.diameter
        self._finder = Finder(scene.optics, scene.background)
        self._count = count or int(scene.counts.min())
        self._strays = bool(scene.counts.max() > self._count)
        self._routine = 4 if count is None and self._strays else _ROUTINE
        self._frame = scene.background.copy()
        self._set_slots(np.empty((0, SLOT_COLUMNS)))
        self._last_frame, self._last_search, self._next_search, self._next_id = -1, -1, 0, 0
        self._frames: list[int] = []
        self._history: list[np.ndarray] = []

    def add(self, frame_number: int, image: np.ndarray) -> None:
        """Follow the particles into the next frame."""
        elapsed, self._last_frame = frame_number - self._last_frame, frame_number
        top, bottom, left, right = bounds(self._slots, elapsed, self._margin)
        self._load(image, np.s_[top:bottom, left:right])
        unchanged = advance(self._frame, self._background, self._optics, self._slots, self._fits, elapsed)
        if not unchanged or elapsed > 1 or frame_number >= self._next_search:
            self._load(image, np.s_[:, :])
            self._search(elapsed)
        elif accept(self._slots, self._fits, elapsed, self._optics.diameter):
            self._next_search = min(self._next_search, self._last_search + _ALERT)  # a newcomer may be near
        self._frames.append(frame_number)
        self._history.append(self._slots.copy())

    def drain(self) -> dict[str, np.ndarray]:
        """Return the positions since the last call, as columns frame, particle, x, y and doubt."""
        rows = np.concatenate([np.empty((0, SLOT_COLUMNS)), *self._history])
        frame = np.repeat(np.array(self._frames, np.int64), [len(slots) for slots in self._history])
        self._frames, self._history = [], []
        seen = rows[:, SEEN] > 0
        return {
            "frame": frame[seen],
            "particle": rows[seen, ID].astype(np.int64),
            "x": rows[seen, X] + self._centroid[0],
            "y": rows[seen, Y] + self._centroid[1],
            "doubt": rows[seen, DOUBT].astype(np.uint8),
        }

    def state(self) -> dict[str, np.ndarray]:
        """All that `restore` needs to go on exactly as this follower would."""
        counters = [self._last_frame, self._last_search, self._next_search, self._next_id]
        return {"slots": self._slots, "counters": np.array(counters)}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._set_slots(state["slots"])
        self._last_frame, self._last_search, self._next_search, self._next_id = state["counters"].tolist()

    def _load(self, image: np.ndarray, box: tuple[slice, slice]) -> None:
        """Convert only the part of the frame that will be read, as this costs more than the fit."""
        self._frame[box] = image[box]
        if self._gain is not None:
            self._frame[box] *= self._gain[box]

    def _set_slots(self, slots: np.ndarray) -> None:
        self._slots = np.ascontiguousarray(slots)
        self._fits = np.zeros((len(slots), FIT_COLUMNS))

    def _search(self, elapsed: int) -> None:
        """Find all particles in the frame, and decide afresh which is which."""
        slots, diameter = self._slots, self._optics.diameter
        found = self._fits[self._fits[:, SEEN] > 0]
        if len(found) < len(slots) or self._last_frame >= self._next_search:
            found = self._finder.find(self._frame, found)
            self._last_search = self._last_frame
        slot, fit, guessed = match(slots, found, elapsed, diameter, self._strays or len(slots) > self._count)
        self._fits[:, SEEN] = 0
        self._fits[slot] = found[fit]
        accept(slots, self._fits, elapsed, diameter)
        slots[slot[guessed], DOUBT] = GUESSED
        newcomers = np.delete(found, fit, axis=0)
        awaited = slots[slots[:, MISSING] < _PATIENCE]
        self._set_slots(np.vstack([awaited, self._new_slots(newcomers[newcomers[:, MISFIT] < _NEW_MISFIT])]))
        self._next_search = self._last_search + self._pause()

    def _new_slots(self, fits: np.ndarray) -> np.ndarray:
        fits = fits[np.lexsort((fits[:, X], fits[:, Y]))]
        slots = np.zeros((len(fits), SLOT_COLUMNS))
        slots[:, :FIT_COLUMNS] = fits
        slots[:, USUAL], slots[:, USUAL_MISFIT] = fits[:, AMPLITUDE], np.maximum(fits[:, MISFIT], 0)
        slots[:, VARIANCE] = (0.1 * self._optics.diameter) ** 2
        slots[:, ID] = self._next_id + np.arange(len(fits))
        self._next_id += len(fits)
        return slots

    def _pause(self) -> int:
        """Frames until the next search: few just after a loss, more as it lasts."""
        missing = self._slots[self._slots[:, SEEN] == 0, MISSING]
        if len(missing):
            return int(min(1 + missing.min() // 4, _ALERT, self._routine))
        if len(self._slots) < self._count:
            return min(1 + self._last_frame // 4, _ALERT)
        return self._routine

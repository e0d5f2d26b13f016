"""Following every particle that has a look of the family, frame by frame.

Each fit starts where its particle was, which keeps its identity. Where that fails, the frame is searched, and
identities are assigned by the Hungarian method, with the costs of `match`.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from .finding import PASSES, Canvas, Rejected, nearest
from .kernels import (
    AMPLITUDE,
    AT_EDGE,
    DOUBT,
    ERROR,
    FIT_COLUMNS,
    GUESSED,
    ID,
    LIMIT,
    LOOK,
    MISFIT,
    MISSING,
    OVERLAPPING,
    POOR_FIT,
    REACH,
    RICH,
    SEEN,
    SLOT_COLUMNS,
    USUAL,
    USUAL_MISFIT,
    VARIANCE,
    VX,
    VY,
    X,
    Y,
    accept,
    expect,
)
from .looks import LOOK_COLUMNS
from .scene import Scene
from .training import CROWD

_FORBIDDEN = 1e9  # above any sum of real costs, and finite, as the solver needs
_USUAL_STEPS = 3.5  # a free step is longer than this many widths once in 450
_MEDIAN_STEP = 2 * math.log(2)  # the median square of a free step, over its variance along one axis
_BLOCK_ROWS = 20_000  # packed into columns at once, to bound the memory

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_PATIENCE, _CROWD_PATIENCE = 300, 10
"""Frames for which a missing particle is awaited; in a crowd another soon takes its place."""
_WATCHFUL, _ALERT, _ROUTINE = 4, 16, 512
"""Frames between searches while no particle is missing: if a fit is poor, if another may come, and otherwise."""
_NEW_MISFIT = 0.5  # allowed to a weak newcomer, or dirt would start tracks; to a strong one, three times this
_WORST_MISFIT = 4.0  # allowed to one just seen, if nothing better is found: blur or dirt does not lose it
_UNFADED = 0.6  # of its last amplitude; more than the place that a particle has left would show
_RIVAL_JUMP = 1.5
"""Another pairing is credible if none of its jumps is more than this many times the longest in the best."""
_LEAST_STEP = 0.07  # diameters; a particle that has been held may at any time step this far
_UNPAIRED = (
    30.0,
    25.0,
)  # the cost of leaving out a particle that was in view a frame ago, and one that was not

Arrays = dict[str, np.ndarray]


class Follower:
    """Follows particles in small windows, and searches the whole frame only when it must.

    It yields pieces of tracks, strays included; `selection` makes the N tracks of them.

    Parameters
    ----------
    first_id
        Ids count from this.
    state
        That of the follower whose particles this one takes over.
    """

    def __init__(
        self, scene: Scene, count: int | None, first_id: int, state: np.ndarray | None = None
    ) -> None:
        self._scene, self._optics, self._canvas = scene, scene.model.optics, Canvas(scene.model)
        self._count = count or max(int(scene.counts.min()), 1)
        self._strays = bool(scene.counts.max() > self._count)
        self._crowd = bool(scene.counts.max() > CROWD)
        self._routine = (
            (4 * _ALERT if self._strays else _ROUTINE) if count else (1 if self._strays else _ALERT)
        )
        self._faintest = float(np.linalg.norm(self._optics.examples, axis=1).min())
        self._standards = (
            self._optics.diameter,
            len(scene.family),
            self._faintest,
            scene.trusted_px,
            self._optics.sharp_px,
            self._optics.blurred_px,
        )
        self._size = np.array(scene.model.background.shape[::-1])
        self._next_id = first_id
        self._rejected = Rejected(scene.model)
        self._history: list[tuple[int, np.ndarray]] = []
        self._blocks: list[Arrays] = []
        slots = np.empty((0, SLOT_COLUMNS))
        if state is not None:  # it may come from another scene, so the looks are fitted afresh
            slots = state.copy()
            slots[:, :2] = scene.view.from_frame(state[:, :2]) - scene.centroid_px
            slots[:, LOOK:FIT_COLUMNS], slots[:, RICH], slots[:, USUAL] = 0, 0, self._faintest
        self._set_slots(slots)
        self._frames_to_search = min(_ALERT, self._routine) if len(slots) else 0

    def add(self, frame_number: int, image: np.ndarray, elapsed: int = 1) -> None:
        """Follow the particles into a frame that comes `elapsed` after the last."""
        image, slots, canvas = self._scene.view(image), self._slots, self._canvas
        expect(slots, self._fits, self._squares, elapsed)
        self._frames_to_search -= 1
        if elapsed > 1 or self._frames_to_search <= 0 or canvas.fit(image, self._fits, self._squares):
            self._search(image, elapsed)
        elif accept(slots, self._fits, elapsed, *self._standards):
            self._frames_to_search = min(self._frames_to_search, _WATCHFUL)
        self._history.append((frame_number, self._slots.copy()))
        if len(self._history) * (1 + len(slots)) > _BLOCK_ROWS:
            self._pack()

    def rows(self) -> Arrays:
        """Return all positions so far, in the whole frame's pixels, with their ids, doubts and looks."""
        self._pack()
        return {
            column: np.concatenate([block[column] for block in self._blocks]) for column in self._blocks[0]
        }

    def state(self) -> np.ndarray:
        """The particles that are followed or awaited, placed as in `rows`."""
        slots = self._slots.copy()
        slots[:, :2] = self._scene.view.to_frame(slots[:, :2] + self._scene.centroid_px)
        return slots

    def _pack(self) -> None:
        scene, diameter = self._scene, self._optics.diameter
        rows = np.concatenate([np.empty((0, SLOT_COLUMNS)), *(slots for _, slots in self._history)])
        frame = np.repeat(
            np.array([k for k, _ in self._history], np.int64), [len(s) for _, s in self._history]
        )
        frame, rows, self._history = frame[rows[:, SEEN] > 0], rows[rows[:, SEEN] > 0], []
        x, y = scene.view.to_frame(rows[:, :2] + scene.centroid_px).T
        traits = scene.family.traits(rows[:, LOOK:FIT_COLUMNS], diameter) * [1, 1, scene.view.binning]
        doubt = (rows[:, DOUBT] + AT_EDGE * self._at_edge(rows[:, :2])).astype(np.uint8)
        columns = {"frame": frame, "particle": rows[:, ID].astype(np.int64), "x": x, "y": y, "doubt": doubt}
        self._blocks.append(columns | dict(zip(LOOK_COLUMNS, traits.T.astype(np.float32), strict=True)))

    def _set_slots(self, slots: np.ndarray) -> None:
        optics, glints = self._optics, self._scene.model.glints
        self._slots, self._fits = np.ascontiguousarray(slots), np.zeros((len(slots), FIT_COLUMNS))
        squares = np.full((len(slots), 3), optics.half + REACH * optics.diameter + 1)
        self._squares = np.vstack([squares, glints.patches[:, :3]])

    def _at_edge(self, xy_px: np.ndarray) -> np.ndarray:
        """Whether the frame's edge cuts particles at these places."""
        return (np.minimum(xy_px, self._size - 1 - xy_px) < self._optics.diameter / 2).any(axis=1)

    def _search(self, image: np.ndarray, elapsed: int) -> None:
        """Find all particles in the frame, and decide afresh which is which."""
        canvas = self._canvas
        if not self._crowd and self._rejected.searches % _WATCHFUL == 0:
            # A poor fit may be astride other particles, and must not keep them from being found.
            self._fits[self._slots[:, DOUBT].astype(int) & POOR_FIT > 0, SEEN] = 0
        failed = canvas.fit(image, self._fits)
        routine = self._fits[:, SEEN].any() and (self._crowd or not failed)
        if not self._fits[:, SEEN].any():
            self._rejected = Rejected(self._scene.model)
        found = canvas.find(self._fits, passes=1 if routine else PASSES, rejected=self._rejected)
        if self._crowd and len(self._slots) and found[:, SEEN].any():  # a crowd shows its step in one frame
            some = self._slots[:: len(self._slots) // CROWD + 1]
            steps = nearest(some, found[found[:, SEEN] > 0]) / np.sqrt(some[:, MISSING] + elapsed)
            self._slots[:, VARIANCE] = np.maximum(
                0.8 * self._slots[:, VARIANCE], np.median(steps) ** 2 / _MEDIAN_STEP
            )
        if self._strays and not self._crowd:
            found = self._with_disturbed(found)
        fits, guessed, newcomers = self._assign(found, elapsed)
        newcomers = newcomers[
            newcomers[:, MISFIT] < _NEW_MISFIT * (1 + 2 * np.minimum(newcomers[:, AMPLITUDE], 1) ** 4)
        ]
        newcomers = newcomers[np.lexsort((newcomers[:, X], newcomers[:, Y]))]
        slots = np.vstack([self._slots, self._new_slots(newcomers)])
        poor = accept(slots, np.vstack([fits, newcomers]), elapsed, *self._standards)
        slots[np.flatnonzero(guessed), DOUBT] = GUESSED
        self._set_slots(slots[slots[:, MISSING] < (_CROWD_PATIENCE if self._crowd else _PATIENCE)])
        complete = (
            len(self._slots) >= self._count and self._slots[:, SEEN].all() and not self._rejected.strong
        )
        surplus = (
            len(self._slots) > self._count
        )  # a stray may stand in for a particle that is yet to be found
        wait = _WATCHFUL if poor else _ALERT if surplus else _ROUTINE
        self._frames_to_search = min(self._routine, wait) if complete else 1

    def _with_disturbed(self, found: np.ndarray) -> np.ndarray:
        """Put back the lost particles that still show where they were: a stray only spoilt their fits."""
        slots, optics = self._slots, self._optics
        lost = (found[: len(slots), SEEN] == 0) & (slots[:, SEEN] > 0)
        lost &= nearest(slots, found[found[:, SEEN] > 0]) > OVERLAPPING * optics.diameter
        if not lost.any():
            return found
        again = slots[lost, :FIT_COLUMNS]
        again[:, LIMIT], again[:, RICH], found[:, LIMIT] = _WORST_MISFIT, 0, math.inf
        again[:, USUAL] = _UNFADED * again[:, AMPLITUDE] / optics.min_contrast
        found, again = np.split(self._canvas.add(found, again), [len(found)])
        found[np.flatnonzero(lost)] = again
        return found[(found[:, SEEN] > 0) | (np.arange(len(found)) < len(slots))]

    def _assign(self, found: np.ndarray, elapsed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each particle's fit, whether that is a guess, and the fits that are no known particle's.

        The first rows of `found` are those that following gave. A particle lost at the edge has left, and one
        found at the edge has entered, unless the two are near each other.
        """
        slots, diameter, count = self._slots, self._optics.diameter, len(self._slots)
        source, guessed = np.where(found[:count, SEEN] > 0, np.arange(count), -1), np.zeros(count, bool)
        left = (source < 0) & self._at_edge(slots[:, :2] + elapsed * slots[:, [VX, VY]])
        lost = (source < 0) & (slots[:, SEEN] > 0) & ~left
        free = np.arange(len(found)) >= count
        jumped = lost.sum() > count / 4 and count < 10 * CROWD  # most of a crowd, as when it is reset
        if (free.any() or lost.any() or elapsed > 1) and (jumped or not self._crowd):
            entered = free & self._at_edge(found[:, :2]) & (nearest(found, slots[~left]) > diameter)
            # A far fit that is poor is likelier a passing blur than a particle that has jumped.
            blur = free & (found[:, ERROR] > self._scene.trusted_px) & (nearest(found, slots) > 2 * diameter)
            rows, columns = np.flatnonzero(~left), np.flatnonzero((found[:, SEEN] > 0) & ~entered & ~blur)
            strays = self._strays or count > self._count
            slot, fit, guess = match(slots[rows], found[columns], elapsed, diameter, strays)
            source[rows], free = -1, found[:, SEEN] > 0
            source[rows[slot]], guessed[rows[slot]], free[columns[fit]] = columns[fit], guess, False
        if free.any() and len(rows := np.flatnonzero(source < 0)):
            columns = np.flatnonzero(free)
            slot, fit, guess = _match_nearby(slots[rows], found[columns], elapsed, diameter)
            source[rows[slot]], guessed[rows[slot]], free[columns[fit]] = columns[fit], guess, False
        fits = np.vstack([found, np.zeros(FIT_COLUMNS)])[source]
        if (lost := (source < 0) & (slots[:, SEEN] > 0) & ~left).any():
            again = slots[lost, :FIT_COLUMNS]
            again[:, LIMIT], again[:, RICH] = _WORST_MISFIT, 0
            found[:, LIMIT] = math.inf
            fits[lost] = self._canvas.add(found, again)[len(found) :]
        return fits, guessed, found[free]

    def _new_slots(self, fits: np.ndarray) -> np.ndarray:
        slots = np.zeros((len(fits), SLOT_COLUMNS))
        slots[:, :FIT_COLUMNS] = fits
        slots[:, USUAL] = np.minimum(fits[:, AMPLITUDE], self._faintest)
        slots[:, USUAL_MISFIT] = np.maximum(fits[:, MISFIT], 0)
        slots[:, VARIANCE] = (0.1 * self._optics.diameter) ** 2
        slots[:, ID] = self._next_id + np.arange(len(fits))
        self._next_id += len(fits)
        return slots


def match(
    slots: np.ndarray, found: np.ndarray, elapsed: int, diameter: float, strays: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair followed particles with the fits found in a frame.

    A particle either diffuses, with the variance s^2 of its usual steps, or is carried, with the variance
    c^2 of this frame's jumps. The pairing maximises the product over particles of

        p N(d; s^2) + (1 - p) N(d; c^2),

    where d is the distance from its expected path and p the share of particles that stayed put. A fit far
    from a missing particle is left unpaired: whether it is that particle shows only later, if none returns.

    Parameters
    ----------
    strays
        Whether other particles may come into view. If so, a lone distant fit is taken to be one of them.

    Returns
    -------
    slot, fit, guessed
        Indices of the pairs, and for each whether another pairing is credible.
    """
    if not len(slots) or not len(found):
        return np.empty(0, int), np.empty(0, int), np.empty(0, bool)
    gap = _distances(slots, found, elapsed)
    frames = slots[:, MISSING] + elapsed
    spread = np.sqrt(np.maximum(slots[:, VARIANCE], (_LEAST_STEP * diameter) ** 2) * frames)[:, None]
    seen = slots[:, SEEN] > 0
    stays = _stayers(gap < _USUAL_STEPS * spread, seen)
    share = float(np.clip(stays[seen].mean() if seen.any() else 0.5, 0.05, 0.95))
    cost = _cost(gap, spread, share, diameter)
    movers = np.sum(seen & ~stays)
    if strays:  # a blur that is lost is no sign of a reset
        movers = np.sum(seen & ~stays & (slots[:, DOUBT].astype(int) & POOR_FIT == 0))
    reset = movers > max(1, seen.sum() / 3)
    if not movers or (strays and not reset):  # none is displaced just to make room for a missing one
        cost[stays[:, None] & (gap >= _USUAL_STEPS * spread)] = _FORBIDDEN
    may_jump = seen & (reset or (not strays and ~stays))
    cost[(gap > 3 * diameter + 5 * spread) & ~may_jump[:, None]] = _FORBIDDEN
    slot, fit = _best_pairs(cost, seen)
    far = ~seen[slot] & (gap[slot, fit] > 2 * diameter + 5 * spread[slot, 0])
    return slot, fit, far | _has_rival(gap, spread, seen, slot, fit, share)


def _match_nearby(
    slots: np.ndarray, found: np.ndarray, elapsed: int, diameter: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair particles with fits within the reach of diffusion, closest first.

    It returns what `match` does. A crowd needs it: the cost of `match` grows as the cube of the number.
    """
    spread = np.sqrt(slots[:, VARIANCE] * (slots[:, MISSING] + elapsed))
    reach = np.minimum(0.5 * diameter + _USUAL_STEPS * spread, 2 * diameter + 3 * np.sqrt(slots[:, VARIANCE]))
    gap = cdist(slots[:, [X, Y]] + elapsed * slots[:, [VX, VY]], found[:, [X, Y]])
    rows, columns = np.nonzero(gap <= reach[:, None])
    order = np.argsort(gap[rows, columns], kind="stable")
    chosen: dict[int, int] = {}
    taken = set()
    for i, j in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if i not in chosen and j not in taken:
            chosen[i] = j
            taken.add(j)
    slot, fit = np.array(list(chosen.items()), int).reshape(-1, 2).T
    return slot, fit, (np.bincount(rows)[slot] > 1) | (np.bincount(columns)[fit] > 1)


def _distances(slots: np.ndarray, found: np.ndarray, elapsed: int) -> np.ndarray:
    """Distance of each fit from each particle's path, were it to keep its velocity or stop on the way."""
    offset = found[None, :, [X, Y]] - slots[:, None, [X, Y]]
    path = elapsed * slots[:, None, [VX, VY]]
    along = np.clip((offset * path).sum(axis=2) / ((path**2).sum(axis=2) + 1e-12), 0, 1)
    return np.linalg.norm(offset - along[..., None] * path, axis=2)


def _stayers(near: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Mark as many particles in view as can each be given a fit of their own near their last place."""
    near = near & seen[:, None]
    slot, fit = linear_sum_assignment(near, maximize=True)
    stays = np.zeros(len(seen), bool)
    stays[slot] = near[slot, fit]
    return stays


def _cost(gap: np.ndarray, spread: np.ndarray, share: float, diameter: float) -> np.ndarray:
    jumps = gap[linear_sum_assignment(gap**2)]
    carried = spread**2 + max(float(jumps.max()), diameter) ** 2 / 2
    diffuses = np.log(share / spread**2) - gap**2 / (2 * spread**2)
    return -np.logaddexp(diffuses, np.log((1 - share) / carried) - gap**2 / (2 * carried))


def _best_pairs(cost: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve the assignment. Leaving a particle unpaired costs more if it was in view a frame ago."""
    unpaired = np.full((len(cost), len(cost)), _FORBIDDEN)
    np.fill_diagonal(unpaired, np.where(seen, *_UNPAIRED))
    slot, fit = linear_sum_assignment(np.hstack([cost, unpaired]))
    return slot[fit < cost.shape[1]], fit[fit < cost.shape[1]]


def _has_rival(
    gap: np.ndarray, spread: np.ndarray, seen: np.ndarray, slot: np.ndarray, fit: np.ndarray, share: float
) -> np.ndarray:
    """Mark the pairs that lie on a cycle of credible exchanges, or have an unpaired rival."""
    jump = gap[slot, fit]
    longest = np.where(seen, jump[seen[slot]].max(initial=0), jump.max(initial=0))
    credible = gap <= np.maximum(_RIVAL_JUMP * longest[:, None], _USUAL_STEPS * spread)
    if share > 0.5:  # most stayed, so one that is still in its place is itself
        settled = seen[slot] & (jump < _USUAL_STEPS * spread[slot, 0])
        credible[slot[settled]] = False
        credible[:, fit[settled]] = False
    exchanges, cycle = credible[np.ix_(slot, fit)], np.arange(len(slot))
    if exchanges.sum() > exchanges.trace() + 1:
        cycle = connected_components(exchanges, connection="strong")[1]
    rival_particle = np.delete(credible, slot, axis=0)[:, fit].any(axis=0)
    rival_fit = np.delete(credible, fit, axis=1)[slot].any(axis=1)
    return (np.bincount(cycle, minlength=1)[cycle] > 1) | rival_particle | rival_fit

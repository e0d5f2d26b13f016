"""The likeliest division of tracks into search and transport: a hidden Markov model, decoded by Viterbi's algorithm.

See Rabiner, Proc. IEEE 77, 257 (1989). A trapped particle is held, blocked by a neighbour, or dragged straight to its
trap at one of several speeds. Its noise may be anything from white to Brownian: its steps, less the drag, are the
moving average ``e[t] - memory * e[t + 1]`` of independent innovations e. In a hold, a share `pull` of the distance
from the trap is also undone in each frame. Evidence is a log-likelihood ratio against the free `Gait`.

Every transport ends at home, so the recursion runs backward in time: it opens a candidate wherever the particles are
in traps, and follows it back through hold and drag. The particles of a group share the start and the release, but
each has its own speed. The costs are empirical, chosen on the recordings of tests/validation/transport_accuracy.py.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import njit
from ...tables import ADJACENT_FRAMES
from ..gait import Gait

HELD, BLOCKED, DRAGGED = 0, 1, 2
"""States of a trapped particle. State ``DRAGGED + k`` has the k-th of `_speeds`."""

SPEEDS = np.append(0.0, np.geomspace(0.06, 30.0, 24))
"""Speeds of a drag, in free steps per frame."""
IMPOSSIBLE = -1e30  # finite, so that differences of scores are never NaN

_SPEED_ERROR = 0.08  # neighbouring `SPEEDS` differ by 31%, so rounding to one errs by this, rms
_FARTHER = 10.0  # swimmers go so much farther than colloids, and may be brought back as soon
_FINEST_ERROR, _FINE_NOISE = 0.015, 0.25  # see `_speeds`: a share of the speed, and one of the noise
_SPEED_COST = math.log(len(SPEEDS))  # every speed is equally likely beforehand
_CAUTION = 0.15
"""Taken from each step's evidence: free steps pass for trapped ones more often than the reverse."""
_CHANGE_COST = 5.0  # a drag changes its speed about once in 150 frames
_BLOCKED_COST = 0.5  # a frame: waiting behind a neighbour must score below free motion
_BLOCKED_STEPS = 5.0  # nearer its trap than this, a particle that makes no headway is held or free
_LEAST_EVIDENCE, _MOST_SURPRISE = -6.0, 16.0
"""One step counts for no more than this, since it may be a fault of tracking or a collision."""

AWAY_COST = 10.0
"""Half the squared distance, in widths, past which a particle is not in its trap."""

_PUSHED_COST, _PUSHED_STEPS = 7.0, 2.0
"""Now and then a neighbour pushes a particle some free steps off its trap as it is released."""
_CANDIDATES = 3  # releases followed at once: the best hold, the best drag and a newcomer
_HOPELESS = 30.0  # a deficit in log odds that takes dozens of clear steps to make up
_CLEAR_LEAD = 2.0  # log odds: a smaller lead can turn within a step or two
_RECALL_FRAMES = 8  # a particle hidden at its release is taken to be where it was seen so recently
_UNSEEN_COST = 0.01  # only breaks ties, toward the shorter transport
_NONE = -1


class Hmm(NamedTuple):
    """The parameters of the hidden Markov model. Widths are standard deviations along one axis.

    Attributes
    ----------
    step_um, stride_um
        Width of a free step between frames: the part that cannot be predicted, and the whole.
    home_um
        Width of the positions at release about their traps.
    held_um, along_um, across_um
        Widths of the innovations: in a hold, and along and across a drag.
    start_cost, jump_cost, stay_cost
        Minus the log of the prior chance that a transport starts in a given frame, that it begins with a jump
        home, and that it lasts past one frame.
    """

    frame_s: float
    step_um: float
    stride_um: float
    home_um: float
    held_um: float
    held_memory: float
    held_pull: float
    along_um: float
    across_um: float
    drag_memory: float
    start_cost: float
    jump_cost: float
    stay_cost: float


def _speeds(hmm: Hmm, gait: Gait) -> tuple[np.ndarray, np.ndarray]:
    """Return the drags' steps in um, and the share by which rounding to each errs.

    A drag at about the swimming speed differs from swimming only by its noise, so there the error must be less.
    """
    steps_um, errors = SPEEDS * hmm.step_um, np.full(len(SPEEDS), _SPEED_ERROR)
    if not gait.swims:
        return steps_um, errors
    spans = [(steps_um[-1], _FARTHER * SPEEDS[-1] * hmm.stride_um, _SPEED_ERROR)]
    if (error := max(_FINE_NOISE * hmm.step_um / gait.most_um, _FINEST_ERROR)) < _SPEED_ERROR:
        spans.append(
            (max(gait.least_um, _FINE_NOISE * hmm.step_um / _SPEED_ERROR), 1.3 * gait.most_um, error)
        )
    for low_um, high_um, error in spans:
        more_um = np.exp(np.arange(math.log(high_um), math.log(low_um), -math.sqrt(12) * error))
        steps_um, errors = np.append(steps_um, more_um), np.append(errors, np.full(len(more_um), error))
    return steps_um, errors


def _state_table(hmm: Hmm, gait: Gait) -> np.ndarray:
    """Return a row for each state: speed, memory, the weights 1 / (2 variance) along and across, and norm."""
    speed_um, error = (np.append(np.zeros(DRAGGED), each) for each in _speeds(hmm, gait))
    held = np.arange(len(speed_um)) == HELD
    memory = np.where(held, hmm.held_memory, hmm.drag_memory)
    along_um = np.where(held, hmm.held_um, np.hypot(hmm.along_um, error * speed_um / (1 - memory)))
    across_um = np.where(held, hmm.held_um, np.hypot(hmm.across_um, error * speed_um))
    norm = np.log(hmm.step_um**2 / (along_um * across_um))
    norm -= _CAUTION * norm.clip(0, 1)
    return np.column_stack([speed_um, memory, 0.5 / along_um**2, 0.5 / across_um**2, norm])


@njit(cache=True, error_model="numpy")
def _surprise(miss_um2: float, frames: float, hmm: Hmm) -> float:
    """Minus the log-likelihood of a free step over `frames` intervals, less that of no miss in one."""
    excess = miss_um2 / (2 * frames * hmm.step_um**2)
    return min(excess, _MOST_SURPRISE) + (math.log(frames) if frames > 1 else 0.0)


@njit(cache=True, error_model="numpy")
def _add_step(
    score: np.ndarray,
    innovation: np.ndarray,
    step_x: float,
    step_y: float,
    miss_um2: float,
    frames: float,
    home_x: float,
    home_y: float,
    hmm: Hmm,
    table: np.ndarray,
) -> tuple[float, float]:
    """Extend one particle's best path into each state by one earlier step, in place.

    ``home_x, home_y`` lead from the step's start to the trap. A path begins held, and a step that lands it
    at home takes it into a drag. Return the best score, and that of a path for which this step is a jump home.
    """
    surprise = _surprise(miss_um2, frames, hmm)
    landed = score[HELD] + surprise + 2 * math.log(hmm.step_um / hmm.home_um)
    distance = math.sqrt(home_x * home_x + home_y * home_y)
    unit_x, unit_y = (home_x / distance, home_y / distance) if distance > 0 else (1.0, 0.0)
    changed = IMPOSSIBLE
    for state in range(BLOCKED, len(table)):
        changed = max(changed, score[state] - _CHANGE_COST)

    best = IMPOSSIBLE
    for state in range(len(table)):
        speed, memory = table[state, 0], table[state, 1] if frames == 1 else 0.0
        if state != HELD and score[state] < changed:
            score[state], memory = changed, 0.0
        x = step_x - speed * unit_x + memory * innovation[state, 0]
        y = step_y - speed * unit_y + memory * innovation[state, 1]
        if state == HELD:
            x, y = x + hmm.held_pull * (home_x - step_x), y + hmm.held_pull * (home_y - step_y)
        along, across = x * unit_x + y * unit_y, y * unit_x - x * unit_y
        evidence = surprise + table[state, 4] - table[state, 2] * along**2 - table[state, 3] * across**2
        if state == BLOCKED:
            evidence = -_BLOCKED_COST if distance > _BLOCKED_STEPS * hmm.stride_um else IMPOSSIBLE
        elif state != HELD and frames > 1:
            evidence, x, y = 0.0, 0.0, 0.0
        elif evidence < _LEAST_EVIDENCE:
            evidence, x, y = _LEAST_EVIDENCE, 0.0, 0.0
        score[state] += evidence
        if state >= DRAGGED and score[state] < landed - _SPEED_COST:
            score[state], x, y = landed - _SPEED_COST, 0.0, 0.0
        innovation[state, 0], innovation[state, 1] = x, y
        best = max(best, score[state])
    return best, landed


class Segments(NamedTuple):
    """Transports by frame index: the frame at the catch, and the last at home.

    `evidence` is the log of the odds against free motion, and `jump` marks one that begins with a jump.
    """

    first: np.ndarray
    last: np.ndarray
    jump: np.ndarray
    evidence: np.ndarray


class _Candidates(NamedTuple):
    """The transports being followed. A score is `base` plus a term for each particle that has a `site`."""

    release: np.ndarray
    base: np.ndarray
    total: np.ndarray
    held_total: np.ndarray
    site: np.ndarray
    score: np.ndarray
    innovation: np.ndarray


def decode(
    time_s: np.ndarray,
    xy_um: np.ndarray,
    homes_um: np.ndarray,
    hmm: Hmm,
    gait: Gait,
    final_sites: np.ndarray | None = None,
) -> Segments:
    """Find the transports that all particles of `xy_um`, shape (F, n, 2), share.

    With `final_sites`, the traps that they would go to, the recording may end in the middle of one.
    """
    frames, count, _ = xy_um.shape
    table = _state_table(hmm, gait)
    shape = (_CANDIDATES, count, len(table))
    base, total, held_total = np.zeros((3, _CANDIDATES))
    candidates = _Candidates(
        np.full(_CANDIDATES, _NONE, np.int64), base, total, held_total,
        np.zeros(shape[:2], np.int64), np.zeros(shape), np.zeros((*shape, 2)),
    )  # fmt: skip
    if final_sites is not None:
        candidates.release[0], candidates.site[0], held_total[0] = frames - 1, final_sites, IMPOSSIBLE
        candidates.score[0, :, :DRAGGED] = -AWAY_COST
        candidates.score[0, :, DRAGGED:] = -math.log(len(table))
    best, release, jump = np.zeros(frames), np.full(frames, _NONE, np.int64), np.zeros(frames, bool)
    time_s, xy_um, homes_um = (np.require(array, float, ["C", "W"]) for array in (time_s, xy_um, homes_um))
    sites, misses = np.zeros(count, np.int64), gait.misses_um2(time_s, xy_um)
    _recurse(time_s, xy_um, misses, homes_um, hmm, table, candidates, sites, best, release, jump)

    openings = np.flatnonzero(release != _NONE)
    following = np.searchsorted(openings, release[openings]).tolist()
    chosen, index = [], 0
    while index < len(openings):
        chosen.append(index)
        index = following[index]
    first, last = openings[chosen], release[openings[chosen]]
    opens = (first != np.append(_NONE, last[:-1])) | jump[first]  # with no free step between, two are one
    first, last = first[opens], last[np.roll(opens, -1)]
    return Segments(first, last, jump[first], best[first] - best[last])


@njit(cache=True)
def _last_seen(xy: np.ndarray, frame: int, particle: int, earliest: int) -> int:
    while frame >= earliest and math.isnan(xy[frame, particle, 0]):
        frame -= 1
    return frame if frame >= earliest else _NONE


@njit(cache=True, error_model="numpy")
def _cost_of_release(xy: np.ndarray, frame: int, homes: np.ndarray, hmm: Hmm, sites: np.ndarray) -> float:
    """Fill `sites` with each particle's trap in this frame, and return how badly they fit; inf if too badly.

    A third of the particles may be unseen or elsewhere, as after a failed return.
    """
    per_home, per_push = 0.5 / hmm.home_um**2, 0.5 / (_PUSHED_STEPS * hmm.stride_um) ** 2
    cost, spare, visible = 0.0, len(sites) // 3, False
    for i in range(len(sites)):
        seen = _last_seen(xy, frame, i, max(frame - _RECALL_FRAMES, 0))
        visible |= seen == frame
        sites[i] = _NONE
        if seen != _NONE:
            least, nearest = math.inf, 0
            for site in range(len(homes)):
                squared = (xy[seen, i, 0] - homes[site, 0]) ** 2 + (xy[seen, i, 1] - homes[site, 1]) ** 2
                if squared < least:
                    least, nearest = squared, site
            misfit = min(least * per_home, _PUSHED_COST + least * per_push)
            sites[i] = nearest if misfit < AWAY_COST else _NONE
            cost += min(misfit, AWAY_COST)
        spare -= sites[i] == _NONE
        if spare < 0:
            return math.inf
    return cost if visible else math.inf


@njit(cache=True)
def _open(candidates: _Candidates, frame: int, score: float, sites: np.ndarray, hmm: Hmm) -> None:
    """Follow a release in this frame, unless a later one explains the frames since better as a hold."""
    release, total, held_total = candidates.release, candidates.total, candidates.held_total
    keep = 0
    for slot in range(_CANDIDATES):
        if release[slot] == _NONE:
            total[slot] = held_total[slot] = IMPOSSIBLE
        if held_total[slot] > held_total[keep]:
            keep = slot
    if held_total[keep] - hmm.stay_cost >= score:
        return
    worst = (keep + 1) % _CANDIDATES
    for slot in range(_CANDIDATES):
        if slot != keep and total[slot] < total[worst]:
            worst = slot
    release[worst], candidates.base[worst] = frame, score
    for i in range(len(sites)):
        candidates.site[worst, i] = sites[i]
        candidates.innovation[worst, i, HELD, 0] = candidates.innovation[worst, i, HELD, 1] = 0.0
        for state in range(candidates.score.shape[2]):
            candidates.score[worst, i, state] = 0.0 if state == HELD else IMPOSSIBLE


@njit(cache=True, error_model="numpy")
def _extend(
    candidates: _Candidates,
    slot: int,
    frame: int,
    time_s: np.ndarray,
    xy: np.ndarray,
    misses: np.ndarray,
    homes: np.ndarray,
    hmm: Hmm,
    table: np.ndarray,
) -> float:
    """Extend a candidate back to `frame`. Return its score if the step from there is a jump home."""
    total = held_total = jumped = candidates.base[slot]
    shortest, seen, squares = math.inf, 0, 0.0
    for i in range(xy.shape[1]):
        site, score = candidates.site[slot, i], candidates.score[slot, i]
        if site == _NONE:
            continue
        before = _NONE if math.isnan(xy[frame + 1, i, 0]) else _last_seen(xy, frame, i, 0)
        if before == _NONE:
            best = IMPOSSIBLE
            for state in range(len(table)):
                score[state] -= _UNSEEN_COST
                best = max(best, score[state])
            landed = score[HELD]
        else:
            frames = (time_s[frame + 1] - time_s[before]) / hmm.frame_s
            frames, x, y = frames if frames > ADJACENT_FRAMES else 1.0, xy[before, i, 0], xy[before, i, 1]
            best, landed = _add_step(
                score, candidates.innovation[slot, i], xy[frame + 1, i, 0] - x, xy[frame + 1, i, 1] - y,
                float(misses[frame + 1, i]), frames, homes[site, 0] - x, homes[site, 1] - y, hmm, table,
            )  # fmt: skip
            shortest, seen = min(shortest, frames), seen + 1
            squares += (homes[site, 0] - x) ** 2 + (homes[site, 1] - y) ** 2
        total, held_total, jumped = total + best, held_total + score[HELD], jumped + landed
    candidates.total[slot], candidates.held_total[slot] = total, held_total
    if not seen or (shortest == 1 and squares < (4 * seen + 8 * math.sqrt(seen)) * hmm.home_um**2):
        return IMPOSSIBLE  # particles that are home already do not jump there, or a hold would be many jumps
    # A gap in the film offers more moments at which to start, and to end.
    return jumped + min(2 * math.log(shortest), hmm.start_cost)


@njit(cache=True)
def _prune(candidates: _Candidates, least: float) -> None:
    """Drop the candidates that score below `least`, or that another beats whether or not they are held."""
    release, total, held_total = candidates.release, candidates.total, candidates.held_total
    for slot in range(_CANDIDATES):
        beaten = total[slot] < least
        for other in range(_CANDIDATES):
            if release[other] != _NONE and total[other] > total[slot] + _CLEAR_LEAD:
                beaten |= held_total[slot] < max(held_total[other], total[other] - _HOPELESS)
        if beaten:
            release[slot] = _NONE


@njit(cache=True, error_model="numpy", nogil=True)
def _recurse(
    time_s: np.ndarray,
    xy: np.ndarray,
    misses: np.ndarray,
    homes: np.ndarray,
    hmm: Hmm,
    table: np.ndarray,
    candidates: _Candidates,
    sites: np.ndarray,
    best: np.ndarray,
    release: np.ndarray,
    jump: np.ndarray,
) -> None:
    """Fill in the best score from each frame on and, where that starts a transport, its release."""
    for frame in range(len(xy) - 1, -1, -1):
        if frame < len(xy) - 1:
            best[frame] = best[frame + 1]
            for slot in range(_CANDIDATES):
                ending = candidates.release[slot]
                if ending == _NONE:
                    continue
                jumped = _extend(candidates, slot, frame, time_s, xy, misses, homes, hmm, table)
                jumped -= hmm.start_cost + hmm.jump_cost + (hmm.stay_cost if ending > frame + 1 else 0.0)
                caught = candidates.total[slot] - hmm.stay_cost - (hmm.start_cost if frame else 0.0)
                if max(jumped, caught) > best[frame]:
                    best[frame], release[frame], jump[frame] = max(jumped, caught), ending, jumped >= caught
            _prune(candidates, best[frame] - _HOPELESS - AWAY_COST * (len(sites) // 3))
        cost = _cost_of_release(xy, frame, homes, hmm, sites)
        if cost < math.inf:
            _open(candidates, frame, best[frame] - cost, sites, hmm)

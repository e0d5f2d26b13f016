"""How free, held and dragged particles move, and the evidence that one step gives for each.

Evidence is a log-likelihood ratio against free diffusion. A trapped particle follows a straight line to its
trap, with noise that may be anything from white to Brownian: its steps, less the drag, are the moving average
``e[t] - memory * e[t + 1]`` of independent innovations e. In a hold, a share `pull` of the distance from the
trap is also undone in each frame.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import njit

HELD, BLOCKED, DRAGGED = 0, 1, 2
"""States of a trapped particle. State ``DRAGGED + k`` has the k-th of `SPEEDS`."""

SPEEDS = np.append(0.0, np.geomspace(0.06, 30.0, 24))
"""Speeds of a drag, in free steps per frame."""
STATES = DRAGGED + len(SPEEDS)
IMPOSSIBLE = -1e30  # finite, so that differences of scores are never NaN

_SPEED_ERROR = 0.08  # neighbouring `SPEEDS` differ by 31%, so rounding to one errs by this, rms
_SPEED_COST = math.log(len(SPEEDS))  # every speed is equally likely beforehand
_CAUTION = 0.15
"""Taken from each step's evidence: free steps pass for trapped ones more often than the reverse."""
_CHANGE_COST = 5.0  # a drag changes its speed about once in 150 frames
_BLOCKED_COST = 0.5  # a frame: waiting behind a neighbour must score below free motion
_BLOCKED_STEPS = 5.0  # nearer its trap than this, a particle that makes no headway is held or free
_LEAST_EVIDENCE, _MOST_SURPRISE = -6.0, 16.0
"""One step counts for no more than this, since it may be a fault of tracking or a collision."""


class Motion(NamedTuple):
    """What is learnt from a recording. Widths are standard deviations along one axis.

    Attributes
    ----------
    step_um
        Width of a free step between frames.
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


def state_table(motion: Motion) -> np.ndarray:
    """Return a row for each state: speed, memory, the weights 1 / (2 variance) along and across, and norm."""
    speed_um = np.append(np.zeros(DRAGGED), SPEEDS * motion.step_um)
    held = np.arange(STATES) == HELD
    memory = np.where(held, motion.held_memory, motion.drag_memory)
    along_um = np.where(
        held, motion.held_um, np.hypot(motion.along_um, _SPEED_ERROR * speed_um / (1 - memory))
    )
    across_um = np.where(held, motion.held_um, np.hypot(motion.across_um, _SPEED_ERROR * speed_um))
    norm = np.log(motion.step_um**2 / (along_um * across_um))
    norm -= _CAUTION * norm.clip(0, 1)
    return np.column_stack([speed_um, memory, 0.5 / along_um**2, 0.5 / across_um**2, norm])


@njit(cache=True, error_model="numpy")
def _surprise(step_x: float, step_y: float, frames: float, motion: Motion) -> float:
    """Minus the log-likelihood of a free step over `frames` intervals, less that of no step in one."""
    excess = (step_x * step_x + step_y * step_y) / (2 * frames * motion.step_um**2)
    return min(excess, _MOST_SURPRISE) + (math.log(frames) if frames > 1 else 0.0)


@njit(cache=True, error_model="numpy")
def add_step(
    score: np.ndarray,
    innovation: np.ndarray,
    step_x: float,
    step_y: float,
    frames: float,
    home_x: float,
    home_y: float,
    motion: Motion,
    table: np.ndarray,
) -> tuple[float, float]:
    """Extend one particle's best path into each state by one earlier step, in place.

    ``home_x, home_y`` lead from the step's start to the trap. A path begins held, and a step that lands it
    at home takes it into a drag. Return the best score, and that of a path for which this step is a jump home.
    """
    surprise = _surprise(step_x, step_y, frames, motion)
    landed = score[HELD] + surprise + 2 * math.log(motion.step_um / motion.home_um)
    distance = math.sqrt(home_x * home_x + home_y * home_y)
    unit_x, unit_y = (home_x / distance, home_y / distance) if distance > 0 else (1.0, 0.0)
    changed = IMPOSSIBLE
    for state in range(BLOCKED, STATES):
        changed = max(changed, score[state] - _CHANGE_COST)

    best = IMPOSSIBLE
    for state in range(STATES):
        speed, memory = table[state, 0], table[state, 1] if frames == 1 else 0.0
        if state != HELD and score[state] < changed:
            score[state], memory = changed, 0.0
        x = step_x - speed * unit_x + memory * innovation[state, 0]
        y = step_y - speed * unit_y + memory * innovation[state, 1]
        if state == HELD:
            x, y = x + motion.held_pull * (home_x - step_x), y + motion.held_pull * (home_y - step_y)
        along, across = x * unit_x + y * unit_y, y * unit_x - x * unit_y
        evidence = surprise + table[state, 4] - table[state, 2] * along**2 - table[state, 3] * across**2
        if state == BLOCKED:
            evidence = -_BLOCKED_COST if distance > _BLOCKED_STEPS * motion.step_um else IMPOSSIBLE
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

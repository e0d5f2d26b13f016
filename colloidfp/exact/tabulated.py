"""What the laws of passage that come from a grid share. Each is a table of the cumulative hazard H = -ln Q."""

import math
from collections.abc import Sequence

import numpy as np

from .passage import Passage
from .searchers import Searchers

_LEAST_LEFT = 1e-4  # the least chance of not having crossed that is taken from a grid
_TINY = 1e-280


def hazard_of(law: Passage, time_s: np.ndarray) -> np.ndarray:
    """Return a law's H, which has a logarithm."""
    return np.maximum(-law.log_survival(time_s), _TINY)


def trusted(time_s: np.ndarray, chances: np.ndarray, least_crossed: float) -> tuple[np.ndarray, np.ndarray]:
    """Return ln t and ln H, from when crossings begin until hardly any are left to come.

    The `chances` are those of having crossed and of not, shape (2, T).
    """
    crossed, left = chances
    end = int(np.argmax(np.append(left, 0) < _LEAST_LEFT))
    start = min(np.flatnonzero(np.append(0, crossed[:end]) < least_crossed)[-1], end - 2)
    crossed, left = np.maximum(crossed[start:end], _TINY), left[start:end]
    hazard = np.where(crossed < 0.5, -np.log1p(-np.minimum(crossed, 0.5)), -np.log(left))
    return np.log(time_s[start:end]), np.log(np.maximum.accumulate(hazard))


def like_peclet(log_time: np.ndarray, log_hazard: np.ndarray) -> float:
    """Return roughly the v d / D of a flow that would time the arrival as sharply as a table does."""
    steepest = np.max(-np.diff(np.exp(-np.exp(log_hazard))) / np.diff(log_time), initial=0)
    return 4.0 * math.floor(math.pi * steepest**2)


def gained_after(far: Passage, end_s: float, age_s: np.ndarray) -> np.ndarray:
    """Return what H gains from a table's end to later ages, if it follows the Brownian law `far` from then on."""
    flow = far.flow_um_s
    from_s = min(end_s, (2 * far.distance_um + 80 * far.diffusion_um2_s / flow) / flow) if flow > 0 else end_s
    hazard = hazard_of(far, np.append(end_s, age_s) * from_s / end_s)
    return hazard[1:] - hazard[0]


def with_own_laws(laws: Sequence[Passage]) -> Searchers:
    """Return the searchers that have these laws, in this order. Those with equal laws form a group."""
    passages = tuple(sorted(dict.fromkeys(laws), key=lambda law: law.diffusion_time_s))
    place = {law: index for index, law in enumerate(passages)}
    group = np.array([place[law] for law in laws])
    return Searchers(
        np.array([law.diffusion_time_s for law in passages]), np.bincount(group), group, passages
    )

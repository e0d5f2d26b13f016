"""Free epochs of colloids, drawn with common random numbers.

Each particle of each epoch is driven by a Brownian path that is fixed, by the seed alone, at certain ages, its knots.
The steps between knots follow a bridge. So two models that take different steps still feel nearly the same
noise, and their difference is far less noisy than either. A swimmer's heading has such a path too.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arguments import ArgumentError, checked_seed, positive_number
from ...protocol import Protocol
from ..vectors import LANES
from .lanes import (
    PATH,
    TURN_PATH,
    XY,
    Batch,
    child,
    fill_normal,
    first_lane,
    inlined,
    kernel,
    load,
    new_batch,
    position_um,
    uniform,
)
from .medium import line_of, medium_of
from .resets import TRAP
from .runs import Crossings, look_afresh, new_crossings, search_until_stop
from .swim import aim

_FIRST_KNOTS_S = 0.5  # five steps of the paper's colloids: knots then add a tenth to the steps
_KNOT_SHARE = (
    1 / 16
)  # of the age, once that is longer: the path between knots is then a small part of the whole
_SWIM_KNOT_SHARE = 1 / 256  # a heading forgets itself soon at any age, so its knots must stay close


class DrawnEpochs(NamedTuple):
    """Simulated free epochs.

    Attributes
    ----------
    crossing_s
        Shape (epochs, lines, N): the age at which each particle is first seen past each line, or inf.
    xy_um
        Shape (epochs, ages, N, 2): positions at the ages asked for; NaN past an epoch's end.
    """

    crossing_s: np.ndarray
    xy_um: np.ndarray


def draw_epochs(
    protocol: Protocol,
    duration_s: ArrayLike,
    fps: float | None,
    seed: int,
    *,
    lines: ArrayLike | None = None,
    ages_s: ArrayLike = (),
    release_spread_um: float = 0.0,
) -> DrawnEpochs:
    """Release the colloids from their traps, once for each duration.

    Parameters
    ----------
    protocol
        The particles, with or without interactions, and their traps. Particle i starts in trap i, and
        a swimmer with a fresh heading.
    duration_s
        How long each epoch lasts.
    fps
        The camera's rate, with its first frame at a random phase; None sees every crossing.
    seed
        With one seed, epoch e has the same noise and phase whatever the other arguments are.
    lines
        Rows of a unit normal's x and y and a distance in um. The default is the protocol's line. A flow is
        turned with the lines: it carries the particles toward each as it does toward the first. A
        landscape is not turned, and allows several lines only without a flow. Nor are swimmers' headings.
    ages_s
        Increasing ages at which to keep the positions.
    release_spread_um
        The standard deviation of each coordinate about its trap at the release.

    Returns
    -------
    DrawnEpochs
        The first crossings, and the positions.

    Raises
    ------
    InputError
        If an argument is impossible, or the protocol cannot be simulated.

    Examples
    --------
    >>> from colloidfp.simulation.colloids.epochs import draw_epochs
    >>> drawn = draw_epochs(cfp.load_protocol("colloids-L3"), [5.0, 40.0], 30, seed=1, ages_s=[10.0])
    >>> drawn.crossing_s.shape, np.isnan(drawn.xy_um).all(axis=(1, 2, 3)).tolist()
    ((2, 1, 6), [True, False])
    """
    duration_s, ages_s = _times_s(duration_s, "duration_s"), _times_s(ages_s, "ages_s")
    if (np.diff(ages_s) < 0).any():
        raise ArgumentError("ages_s", "they do not increase", "Sort them.")
    watched = np.array([line_of(protocol)] if lines is None else lines, np.float32, order="C")
    if watched.shape[1:] != (3,) or not (
        np.isfinite(watched).all() and np.allclose(np.hypot(*watched.T[:2]), 1)
    ):
        raise ArgumentError("lines", "each row must be the x and y of a unit normal, and a distance")
    spread_um = positive_number(release_spread_um, "release_spread_um", zero=True)
    rng, medium, count = np.random.default_rng(checked_seed(seed)), medium_of(protocol), protocol.count
    batch = new_batch(protocol, medium, rng)
    crossings = new_crossings(watched, medium, 0.0 if fps is None else 1 / positive_number(fps, "fps"))
    drawn = DrawnEpochs(
        np.full((len(duration_s), len(watched), count), np.inf),
        np.full((len(duration_s), len(ages_s), count, 2), np.nan, np.float32),
    )
    places, traps = np.full((LANES, 3), -1), np.zeros(count, TRAP)
    _draw(batch, crossings, protocol.homes_um, traps, spread_um, duration_s, ages_s, places, drawn)
    return drawn


def _times_s(values: ArrayLike, name: str) -> np.ndarray:
    times_s = np.array(values, float)
    if times_s.ndim != 1 or not (np.isfinite(times_s) & (times_s >= 0)).all():
        raise ArgumentError(name, "it must be a list of finite times, none negative")
    return times_s


@inlined
def _fix_path(batch: Batch, lane: int, key: np.uint64) -> None:
    """Draw the path to the next knot, and restart the lane's random numbers from that knot's key."""
    span_s = max(
        _FIRST_KNOTS_S, (_SWIM_KNOT_SHARE if batch.medium.swims else _KNOT_SHARE) * batch.now_s[lane]
    )
    batch.path_end_s[lane] = batch.now_s[lane] + span_s
    batch.keys[lane] = key
    fill_normal(batch.each, PATH, batch.keys, lane, lane + 1, math.sqrt(span_s))
    if batch.medium.swims:
        fill_normal(batch.each, TURN_PATH, batch.keys, lane, lane + 1, math.sqrt(span_s))


@kernel
def _draw(
    batch: Batch,
    crossings: Crossings,
    homes: np.ndarray,
    traps: np.ndarray,
    spread_um: float,
    duration_s: np.ndarray,
    ages_s: np.ndarray,
    places: np.ndarray,
    drawn: DrawnEpochs,
) -> None:
    """`places` holds each lane's epoch, its next age and its knot."""
    seed, begun, active = batch.keys[0], 0, (1 << LANES) - 1
    stopped = active
    while active:
        lane, stopped = first_lane(stopped), stopped & (stopped - 1)
        epoch, age, knot = places[lane, 0], places[lane, 1], places[lane, 2]
        while epoch >= 0 and age < len(ages_s) and ages_s[age] <= batch.now_s[lane]:
            for i in range(len(homes)):
                for axis in range(2):
                    drawn.xy_um[epoch, age, i, axis] = position_um(batch, lane, i, axis)
            age += 1
            crossings.waiting[lane] -= 1
        if epoch >= 0 and (batch.now_s[lane] >= duration_s[epoch] or crossings.waiting[lane] == 0):
            for line in range(len(crossings.lines)):
                for i in range(len(homes)):
                    drawn.crossing_s[epoch, line, i] = crossings.seen_s[lane, line, i]
            epoch = -1
        if epoch < 0:
            epoch, age, knot, begun = begun, 0, 1, begun + 1
            phase_s = crossings.interval_s * uniform(child(child(seed, epoch), 0))
            look_afresh(crossings, lane, phase_s, epoch < len(duration_s))
            crossings.waiting[lane] += len(ages_s)
            load(batch, lane, homes, traps, 0.0)
            batch.keys[lane] = child(child(seed, epoch), 1)
            fill_normal(batch.each, PATH, batch.keys, lane, lane + 1, spread_um)
            for i in range(len(homes)):
                for axis in range(2):
                    batch.each[i, XY + axis, lane] += batch.each[i, PATH + axis, lane]
                if batch.medium.swims:
                    aim(batch, lane, i, uniform(child(batch.keys[lane], i)))
            batch.path_end_s[lane] = 0.0
        if batch.now_s[lane] >= batch.path_end_s[lane]:
            knot += 1
            _fix_path(batch, lane, child(child(seed, epoch), knot))
        places[lane, 0], places[lane, 1], places[lane, 2] = epoch, age, knot
        if epoch < len(duration_s):
            next_age_s = ages_s[age] if age < len(ages_s) else np.inf
            batch.end_s[lane] = min(batch.path_end_s[lane], duration_s[epoch], next_age_s)
        else:
            batch.end_s[lane], active = 0.0, active & ~(1 << lane)
        if active and not stopped:
            stopped = search_until_stop(batch, crossings, active)

r"""Swimming's part in a step: each free particle turns, and moves along its heading.

The angle :math:`\delta` by which a heading turns in a step is normal, with mean :math:`\omega\,\Delta t` and variance
:math:`2 D_R\,\Delta t`, which is exact. Given :math:`\delta`, the particle follows the chord of an arc. Between its
ends the heading is a Brownian bridge, which shortens that chord by :math:`D_R\,\Delta t / 6` and adds a sideways
step of variance :math:`v^2 D_R\,\Delta t^3 / 6`.

A heading stands still in a trap. At the release it is kept, with the chance `survival`, or else drawn afresh.
"""

from ..vectors import get, put, root
from .lanes import (
    ALL,
    FREE,
    HEADING,
    PATH_S,
    ROTATION,
    STEP_S,
    SWIM_SPEED,
    TURN_NOISE,
    TURN_PATH,
    TURNING,
    XY,
    Batch,
    add_xy,
    get_xy,
    inlined,
    inner,
    most,
    put_xy,
)


@inlined
def aim(batch: Batch, lane: int, i: int, chance: float) -> None:
    """Give particle i a fresh heading, from a uniform random number."""
    row = int(chance * len(batch.fresh_headings))
    for axis in range(2):
        batch.each[i, HEADING + axis, lane] = batch.fresh_headings[row, axis]


@inner
def swim(batch: Batch) -> None:
    """Turn and move the free particles, given fresh `TURN_NOISE`."""
    each = batch.each
    step_s, path_s = get(batch.system, ALL, STEP_S), most(get(batch.system, ALL, PATH_S), 1e-20)
    known, fresh = step_s / path_s, root(step_s * most(1 - step_s / path_s, 0.0))
    for i in range(len(each)):
        (noise, sideways), path = get_xy(each, i, TURN_NOISE), get(each, i, TURN_PATH)
        kick = known * path + fresh * noise  # a bridge, as for the position's noise
        put(each, i, TURN_PATH, path - kick)
        free, rotation = get(each, i, FREE), get(each, i, ROTATION)
        half = 0.5 * free * (get(each, i, TURNING) * step_s + root(2 * rotation) * kick)
        square = half * half  # under 1, so Taylor's series serve
        sinc = 1 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040)))
        cosine, sine = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720))), half * sinc

        x, y = get_xy(each, i, HEADING)
        x, y = x * cosine - y * sine, y * cosine + x * sine
        path_um, wander = free * get(each, i, SWIM_SPEED) * step_s, rotation * step_s * (1 / 6)
        ahead, aside = path_um * sinc * (1 - wander), path_um * root(wander) * sideways
        add_xy(each, i, XY, ahead * x - aside * y, ahead * y + aside * x)
        x, y = x * cosine - y * sine, y * cosine + x * sine
        unit = 1.5 - 0.5 * (x * x + y * y)  # a step of Newton's method undoes the rounding of its length
        put_xy(each, i, HEADING, unit * x, unit * y)

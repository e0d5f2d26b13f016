"""The state of the runs that advance side by side.

Each field holds one value for each lane. Keeping the fields in records, at offsets fixed when a kernel is
compiled, is what lets the compiler turn a loop over lanes into vector instructions.
"""

import numpy as np

from ...compiled import njit
from ..vectors import UNCOUNTED

LANES = 32  # four of the widest vectors of doubles. Another number would give a seed other runs

kernel = njit(cache=True, nogil=True, error_model="numpy", **UNCOUNTED)
"""Compiles without fastmath, so that results do not depend on the width of the processor's vectors.

No kernel allocates, so none counts references.
"""

inlined = njit(cache=True, nogil=True, error_model="numpy", forceinline=True, **UNCOUNTED)
"""For the parts of the innermost loops, where a call would cost as much as the work."""


def _record(**kinds: str) -> np.dtype:
    return np.dtype([(name, kind, LANES) for name, kind in kinds.items()], align=True)


PARTICLE = _record(
    x="f8",  # across the line, which is x = 0; the homes have x < 0
    y="f8",
    last_x="f8",  # x before the latest step
    nx="f8",  # direction of propulsion
    ny="f8",
    vx="f8",  # velocity from forces and from the return, without propulsion
    vy="f8",
    free="f8",  # 1, or 0 while returning
    seeking="f8",  # 1 while free and not yet arrived, else 0
    home_x="f8",  # the site that a returning particle has claimed
    home_y="f8",
    site="i8",
    home_at_s="f8",  # when the return ends; inf while free
)

RUN = _record(
    number="i8",  # which run of the chunk; -1 in a lane that has none left
    waiting="i8",  # particles yet to arrive
    time_s="f8",
    step_s="f8",
    root_step="f8",  # sqrt(2 * step_s)
    reset_at_s="f8",
    frame_at_s="f8",
    event_at_s="f8",  # the earliest of the reset, the returns' ends, the frame and the cut-off
    nearest_um2="f8",  # squared distance of the closest pair
    fastest_um2_s2="f8",  # largest squared speed of propulsion or return
    gap_um="f8",  # distance to the line of the nearest seeking particle
    closeness_um2="f8",  # least product of a seeking particle's distances before and after the step
    partner_x="f8",  # the particle whose forces are being summed
    partner_y="f8",
    partner_vx="f8",
    partner_vy="f8",
)

GENERATOR = _record(a="u8", b="u8", c="u8", counter="u8")

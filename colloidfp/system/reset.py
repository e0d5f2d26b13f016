"""The rules of resetting."""

import math
from typing import Literal

from .section import NonNegative, Positive, Section
from .waits import WaitLaw

ReturnRule = Literal[
    "least total squared distance", "least total distance", "closest pair first", "one particle after another"
]
"""The names in `assignment.RULES`, which is slower to import."""


class Reset(Section):
    """``[reset]``: who is reset, when, and how they are returned."""

    scope: Literal["global", "local"] = "global"
    rates_per_s: tuple[NonNegative, ...] = ()
    waits: Literal["poisson", "periodic", "gamma"] = "poisson"
    gamma_shape: Positive = 2.0
    return_to: Literal["own", "nearest"] = "own"
    return_rule: ReturnRule = "least total squared distance"
    """How particles that are returned together share out the nearest traps."""
    transport: Literal["removed", "counted"] = "removed"
    return_speed_um_s: Positive = 0.8
    return_time_s: NonNegative | None = None
    """If given, every return takes this long, and the speed is not used."""
    hold_s: NonNegative = 1.0

    @property
    def law(self) -> WaitLaw:
        """The law of the waits that ``waits`` names."""
        return WaitLaw({"poisson": 1.0, "periodic": math.inf, "gamma": self.gamma_shape}[self.waits])

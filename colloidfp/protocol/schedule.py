"""Keys that describe the limits of the tweezers."""

from typing import Literal

from ..system.section import NonNegative, Positive, Section


class ScheduleSettings(Section):
    """``[schedule]``."""

    local_clock: Literal["system", "particle"] | None = None
    """One clock with a uniform choice, or a clock to each particle. Default: system, if waits are Poisson."""
    tick_s: Positive | None = None
    min_wait_s: NonNegative = 0.0
    max_wait_s: Positive | None = None
    max_step_um: Positive | None = None
    """How far a trap may jump and still hold its particle. Default: a quarter of the radius."""

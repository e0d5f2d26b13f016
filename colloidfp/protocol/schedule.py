"""Keys that describe the limits of the tweezers."""

from .section import Section


class ScheduleSettings(Section):
    """``[schedule]``."""

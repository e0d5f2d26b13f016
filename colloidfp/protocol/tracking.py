"""Keys that override what tracking finds by itself."""

from .section import Section


class Tracking(Section):
    """``[tracking]``."""

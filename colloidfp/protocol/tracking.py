"""Keys that override what tracking finds by itself."""

from typing import Annotated, Literal

from pydantic import Field

from ..system.section import NonNegative, Number, Positive, Section


class Tracking(Section):
    """``[tracking]``. docs/tracking.md explains each key."""

    method: Literal["auto", "follow", "trackpy"] = "auto"
    polarity: Literal["auto", "bright", "dark"] = "auto"
    diameter_um: Positive | None = None
    """The size to look for, if not twice ``particles.radius_um``."""
    min_contrast: Annotated[Number, Field(gt=0, lt=1)] = 0.4
    channel: int | None = Field(None, ge=0)
    z_plane: int | None = Field(None, ge=0)
    mask_px: int | None = Field(None, ge=3, le=1001)
    min_mass: NonNegative | None = None
    search_range_um: Positive | None = None
    memory_frames: int = Field(3, ge=0, le=10_000)

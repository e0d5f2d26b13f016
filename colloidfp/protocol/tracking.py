"""Keys that override what tracking finds by itself."""

from typing import Annotated, Any, Literal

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
    position: int | None = Field(None, ge=0)
    dataset: str | None = None
    axes: str | None = None
    mask_px: int | None = Field(None, ge=3, le=1001)
    min_mass: NonNegative | None = None
    search_range_um: Positive | None = None
    memory_frames: int = Field(3, ge=0, le=10_000)

    @property
    def selection(self) -> dict[str, Any]:
        """The keys that choose what is read of a movie, as its reader takes them."""
        return self.model_dump(include={"channel", "z_plane", "position", "dataset", "axes"})

"""Keys that override what tracking finds by itself."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from ..system.section import NonNegative, Number, Positive, Section


class Tracking(Section):
    """``[tracking]``. docs/reference/protocol.md explains each key."""

    method: Literal["auto", "follow", "trackpy"] = "auto"
    polarity: Literal["auto", "bright", "dark"] = "auto"
    diameter_um: Positive | None = None
    """The size to look for, if not twice ``particles.radius_um``."""
    min_contrast: Annotated[Number, Field(gt=0, lt=1)] = 0.4
    crop_px: tuple[int, int, int, int] | None = None
    """``x0, y0, x1, y1``: only pixels with x0 <= x < x1 and y0 <= y < y1 are looked at."""
    channel: int | None = Field(None, ge=0)
    z_plane: int | None = Field(None, ge=0)
    position: int | None = Field(None, ge=0)
    dataset: str | None = None
    axes: str | None = None
    mask_px: int | None = Field(None, ge=3, le=1001)
    min_mass: NonNegative | None = None
    search_range_um: Positive | None = None
    memory_frames: int = Field(3, ge=0, le=10_000)

    @field_validator("crop_px")
    @classmethod
    def _a_box(cls, box: tuple[int, int, int, int] | None) -> tuple[int, int, int, int] | None:
        if box is not None and not (0 <= box[0] < box[2] and 0 <= box[1] < box[3]):
            raise ValueError("two corners are needed, as x0, y0, x1, y1 with 0 <= x0 < x1 and 0 <= y0 < y1")
        return box

    @property
    def selection(self) -> dict[str, Any]:
        """The keys that choose what is read of a movie, as its reader takes them."""
        return self.model_dump(include={"channel", "z_plane", "position", "dataset", "axes"})

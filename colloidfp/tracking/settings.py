"""What tracking is told about a movie."""

from dataclasses import dataclass
from typing import Literal, TypedDict

from ..errors import InputError
from ..protocol import Protocol
from ..protocol.settings import Tracking

MIN_DIAMETER_PX = 1.0  # a smaller size is a slip of units: even a point images wider than a pixel
MAX_DIAMETER_PX = 300.0  # likewise, as of nm for um; and the cost of a fit grows with its area


class TrackingOptions(TypedDict, total=False):
    """The keys of a protocol's ``[tracking]`` table, as keyword arguments. docs/reference/protocol.md explains each."""

    method: Literal["auto", "follow", "trackpy"]
    polarity: Literal["auto", "bright", "dark"]
    min_contrast: float
    crop_px: tuple[int, int, int, int] | None
    channel: int | None
    z_plane: int | None
    position: int | None
    dataset: str | None
    axes: str | None
    mask_px: int | None
    min_mass: float | None
    search_range_um: float | None
    memory_frames: int


@dataclass(frozen=True)
class Settings:
    """Everything, beside the movie itself, that decides which positions are found.

    Attributes
    ----------
    count
        The number of particles wanted; None for all that there are.
    options
        The user's overrides.
    """

    pixel_size_um: float
    diameter_um: float
    count: int | None
    options: Tracking

    def __post_init__(self) -> None:
        if not MIN_DIAMETER_PX <= self.diameter_px <= MAX_DIAMETER_PX:
            raise InputError(
                "diameter and pixel size",
                f"they make a particle {self.diameter_px:.3g} px wide, and tracking needs "
                f"{MIN_DIAMETER_PX:g} to {MAX_DIAMETER_PX:g} px",
                "Check that both are in um, the pixel size as um per pixel.",
            )

    @property
    def diameter_px(self) -> float:
        return self.diameter_um / self.pixel_size_um


def protocol_settings(protocol: Protocol) -> Settings:
    """Gather what tracking needs from a protocol."""
    pixel_size_um = protocol.require("camera.pixel_size_um", "tracking a movie")
    radius_um = getattr(protocol.particles, "radius_um", None)
    diameter_um = protocol.tracking.diameter_um or (radius_um and 2 * radius_um)
    diameter_um = diameter_um or protocol.require("tracking.diameter_um", "tracking a movie")
    return Settings(pixel_size_um, diameter_um, protocol.count, protocol.tracking)

"""What tracking is told about a movie."""

from dataclasses import dataclass

from ..errors import InputError
from ..protocol.tracking import Tracking

MIN_DIAMETER_PX = 1.0
MAX_DIAMETER_PX = 300.0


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

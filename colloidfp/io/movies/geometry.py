"""What a header says of how its pixels are shown. It is reported and never applied, so a position keeps its pixel."""

from dataclasses import dataclass

_SQUARE = 0.002  # calibrations of the two axes differ by this much through rounding alone
_ORIENTATIONS = {
    2: "mirrored left to right",
    3: "rotated by 180 degrees",
    4: "mirrored top to bottom",
    5: "mirrored and rotated by 90 degrees",
    6: "rotated by 90 degrees clockwise",
    7: "mirrored and rotated by 90 degrees",
    8: "rotated by 90 degrees anticlockwise",
}


@dataclass(frozen=True)
class Geometry:
    """How a viewer turns the stored image, in words ("" for not at all), and a pixel's width over its height."""

    turn: str = ""
    aspect: float = 1.0

    @classmethod
    def of(cls, orientation: object = 1, width: float | None = 1, height: float | None = 1) -> "Geometry":
        """From the Orientation tag of TIFF and Exif, and the sides of a pixel in any one unit."""
        turn = _ORIENTATIONS.get(orientation, "") if isinstance(orientation, int) else ""
        return cls(turn, width / height if width and height else 1.0)

    def remarks(self) -> list[str]:
        """What the user must know before trusting a direction or a length."""
        remarks = []
        if self.turn:
            remarks.append(
                f"its header has viewers show it {self.turn}. That rotation or mirroring is not applied: "
                "positions are in the stored pixels. Check with `preview` that the target lies on the right side"
            )
        if abs(self.aspect - 1) > _SQUARE:
            remarks.append(
                f"its pixels are not square: by its header each is {self.aspect:.4g} times as wide as it is high "
                "(the pixel aspect ratio). Positions are in the stored pixels, and one pixel size serves both "
                "axes, so lengths along one are wrong by that factor. If the header is right, resample the movie"
            )
        return remarks


def turn_in_words(clockwise_deg: float, mirrored: bool) -> str:
    """Describe a rotation and a mirroring as `Geometry.turn` does."""
    angle = round(clockwise_deg) % 360
    return " and ".join(["mirrored"] * mirrored + [f"rotated by {angle} degrees clockwise"] * bool(angle))

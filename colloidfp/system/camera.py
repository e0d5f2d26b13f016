"""The camera: its frame rate, and the map between pixels and micrometres."""

import numpy as np
from numpy.typing import ArrayLike

from .section import Point, Positive, Section


class Camera(Section):
    """``[camera]``. Position is ``(pixel - origin_px) * pixel_size_um``, negated on a flipped axis."""

    fps: Positive | None = None
    pixel_size_um: Positive | None = None
    origin_px: Point | None = None
    flip_x: bool = False
    flip_y: bool = False

    @property
    def axis_signs(self) -> np.ndarray:
        """+1 or -1 for x and for y."""
        return np.where([self.flip_x, self.flip_y], -1.0, 1.0)

    def to_px(self, xy_um: ArrayLike, origin_px: ArrayLike = (0.0, 0.0)) -> np.ndarray:
        """Return the pixels of positions of shape (..., 2). The pixel size must be known."""
        assert self.pixel_size_um is not None
        return np.asarray(xy_um) * self.axis_signs / self.pixel_size_um + np.asarray(origin_px)

    def to_um(self, xy_px: ArrayLike, origin_px: ArrayLike = (0.0, 0.0)) -> np.ndarray:
        """Return the positions of pixels of shape (..., 2). The pixel size must be known."""
        assert self.pixel_size_um is not None
        return np.subtract(xy_px, origin_px) * self.pixel_size_um * self.axis_signs

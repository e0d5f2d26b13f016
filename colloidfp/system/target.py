"""The target line. Other modules ask it for distances and points, and need not know how it is stated."""

import math

import numpy as np

from .section import Number, Section


class Target(Section):
    """``[target]``: the line ``x cos(angle) + y sin(angle) = distance``."""

    distance_um: Number
    angle_deg: Number = 0.0

    @property
    def normal(self) -> np.ndarray:
        """Unit vector that points across the line, away from the traps."""
        angle = math.radians(self.angle_deg)
        return np.array([math.cos(angle), math.sin(angle)]).round(15)

    def gap_um(self, xy_um: np.ndarray) -> np.ndarray:
        """Distance left to the line from points of shape (..., 2); zero or less on or past it."""
        normal = self.normal
        gap = xy_um[..., 0] * -normal[0]
        if normal[1]:
            gap -= xy_um[..., 1] * normal[1]
        gap += self.distance_um
        return gap

    @property
    def axes(self) -> np.ndarray:
        """Rows of unit vectors across and along the line: ``xy @ axes.T`` turns the line to x = distance."""
        across_x, across_y = self.normal
        return np.array([(across_x, across_y), (-across_y, across_x)])

    def toward_um(self, xy_um: np.ndarray) -> np.ndarray:
        """The part of positions or steps, of shape (..., 2), that leads toward the line."""
        return xy_um @ self.normal

    def points_um(self, near_um: np.ndarray | None = None) -> np.ndarray:
        """Two points of the line, shape (2, 2): the nearest to `near_um` or to the origin, and one 1 um on."""
        near = np.zeros(2) if near_um is None else near_um
        foot = near + self.gap_um(near) * self.normal
        return np.array([foot, foot + self.axes[1]])

    def placed_at(self, xy_um: np.ndarray, gap_um: np.ndarray) -> np.ndarray:
        """Move points of shape (N, 2) straight toward or away from the line, until they have these gaps."""
        return xy_um + np.outer(self.gap_um(xy_um).round(12) - gap_um, self.normal)

"""How the motion of a lone particle depends on its place, and on its age: the time since its release."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Landscape:
    """A drift and a factor on D, on a grid in the protocol's axes.

    Values are linear between the nodes, and constant beyond the outermost. The drift is the mean velocity (Itô's),
    so it holds the gradient of D too. It adds to any uniform flow.

    Attributes
    ----------
    x_um, y_um
        The nodes, which increase and need not be evenly spaced.
    drift_um_s, fade_s
        K fields of shape (K, X, Y, 2), which add up. Each falls as exp(-age / fade_s); inf is a steady one.
    by_place
        The factor on D, shape (X, Y).
    age_s, by_age
        A further factor on D, at increasing ages.
    """

    x_um: np.ndarray
    y_um: np.ndarray
    drift_um_s: np.ndarray
    fade_s: np.ndarray
    by_place: np.ndarray
    age_s: np.ndarray
    by_age: np.ndarray

    def on_grid(self, x_um: np.ndarray, y_um: np.ndarray) -> "Landscape":
        """Return the landscape on other nodes."""
        across, up = (_weights(new, old) for new, old in ((x_um, self.x_um), (y_um, self.y_um)))
        drift_um_s = np.moveaxis(across @ np.moveaxis(self.drift_um_s, -1, 1) @ up.T, 1, -1)
        by_place = across @ self.by_place @ up.T
        return Landscape(x_um, y_um, drift_um_s, self.fade_s, by_place, self.age_s, self.by_age)


def _weights(at: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The matrix that interpolates values at the nodes linearly, shape (at, nodes)."""
    return np.array([np.interp(at, nodes, unit) for unit in np.eye(len(nodes))]).T

"""How the motion of a lone particle depends on its place, and on its age: the time since its release."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

_PARTS = ("x_um_s", "y_um_s")
_DIGITS, _NODE_DIGITS = 4, 7  # with more digits, close nodes stay apart
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # of an interval: their mean is exact for a cubic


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

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Landscape":
        """Return the landscape of a valid ``[particles.landscape]``. It undoes `as_keys`."""
        x_um, y_um, age_s = (np.array(keys.get(name) or [0], float) for name in ("x_um", "y_um", "age_s"))
        fields, shape = keys.get("drift", ()), (len(x_um), len(y_um))
        drift_um_s = np.zeros((len(fields), *shape, 2))
        for values, field in zip(drift_um_s, fields, strict=True):
            values[..., 0], values[..., 1] = (field.get(name) or 0 for name in _PARTS)
        fade_s = np.array([field.get("fade_s") or np.inf for field in fields], float)
        by_place = np.full(shape, keys.get("diffusion_by_place") or 1, float)
        by_age = np.array(keys.get("diffusion_by_age") or [1], float)
        return cls(x_um, y_um, drift_um_s, fade_s, by_place, age_s, by_age)

    def as_keys(self) -> dict[str, Any]:
        """Return ``[particles.landscape]`` in plain lists of four significant digits, without what has no effect."""
        keys: dict[str, Any] = {}
        fields = []
        for values, fade_s in zip(self.drift_um_s, self.fade_s, strict=True):
            parts = np.moveaxis(values * (np.abs(values) > 1e-6 * np.abs(values).max()), -1, 0)
            field = {name: _rounded(part) for name, part in zip(_PARTS, parts, strict=True) if part.any()}
            if field:
                fields.append(field if np.isinf(fade_s) else {"fade_s": _rounded(fade_s)} | field)
        if np.not_equal(by_age := _rounded(self.by_age), 1).any():
            keys |= {"age_s": _rounded(self.age_s, _NODE_DIGITS), "diffusion_by_age": by_age}
        varies = np.not_equal(by_place := _rounded(self.by_place), 1).any()
        if fields or varies:
            keys |= {"x_um": _rounded(self.x_um, _NODE_DIGITS), "y_um": _rounded(self.y_um, _NODE_DIGITS)}
        return (
            keys
            | ({"diffusion_by_place": by_place} if varies else {})
            | ({"drift": fields} if fields else {})
        )

    def symmetrised(self, operations: np.ndarray) -> "Landscape":
        """Return the mean of the images under `renewal.symmetry.symmetry_operations`, on the same nodes.

        The nodes should reach as far as the particles do on every side. Their values are fitted to the mean
        by least squares, since interpolating a turned grid would make every well shallower.
        """
        from scipy.ndimage import map_coordinates

        nodes = self.x_um, self.y_um
        x_um, y_um = (
            (own[:-1, None] + np.diff(own)[:, None] * _GAUSS_POINTS).ravel() if len(own) > 1 else own
            for own in nodes
        )
        points = np.stack(np.broadcast_arrays(x_um[:, None], y_um, 1.0), axis=-1)
        fields = [self.by_place, *np.moveaxis(self.drift_um_s, -1, 1).reshape(-1, *self.by_place.shape)]
        mean = np.zeros((len(fields), len(x_um), len(y_um)))
        for operation in operations:
            at = [
                np.interp(points @ row, own, np.arange(len(own)))
                for row, own in zip(operation, nodes, strict=True)
            ]
            image = np.array([map_coordinates(field, at, order=1, mode="nearest") for field in fields])
            turned_back = operation[:, :2].T @ image[1:].reshape(-1, 2, image[0].size)
            image[1:] = turned_back.reshape(image[1:].shape)
            mean += image / len(operations)
        fitted = (
            np.linalg.pinv(_weights(x_um, self.x_um)) @ mean @ np.linalg.pinv(_weights(y_um, self.y_um)).T
        )
        return replace(
            self,
            drift_um_s=np.moveaxis(fitted[1:].reshape(-1, 2, *self.by_place.shape), 1, -1),
            by_place=fitted[0].clip(self.by_place.min(), self.by_place.max()),
        )

    def on_grid(self, x_um: np.ndarray, y_um: np.ndarray) -> "Landscape":
        """Return the landscape on other nodes."""
        across, up = (_weights(new, old) for new, old in ((x_um, self.x_um), (y_um, self.y_um)))
        drift_um_s = np.moveaxis(across @ np.moveaxis(self.drift_um_s, -1, 1) @ up.T, 1, -1)
        by_place = across @ self.by_place @ up.T
        return Landscape(x_um, y_um, drift_um_s, self.fade_s, by_place, self.age_s, self.by_age)


def _rounded(values: np.ndarray, digits: int = _DIGITS) -> Any:
    """Nested lists of floats with so many significant digits."""
    flat = [float(f"{value:.{digits}g}") + 0.0 for value in np.ravel(values).tolist()]
    return np.reshape(flat, np.shape(values)).tolist()


def _weights(at: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The matrix that interpolates values at the nodes linearly, shape (at, nodes)."""
    return np.array([np.interp(at, nodes, unit) for unit in np.eye(len(nodes))]).T

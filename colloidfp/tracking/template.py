"""The image of one particle, learnt from the movie by linear least squares.

A frame, less its background, is modelled as

    sum_i a_i T(p - x_i)  +  overlap * sum_{i<j} a_i a_j T(p - x_i) T(p - x_j),

where the last term is 0 if images add and 1 / background if they multiply. ``T`` is a radial profile plus
the first two angular harmonics, which hold the lopsidedness that imperfect illumination gives.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .kernels import AMPLITUDE, Optics, X, Y

_PIXEL_BUDGET = 20_000  # hundreds of pixels for each unknown of the fit
_NEGLIGIBLE_ENERGY = 0.002  # a wider window would cost time, and add more noise than signal
_RIDGE = 1e-4  # keeps knots that no pixel constrains at zero, and barely moves the others
_MOST_DIMMING = 0.5  # keeps the divisor 1 + overlap T above a half


@dataclass(frozen=True, eq=False)
class Template:
    """A particle's image as sums of Gaussians in the distance from its centre.

    Attributes
    ----------
    weights
        Shape (1, K) for a radial profile, or (5, K) with the harmonics cos, sin, cos 2 and sin 2.
    knots_px
        Centres of the K Gaussians.
    radius_px
        The image is zero beyond this.
    """

    weights: np.ndarray
    knots_px: np.ndarray
    radius_px: float
    overlap: float = 0.0

    @cached_property
    def _profiles(self) -> tuple[np.ndarray, np.ndarray]:
        distance = np.arange(0, self.radius_px + 0.05, 0.05)
        taper = np.clip(self.radius_px - distance, 0, 1)
        return distance, taper * (self.weights @ _gaussians(distance, self.knots_px).T)

    def __call__(self, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        """Evaluate the image at offsets from the centre."""
        grid, profiles = self._profiles
        distance = np.sqrt(dx * dx + dy * dy)
        terms = zip(profiles, _harmonics(dx, dy, len(profiles)), strict=True)
        return np.sum(
            [np.interp(distance, grid, profile, right=0) * angular for profile, angular in terms], 0
        )

    def extent_px(self) -> float:
        """The radius that holds all but a negligible part of the radial profile's energy."""
        distance, profiles = self._profiles
        energy = np.cumsum(distance * profiles[0] ** 2)
        return float(distance[np.searchsorted(energy, (1 - _NEGLIGIBLE_ENERGY) * energy[-1])])

    def tabulate(self, diameter_px: float, min_contrast: float) -> Optics:
        """Sample the image and its gradient at each sub-pixel phase, with the filters that fit them."""
        half = math.ceil(self.radius_px)
        width, phases = 2 * half + 1, 8 if half < 24 else 4 if half < 64 else 2
        fine = (np.arange(width * phases + 2) - phases // 2) / phases - half
        image = self(fine[None, :], fine[:, None])
        slope_y, slope_x = np.gradient(image, 1 / phases)
        stack = np.stack([image, -slope_x, -slope_y])[:, 1:-1, 1:-1].reshape(3, width, phases, width, phases)
        shapes = stack[:, :, ::-1, :, ::-1].transpose(2, 4, 0, 1, 3).reshape(phases, phases, 3, -1)
        dy, dx = (axis.ravel() - half for axis in np.indices((width, width)))
        disc = np.hypot(dx, dy) <= self.radius_px + 0.5
        plane = np.array([term / np.linalg.norm(term) for term in (1.0 * disc, dx * disc, dy * disc)])
        level = shapes * disc - (shapes @ plane.T) @ plane
        gram = level @ level.swapaxes(2, 3)
        return Optics(
            shapes=np.ascontiguousarray(shapes, np.float32),
            filters=np.ascontiguousarray(np.linalg.pinv(gram) @ level, np.float32),
            plane=np.ascontiguousarray([*plane, disc], np.float32),
            half=half,
            energy=float(gram[..., 0, 0].mean()),
            noise_energy=0.0,
            overlap=float(self.overlap),
            diameter=float(diameter_px),
            min_contrast=float(min_contrast),
        )


def learn_template(
    images: Sequence[np.ndarray],
    fits: Sequence[np.ndarray],
    radius_px: float,
    diameter_px: float,
    earlier: Template | None = None,
) -> Template:
    """Solve for the template, given frames less their background and the particles in each.

    Without `earlier` the template is radial and images add. With it, harmonics and overlap are fitted too.
    """
    spacing = max(0.6, diameter_px / 18)
    knots = np.arange(0, radius_px - 0.5 * spacing, spacing)
    orders = 1 if earlier is None else 5
    share = _PIXEL_BUDGET // max(1, sum(len(found) > 0 for found in fits))
    normal, right = np.zeros((orders * len(knots) + 1,) * 2), np.zeros(orders * len(knots) + 1)
    rng = np.random.default_rng(0)
    for image, found in zip(images, fits, strict=True):
        discs = (footprint(image.shape, found, radius_px * part) for part in (0.25, 0.5, 1))
        chosen = [rng.permutation(np.flatnonzero(disc))[: share // 2] for disc in discs]  # cores are small
        rows, columns = np.divmod(np.unique(np.concatenate(chosen)), image.shape[1])
        design = _design(columns, rows, found, knots, radius_px, earlier)
        normal += design.T @ design
        right += design.T @ image[rows, columns]
    gram, cross = normal[:-1, :-1], normal[:-1, -1]
    ridge = _RIDGE * np.diag(gram)[: len(knots)].mean() * np.eye(len(gram))
    weights, shift = np.linalg.solve(gram + ridge, np.column_stack([right[:-1], cross])).T
    overlap = 0.0
    if earlier is not None:
        overlap = _bounded_overlap(right[-1] - cross @ weights, normal[-1, -1] - cross @ shift, earlier)
    return Template((weights - overlap * shift).reshape(orders, -1), knots, radius_px, overlap)


def _bounded_overlap(right: float, normal: float, earlier: Template) -> float:
    """Solve for the overlap, within the range in which dividing by 1 + overlap T keeps the fit stable."""
    profile = earlier._profiles[1][0]
    peak = np.abs(profile).max()
    low, high = (-_MOST_DIMMING / max(profile.max(), peak / 2), _MOST_DIMMING / max(-profile.min(), peak / 2))
    return float(np.clip(right / (normal + 0.5 * peak**4), low, high))


def footprint(shape: tuple[int, ...], fits: np.ndarray, radius_px: float) -> np.ndarray:
    """Mark the pixels within `radius_px` of any particle."""
    marked = np.zeros(shape, bool)
    for x, y in fits[:, [X, Y]]:
        rows = np.arange(max(0, int(y - radius_px)), min(shape[0], int(y + radius_px) + 2))[:, None]
        columns = np.arange(max(0, int(x - radius_px)), min(shape[1], int(x + radius_px) + 2))
        marked[rows, columns] |= (rows - y) ** 2 + (columns - x) ** 2 <= radius_px**2
    return marked


def _design(
    x: np.ndarray,
    y: np.ndarray,
    fits: np.ndarray,
    knots: np.ndarray,
    radius_px: float,
    earlier: Template | None,
) -> np.ndarray:
    """One row for each pixel: the basis summed over the particles, then the sum of products of pairs."""
    orders = 1 if earlier is None else 5
    design = np.zeros((len(x), orders * len(knots) + 1))
    total = np.zeros(len(x))
    for centre_x, centre_y, amplitude in fits[:, [X, Y, AMPLITUDE]]:
        near = np.flatnonzero((x - centre_x) ** 2 + (y - centre_y) ** 2 <= radius_px**2)
        dx, dy = x[near] - centre_x, y[near] - centre_y
        radial = amplitude * _gaussians(np.hypot(dx, dy), knots)
        design[near, :-1] += np.hstack([radial * term[:, None] for term in _harmonics(dx, dy, orders)])
        if earlier is not None:
            own = amplitude * earlier(dx, dy)
            design[near, -1] += total[near] * own
            total[near] += own
    return design


def _gaussians(distance: np.ndarray, knots: np.ndarray) -> np.ndarray:
    scaled = ((distance[:, None] - knots) / (0.8 * (knots[1] - knots[0]))).astype(np.float32)
    return np.exp(-0.5 * np.minimum(scaled * scaled, 60))


def _harmonics(dx: np.ndarray, dy: np.ndarray, orders: int) -> list[np.ndarray]:
    """1, cos, sin, cos 2 and sin 2 of the angle, softened so that they vanish smoothly at the centre."""
    if orders == 1:
        return [np.ones_like(dx)]
    distance = np.sqrt(dx * dx + dy * dy + 4)
    cos, sin = dx / distance, dy / distance
    return [np.ones_like(cos), cos, sin, cos * cos - sin * sin, 2 * cos * sin]

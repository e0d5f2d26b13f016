"""Fitting particles in a frame, and finding new ones: a matched filter proposes, and the joint fit judges."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from . import kernels
from .kernels import BORDER, FIT_COLUMNS, LIMIT, LOOK, MISFIT, OVERLAPPING, SEEN, Glints, Optics, X, Y

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_MAX_PEAKS = 20_000  # bounds the joint fit in a frame of noise, and is far above any crowd
_MAX_MISFIT = 1.0  # a fit that leaves more unexplained than its own energy is no particle
PASSES = 5  # each reaches down to `_STRONG` of the last, so these span a tenfold contrast
_EXPLAINED = 0.05
"""A fit with less misfit than this has no neighbour left to find."""
_STRONG = 0.6
"""Each pass takes the peaks above this share of its highest, so that side lobes are gone before their turn."""
_HOLE = 0.5  # the frame itself shows none of a hole's look, and all of a particle's: this lies midway
_GRAIN_PX = 16  # boxes are padded to a multiple of this, so that a few spectra serve all

NO_GLINTS = Glints(np.zeros(1, np.int64), np.zeros((0, 4)), np.zeros((0, 5)))
Box = tuple[slice, slice]


class Correlator:
    """Correlates images with a few square kernels, by FFT. Beyond its edge an image is zero."""

    def __init__(self, kernels: np.ndarray) -> None:
        self._kernels, self._half = kernels[..., ::-1, ::-1].astype(np.float32), kernels.shape[-1] // 2
        self._spectra: dict[tuple[int, ...], np.ndarray] = {}

    def __call__(self, image: np.ndarray) -> np.ndarray:
        sizes = (
            -(-(max(size, self._half + 1) + self._half) // _GRAIN_PX) * _GRAIN_PX for size in image.shape
        )
        padded = tuple(fft.next_fast_len(size, real=True) for size in sizes)
        if (spectra := self._spectra.get(padded)) is None:
            spectra = self._spectra[padded] = fft.rfft2(self._kernels, padded)
        full = fft.irfft2(fft.rfft2(image, padded) * spectra, padded)
        return full[..., self._half : self._half + image.shape[0], self._half : self._half + image.shape[1]]


def peaks(response: np.ndarray, threshold: float, separation_px: float) -> np.ndarray:
    """Return (x, y) of the local maxima above `threshold` that have no higher one near, highest first."""
    y, x = np.divmod(np.flatnonzero(response > threshold), response.shape[1])
    height = response[y, x]
    for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
        rows = np.minimum(np.maximum(y + down, 0), response.shape[0] - 1)
        highest = height >= response[rows, np.minimum(np.maximum(x + across, 0), response.shape[1] - 1)]
        x, y, height = x[highest], y[highest], height[highest]
    xy = np.column_stack([x, y])[np.argsort(-height, kind="stable")[:_MAX_PEAKS]]
    if len(xy) < 2:
        return xy
    return np.delete(xy, KDTree(xy).query_pairs(max(2.0, separation_px), output_type="ndarray")[:, 1], axis=0)


def new_fits(xy_px: np.ndarray, looks: np.ndarray | None = None) -> np.ndarray:
    """Return a table of newcomers that start at these points, with these looks or a typical one."""
    fits = np.zeros((len(xy_px), FIT_COLUMNS))
    looks = np.ones((len(xy_px), 1)) if looks is None else looks
    fits[:, [X, Y]], fits[:, SEEN], fits[:, LIMIT] = xy_px, 1.0, math.inf
    fits[:, LOOK : LOOK + looks.shape[1]] = looks
    return fits


def nearest(xy_px: np.ndarray, others_px: np.ndarray) -> np.ndarray:
    """Distance from each point to the nearest of some others. Tables of fits will do for either."""
    return KDTree(others_px[:, :2]).query(xy_px[:, :2])[0] if len(others_px) else np.full(len(xy_px), np.inf)


def footprint(shape: tuple[int, ...], xy_px: np.ndarray, radius_px: float) -> np.ndarray:
    """Mark the pixels within about `radius_px` of any point. A table of fits will do for the points."""
    reach, marked = int(radius_px), np.zeros(shape, bool)
    dy, dx = np.nonzero(np.hypot(*(np.indices((2 * reach + 1,) * 2) - reach)) <= radius_px)
    x, y = (np.rint(xy_px[:, axis, None]).astype(int) - reach + step for axis, step in ((X, dx), (Y, dy)))
    inside = (x >= 0) & (x < shape[1]) & (y >= 0) & (y < shape[0])
    marked[y[inside], x[inside]] = True
    return marked


def levelled(image: np.ndarray) -> np.ndarray:
    """Return an image less its median, with zero where it is unknown."""
    some = image[::4, ::4] if image.size < 20_000 else image[::8, ::8]
    some = some[np.isfinite(some)]
    flat = image - (np.partition(some, len(some) // 2)[len(some) // 2] if len(some) else np.float32(0))
    flat[np.isnan(flat)] = 0
    return flat


@dataclass(frozen=True, eq=False)
class ImageModel:
    """What is needed to fit a frame, which is first multiplied by `gain` to even out the light.

    A pixel is unknown where the background is NaN, or where it differs from that by more than `outlier`.
    """

    optics: Optics
    background: np.ndarray
    gain: np.ndarray
    outlier: float
    glints: Glints = field(default=NO_GLINTS)

    @cached_property
    def correlate(self) -> Correlator:
        """The matched filter: it gives the look that fits best at each pixel, in the family's bases."""
        return Correlator(self._duals)

    def is_hole(self, xy_px: np.ndarray, looks: np.ndarray) -> np.ndarray:
        """Whether looks at whole pixels only undo the background, as where a lingering object has moved away."""
        steps, (height, width) = np.arange(-self.optics.half, self.optics.half + 1), self.background.shape
        x, y = xy_px.T[..., None]
        window = (y + steps).clip(0, height - 1)[:, :, None], (x + steps).clip(0, width - 1)[:, None]
        light = self.background[window] / self.gain[window] * self.gain[y, x, None]
        known = np.isfinite(light)
        level = np.sum(light, (1, 2), keepdims=True, where=known) / (known.sum((1, 2), keepdims=True) + 1e-9)
        imprint = np.tensordot(np.where(known, light - level, 0), self._duals, ((1, 2), (1, 2)))
        return (imprint * looks).sum(axis=1) < -_HOLE * (looks**2).sum(axis=1)

    @cached_property
    def _duals(self) -> np.ndarray:
        optics, count = self.optics, self.optics.examples.shape[1]
        middle = optics.phases // 2 * (optics.phases + 1)
        shapes = optics.shapes[middle, :count, 0] * optics.plane[3]
        shapes = shapes - shapes @ optics.plane[:3].T @ optics.plane[:3]
        duals = optics.forms[middle, 0, :count, :count] @ shapes
        return duals.reshape(count, 2 * optics.half + 1, -1)


class Canvas:
    """One frame at a time, from which the background and the fitted particles are taken away.

    Attributes
    ----------
    residual
        What is left of the frame, where it was loaded.
    glow
        That of each glint. It is kept from frame to frame, as the next fit's start.
    """

    def __init__(self, model: ImageModel) -> None:
        self.model, pad, shape = model, model.optics.half + BORDER, model.background.shape
        self._padded = np.full([size + 2 * pad for size in shape], np.nan, np.float32)
        self.residual = self._padded[pad:-pad, pad:-pad]
        self.glow = np.zeros(len(model.glints.patches))
        self._everywhere = np.array([[0.0, 0.0, max(shape)]])

    def fit(self, image: np.ndarray, fits: np.ndarray, squares: np.ndarray | None = None) -> int:
        """Fit particles, in place, to a new frame, or to `squares` of it. Return how many failed."""
        model, squares = self.model, self._everywhere if squares is None else squares
        kernels.load(self._padded, image, model.gain, model.background, squares, model.outlier)
        return kernels.settle(self._padded, model.optics, model.glints, self.glow, fits, -1)

    def add(self, fits: np.ndarray, more: np.ndarray) -> np.ndarray:
        """Fit `more` particles beside those that are fitted already, and return all. Failures are not SEEN."""
        every = np.vstack([fits, more])
        kernels.settle(self._padded, self.model.optics, self.model.glints, self.glow, every, len(fits))
        return every

    def find(
        self, fits: np.ndarray, box: Box | None = None, limit: float = _MAX_MISFIT, passes: int = PASSES
    ) -> np.ndarray:
        """Add to the fitted particles all others in a loaded box that look like one, with a misfit below `limit`.

        The rows of `fits` keep their places in the result, in which failures are not SEEN.
        """
        optics, known, box = self.model.optics, len(fits), box or np.s_[0:, 0:]
        corner, limits = np.array([box[1].start, box[0].start]), fits[:, LIMIT].copy()
        tried = np.empty((0, 2))
        for left in reversed(range(passes)):
            looks = self.model.correlate(levelled(self.residual[box]))
            response = _resemblance(looks, optics)
            seen = fits[fits[:, SEEN] > 0, :2] - corner
            xy = peaks(response, 0, 0.7 * optics.diameter)
            xy = xy[(nearest(xy, seen) > OVERLAPPING * optics.diameter) & (nearest(xy, tried) > 1.5)]
            xy = xy[~self.model.is_hole(xy + corner, looks[:, xy[:, 1], xy[:, 0]].T)]
            if not len(xy):
                break
            height = response[xy[:, 1], xy[:, 0]]
            strong = height > _STRONG * height[0] * bool(left)
            xy, weak = xy[strong], xy[~strong]
            fits[:, LIMIT] = math.inf  # a neighbour may yet be found
            fits = self.add(fits, new_fits(xy + corner, looks[:, xy[:, 1], xy[:, 0]].T))
            tried = np.vstack([tried, xy[fits[-len(xy) :, SEEN] == 0]])
            new = fits[known:][fits[known:, SEEN] > 0]
            if (nearest(weak + corner, new) < optics.half).all() and (new[:, MISFIT] < _EXPLAINED).all():
                break
        if len(fits) > known:
            fits[:known, LIMIT], fits[known:, LIMIT] = limits, limit
            fits = self.add(fits, fits[:0])
        return np.vstack([fits[:known], fits[known:][fits[known:, SEEN] > 0]])


def _resemblance(looks: np.ndarray, optics: Optics) -> np.ndarray:
    """At each pixel, the amplitude of the example that explains most, if nearly a particle's; or else zero."""
    sizes = np.linalg.norm(optics.examples, axis=1)
    least = np.maximum(0.8 * optics.min_contrast * sizes, 0.8 * optics.least_amplitude).astype(np.float32)
    response = np.zeros(looks.shape[1:], np.float32)
    y, x = np.divmod(
        np.flatnonzero(np.einsum("kij,kij->ij", looks, looks) > least.min() ** 2), looks.shape[2]
    )
    along = (optics.examples / sizes[:, None]).astype(np.float32) @ looks[:, y, x]
    response[y, x] = (along * (along > least[:, None])).max(axis=0)
    return response

"""Fitting particles in a frame, and finding new ones: a matched filter proposes, and the joint fit judges."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft, ndimage
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from . import kernels
from .kernels import BORDER, FIT_COLUMNS, LIMIT, LOOK, MISFIT, OVERLAPPING, SEEN, Glints, Optics, X, Y, kernel
from .preprocessing import binned

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_MAX_PEAKS = 20_000  # bounds the joint fit in a frame of noise, and is far above any crowd
_MAX_MISFIT = 1.5  # a fit that leaves so much more unexplained than its own energy is no particle
PASSES = 5  # each reaches down to `_STRONG` of the last, so these span a tenfold contrast
_EXPLAINED = 0.05
"""A fit with less misfit than this has no neighbour left to find."""
_STRONG = 0.6
"""Each pass takes the peaks above this share of its highest, so that side lobes are gone before their turn."""
_HOLE = 0.5  # the frame itself shows none of a hole's look, and all of a particle's: this lies midway
_RIDGE = 0.6  # the two curvatures' difference over their sum: one is four times the other
_WHOLE = 0.8  # of a typical particle's strength
_RETRY = 4  # searches
_FEW_PAIRS = 30_000  # fewer distances are quicker to list than to look up in a tree

NO_GLINTS = Glints(np.zeros(1, np.int64), np.zeros((0, 4)), np.zeros((0, 5)))
Box = tuple[slice, slice]


class Correlator:
    """Correlates images with a few square kernels, by FFT. Beyond its edge an image is zero."""

    def __init__(self, kernels: np.ndarray) -> None:
        self._kernels, self._half = kernels[..., ::-1, ::-1].astype(np.float32), kernels.shape[-1] // 2
        self._spectra: dict[tuple[int, ...], np.ndarray] = {}

    def __call__(self, image: np.ndarray) -> np.ndarray:
        padded = tuple(
            fft.next_fast_len(max(size, self._half + 1) + self._half, True) for size in image.shape
        )
        if (spectra := self._spectra.get(padded)) is None:
            spectra = self._spectra[padded] = fft.rfft2(self._kernels, padded)
        full = fft.irfft2(fft.rfft2(image, padded) * spectra, padded)
        return full[..., self._half : self._half + image.shape[0], self._half : self._half + image.shape[1]]


@kernel
def _maxima(response: np.ndarray, threshold: float, separation_px: float) -> np.ndarray:
    """Mark the pixels above `threshold` that no pixel within `separation_px` exceeds, or equals and precedes."""
    (height, width), reach, marked = response.shape, int(separation_px), np.zeros(response.shape, np.bool_)
    for y in range(height):
        for x in range(width):
            own = response[y, x]
            if own <= threshold or own < max(response[y, max(x - 1, 0)], response[y, min(x + 1, width - 1)]):
                continue
            marked[y, x] = True
            for row in range(max(y - reach, 0), min(y + reach + 1, height)):
                for column in range(max(x - reach, 0), min(x + reach + 1, width) if marked[y, x] else 0):
                    other, earlier = response[row, column], row * width + column < y * width + x
                    if other > own or (other == own and earlier):
                        marked[y, x] &= (row - y) ** 2 + (column - x) ** 2 > separation_px**2
    return marked


def peaks(response: np.ndarray, threshold: float, separation_px: float) -> np.ndarray:
    """Return (x, y) of the local maxima above `threshold` that have nothing higher near, highest first."""
    marked = _maxima(np.ascontiguousarray(response, np.float32), float(threshold), max(1.5, separation_px))
    y, x = np.divmod(np.flatnonzero(marked), response.shape[1])
    return np.column_stack([x, y])[np.argsort(-response[y, x], kind="stable")[:_MAX_PEAKS]]


def tolerance_px(diameter_px: float) -> float:
    """The error beyond which a position must be marked doubtful: a pixel, or 4% of a large particle."""
    return max(1.0, diameter_px / 25)


def new_fits(xy_px: np.ndarray, looks: np.ndarray | None = None) -> np.ndarray:
    """Return a table of newcomers that start at these points, with these looks or a typical one."""
    fits = np.zeros((len(xy_px), FIT_COLUMNS))
    looks = np.ones((len(xy_px), 1)) if looks is None else looks
    fits[:, [X, Y]], fits[:, SEEN], fits[:, LIMIT] = xy_px, 1.0, math.inf
    fits[:, LOOK : LOOK + looks.shape[1]] = looks
    return fits


def nearest(xy_px: np.ndarray, others_px: np.ndarray) -> np.ndarray:
    """Distance from each point to the nearest of some others. Tables of fits will do for either."""
    if len(xy_px) * len(others_px) < _FEW_PAIRS:
        return cdist(xy_px[:, :2], others_px[:, :2]).min(axis=1, initial=np.inf)
    return KDTree(others_px[:, :2], balanced_tree=False).query(xy_px[:, :2])[0]


@kernel
def _mark_discs(marked: np.ndarray, xy_px: np.ndarray, radius_px: float) -> None:
    for k in range(len(xy_px)):
        x, y = xy_px[k, X], xy_px[k, Y]
        for row in range(max(math.ceil(y - radius_px), 0), min(math.floor(y + radius_px) + 1, len(marked))):
            chord = math.sqrt(max(radius_px**2 - (row - y) ** 2, 0.0))
            for column in range(max(math.ceil(x - chord), 0), min(int(x + chord) + 1, marked.shape[1])):
                marked[row, column] = True


def footprint(shape: tuple[int, ...], xy_px: np.ndarray, radius_px: float) -> np.ndarray:
    """Mark the pixels within `radius_px` of any point. A table of fits will do for the points."""
    _mark_discs(marked := np.zeros(shape, bool), np.ascontiguousarray(xy_px, float), float(radius_px))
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
    def stride(self) -> int:
        """The side of the blocks of pixels in which the frame is searched: as large as the sharpest look allows."""
        optics = self.optics
        return int(
            max(
                1,
                min(1.5 * optics.sharp_px + 0.3, optics.diameter / 3 + 1.5, self.background.size**0.5 / 100),
            )
        )

    def propose(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the blocks (x, y) in which an example look stands out, its strength, and the look; strongest first.

        It is a matched filter that is blind to a slope and to a parabola, and so to glare and to wide blurs.
        """
        optics, (correlate, units, norms) = self.optics, self._filter
        products = np.ascontiguousarray(correlate(levelled(binned(residual, self.stride))))
        least = (
            0.8
            * norms
            * np.maximum(
                optics.min_contrast, optics.least_amplitude / np.linalg.norm(optics.examples, axis=1)
            )
        )
        response, best = _best_examples(products, units, least)
        x, y = peaks(response, 0, 0.5 * optics.diameter / self.stride).T
        # A look that only undoes the background is the hole that a lingering object has left.
        real = (self._imprint[:, y, x].T * units[best[y, x]]).sum(axis=1) > -_HOLE * response[y, x]
        real &= _is_peak(products, units[best[y, x]], x, y)
        x, y = x[real], y[real]
        strength, best = response[y, x], best[y, x]
        return np.column_stack([x, y]), strength, (strength / norms[best])[:, None] * optics.examples[best]

    @cached_property
    def _imprint(self) -> np.ndarray:
        light, room = (
            levelled(binned(self.background / self.gain, self.stride)),
            self.optics.half // self.stride,
        )
        products = self._filter[0](np.pad(light, room, mode="edge"))[:, room:-room, room:-room]
        return products * binned(self.gain, self.stride)

    @cached_property
    def _filter(self) -> tuple[Correlator, np.ndarray, np.ndarray]:
        """Correlation with the bases as the blocks show them; each example at unit norm there; and its norm."""
        optics, count, stride = self.optics, self.optics.examples.shape[1], self.stride
        middle, side = optics.phases // 2 * (optics.phases + 1), 2 * optics.half + 1
        every = np.s_[..., optics.half % stride :: stride, optics.half % stride :: stride]
        shapes = optics.shapes[middle, :count, 0].reshape(count, side, side)
        shapes = ndimage.gaussian_filter(shapes, math.sqrt((stride**2 - 1) / 12), axes=(1, 2))[every]
        disc = optics.plane[3].reshape(side, side)[every]
        y, x = (np.indices((side, side)) - optics.half)[every]
        terms = [disc * term for term in (1, x * x + y * y, x, y, x * y, x * x - y * y)]
        smooth = np.linalg.qr(np.reshape(terms, (len(terms), -1)).T)[0]
        flat = (shapes * disc).reshape(count, -1)
        flat = flat - flat @ smooth @ smooth.T
        norms = np.linalg.norm(optics.examples @ flat, axis=1) + 1e-30
        typical = norms[0]
        return (
            Correlator(flat.reshape(shapes.shape) / typical),
            optics.examples / norms[:, None],
            norms / typical,
        )


class Rejected:
    """Where proposals have lately proved to be no particle. They are tried again after a while, or if they grow."""

    def __init__(self, model: ImageModel) -> None:
        shape = [size // model.stride + 2 for size in model.background.shape]
        self._height, self._until, self.searches = np.zeros(shape, np.float32), np.zeros(shape, np.int64), 0
        self.strong = False
        """Whether the last search rejected something as strong as a particle, which is tried every time."""

    def add(self, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> None:
        """Note blocks, with those around them, and the height of the matched filter there."""
        self.strong = bool((height > _WHOLE).any())
        x, y, height = (own[height <= _WHOLE] for own in (x, y, height))
        around = y[:, None, None] + np.arange(3)[:, None], x[:, None, None] + np.arange(3)
        self._height[around], self._until[around] = 1.2 * height[:, None, None], self.searches + _RETRY

    def holds(self, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> np.ndarray:
        return (self._until[y + 1, x + 1] > self.searches) & (height < self._height[y + 1, x + 1])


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
        self,
        fits: np.ndarray,
        limit: float = _MAX_MISFIT,
        passes: int = PASSES,
        rejected: Rejected | None = None,
    ) -> np.ndarray:
        """Add to the fitted particles all others that look like one, with a misfit below `limit`.

        The rows of `fits` keep their places in the result, in which failures are not SEEN.
        """
        model, optics, known, limits = self.model, self.model.optics, len(fits), fits[:, LIMIT].copy()
        rejected, tried = rejected or Rejected(model), [np.empty((3, 0))]
        rejected.searches += 1
        for left in reversed(range(passes)):
            blocks, height, looks = model.propose(self.residual)
            (x, y), xy = blocks.T, model.stride * (blocks + 0.5) - 0.5
            fresh = ~rejected.holds(x, y, height) & (nearest(blocks, np.hstack(tried).T) > 1.5)
            fresh[fresh] = nearest(xy[fresh], fits[fits[:, SEEN] > 0]) > OVERLAPPING * optics.diameter
            if not fresh.any():
                break
            strong = fresh & (height > _STRONG * height[fresh][0] * bool(left))
            tried.append(np.array([x, y, height])[:, strong])
            more = new_fits(xy[strong], looks[strong])
            if passes == 1:
                more[:, LIMIT] = limit
            else:  # a neighbour may yet be found
                fits[:, LIMIT] = math.inf
            fits = self.add(fits, more)
            new = fits[known:][fits[known:, SEEN] > 0]
            if (new[:, MISFIT] < _EXPLAINED).all() and (
                nearest(xy[fresh & ~strong], new) < optics.half
            ).all():
                break
        fits[:known, LIMIT], fits[known:, LIMIT] = limits, limit
        if passes > 1 and fits[known:, SEEN].any():
            fits = self.add(fits, fits[:0])
        x, y, height = np.hstack(tried)[:, fits[known:, SEEN] == 0]
        rejected.add(x.astype(int), y.astype(int), height)
        return np.vstack([fits[:known], fits[known:][fits[known:, SEEN] > 0]])


def _is_peak(products: np.ndarray, units: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether the response falls off along both axes, as on an arc or an edge it does not (Lowe's test in SIFT)."""
    rows, columns = (
        (own[:, None] + (-1, 0, 1)).clip(0, size - 1)
        for own, size in zip((y, x), products.shape[1:], strict=True)
    )
    around = np.einsum("kb,bkij->ijk", units, products[:, rows[:, :, None], columns[:, None]])
    xx, yy = 2 * around[1, 1] - around[1, 0] - around[1, 2], 2 * around[1, 1] - around[0, 1] - around[2, 1]
    xy = (around[0, 0] + around[2, 2] - around[0, 2] - around[2, 0]) / 4
    cut = (rows[:, 2] - rows[:, 0] < 2) | (columns[:, 2] - columns[:, 0] < 2)
    return cut | (np.hypot(xx - yy, 2 * xy) < _RIDGE * (xx + yy))


@kernel
def _best_examples(
    products: np.ndarray, units: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each block, the strength and the index of the example that explains most, of those above their `least`."""
    response, best = np.zeros(products.shape[1:], np.float32), np.zeros(products.shape[1:], np.int32)
    along = np.empty(products.shape[2], np.float32)
    for example in range(len(units)):
        floor, index = np.float32(least[example]), np.int32(example)
        for y in range(len(response)):
            for x in range(len(along)):
                along[x] = 0
            for basis in range(len(products)):
                share = np.float32(units[example, basis])
                for x in range(len(along)):
                    along[x] += share * products[basis, y, x]
            for x in range(len(along)):
                better = along[x] > max(floor, response[y, x])
                response[y, x] = along[x] if better else response[y, x]
                best[y, x] = index if better else best[y, x]
    return response, best

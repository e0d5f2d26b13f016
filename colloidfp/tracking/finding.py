"""Finding particles anywhere in a frame: trackpy picks the peaks of a matched filter, and the joint fit judges them."""

import numpy as np
import trackpy
from scipy import fft

from .kernels import (
    AMPLITUDE,
    FIT_COLUMNS,
    MAX_MISFIT,
    MISFIT,
    OVERLAPPING,
    SEEN,
    USUAL,
    Optics,
    X,
    Y,
    fit_all,
    is_particle,
    paint_out,
)
from .template import footprint

MAX_PEAKS = 2000  # bounds the joint fit in a frame of noise; crowds go to plain trackpy long before
_PASSES = 5  # each reaches down to `_STRONG` of the last, so these span a tenfold contrast
_SAME_PX = 0.5  # a known particle that is fitted again moves by less
_EXPLAINED = 0.05
"""A fit with less misfit than this has no neighbour left to find."""
_STRONG = 0.6
"""Each pass takes the peaks above this share of its highest, so that side lobes are gone before their turn."""


class Correlator:
    """Correlates frames of one shape with a few square kernels, by FFT. Beyond the edge a frame is zero."""

    def __init__(self, kernels: np.ndarray, shape: tuple[int, ...]) -> None:
        self._half, self._shape = kernels.shape[-1] // 2, shape
        self._padded = [fft.next_fast_len(size + 2 * self._half, real=True) for size in shape]
        self._spectra = fft.rfft2(kernels[..., ::-1, ::-1].astype(np.float32), self._padded)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        full = fft.irfft2(fft.rfft2(image, self._padded) * self._spectra, self._padded)
        return full[..., self._half : self._half + self._shape[0], self._half : self._half + self._shape[1]]


def peaks(response: np.ndarray, threshold: float, separation_px: float) -> np.ndarray:
    """Return (x, y) of the local maxima above `threshold`, highest first."""
    above = response > threshold
    rows, columns = np.flatnonzero(above.any(axis=1)), np.flatnonzero(above.any(axis=0))
    if not len(rows):
        return np.empty((0, 2), int)
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    excess = np.where(above[box], response[box] - threshold, 0)
    levels = np.ceil(excess * (2**30 / excess.max())).astype(np.int32)  # trackpy would cut floats to 8 bits
    levels = np.pad(levels, ((0, 1), (0, 0)))
    levels[-1, 0] = 1  # the threshold that trackpy takes from the lowest level then excludes no peak
    found = trackpy.grey_dilation(levels, max(2.0, separation_px), percentile=0, margin=0, precise=True)
    found = np.reshape(found, (-1, 2)).astype(int) + np.array([rows[0], columns[0]])
    return found[np.argsort(-response[tuple(found.T)], kind="stable")][:MAX_PEAKS, ::-1]


def new_fits(xy_px: np.ndarray, amplitude: np.ndarray | float = 1.0) -> np.ndarray:
    """Return a table of fits that start at these points."""
    fits = np.zeros((len(xy_px), FIT_COLUMNS))
    fits[:, [X, Y]], fits[:, AMPLITUDE], fits[:, [SEEN, USUAL]] = xy_px, amplitude, 1.0
    return fits


def nearest(fits: np.ndarray, xy_px: np.ndarray) -> np.ndarray:
    """Distance from each fit to the nearest of some points."""
    return np.linalg.norm(fits[:, None, [X, Y]] - xy_px, axis=2).min(axis=1, initial=np.inf)


class Finder:
    """Finds all that resembles the template in frames with a known background."""

    def __init__(self, optics: Optics, background: np.ndarray) -> None:
        self.optics, self.background = optics, background
        middle, side = len(optics.filters) // 2, 2 * optics.half + 1
        self._amplitude = Correlator(optics.filters[middle, middle, 0].reshape(side, side), background.shape)

    def find(self, frame: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """Return the fits of all particles in a float32 frame, starting from those `known` to be there."""
        known = new_fits(np.empty((0, 2))) if known is None else known
        fits = self._settle(frame, known.copy())
        threshold = 0.8 * self.optics.min_contrast
        for _ in range(_PASSES):
            residual = frame - self.background
            residual[~np.isfinite(residual)] = 0
            residual -= np.median(residual[::8, ::8])
            paint_out(residual, self.optics, fits)
            response = self._amplitude(residual)
            response[footprint(frame.shape, fits, OVERLAPPING * self.optics.diameter)] = 0
            xy = peaks(response, max(threshold, _STRONG * response.max()), 0.7 * self.optics.diameter)
            if not len(xy):
                break
            before = len(fits)
            fits = self._settle(frame, np.vstack([fits, new_fits(xy, response[xy[:, 1], xy[:, 0]])]))
            if len(fits) <= before and _STRONG * response.max() <= threshold:
                break
            response[footprint(frame.shape, fits, self.optics.half)] = 0
            if response.max() <= threshold and np.all(fits[:, MISFIT] < _EXPLAINED):
                break
        return fits[(fits[:, MISFIT] < MAX_MISFIT) | (nearest(fits, known[:, [X, Y]]) < _SAME_PX)]

    def _settle(self, frame: np.ndarray, fits: np.ndarray) -> np.ndarray:
        """Fit jointly, and drop what proves to be no particle, until all that is left is one."""
        while True:
            fit_all(frame, self.background, self.optics, fits)
            for i in np.argsort(fits[:, AMPLITUDE]).tolist():
                fits[i, SEEN] = is_particle(fits, i, self.optics, frame.shape)
            if fits[:, SEEN].all():
                return fits
            fits = fits[fits[:, SEEN] > 0]

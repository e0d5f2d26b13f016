"""What a frame would show without its particles: uneven light, dust, and anything else that never moves."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .kernels import AMPLITUDE, X, Y

_ENOUGH_VIEWS = 5  # a median of fewer is noisier than the smoothed light
_ENOUGH_SEEN = 0.25  # share of the pixels; a surface through fewer, such as the corners, may go anywhere
_OUTLYING = 6.0  # median deviations: four standard deviations of Gaussian noise
_EVEN = 0.02  # light that varies less among the particles cannot show how their contrast follows it


def rough_background(image: np.ndarray, diameter_px: float) -> np.ndarray:
    """The light alone, before any particle is known: medians of blocks a few diameters wide, interpolated."""
    block = int(min(max(16, 3 * diameter_px), *image.shape))
    rows, columns = (size // block for size in image.shape)
    blocks = image[: rows * block, : columns * block].reshape(rows, block, columns, block)
    step = block // 16  # 256 pixels give a median well enough
    return _enlarge(
        np.median(blocks[:, ::step, :, ::step] if step else blocks, axis=(1, 3)), block, image.shape
    )


def static_background(
    images: Sequence[np.ndarray], covered: Sequence[np.ndarray], diameter_px: float
) -> np.ndarray:
    """The median of each pixel over the frames in which no particle covers it.

    Where too few frames give a view, as under a particle that hardly moves, the light is interpolated.
    """
    levels = np.array([np.median(image[::8, ::8]) for image in images])
    stack, views = (
        np.empty((len(images), *images[0].shape), np.float32),
        np.full(images[0].shape, len(images)),
    )
    for layer, image, hidden, change in zip(stack, images, covered, levels - np.median(levels), strict=True):
        np.subtract(image, np.float32(change), out=layer)
        layer[hidden] = np.inf
        views -= hidden
    ordered = np.ascontiguousarray(stack.reshape(len(images), -1).T)
    ordered.sort(axis=-1)
    starts = len(images) * np.arange(views.size).reshape(views.shape)
    median = (ordered.take(starts + np.maximum(views - 1, 0) // 2) + ordered.take(starts + views // 2)) / 2
    if np.mean(views > 0) < _ENOUGH_SEEN:
        return np.median([rough_background(image, 2 * diameter_px) for image in images[:3]], axis=0)
    known = views > 0
    median[~known] = 0
    excess = np.abs(median - smooth_light(median, known, 3 * diameter_px))
    known &= excess <= _OUTLYING * np.median(excess[known][::7])  # other objects are not part of the light
    light = smooth_light(median * known, known, diameter_px)
    return np.where(views >= _ENOUGH_VIEWS, median, light).astype(np.float32)


def flat_field(background: np.ndarray, fits: np.ndarray, contrast: float) -> np.ndarray | None:
    """Return the factor that evens out the light, or None if there is no need or no ground for one.

    In transmitted light a particle's image is proportional to the light, whose slope would shift its centre.
    That is assumed unless the background is too dark to be the light, or the particles' amplitudes show
    that they do not follow it. `contrast` is the height of the template, in grey levels.
    """
    if not len(fits):
        return None
    light = ndimage.uniform_filter(background, 3)
    at_fits = ndimage.map_coordinates(light, fits[:, [Y, X]].T, order=0, mode="nearest")
    level = float(np.median(at_fits))
    if level < 0.5 * contrast or at_fits.min() <= 0 or np.ptp(at_fits) < _EVEN * level:
        return None
    amplitude = fits[:, AMPLITUDE]
    if np.std(amplitude) < 0.7 * np.std(amplitude * level / at_fits):
        return None
    return level / np.maximum(light, level / 3)


def smooth_light(values: np.ndarray, known: np.ndarray, diameter_px: float) -> np.ndarray:
    """A quadratic surface through the known pixels, plus a local mean of what it leaves."""
    block = int(max(1, min(diameter_px / 3, min(values.shape) / 4)))
    rows, columns = (size // block for size in values.shape)
    weight, total = (
        array[: rows * block, : columns * block].reshape(rows, block, columns, block).mean(axis=(1, 3))
        for array in (known, values)
    )
    y, x = np.meshgrid(np.linspace(-1, 1, rows), np.linspace(-1, 1, columns), indexing="ij")
    terms = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)
    surface = (
        terms @ np.linalg.lstsq((terms * weight[..., None]).reshape(-1, 6), total.ravel(), rcond=1e-3)[0]
    )
    width = max(diameter_px, 4) / block
    local = ndimage.gaussian_filter(total - weight * surface, width) / (
        ndimage.gaussian_filter(weight, width) + 0.01
    )
    return _enlarge(surface + local, block, values.shape)


def _enlarge(coarse: np.ndarray, block: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate values at the centres of blocks to every pixel, continuing the slope to the edges."""
    coarse = coarse.astype(np.float32)
    for axis, size in reversed(list(enumerate(shape))):
        place = (np.arange(size) + 0.5) / block - 0.5
        last = coarse.shape[axis] - 1
        low = np.clip(np.floor(place).astype(int), 0, max(last - 1, 0))
        share = np.expand_dims(place - low, 1 - axis).astype(np.float32)
        coarse = (1 - share) * coarse.take(low, axis) + share * coarse.take(np.minimum(low + 1, last), axis)
    return np.ascontiguousarray(coarse, np.float32)

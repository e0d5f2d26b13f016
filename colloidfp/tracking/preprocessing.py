"""From a camera's frames to those that are fitted: cropping, binning, hot pixels, background and flat field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import ndimage, sparse

from ..errors import InputError
from ..io.movies.source import Warn
from .kernels import AMPLITUDE, X, Y, kernel

_KERNEL_TYPES = {"B": np.uint8, "H": np.uint16}  # all else becomes float32

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
_LARGEST_PX = 28.0  # a wider particle gains no precision from its pixels, and its fit costs their number
_SPIKE_SIGMAS = 10.0  # noise never reaches this
_SPIKE_SKIRT = 0.12  # of its height, at the 8 pixels around it; even a spot with a sigma of 0.6 px has more
_TEXT_STEP = 0.45  # of the frame's range, from one pixel to the next; optics blur an edge over several
_TEXT_MARGIN = 0.25  # cameras write along an edge, within this share of the frame
ENOUGH_VIEWS = 5  # a median of fewer is noisier than the smoothed light
_ENOUGH_SEEN = 0.25  # share of the pixels; a surface through fewer, such as the corners, may go anywhere
_OUTLYING = 6.0  # median deviations: four standard deviations of Gaussian noise
_EVEN = 0.02  # light that varies less among the particles cannot show how their contrast follows it


@dataclass(frozen=True, eq=False)
class View:
    """The part of a frame that is fitted, and how it is prepared.

    Attributes
    ----------
    box
        ``x0, y0, x1, y1`` in the whole frame.
    mosaic
        Whether the frames are a colour camera's raw mosaic.
    binning
        How many pixels are averaged along each axis.
    """

    box: tuple[int, int, int, int]
    mosaic: bool = False
    binning: int = 1

    @classmethod
    def of(cls, shape: tuple[int, ...], crop_px: tuple[int, int, int, int] | None, name: str) -> "View":
        """Cut a crop to frames of this shape, and refuse one that misses them."""
        x0, y0, x1, y1 = crop_px or (0, 0, shape[1], shape[0])
        if x0 >= shape[1] or y0 >= shape[0]:
            raise InputError(
                name,
                f"crop_px starts at ({x0}, {y0}), outside its frames, {shape[1]} px wide and {shape[0]} high",
                "Give x0, y0, x1, y1 in pixels, from the top left corner.",
            )
        return cls((x0, y0, min(x1, shape[1]), min(y1, shape[0])))

    def __call__(self, image: np.ndarray) -> np.ndarray:
        x0, y0, x1, y1 = self.box
        image = image[y0:y1, x0:x1]
        return for_kernels(binned(_demosaicked(image) if self.mosaic else image, self.binning))

    def to_frame(self, xy_px: np.ndarray) -> np.ndarray:
        """Turn positions in the view into the whole frame's pixels."""
        return (xy_px + 0.5) * self.binning - 0.5 + self.box[:2]

    def from_frame(self, xy_px: np.ndarray) -> np.ndarray:
        """The inverse of `to_frame`."""
        return (xy_px - self.box[:2] + 0.5) / self.binning - 0.5


def for_kernels(image: np.ndarray) -> np.ndarray:
    """Return an image as one of a few types of array, since the kernels are compiled anew for each."""
    image = np.ascontiguousarray(image, _KERNEL_TYPES.get(image.dtype.char, np.float32)).view()
    image.flags.writeable = False
    return image


def as_float(image: np.ndarray) -> np.ndarray:
    """Return a float32 copy of a frame, with the median in place of pixels that are not numbers."""
    copy = np.array(image, np.float32, order="C")
    if image.dtype.kind == "f" and not (finite := np.isfinite(copy)).all():
        copy[~finite] = np.median(copy[finite]) if finite.any() else 0
    return copy


def binning_for(diameter_px: float) -> int:
    """How many pixels to average along each axis, for particles of this size."""
    return int(diameter_px // _LARGEST_PX) + 1


def binned(image: np.ndarray, factor: int) -> np.ndarray:
    """Average blocks of pixels. What is left over at the right and the bottom is dropped."""
    if factor == 1:
        return image
    return _block_means(for_kernels(image), factor)


@kernel
def _block_means(image: np.ndarray, factor: int) -> np.ndarray:
    means = np.zeros((image.shape[0] // factor, image.shape[1] // factor), np.float32)
    line, share = np.empty(image.shape[1], np.float32), np.float32(1 / factor**2)
    for row in range(len(means)):
        for column in range(len(line)):
            line[column] = 0
        for k in range(factor):
            own = image[row * factor + k]
            for column in range(len(line)):
                line[column] += own[column]
        for k in range(factor):
            for column in range(means.shape[1]):
                means[row, column] += share * line[np.uint64(column * factor + k)]
    return means


def noise_level(image: np.ndarray) -> float:
    """The standard deviation of the noise, from pixels two apart, which have one colour in a mosaic."""
    rows = image[:: max(1, len(image) // 12)]
    steps = np.abs(rows[:, 2:] - rows[:, :-2])
    return float(np.median(steps)) * 1.48 / 2**0.5 if steps.size else 0.0


def find_artefacts(frames: list[np.ndarray], view: View, name: str, warn: Warn) -> tuple[View, np.ndarray]:
    """Look for a mosaic, hot pixels and burned-in text. Return the view, and the pixels to be ignored."""
    images = [as_float(view(frame)) for frame in frames[:: len(frames) // 5 + 1]]
    if _is_mosaic(images):
        view = replace(view, mosaic=True)
        warn(f"{name}: its frames are a colour camera's raw mosaic, which is smoothed away for tracking")
    hot = np.mean([_spikes(image) for image in images], axis=0) > 0.4
    text = _overlay(images)
    if text.any():
        y, x = np.nonzero(text)
        warn(
            f"{name}: burned-in text or a blank border, within x = {x.min() + view.box[0]} to "
            f"{x.max() + view.box[0]} and y = {y.min() + view.box[1]} to {y.max() + view.box[1]} px, is ignored"
        )
    ignored = hot | text
    return view, ndimage.binary_dilation(ignored, np.ones((3, 3))) if view.mosaic else ignored


def cleaned(image: np.ndarray, ignored: np.ndarray, diameter_px: float) -> np.ndarray:
    """Return a float copy of a frame, with the surrounding light in place of spikes and ignored pixels."""
    image = as_float(image)
    if ignored.any():
        image[ignored] = smooth_light(image * ~ignored, ~ignored, diameter_px)[ignored]
    y, x = np.divmod(np.flatnonzero(_spikes(image)), image.shape[1])
    if len(y):
        image[y, x] = np.median(_around(image, y, x, 1), axis=0)
    return image


def _spikes(image: np.ndarray) -> np.ndarray:
    """Mark the pixels that stand out more sharply than anything that came through a lens."""
    marked, some = np.zeros(image.shape, bool), image[:: len(image) // 48 + 1, :: image.shape[1] // 48 + 1]
    # The second bound is for frames whose noise a codec has removed.
    least = max(_SPIKE_SIGMAS * noise_level(image), 0.5 * float(some.std()), 0.1 * float(np.ptp(some)))
    y, x = np.divmod(
        np.flatnonzero(_peaked(np.pad(image, 1, mode="reflect"), np.float32(1.5 * least))), image.shape[1]
    )
    if not len(y):
        return marked
    skirt, level = (np.median(_around(image, y, x, step), axis=0) for step in (1, 3))
    height = image[y, x] - level
    sharp = (np.abs(height) > least) & (np.abs(skirt - level) < _SPIKE_SKIRT * np.abs(height))
    alone = np.median(np.abs(_around(image, y, x, 2) - level), axis=0) < _SPIKE_SKIRT * np.abs(height)
    marked[y, x] = sharp & alone  # a small particle's core may have a skirt that crosses zero, but not twice
    return marked


@kernel
def _peaked(padded: np.ndarray, least: np.float32) -> np.ndarray:
    """Mark the pixels at which an image bends by more than `least` along both diagonals."""
    marked = np.empty((padded.shape[0] - 2, padded.shape[1] - 2), np.bool_)
    for y in range(len(marked)):
        above, own, below = padded[y], padded[y + 1], padded[y + 2]
        for x in range(marked.shape[1]):
            twice = own[x + 1] + own[x + 1]
            marked[y, x] = (
                min(abs(twice - above[x] - below[x + 2]), abs(twice - above[x + 2] - below[x])) > least
            )
    return marked


def _around(image: np.ndarray, y: np.ndarray, x: np.ndarray, step: int) -> np.ndarray:
    """The eight pixels at `step` from each of some: shape (8, N)."""
    down, across = step * np.array([[-1, -1, -1, 0, 0, 1, 1, 1], [-1, 0, 1, -1, 1, -1, 0, 1]])[..., None]
    return image[(y + down).clip(0, image.shape[0] - 1), (x + across).clip(0, image.shape[1] - 1)]


def _is_mosaic(images: list[np.ndarray]) -> bool:
    """Whether the four pixels of each 2 x 2 cell differ in the same way all over the frames."""
    rows, columns = (size // 2 * 2 for size in images[0].shape)
    if min(rows, columns) < 8:
        return False
    mean = np.mean(images, axis=0)
    cells = (mean - _demosaicked(mean))[:rows, :columns].reshape(rows // 2, 2, columns // 2, 2)
    spread, noise = np.ptp(np.median(cells, axis=(0, 2))), noise_level(images[0])
    return bool(spread > max(noise, 0.03 * abs(np.median(mean[::4, ::4]))) > 0)  # filters differ by far more


def _demosaicked(image: np.ndarray) -> np.ndarray:
    """Smooth by 1, 2, 1 along both axes, which gives every pixel the same share of each colour."""
    padded = np.pad(image.astype(np.float32), 1, mode="reflect")
    lines = padded[:-2] + padded[2:] + 2 * padded[1:-1]
    return (lines[:, :-2] + lines[:, 2:] + 2 * lines[:, 1:-1]) / 16


def _overlay(images: list[np.ndarray]) -> np.ndarray:
    """Mark lines of text, and black strips, along the frame's edges."""
    low, high = np.min(images, axis=0), np.max(images, axis=0)
    darkest, span = low.min(), float(high.max() - low.min())
    level, noise = float(np.median(high[::4, ::4])), noise_level(images[0])
    marked = np.zeros(low.shape, bool)
    if span < 3 * _SPIKE_SIGMAS * noise or not span:
        return marked
    black = high < darkest + 0.03 * min(span, level - darkest)
    if level - darkest > 2 * _SPIKE_SIGMAS * noise and black.mean() > 0.005:
        for axis in (0, 1):  # a strip runs along a whole edge, though text may cover half of it
            strip = black.mean(axis=axis) > 0.4
            edges = np.minimum.accumulate(strip) | np.minimum.accumulate(strip[::-1])[::-1]
            marked |= np.expand_dims(ndimage.binary_dilation(edges), axis)
    rows, columns = (np.abs(np.linspace(-0.5, 0.5, size)) > 0.5 - _TEXT_MARGIN for size in low.shape)
    strokes = np.zeros(low.shape, np.uint8)
    for image in images:
        strokes[:, 1:] += np.abs(image[:, 1:] - image[:, :-1]) > _TEXT_STEP * span
    lasting = (strokes > len(images) / 2) & (rows[:, None] | columns)
    if lasting.sum() < 20:  # about the upright strokes of two digits
        return marked
    labels, _ = ndimage.label(ndimage.maximum_filter((strokes > 0) & (rows[:, None] | columns), (3, 17)))
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        height, width = labels[box].shape
        if width - 16 > 2 * (height - 2) and np.sum(lasting[box] & (labels[box] == label)) >= 20:
            marked[max(box[0].start - 2, 0) : box[0].stop + 2, box[1]] = True
    return marked if marked.mean() < 0.5 else np.zeros_like(marked)


# The background: what a frame would show without its particles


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
    levels = np.array([np.median(image[::8, ::8]) for image in images], np.float32)
    median, views = _masked_median(
        np.array(images, np.float32), np.array(covered), levels - np.median(levels)
    )
    if np.mean(views.ravel()[::31] > 0) < _ENOUGH_SEEN:
        return np.median([rough_background(image, 2 * diameter_px) for image in images[:3]], axis=0)
    known = views > 0
    excess = np.abs(median - smooth_light(median, known, 3 * diameter_px))
    known &= excess <= _OUTLYING * np.median(
        excess.ravel()[::31][known.ravel()[::31]]
    )  # other objects are not part of the light
    light = smooth_light(median * known, known, diameter_px)
    seen = views >= ENOUGH_VIEWS
    if not seen.any():
        return light
    return np.where(seen, median, light + _local_mean((median - light) * seen, seen, diameter_px / 2))


@kernel
def _masked_median(
    images: np.ndarray, covered: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The median of each pixel's uncovered values, less their frames' levels, and their number.

    An insertion sort without branches orders a whole row of pixels at once.
    """
    count, height, width = images.shape
    median, views = np.zeros((height, width), np.float32), np.zeros((height, width), np.int32)
    ordered, hidden = np.empty((count, width), np.float32), np.float32(np.inf)
    for y in range(height):
        for k in range(count):
            new = ordered[k]
            for x in range(width):
                new[x] = hidden if covered[k, y, x] else images[k, y, x] - levels[k]
                views[y, x] += np.int32(not covered[k, y, x])
            for earlier in range(k):
                old = ordered[earlier]
                for x in range(width):
                    a, b = old[x], new[x]
                    old[x] = min(a, b)
                    new[x] = max(a, b)
        for x in range(width):
            seen = views[y, x]
            if seen > 0:
                median[y, x] = (ordered[(seen - 1) // 2, x] + ordered[seen // 2, x]) / 2
    return median, views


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
    block = int(max(1, min(max(diameter_px / 2, 4), min(values.shape) / 4)))
    weight, total = (binned(array.astype(np.float32, copy=False), block) for array in (known, values))
    rows, columns = weight.shape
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


def _local_mean(values: np.ndarray, known: np.ndarray, width_px: float) -> np.ndarray:
    """Carry known values into the gaps between them, by normalised convolution. Far from all it gives zero."""
    block = int(max(1, min(max(width_px / 1.5, 2), min(values.shape) / 4)))
    weight, total = (
        ndimage.gaussian_filter(binned(array.astype(np.float32, copy=False), block), width_px / block)
        for array in (known, values)
    )
    return _enlarge(total / (weight + 0.003), block, values.shape)


def _enlarge(coarse: np.ndarray, block: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate values at the centres of blocks to every pixel, continuing the slope to the edges."""
    down, across = (
        _interpolation(count, block, size) for count, size in zip(coarse.shape, shape, strict=True)
    )
    return down @ np.ascontiguousarray((across @ coarse.astype(np.float32).T).T)


@lru_cache(16)
def _interpolation(count: int, block: int, size: int) -> sparse.csr_array:
    place = (np.arange(size) + 0.5) / block - 0.5
    low = np.clip(np.floor(place).astype(int), 0, max(count - 2, 0))
    shares, blocks = np.append(1 + low - place, place - low), np.append(low, np.minimum(low + 1, count - 1))
    return sparse.csr_array((shares.astype(np.float32), (np.tile(np.arange(size), 2), blocks)), (size, count))

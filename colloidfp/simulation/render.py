"""Synthetic bright-field frames: each sphere is a bright core in a dark ring."""

import math
from collections.abc import Iterator

import numpy as np

from ..io.movies.writing import write_movie

__all__ = ["render_frames", "write_movie"]

_NOISE_POOL = 8
"""Each frame's noise is a random stretch of a pool this many frames long, which is far quicker to draw."""


def contrast(distance: np.ndarray) -> np.ndarray:
    """Relative change of intensity at `distance` from a sphere's centre, in radii."""
    core = 0.7 * np.exp(-((distance / 0.55) ** 4))
    ring = 0.45 * np.exp(-0.5 * ((distance - 0.95) / 0.18) ** 2)
    return core - ring


def render_frames(
    xy_px: np.ndarray,
    shape: tuple[int, int],
    radius_px: float,
    *,
    seed: int = 0,
    level: float = 130.0,
    noise: float = 3.0,
    uneven: float = 0.0,
) -> Iterator[np.ndarray]:
    """Yield one 8-bit frame for each row of positions.

    Parameters
    ----------
    xy_px
        Centres, shape (F, N, 2), with the centre of the top left pixel at (0, 0). NaN hides a particle.
    shape
        Height and width of a frame.
    level, noise
        Grey level of the background, and the standard deviation of the Gaussian noise.
    uneven
        Fraction by which the light falls from its brightest spot to the farthest corner.
    """
    rng = np.random.default_rng(seed)
    light = level * _illumination(shape, uneven)
    pool = noise * rng.standard_normal(_NOISE_POOL * light.size, dtype=np.float32)
    for centres in xy_px:
        image = light.copy()
        for x, y in centres[np.isfinite(centres).all(axis=1)].tolist():
            _paint(image, light, x, y, radius_px)
        start = rng.integers(len(pool) - light.size)
        image += pool[start : start + light.size].reshape(shape)
        yield np.rint(image, out=image).clip(0, 255, out=image).astype(np.uint8)


def _illumination(shape: tuple[int, int], uneven: float) -> np.ndarray:
    rows, columns = np.indices(shape, dtype=np.float32)
    squared = (rows / shape[0] - 0.4) ** 2 + (columns / shape[1] - 0.3) ** 2
    return 1 - uneven * squared / squared.max()


def _paint(image: np.ndarray, light: np.ndarray, x: float, y: float, radius_px: float) -> None:
    reach = math.ceil(1.7 * radius_px) + 1
    top, bottom = (min(max(round(y) + side, 0), image.shape[0]) for side in (-reach, reach + 1))
    left, right = (min(max(round(x) + side, 0), image.shape[1]) for side in (-reach, reach + 1))
    squared = (np.arange(top, bottom)[:, None] - y) ** 2 + (np.arange(left, right) - x) ** 2
    window = np.s_[top:bottom, left:right]
    image[window] += light[window] * contrast(np.sqrt(squared, dtype=np.float32) / radius_px)

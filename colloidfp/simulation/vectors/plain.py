"""The operations of `intrinsics` on small arrays, by numba's public interface alone."""

from typing import Any

import numpy as np
from numba import njit

from .layout import WIDTH

UNCOUNTED: dict[str, Any] = {}
"""These functions allocate, so kernels must count references."""


@njit
def _load(array: np.ndarray, start: int, count: int) -> np.ndarray:
    lanes, flat = np.empty(count, np.float32), array.flat
    for lane in range(count):
        lanes[lane] = flat[start + lane]
    return lanes


@njit
def load_row(array: np.ndarray, start: int) -> np.ndarray:
    """Return the 8 values from `start` on."""
    return _load(array, start, WIDTH)


@njit
def load_patch(array: np.ndarray, start: int) -> np.ndarray:
    """Return the 64 values from `start` on."""
    return _load(array, start, WIDTH**2)


@njit
def store(array: np.ndarray, start: int, lanes: np.ndarray) -> None:
    """Write a row or a patch from `start` on."""
    flat = array.flat
    for lane in range(len(lanes)):
        flat[start + lane] = lanes[lane]


@njit
def prefetch(array: np.ndarray, start: int) -> None:
    """Do nothing: a prefetch is only a hint."""


@njit
def spread(value: float) -> np.ndarray:
    """Return a row with `value` in every lane."""
    row = np.empty(WIDTH, np.float32)
    for lane in range(WIDTH):
        row[lane] = value
    return row


@njit
def _patch_of(row: np.ndarray, repeats: int) -> np.ndarray:
    patch = np.empty(WIDTH**2, np.float32)
    for lane in range(WIDTH**2):
        patch[lane] = row[lane // repeats % WIDTH]
    return patch


@njit
def as_rows(row: np.ndarray) -> np.ndarray:
    """Return the patch whose every row is `row`."""
    return _patch_of(row, 1)


@njit
def as_columns(row: np.ndarray) -> np.ndarray:
    """Return the patch whose every column is `row`."""
    return _patch_of(row, WIDTH)


@njit
def column_sums(patch: np.ndarray) -> np.ndarray:
    """Return the sum of a patch's rows."""
    sums = spread(0.0)
    for lane in range(WIDTH**2):
        sums[lane % WIDTH] += patch[lane]
    return sums


@njit
def multiply_add(a: float, b: float, c: float) -> float:
    """Return a * b + c, rounded twice."""
    return a * b + c

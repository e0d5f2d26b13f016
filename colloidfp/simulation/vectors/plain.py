"""The operations of `intrinsics` on small arrays, by numba's public interface alone."""

from typing import Any

import numpy as np
from numba import njit

from .layout import LANES, WIDTH

UNCOUNTED: dict[str, Any] = {}
"""These functions allocate, so kernels must count references."""
COUNTED: dict[str, Any] = {}
UNWRAPPED: dict[str, Any] = {}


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


@njit
def every(value: float) -> np.ndarray:
    """Return `value` in every lane. These lanes are float64, as their products with numbers would be."""
    lanes = np.empty(LANES)
    for lane in range(LANES):
        lanes[lane] = value
    return lanes


@njit
def get(array: np.ndarray, item: int, field: int) -> np.ndarray:
    """Return ``array[item, field]``, of an array of shape (items, fields, 16)."""
    lanes = np.empty(LANES)
    for lane in range(LANES):
        lanes[lane] = array[item, field, lane]
    return lanes


@njit
def put(array: np.ndarray, item: int, field: int, lanes: np.ndarray) -> None:
    """Write ``array[item, field]``."""
    for lane in range(LANES):
        array[item, field, lane] = lanes[lane]


@njit
def root(lanes: np.ndarray) -> np.ndarray:
    """Return the square roots."""
    return np.sqrt(lanes)


@njit
def choose(left: np.ndarray, right: Any, then: Any, otherwise: Any) -> np.ndarray:
    """Return `then` in the lanes where left < right, and `otherwise` in the rest. All but `left` may be numbers."""
    zero = every(0.0)
    limit, first, chosen = zero + right, zero + then, zero + otherwise
    for lane in range(LANES):
        if left[lane] < limit[lane]:
            chosen[lane] = first[lane]
    return chosen


@njit
def below(left: Any, right: Any) -> int:
    """Return the integer whose bit k says whether left < right in lane k. One of them may be a number."""
    less, bits = left < right, 0
    for lane in range(LANES):
        bits |= int(less[lane]) << lane
    return bits


@njit
def look_up(table: np.ndarray, rows: np.ndarray, item: int) -> tuple[np.ndarray, ...]:
    """Return the four columns of a table at the 16 row numbers ``rows[item]``, which are uint32."""
    columns = every(0.0), every(0.0), every(0.0), every(0.0)
    for column in range(4):
        for lane in range(LANES):
            columns[column][lane] = table[rows[item, lane], column]
    return columns


@njit
def put_whole(rows: np.ndarray, item: int, lanes: np.ndarray) -> None:
    """Write ``rows[item]``, which is uint32, rounding down."""
    for lane in range(LANES):
        rows[item, lane] = int(lanes[lane])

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
def load_row(array: np.ndarray, start: int) -> np.ndarray:
    """Return the 8 values from `start` on."""
    row, flat = np.empty(WIDTH, np.float32), array.flat
    for lane in range(WIDTH):
        row[lane] = flat[np.intp(start) + lane]
    return row


@njit
def store(array: np.ndarray, start: int, lanes: np.ndarray) -> None:
    """Write a row from `start` on."""
    flat = array.flat
    for lane in range(len(lanes)):
        flat[np.intp(start) + lane] = lanes[lane]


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
def row_sums(array: np.ndarray, start: int) -> np.ndarray:
    """Return the sum of each of the 8 rows from `start` on."""
    sums, flat = spread(0.0), array.flat
    for at in range(WIDTH**2):
        sums[at // WIDTH] += flat[start + at]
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

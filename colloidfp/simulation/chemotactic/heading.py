"""Headings and their noise, in forms that vectorise."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from .kernel import inlined, kernel

_LEVEL_BITS = 12
_LEVELS = 1 << _LEVEL_BITS  # a table of 16 kB, which stays in the nearest cache
_QUANTILES = ndtri((np.arange(_LEVELS) + 0.5) / _LEVELS)
_QUANTILES = (_QUANTILES / _QUANTILES.std()).astype(np.float32)

_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1))
_SINGLE_COSINE, _SINGLE_SINE = (tuple(map(np.float32, series[1:])) for series in (_COSINE, _SINE))


def draw_kicks(rng: np.random.Generator, steps: int, count: int) -> np.ndarray:
    """Return normal deviates of shape (steps, count), on 4096 equally likely levels with unit variance."""
    kicks = np.empty(steps * count, np.float32)
    _look_up(rng.bit_generator.random_raw(len(kicks) // 4 + 1).view(np.uint16), _QUANTILES, kicks)
    return kicks.reshape(steps, count)


@kernel
def _look_up(bits: np.ndarray, quantiles: np.ndarray, kicks: np.ndarray) -> None:
    for i in range(len(kicks)):
        kicks[i] = quantiles[bits[i] & (_LEVELS - 1)]


@inlined
def fill_kicks(rng: np.random.Generator, kicks: np.ndarray) -> None:
    """Draw the same deviates within a kernel, four from each random number. Their count is a multiple of 4."""
    flat = kicks.flat
    for at in range(0, kicks.size, 4):
        bits = np.int64(rng.random() * _LEVELS**4)
        for part in range(4):
            flat[at + part] = _QUANTILES[(bits >> (part * _LEVEL_BITS)) & (_LEVELS - 1)]


@kernel
def direction(angle: float) -> tuple[float, float]:
    """Return the cosine and sine to 1e-8, from the Taylor series of the half angle."""
    return _doubled(half_angle(angle), _COSINE, _SINE)


@inlined
def single_direction(half: float) -> tuple[float, float]:
    """Return them from the `half_angle` in float32, to 5e-7. A vector holds twice as many of these."""
    return _doubled(half, _SINGLE_COSINE, _SINGLE_SINE)


@inlined
def half_angle(angle: float) -> float:
    """Return half the angle, within a quarter turn of zero."""
    return angle / 2 - math.pi * np.rint(angle / (2 * math.pi))


@inlined
def _doubled(half: Any, cosine_series: tuple[Any, ...], sine_series: tuple[Any, ...]) -> tuple[float, float]:
    square, cosine, sine = half * half, cosine_series[0], sine_series[0]
    for coefficient in cosine_series[1:]:
        cosine = cosine * square + coefficient
    for coefficient in sine_series[1:]:
        sine = sine * square + coefficient
    sine *= half
    return cosine * cosine - sine * sine, (sine + sine) * cosine

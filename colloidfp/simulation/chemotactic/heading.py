"""Headings and their noise, in forms that vectorise."""

import math

import numpy as np
from scipy.special import ndtri

from .kernel import kernel

_LEVELS = 4096  # a table of 16 kB, which stays in the nearest cache
_QUANTILES = ndtri((np.arange(_LEVELS) + 0.5) / _LEVELS)
_QUANTILES = (_QUANTILES / _QUANTILES.std()).astype(np.float32)

_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(6, -1, -1))


def draw_kicks(rng: np.random.Generator, steps: int, count: int) -> np.ndarray:
    """Return normal deviates of shape (steps, count), on 4096 equally likely levels with unit variance."""
    kicks = np.empty(steps * count, np.float32)
    _look_up(rng.bit_generator.random_raw(len(kicks) // 4 + 1).view(np.uint16), _QUANTILES, kicks)
    return kicks.reshape(steps, count)


@kernel
def _look_up(bits: np.ndarray, quantiles: np.ndarray, kicks: np.ndarray) -> None:
    for i in range(len(kicks)):
        kicks[i] = quantiles[bits[i] & (_LEVELS - 1)]


@kernel
def direction(angle: float) -> tuple[float, float]:
    """Return the cosine and sine to 1e-8, from the Taylor series of the half angle."""
    half = angle / 2 - math.pi * np.rint(angle / (2 * math.pi))
    square = half * half
    cosine = sine = 0.0
    for coefficient in _COSINE:
        cosine = cosine * square + coefficient
    for coefficient in _SINE:
        sine = sine * square + coefficient
    sine *= half
    return cosine * cosine - sine * sine, 2 * sine * cosine

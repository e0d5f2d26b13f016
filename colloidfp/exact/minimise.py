"""The minima of many smooth curves that are computed together, such as the ranks' means against the rate."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

SMALLEST_GAIN = 1e-10
"""A minimum shallower than this cannot be located in double precision, and counts as none."""

_TOLERANCE = 3e-6  # in ln r: an optimal rate is right to five digits
_HALVINGS = 9  # down to a spacing of 0.001 or less in ln r; below it rounding spoils the fits
_FITS = {half: np.linalg.inv(polynomial.polyvander(np.arange(-half, half + 1), 2 * half)) for half in (3, 4)}


class Minima(NamedTuple):
    """For each curve, the rate at its minimum, and its value there.

    The rate is zero if that is the least. It is inf if the curve is least at the highest rate, and still falls.
    """

    rate_per_s: np.ndarray
    value: np.ndarray


def minimise(
    curves: Callable[[float], np.ndarray],
    low_per_s: float,
    high_per_s: float,
    step: float,
    smallest_gain: float = SMALLEST_GAIN,
) -> Minima:
    """Minimise each positive curve over r = 0 and the rates between two.

    A scan with `step` in ln r finds all dips, since a curve may have several. Each dip that could be the
    deepest is refined. All rates lie on one lattice, so that the curves share their evaluations. A minimum
    shallower than `smallest_gain` counts as none.
    """
    coarse = 2**_HALVINGS

    def rate_at(position: float) -> float:
        return low_per_s * math.exp(position * step / coarse)

    @cache
    def logs_at(position: int) -> np.ndarray:
        return np.log(curves(rate_at(position)))

    scan = np.array(
        [logs_at(i * coarse) for i in range(math.ceil(math.log(high_per_s / low_per_s) / step) + 1)]
    )
    values = curves(0.0).copy()
    rates, to_beat = np.zeros_like(values), np.log(values) - smallest_gain
    with np.errstate(invalid="ignore"):
        before, here, after = scan[:-2], scan[1:-1], scan[2:]
        could_reach = here - (before + after - 2 * here) / 2
        dips = (here <= before) & (here < after) & (could_reach <= np.minimum(to_beat, scan.min(axis=0)))
    for index, curve in zip(*np.nonzero(dips), strict=True):
        position, log_value = _refine(logs_at, curve, int(index + 1) * coarse, _TOLERANCE * coarse / step)
        if log_value < to_beat[curve]:
            rates[curve], values[curve], to_beat[curve] = rate_at(position), math.exp(log_value), log_value
    falling = ((scan[-1] < scan[-2]) & (scan[-1] < to_beat)) | np.isinf(values)
    rates[falling], values[falling] = np.inf, np.exp(scan[-1, falling])
    return Minima(rates, values)


def _refine(
    logs_at: Callable[[int], np.ndarray], curve: int, centre: int, tolerance: float
) -> tuple[float, float]:
    """Halve the spacing about a dip until polynomials of degree 6 and 8 agree on where its bottom is."""
    best = (math.inf, float(centre), float(logs_at(centre)[curve]))
    for halving in range(1, _HALVINGS + 1):
        spacing = 2 ** (_HALVINGS - halving)
        centre = min((centre, centre - spacing, centre + spacing), key=lambda at: logs_at(at)[curve])
        if halving == 1:
            continue
        logs = np.array([logs_at(centre + i * spacing)[curve] for i in range(-4, 5)])
        if np.isfinite(logs).all():
            (rough, _), (offset, bottom) = _bottom(logs[1:-1]), _bottom(logs)
            doubt = abs(offset - rough) * spacing
            if doubt < best[0]:
                best = (doubt, centre + offset * spacing, bottom)
        if best[0] < tolerance:
            break
    return best[1:]


def _bottom(values: np.ndarray) -> tuple[float, float]:
    """Return the offset from the middle, and the value, of the minimum of the interpolating polynomial."""
    half = len(values) // 2
    coefficients = _FITS[half] @ (values - values[half])
    powers = np.arange(len(values))
    slope, bend = (powers * coefficients)[1:], (powers * (powers - 1) * coefficients)[2:]
    offset = 0.0
    for _ in range(6):
        monomials = offset**powers
        curvature = bend @ monomials[:-2]
        if curvature <= 0:
            return math.nan, math.nan
        offset = min(max(offset - slope @ monomials[:-1] / curvature, -1.0), 1.0)
    return offset, values[half] + coefficients @ offset**powers

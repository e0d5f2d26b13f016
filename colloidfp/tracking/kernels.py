"""The compiled joint fit of particles to a frame.

Each particle in turn is fitted in a small window from which its neighbours' images have been taken away,
and the turns repeat until no particle moves: block coordinate descent on the joint sum of squares. About the
nearest tabulated sub-pixel position the model is linear,

    window = a T + (a dx) dT/dx + (a dy) dT/dy + a plane,

so one Gauss-Newton step is three dot products with filters computed beforehand.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

X, Y, AMPLITUDE, MISFIT, SEEN, USUAL = range(6)
"""Columns of a table of fits. MISFIT is the unexplained energy over the particle's own, noise aside; SEEN
is 1 for a particle that takes part in the fit; USUAL is the amplitude expected of it."""
FIT_COLUMNS = 6

MAX_MISFIT = 1.0  # a fit that leaves more unexplained than its own energy is no particle
OVERLAPPING = 0.6
"""Centres nearer than this many diameters are not two hard spheres in one plane."""

_TOLERANCE_PX = 0.02  # a smaller move is within the noise, and does not disturb a neighbour's fit
_MAX_ROUNDS = 25  # a bound for fits that oscillate; others stop when nothing moves

compiled = njit(cache=True, nogil=True, fastmath={"reassoc", "contract"}, error_model="numpy")


class Optics(NamedTuple):
    """A template in the form that the kernels use. Windows are flat, of side ``2 half + 1``."""

    shapes: np.ndarray
    """T, dT/dx and dT/dy at each phase in y and x: shape (P, P, 3, window)."""
    filters: np.ndarray
    """Their least-squares duals, which are blind to a plane."""
    plane: np.ndarray
    """Three orthonormal planes on the window's disc, and the disc itself."""
    half: int
    energy: float
    noise_energy: float
    overlap: float
    diameter: float
    min_contrast: float


@compiled
def _node(position: float, phases: int) -> tuple[int, int, float]:
    """Split a coordinate into its nearest pixel, the nearest phase, and the remainder."""
    nearest = math.floor(position * phases + 0.5)
    pixel, phase = divmod(nearest + phases // 2, phases)
    return pixel, phase, position - nearest / phases


@compiled
def _load(
    window: np.ndarray, frame: np.ndarray, background: np.ndarray, top: int, left: int, side: int
) -> bool:
    """Copy frame less background into the window. Return whether all of it lies inside the frame."""
    height, width = frame.shape
    first, last = max(left, 0), min(left + side, width)
    for row in range(max(top, 0), min(top + side, height)):
        source, base = frame[row, first:last], background[row, first:last]
        target = window[(row - top) * side + first - left :]
        for k in range(last - first):
            target[k] = source[k] - base[k]
    return top >= 0 and left >= 0 and top + side <= height and left + side <= width


@compiled
def _remove(window: np.ndarray, column: int, row: int, fit: np.ndarray, optics: Optics) -> None:
    """Take a neighbour's image m out of the window centred on a pixel: w -> (w - m) / (1 + overlap m)."""
    side, phases = 2 * optics.half + 1, len(optics.shapes)
    own_column, phase_x, dx = _node(fit[X], phases)
    own_row, phase_y, dy = _node(fit[Y], phases)
    right, down = own_column - column, own_row - row
    shapes = optics.shapes[phase_y, phase_x]
    a, ax, ay = np.float32(fit[AMPLITUDE]), np.float32(fit[AMPLITUDE] * dx), np.float32(fit[AMPLITUDE] * dy)
    overlap, one, least = np.float32(optics.overlap), np.float32(1), np.float32(0.3)
    for line in range(max(down, 0), side + min(down, 0)):
        start = (line - down) * side + max(-right, 0)
        value, slope_x, slope_y = shapes[0, start:], shapes[1, start:], shapes[2, start:]
        target = window[line * side + max(right, 0) :]
        for k in range(side - abs(right)):
            model = a * value[k] + ax * slope_x[k] + ay * slope_y[k]
            target[k] = (target[k] - model) / max(one + overlap * model, least)


@compiled
def _complete(window: np.ndarray, shape: tuple[int, int], fit: np.ndarray, optics: Optics) -> None:
    """Fill the part of the window beyond the frame's edge with the model, so that it pulls neither way."""
    half, side, phases = optics.half, 2 * optics.half + 1, len(optics.shapes)
    column, phase_x, dx = _node(fit[X], phases)
    row, phase_y, dy = _node(fit[Y], phases)
    shapes = optics.shapes[phase_y, phase_x]
    level, inside = 0.0, 0
    for filling in (False, True):
        for k in range(len(window)):
            model = fit[AMPLITUDE] * (shapes[0, k] + dx * shapes[1, k] + dy * shapes[2, k])
            within = 0 <= row - half + k // side < shape[0] and 0 <= column - half + k % side < shape[1]
            if within and not filling:
                level, inside = level + window[k] - model, inside + 1
            elif filling and not within:
                window[k] = model + level / max(inside, 1)


@compiled
def _project(window: np.ndarray, filters: np.ndarray, plane: np.ndarray) -> tuple[float, float, float, float]:
    """Return a, a dx, a dy, and the energy that is left in the window's disc once a plane is removed."""
    a = ax = ay = level = tilt_x = tilt_y = energy = np.float32(0)
    for k in range(len(window)):
        value = window[k]
        a += filters[0, k] * value
        ax += filters[1, k] * value
        ay += filters[2, k] * value
        level += plane[0, k] * value
        tilt_x += plane[1, k] * value
        tilt_y += plane[2, k] * value
        energy += plane[3, k] * value * value
    return float(a), float(ax), float(ay), float(energy - level**2 - tilt_x**2 - tilt_y**2)


@compiled
def fit_one(
    frame: np.ndarray, background: np.ndarray, optics: Optics, fits: np.ndarray, i: int, window: np.ndarray
) -> float:
    """Take one Gauss-Newton step for particle `i`, and return how much its image changed, in pixels."""
    fit, half, phases = fits[i], optics.half, len(optics.shapes)
    column, phase_x, off_x = _node(fit[X], phases)
    row, phase_y, off_y = _node(fit[Y], phases)
    whole = _load(window, frame, background, row - half, column - half, 2 * half + 1)
    for j in range(len(fits)):
        if j != i and fits[j, SEEN] and distance(fit, fits[j]) < 2 * half:
            _remove(window, column, row, fits[j], optics)
    if not whole:
        _complete(window, frame.shape, fit, optics)
    a, ax, ay, energy = _project(window, optics.filters[phase_y, phase_x], optics.plane)
    if not 0.05 < a < 1e3:  # nothing here, or pixels that are not numbers
        fit[AMPLITUDE], fit[MISFIT] = 0.0, 2 * MAX_MISFIT
        return 0.0
    dx, dy = ax / a - off_x, ay / a - off_y
    step = math.hypot(dx, dy)
    damping = min(1.0, max(1.0, 0.15 * optics.diameter) / (step + 1e-12))
    change = step + abs(a - fit[AMPLITUDE])
    fit[X] += damping * dx
    fit[Y] += damping * dy
    fit[AMPLITUDE] = a
    fit[MISFIT] = (energy - optics.noise_energy) / (a * a * optics.energy) - 1
    return change


@compiled
def distance(one: np.ndarray, other: np.ndarray) -> float:
    """Distance between the centres of two fits."""
    return math.sqrt((one[X] - other[X]) ** 2 + (one[Y] - other[Y]) ** 2)


@compiled
def fit_all(frame: np.ndarray, background: np.ndarray, optics: Optics, fits: np.ndarray) -> None:
    """Fit all SEEN particles jointly, in place. A particle is fitted again when it or a neighbour moved."""
    window = np.zeros(optics.shapes.shape[3], np.float32)
    pending = np.ones(len(fits), np.bool_)
    for _ in range(_MAX_ROUNDS):
        for i in range(len(fits)):
            if not (pending[i] and fits[i, SEEN]):
                continue
            pending[i] = False
            if fit_one(frame, background, optics, fits, i, window) > _TOLERANCE_PX:
                for j in range(len(fits)):
                    pending[j] |= distance(fits[i], fits[j]) < 1.5 * optics.half


@compiled
def is_particle(fits: np.ndarray, i: int, optics: Optics, shape: tuple[int, int]) -> bool:
    """Whether fit `i` lies in the frame, has the contrast of a particle, and is not the ghost of another."""
    fit = fits[i]
    contrast = fit[AMPLITUDE] / fit[USUAL]
    if not (-0.5 <= fit[X] <= shape[1] - 0.5 and -0.5 <= fit[Y] <= shape[0] - 0.5):
        return False
    for j in range(len(fits)):
        shares = j != i and fits[j, SEEN] and distance(fit, fits[j]) < OVERLAPPING * optics.diameter
        if shares and contrast < 0.7 and fit[AMPLITUDE] <= fits[j, AMPLITUDE]:
            return False
    return optics.min_contrast <= contrast


@compiled
def paint_out(residual: np.ndarray, optics: Optics, fits: np.ndarray) -> None:
    """Subtract the images of the SEEN particles from a whole frame."""
    half, side, phases = optics.half, 2 * optics.half + 1, len(optics.shapes)
    for fit in fits:
        column, phase_x, dx = _node(fit[X], phases)
        row, phase_y, dy = _node(fit[Y], phases)
        shapes = optics.shapes[phase_y, phase_x]
        for y in range(max(row - half, 0), min(row + half + 1, residual.shape[0])):
            for x in range(max(column - half, 0), min(column + half + 1, residual.shape[1])):
                k = (y - row + half) * side + x - column + half
                model = fit[SEEN] * fit[AMPLITUDE] * (shapes[0, k] + dx * shapes[1, k] + dy * shapes[2, k])
                residual[y, x] = (residual[y, x] - model) / max(1 + optics.overlap * model, 0.3)

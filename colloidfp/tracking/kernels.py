"""The compiled joint fit of particles to a frame, and the step from one frame to the next.

The kernels work on the residual: the frame less its background and less the image of every particle. Each
particle in turn is put back, fitted in a small window and taken out again, and the turns repeat until nothing
moves: block coordinate descent on the joint sum of squares, at a cost linear in the number of particles.
About the nearest tabulated sub-pixel position the model of a window is

    sum_k c_k (B_k + dx dB_k/dx + dy dB_k/dy) + a plane,

where the coefficients c are the particle's look. They are solved for by linear least squares, and (dx, dy) by a
damped Gauss-Newton step. A pixel that is unknown, or beyond the frame, is NaN.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiled import njit

MAX_BASES = 12
X, Y, AMPLITUDE, MISFIT, SEEN, USUAL, LIMIT, RICH, CLOSEST, ERROR, BLUR, VAGUE, LOOK = range(13)
"""Columns of a table of fits. AMPLITUDE is 1 for a typical particle. MISFIT is the unexplained energy over
the particle's own, noise aside. SEEN is 1 for a particle that takes part in the fit. USUAL is the amplitude
expected of it, or 0 for a newcomer. A fit fails if its misfit exceeds LIMIT. RICH is 1 if it may take any
round look, and not only the family's. CLOSEST is the distance to its nearest neighbour, and ERROR the
standard error of its position. BLUR is the width of the Gaussian with its ratio of height to slope. VAGUE
is above 1 if either is too large for a newcomer. Its look follows."""
FIT_COLUMNS = LOOK + MAX_BASES

VX, VY, VARIANCE, MISSING, USUAL_MISFIT, DOUBT, ID = range(FIT_COLUMNS, FIT_COLUMNS + 7)
"""Further columns of a followed particle's row, its *slot*: its velocity if it moves fast, in px a frame; the
variance of its usual step along one axis; frames since it was last seen; its usual misfit; its doubt; its id."""
SLOT_COLUMNS = FIT_COLUMNS + 7

POOR_FIT, OVERLAP, GUESSED, AT_EDGE = 1, 2, 4, 8
"""The bits of DOUBT. That the frame's edge cuts a particle is no doubt, but its track may end there."""

# Empirical: these, and the factors below, hold on the scenes of tests/tracking and on the real test movies.
OVERLAPPING = 0.6
"""Centres nearer than this many diameters are not two hard spheres in one plane."""
REACH = 1.0
"""How far, in diameters, a fit may move from its start. A particle that went further is sought anew."""
BORDER = 4
"""Pixels by which the residual's margin exceeds half a window, since a fit may stray just outside the frame."""
_MAX_ROUNDS = 12  # a bound for fits that oscillate; others stop when nothing moves
_MOST_NEIGHBOURS = 48  # more than close packing puts within range
_LIKE = 0.8  # the least correlation of a newcomer's look with one of the examples
_CLEAN_MISFIT = 0.3  # a followed particle that fits this well is itself, however faint it has become
_POOR_MISFIT = 0.2  # a fifth of a particle's energy above its usual misfit, which leaves noise aside
_LOST_MISFIT = 0.7  # above its usual misfit: a fit this bad may be of the particle's rim, and not its centre
_DIRTY = 0.05  # diameters: the ERROR of a dirty bead is less, and that of an arc of a ring more
_USUAL_ERRORS = 2.5  # noise seldom gives an ERROR of this many usual ones
_RESOLVED = 2.8  # widths; two Gaussians that are nearer hardly show a dip between them
_EXCHANGE_STEPS = 3.0  # two particles this many step widths apart trade places unnoticed once in 60 frames
_FAST = 0.2
"""A step of this many diameters, and of three usual steps, is expected to repeat."""
_MEMORY = 0.02  # usual values are means over about 50 frames: steady, yet they follow bleaching

_OPTIONS: dict[str, Any] = {
    "cache": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
kernel = njit(nogil=True, **_OPTIONS)
_UNWRAPPED: dict[str, Any] = {"cache": False, "no_cpython_wrapper": True}
_allocating = njit(**_OPTIONS | _UNWRAPPED)  # what Python never calls compiles faster without wrappers
_inner = njit(_nrt=False, **_OPTIONS | _UNWRAPPED)  # and what makes no array need not count references
_index = np.uint64  # numba checks a signed index for wrapping, and then cannot vectorise the loop


class Optics(NamedTuple):
    """A family of looks in the form that the kernels use. Windows are flat, of side ``2 half + 1``."""

    shapes: np.ndarray
    """B, dB/dx and dB/dy of each basis, at each of P x P phases: shape (P P, bases, 3, window)."""
    forms: np.ndarray
    """Shape (P P, 7, bases, bases): the inverse Gram matrix of the family's bases, and of all; then the
    products xx, xy, yy of the slopes, and those of the bases with each slope. All are blind to a plane."""
    plane: np.ndarray
    """Three orthonormal planes on the window's disc, and the disc itself."""
    examples: np.ndarray
    """Looks that the sampled frames show, one to a row. There are as many columns as the family has bases."""
    half: int
    phases: int
    energy: float
    """That of a typical particle's image."""
    noise_energy: float
    least_amplitude: float
    """Below this, noise could pass for a particle."""
    tolerance_px: float
    """A smaller move is within the noise, and does not disturb a neighbour's fit."""
    plain_misfit: float
    """A followed particle that the family fits worse than this becomes RICH."""
    usual_error_px: float
    """The ERROR of a typical particle."""
    sharp_px: float
    blurred_px: float
    """The BLUR of a particle in focus, and that beyond which it is out of focus."""
    overlap: float
    diameter: float
    min_contrast: float


class Glints(NamedTuple):
    """Patches of the background that come and go, such as the laser's reflections. Each has its own glow."""

    starts: np.ndarray
    """Where each patch begins in the next array, and the end of the last."""
    pixels: np.ndarray
    """Rows of x, y, the pixel's value at a glow of 1, and the residual at which it is saturated."""
    patches: np.ndarray
    """Rows of x, y, half the width, and the least and the greatest glow."""


@kernel
def load(
    residual: np.ndarray,
    image: np.ndarray,
    gain: np.ndarray,
    background: np.ndarray,
    squares: np.ndarray,
    outlier: float,
) -> None:
    """Set the residual to ``image * gain - background`` in squares, given as rows of x, y and half a side."""
    height, width = image.shape
    pad, most, unknown = (residual.shape[0] - height) // 2, np.float32(outlier), np.float32(np.nan)
    for square in range(len(squares)):
        x, y, reach = squares[square, 0], squares[square, 1], squares[square, 2]
        left, right = max(int(x - reach), 0), min(int(x + reach) + 2, width)
        for line in range(max(int(y - reach), 0), min(int(y + reach) + 2, height)):
            row, padded_row = _index(line), _index(line + pad)
            for k in range(right - left):
                column = _index(left + k)
                value = np.float32(image[row, column]) * gain[row, column] - background[row, column]
                residual[padded_row, column + _index(pad)] = value if abs(value) < most else unknown


@_inner
def _node(x: float, y: float, phases: int) -> tuple[int, int, int, float, float]:
    """Split a position into its nearest column and row, the nearest phase, and the remainders."""
    across, down = math.floor(x * phases + 0.5), math.floor(y * phases + 0.5)
    column, row = (across + phases // 2) // phases, (down + phases // 2) // phases
    phase = (down + phases // 2 - row * phases) * phases + across + phases // 2 - column * phases
    return column, row, phase, x - across / phases, y - down / phases


@_inner
def _render(model: np.ndarray, fit: np.ndarray, shapes: np.ndarray, phases: int) -> None:
    """Draw a particle's image in its window."""
    _, _, phase, dx, dy = _node(fit[X], fit[Y], phases)
    for k in range(len(model)):
        model[k] = 0
    for basis in range(shapes.shape[1]):
        c = fit[LOOK + basis]
        if c != 0:
            a, ax, ay = np.float32(c), np.float32(c * dx), np.float32(c * dy)
            own = shapes[phase, basis]
            for k in range(len(model)):
                model[k] += a * own[0, k] + ax * own[1, k] + ay * own[2, k]


@_inner
def _stamp(
    residual: np.ndarray,
    model: np.ndarray,
    fit: np.ndarray,
    half: int,
    phases: int,
    overlap: float,
    out: bool,
) -> None:
    """Take an image m `out` of the residual, w -> (w - m) / (1 + overlap m), or put it back."""
    column, row, _, _, _ = _node(fit[X], fit[Y], phases)
    side, left = 2 * half + 1, _index(column + BORDER)
    share, one, bound = np.float32(overlap), np.float32(1), 0.7 / (abs(overlap) + 1e-30)
    # With the factor kept above 0.3 in this way, images can be taken out and put back in any order.
    low, high = np.float32(-bound if overlap > 0 else -1e30), np.float32(bound if overlap < 0 else 1e30)
    for line in range(side):
        y, start = _index(row + BORDER + line), _index(line * side)
        for step in range(side):
            k = _index(step)
            m, w = min(max(model[start + k], low), high), residual[y, left + k]
            factor = one + share * m
            residual[y, left + k] = (w - m) / factor if out else w * factor + m


@_inner
def _gather(window: np.ndarray, residual: np.ndarray, column: int, row: int, side: int) -> bool:
    """Copy a window of the residual, and return whether any of it is unknown."""
    left, total = _index(column + BORDER), np.float32(0)
    for line in range(side):
        y, start = _index(row + BORDER + line), _index(line * side)
        for step in range(side):
            window[start + _index(step)] = residual[y, left + _index(step)]
    for k in range(len(window)):
        total += window[k]
    return math.isnan(total)


@_inner
def _complete(window: np.ndarray, model: np.ndarray) -> None:
    """Fill the unknown part of a window with the model, so that it pulls neither way."""
    level, known = np.float32(0), np.float32(1e-3)
    for k in range(len(window)):
        if not math.isnan(window[k]):
            level += window[k] - model[k]
            known += np.float32(1)
    for k in range(len(window)):
        if math.isnan(window[k]):
            window[k] = model[k] + level / known


@_inner
def _project(
    window: np.ndarray, plane: np.ndarray, shapes: np.ndarray, count: int, dots: np.ndarray
) -> float:
    """Take the plane out of a window, write its products with `count` bases to `dots`, and return its energy."""
    level = tilt_x = tilt_y = energy = np.float32(0)
    for k in range(len(window)):
        level += plane[0, k] * window[k]
        tilt_x += plane[1, k] * window[k]
        tilt_y += plane[2, k] * window[k]
    for k in range(len(window)):
        window[k] = (
            plane[3, k] * window[k] - level * plane[0, k] - tilt_x * plane[1, k] - tilt_y * plane[2, k]
        )
        energy += window[k] * window[k]
    for basis in range(count):
        value = slope_x = slope_y = np.float32(0)
        for k in range(len(window)):
            value += shapes[basis, 0, k] * window[k]
            slope_x += shapes[basis, 1, k] * window[k]
            slope_y += shapes[basis, 2, k] * window[k]
        dots[0, basis], dots[1, basis], dots[2, basis] = value, slope_x, slope_y
    return float(energy)


@_inner
def _solve(
    fit: np.ndarray, dots: np.ndarray, forms: np.ndarray, count: int
) -> tuple[float, float, float, float]:
    """Set the look. Return the Gauss-Newton shift from the node, the energy explained, and the look's change."""
    inverse, change = int(fit[RICH]), 0.0
    for a in range(MAX_BASES):
        c = 0.0
        for b in range(count if a < count else 0):
            c += forms[inverse, a, b] * dots[0, b]
        change += (c - fit[LOOK + a]) ** 2
        fit[LOOK + a] = c
    explained = along_x = along_y = xx = xy = yy = 0.0
    for a in range(count):
        c = fit[LOOK + a]
        explained, along_x, along_y = (
            explained + c * dots[0, a],
            along_x + c * dots[1, a],
            along_y + c * dots[2, a],
        )
        for b in range(count):
            both = c * fit[LOOK + b]
            xx, xy, yy = xx + both * forms[2, a, b], xy + both * forms[3, a, b], yy + both * forms[4, a, b]
            along_x, along_y = along_x - both * forms[5, a, b], along_y - both * forms[6, a, b]
    determinant = xx * yy - xy * xy + 1e-300
    dx, dy = (yy * along_x - xy * along_y) / determinant, (xx * along_y - xy * along_x) / determinant
    return dx, dy, explained, math.sqrt(change)


@_allocating
def _neighbours(fits: np.ndarray, span: float, height: int, width: int) -> np.ndarray:
    """List for each fit those within `span`, by a grid of cells. Column 0 says how many there are."""
    across = int(width / span) + 4
    table = np.empty((len(fits) + 1, _MOST_NEIGHBOURS + 1), np.int64)
    links = np.empty(len(fits) + across * (int(height / span) + 4), np.int64)  # the fits', then the cells'
    for k in range(len(links)):
        links[k] = -1
    for i in range(len(fits)):
        table[i, 0] = 0
        cell = len(fits) + (int(fits[i, Y] / span) + 1) * across + int(fits[i, X] / span) + 1
        for around in range(9):
            j = links[cell + (around // 3 - 1) * across + around % 3 - 1]
            while j >= 0:
                if _distance(fits, i, j) < span and max(table[i, 0], table[j, 0]) < _MOST_NEIGHBOURS:
                    table[i, 0], table[j, 0] = table[i, 0] + 1, table[j, 0] + 1
                    table[i, table[i, 0]], table[j, table[j, 0]] = j, i
                j = links[j]
        links[i], links[cell] = links[cell], i
    return table


@_inner
def _distance(fits: np.ndarray, i: int, j: int) -> float:
    return math.sqrt((fits[i, X] - fits[j, X]) ** 2 + (fits[i, Y] - fits[j, Y]) ** 2)


@_inner
def _has_contrast(fit: np.ndarray, optics: Optics) -> bool:
    """Whether a followed particle has not faded, or a newcomer looks like one of the examples."""
    examples, min_contrast = optics.examples, optics.min_contrast
    if fit[USUAL] > 0:
        share = 0.4 if fit[MISFIT] < _CLEAN_MISFIT else 1.0
        return fit[AMPLITUDE] >= share * min_contrast * fit[USUAL]
    if (
        fit[LIMIT] < math.inf
        and fit[ERROR] * min(fit[AMPLITUDE], 1.0) > _USUAL_ERRORS * optics.usual_error_px
    ):
        min_contrast = max(min_contrast, 0.8)  # what is both weak and dirty is not a particle
    for example in range(len(examples)):
        both = own = other = 0.0
        for k in range(examples.shape[1]):
            c, known = fit[LOOK + k], examples[example, k]
            both, own, other = both + c * known, own + c * c, other + known * known
        if both >= min_contrast * other and both * both >= _LIKE**2 * own * other:
            return True
    return False


@_inner
def _fit_glint(residual: np.ndarray, pixels: np.ndarray, pad: int, low: float, high: float) -> float:
    """Take out as much more of a patch as fits best, between `low` and `high`, and return how much."""
    count = 1e-9
    value = square = rest = product = 0.0
    for k in range(len(pixels)):
        here, own = residual[int(pixels[k, 1]) + pad, int(pixels[k, 0]) + pad], pixels[k, 2]
        if not math.isnan(here):
            count, value, square = count + 1, value + own, square + own * own
            rest, product = rest + here, product + own * here
    more = min(max((product - value * rest / count) / (square - value * value / count + 1e-9), low), high)
    for k in range(len(pixels)):
        residual[int(pixels[k, 1]) + pad, int(pixels[k, 0]) + pad] -= more * pixels[k, 2]
    return more


_OUT, _BACK = np.True_, np.False_  # Python's own would each have `_stamp` compiled anew
_PENDING, _START_X, _START_Y, _LEASH = range(4)


@_inner
def _judge(
    residual: np.ndarray,
    optics: Optics,
    fit: np.ndarray,
    model: np.ndarray,
    window: np.ndarray,
    dots: np.ndarray,
) -> None:
    """Set a fit's BLUR, and its ERROR: the cluster-robust ("sandwich") one, with the window's sectors as clusters.

    At the best fit the pulls of all sectors cancel. Noise, dirt and unfitted neighbours make each of them large.
    """
    column, row, phase, _, _ = _node(fit[X], fit[Y], optics.phases)
    half, side, stiffness, pulls = optics.half, 2 * optics.half + 1, np.float32(1e-30), 0.0
    if _gather(window, residual, column, row, side):
        for k in range(len(window)):
            window[k] = 0 if math.isnan(window[k]) else window[k]
    _project(window, optics.plane, optics.shapes[phase], 0, dots)
    for sector in range(8):
        pull_x = pull_y = np.float32(0)
        down, across = 1 - (sector & 2), 1 - (sector & 4) // 2
        outwards, sideways = (down * side, across) if sector & 1 else (across, down * side)
        for far in range(1, half):
            for aside in range(sector & 1, far + (sector & 1)):
                k = half * (side + 1) + far * outwards + aside * sideways
                slope_x, slope_y = (
                    model[_index(k + 1)] - model[_index(k - 1)],
                    model[_index(k + side)] - model[_index(k - side)],
                )
                pull_x, pull_y = pull_x + slope_x * window[_index(k)], pull_y + slope_y * window[_index(k)]
                stiffness += slope_x * slope_x + slope_y * slope_y
        pulls += float(pull_x * pull_x + pull_y * pull_y)
    exact = 1e-30  # differences of pixels understate the slopes of a small image
    for a in range(optics.shapes.shape[1]):
        for b in range(optics.shapes.shape[1] if fit[LOOK + a] else 0):
            exact += (
                4
                * fit[LOOK + a]
                * fit[LOOK + b]
                * (optics.forms[phase, 2, a, b] + optics.forms[phase, 4, a, b])
            )
    fit[ERROR] = 4 * math.sqrt(pulls / (stiffness * max(exact, float(stiffness))))
    fit[BLUR] = 2 * fit[AMPLITUDE] * math.sqrt(optics.energy / stiffness)
    allowed = max(_DIRTY * optics.diameter, 0.5, _USUAL_ERRORS * optics.usual_error_px)
    fit[VAGUE] = max(fit[ERROR] / allowed, fit[BLUR] / optics.blurred_px)


@_inner
def _refit(
    residual: np.ndarray,
    optics: Optics,
    fit: np.ndarray,
    model: np.ndarray,
    window: np.ndarray,
    dots: np.ndarray,
) -> tuple[float, float]:
    """Take a few steps for a particle that has been put back. Return its whole change and its last, in px."""
    half, phases = optics.half, optics.phases
    right, bottom = residual.shape[1] - 2 * (half + BORDER), residual.shape[0] - 2 * (half + BORDER)
    count = optics.shapes.shape[1] if fit[RICH] else optics.examples.shape[1]
    whole = change = 0.0
    for _ in range(3):
        column, row, phase, off_x, off_y = _node(fit[X], fit[Y], phases)
        if _gather(window, residual, column, row, 2 * half + 1):
            _render(model, fit, optics.shapes, phases)
            _complete(window, model)
        energy = _project(window, optics.plane, optics.shapes[phase], count, dots)
        dx, dy, explained, change = _solve(fit, dots, optics.forms[phase], count)
        fit[AMPLITUDE] = math.sqrt(max(explained, 0.0) / optics.energy)
        fit[MISFIT] = min((energy - optics.noise_energy) / (explained + 1e-300) - 1, 1e3)
        step = math.sqrt((dx - off_x) ** 2 + (dy - off_y) ** 2)
        if not (0.02 < fit[AMPLITUDE] < 1e3 and step < 1e9):  # nothing here to pull at it, or not a number
            for k in range(MAX_BASES):
                fit[LOOK + k] = 0
            fit[AMPLITUDE] = 0
            return whole + 1, 0.0
        damping = min(1.0, max(1.0, 0.15 * optics.diameter) / (step + 1e-12))
        fit[X] = min(max(fit[X] + damping * (dx - off_x), -2.0), right + 1.0)
        fit[Y] = min(max(fit[Y] + damping * (dy - off_y), -2.0), bottom + 1.0)
        change = change / 2 + step  # as much as it can shift a neighbour
        whole += change
        if change < optics.tolerance_px:
            break
    return whole, change


@kernel
def settle(
    residual: np.ndarray, optics: Optics, glints: Glints, glow: np.ndarray, fits: np.ndarray, fresh: int
) -> int:
    """Fit the SEEN particles and the glints jointly, in place, and return how many fits failed.

    The fits before row `fresh` have been taken out of the residual already; with `fresh` below 0 nothing has,
    and nor have the glints. A fit that proves to be no particle is put back, and is no longer SEEN.
    """
    half, phases, diameter, pad = optics.half, optics.phases, optics.diameter, optics.half + BORDER
    height, width = residual.shape[0] - 2 * pad, residual.shape[1] - 2 * pad
    models = np.empty((len(fits) + 1, optics.shapes.shape[3]), np.float32)
    window, dots, notes = models[len(fits)], np.empty((3, MAX_BASES)), np.empty((len(fits), 4))
    pixels, patches, starts = glints.pixels, glints.patches, glints.starts
    for g in range(len(glow) if fresh < 0 else 0):
        for k in range(starts[g], starts[g + 1]):
            y, x = int(pixels[k, 1]) + pad, int(pixels[k, 0]) + pad
            saturated = residual[y, x] >= pixels[k, 3]
            residual[y, x] = np.nan if saturated else residual[y, x] - glow[g] * pixels[k, 2]
    for i in range(len(fits)):
        fits[i, X], fits[i, Y] = (
            min(max(fits[i, X], -2.0), width + 1.0),
            min(max(fits[i, Y], -2.0), height + 1.0),
        )
    near = _neighbours(fits, max(1.5 * half, REACH * diameter / 0.45), height, width)
    for i in range(len(fits)):
        leash = REACH * diameter
        for k in range(1, near[i, 0] + 1):
            if fits[i, USUAL] > 0 and fits[near[i, k], SEEN]:  # so that it is mistaken for no other
                leash = min(leash, max(0.45 * _distance(fits, i, near[i, k]), 0.3 * diameter))
        notes[i, _PENDING], notes[i, _LEASH] = i >= fresh, leash
        notes[i, _START_X], notes[i, _START_Y] = fits[i, X], fits[i, Y]
        if fits[i, SEEN]:
            _render(models[i], fits[i], optics.shapes, phases)
            if i >= fresh:
                _stamp(residual, models[i], fits[i], half, phases, optics.overlap, _OUT)
    failures = rounds = 0
    busy = True
    while busy:
        busy, rounds = False, rounds + 1
        for g in range(len(glow) if rounds < _MAX_ROUNDS else 0):
            own = pixels[starts[g] : starts[g + 1]]
            more = _fit_glint(residual, own, pad, patches[g, 3] - glow[g], patches[g, 4] - glow[g])
            glow[g] += more
            for i in range(len(fits) if abs(more) > 0.01 else 0):
                if (
                    max(abs(fits[i, X] - patches[g, 0]), abs(fits[i, Y] - patches[g, 1]))
                    < half + patches[g, 2]
                ):
                    notes[i, _PENDING] = 1
        for i in range(len(fits) if rounds < _MAX_ROUNDS else 0):
            if not (notes[i, _PENDING] and fits[i, SEEN]):
                continue
            fit, busy = fits[i], True
            _stamp(residual, models[i], fit, half, phases, optics.overlap, _BACK)
            whole, last = _refit(residual, optics, fit, models[i], window, dots)
            notes[i, _PENDING], fit[ERROR] = last > optics.tolerance_px, -1
            moved = math.sqrt((fit[X] - notes[i, _START_X]) ** 2 + (fit[Y] - notes[i, _START_Y]) ** 2)
            if moved > notes[i, _LEASH]:
                fit[SEEN], failures = 0, failures + 1
            else:
                _render(models[i], fit, optics.shapes, phases)
                _stamp(residual, models[i], fit, half, phases, optics.overlap, _OUT)
            for k in range(1, near[i, 0] + 1 if whole > optics.tolerance_px else 0):
                if _distance(fits, i, near[i, k]) < 1.5 * half:
                    notes[near[i, k], _PENDING] = 1
        if busy:
            continue
        for i in range(len(fits)):  # all is at rest: free the looks that do not fit
            fit = fits[i]
            uncut = min(fit[X], fit[Y], width - 1 - fit[X], height - 1 - fit[Y]) > diameter / 2
            if fit[SEEN] and fit[USUAL] > 0 and uncut and not fit[RICH] and fit[MISFIT] > optics.plain_misfit:
                fit[RICH], notes[i, _PENDING], busy, rounds = 1, 1, True, 0
        for i in range(0 if busy else len(fits)):  # or else drop what is no particle
            fit, closest, ghost = fits[i], 1e9, False
            if not fit[SEEN]:
                continue
            for k in range(1, near[i, 0] + 1):
                if fits[near[i, k], SEEN]:
                    apart = _distance(fits, i, near[i, k]) / diameter
                    faded = fit[AMPLITUDE] < 0.7 * max(fit[USUAL], fits[near[i, k], AMPLITUDE])
                    shares = apart < OVERLAPPING / 2 or (apart < OVERLAPPING and faded)
                    ghost |= shares and fit[AMPLITUDE] <= fits[near[i, k], AMPLITUDE]
                    closest = min(closest, apart * diameter)
            fit[CLOSEST] = closest
            inside = -0.5 <= fit[X] <= width - 0.5 and -0.5 <= fit[Y] <= height - 0.5
            if fit[ERROR] < 0:
                _judge(residual, optics, fit, models[i], window, dots)
            clear = fit[MISFIT] < fit[LIMIT] and fit[AMPLITUDE] > optics.least_amplitude
            clear &= fit[LIMIT] == math.inf or fit[VAGUE] < (1.5 if fit[USUAL] else 1)
            if ghost or not (inside and clear and _has_contrast(fit, optics)):
                fit[SEEN], failures, busy, rounds = 0, failures + 1, True, 0
                _stamp(residual, models[i], fit, half, phases, optics.overlap, _BACK)
                for k in range(1, near[i, 0] + 1):
                    if _distance(fits, i, near[i, k]) < 1.5 * half:
                        notes[near[i, k], _PENDING] = 1
    return failures


@kernel
def expect(slots: np.ndarray, fits: np.ndarray, squares: np.ndarray, elapsed: int) -> None:
    """Start each fit, and the square that is loaded for it, where its particle should be `elapsed` frames on."""
    for i in range(len(slots)):
        for column in range(FIT_COLUMNS):
            fits[i, column] = slots[i, column]
        squares[i, 0] = fits[i, X] = slots[i, X] + elapsed * slots[i, VX]
        squares[i, 1] = fits[i, Y] = slots[i, Y] + elapsed * slots[i, VY]
        fits[i, LIMIT] = slots[i, USUAL_MISFIT] + _LOST_MISFIT


@kernel
def accept(
    slots: np.ndarray,
    fits: np.ndarray,
    elapsed: int,
    diameter: float,
    bases: int,
    faintest: float,
    trusted_px: float,
    sharp_px: float,
    blurred_px: float,
) -> bool:
    """Move each particle to its fit, judge it, and update what is usual for it. Return whether any fit is poor.

    `bases` is the size of the family, `faintest` the amplitude of its weakest example, and `sharp_px` the BLUR
    of a particle in focus. An ERROR above `trusted_px`, or a BLUR above `blurred_px`, is doubtful.
    """
    any_poor = False
    for i in range(len(slots)):
        slot, fit = slots[i], fits[i]
        frames = slot[MISSING] + elapsed
        slot[SEEN], slot[VX], slot[VY], slot[DOUBT] = fit[SEEN], 0.0, 0.0, 0
        if not fit[SEEN]:
            slot[MISSING] = frames
            continue
        dx, dy = (fit[X] - slot[X]) / frames, (fit[Y] - slot[Y]) / frames
        squared = dx * dx + dy * dy
        if squared > max((_FAST * diameter) ** 2, 9 * slot[VARIANCE]):
            slot[VX], slot[VY] = dx, dy
        usual = max(slot[VARIANCE], (0.05 * diameter) ** 2)
        slot[VARIANCE] += _MEMORY * (min(squared * frames / 2, 3 * usual) - slot[VARIANCE])
        slot[X], slot[Y], slot[AMPLITUDE], slot[MISFIT] = fit[X], fit[Y], fit[AMPLITUDE], fit[MISFIT]
        own = spare = 0.0
        for k in range(FIT_COLUMNS - LOOK):
            slot[LOOK + k] = c = fit[LOOK + k]
            own, spare = own + c * c * (k < bases), spare + c * c * (k >= bases)
        slot[RICH], slot[MISSING] = spare > 0.03 * own, 0  # less is noise, and the family's fit is quicker
        slot[USUAL] += _MEMORY * (min(max(fit[AMPLITUDE], 0.5 * faintest), faintest) - slot[USUAL])
        poor = fit[MISFIT] > slot[USUAL_MISFIT] + _POOR_MISFIT or fit[ERROR] > trusted_px
        slot[DOUBT], any_poor = POOR_FIT * (poor or fit[BLUR] > blurred_px), any_poor or poor
        slot[USUAL_MISFIT] += _MEMORY * (min(max(fit[MISFIT], 0.0), _POOR_MISFIT) - slot[USUAL_MISFIT])
        merged = (
            _RESOLVED * fit[BLUR] * max(fit[BLUR] / sharp_px, 1.0)
        )  # blurs interfere over a greater distance
        if fit[CLOSEST] < max(OVERLAPPING * diameter, merged, _EXCHANGE_STEPS * math.sqrt(slot[VARIANCE])):
            slot[DOUBT] += OVERLAP
    return any_poor

r"""The backward Fokker-Planck equation of one active Brownian particle, up to its first passage.

The chance F of having crossed by the time t, from a distance x and a heading at the angle a to the normal, obeys

.. math:: \partial_t F = D\,\partial_x^2 F - (v \cos a + u)\,\partial_x F + D_R\,\partial_a^2 F + w\,\partial_a F,

with F = 1 on the line. The angle is treated by Fourier collocation. The distance takes an exponentially fitted
operator compact implicit scheme, which is of third order or more whether diffusion or swimming rules a cell.
Time takes implicit steps that double as it grows. The nodes move smoothly with every input, so that small
differences between solutions are true derivatives.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ..compiled import njit

_DURATION = 40.0  # in times to forget the heading and diffuse to the line; by then the motion is Brownian
_WIDTHS = 4.0  # of the last spread, to the grid's far edge
_FIRST_CELL = 0.2  # of the mean cell before the trap; near the line, F depends sharply on the heading
_NARROWEST = 0.6  # in spacings of the angles: a narrower peak of headings would fall between them
_THICK = 3.0  # empirical: the free paths D / v in a cell that is half way to the box scheme
_SHARP = 6.0  # in times of a straight run to the line; arrivals after it are smooth, and steps may be longer

_GAMMA = 0.25
_STAGES = np.linalg.solve(
    [[math.comb(stage + power, power) * _GAMMA**power for stage in range(4)] for power in range(4)],
    [1 / math.factorial(power) for power in range(4)],
)
"""A step is this sum of four successive backward Euler steps of `_GAMMA` times its length. That is a restricted
Pade approximation of the exponential, which is of third order and L-stable."""


class Grid(NamedTuple):
    """The numbers of angles, of cells before the trap and of steps in a doubling of time; the growth of far cells."""

    angles: int
    ahead: int
    steps: int
    growth: float


FINE = Grid(32, 56, 12, 1.15)
ROUGH = Grid(16, 12, 5, 1.4)
"""Enough for the differences that carry errors."""


class Swimmer(NamedTuple):
    """One swimmer's D_T, speed, D_R and turning, and the flow toward the line. Neither D may be zero."""

    diffusion_um2_s: float
    speed_um_s: float
    rotation_per_s: float
    turning_per_s: float
    flow_um_s: float

    def diffusion_at(self, rate_per_s: float | np.ndarray) -> float | np.ndarray:
        """Return the D that gives its mean square displacement over exponential waits; at rate 0, the lasting D."""
        loss = rate_per_s + self.rotation_per_s
        return self.diffusion_um2_s + self.speed_um_s**2 * loss / (2 * (loss**2 + self.turning_per_s**2))

    def rate_to_cover(self, length_um: float) -> float:
        """Return the rate r at which the length sqrt(D / r), that it covers in one wait, is this one."""
        low = self.diffusion_um2_s / length_um**2
        rates = np.geomspace(low, 2 * (low + self.speed_um_s / length_um), 200)
        return float(
            np.exp(
                np.interp(-2 * math.log(length_um), np.log(rates / self.diffusion_at(rates)), np.log(rates))
            )
        )


def crossed(
    swimmer: Swimmer, distance_um: float, spread_um: float, heading: complex, size: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """Return times, and the chance of having crossed by each.

    The release is normal about the trap. Its heading is wrapped normal, and `heading` is the mean of exp(i a).
    """
    lasting = float(swimmer.diffusion_at(0.0))
    forgetting_s = 1 / swimmer.rotation_per_s if swimmer.speed_um_s else 0.0
    last_s = _DURATION * ((distance_um + spread_um) ** 2 / lasting + forgetting_s)
    x = _nodes(distance_um, _WIDTHS * math.sqrt(2 * lasting * last_s), size)
    angle = 2 * np.pi * (np.arange(size.angles) + 0.25) / size.angles  # no two share a cosine
    wave = np.fft.fftfreq(size.angles, 1 / size.angles)[:, None]
    rates = 1j * swimmer.turning_per_s * wave - swimmer.rotation_per_s * wave**2
    turn = np.fft.ifft(rates * np.fft.fft(np.eye(size.angles), axis=0), axis=0).real.copy()
    velocity = swimmer.speed_um_s * np.cos(angle) + swimmer.flow_um_s
    mass, stiffness = _compact(x, velocity, swimmer.diffusion_um2_s, swimmer.speed_um_s / lasting)
    start = np.outer(_places(x, distance_um, spread_um), _headings(angle, heading))
    steps_s = _steps_s(swimmer, max(distance_um - 3 * spread_um, distance_um / 5), last_s, size)
    return np.cumsum(steps_s), _march(mass, stiffness, turn, start, steps_s, _GAMMA, _STAGES)


def _nodes(distance_um: float, beyond_um: float, size: Grid) -> np.ndarray:
    """Distances from the line. Cells grow slowly up to the trap, which is a node, and by a factor after it."""
    share = np.linspace(0, 1, size.ahead + 1)
    near = distance_um * share * (1 - (1 - _FIRST_CELL) * (1 - share) ** 2)
    cell_um = near[-1] - near[-2]
    count = math.ceil(math.log(1 + (size.growth - 1) * beyond_um / cell_um, size.growth))
    return np.append(near, distance_um + cell_um * np.cumsum(size.growth ** np.arange(count)))


def _steps_s(swimmer: Swimmer, distance_um: float, last_s: float, size: Grid) -> np.ndarray:
    """Steps that are even until the first crossings, and then keep in proportion to the age."""
    flow, speed = max(swimmer.flow_um_s, 0), swimmer.speed_um_s
    most = swimmer.diffusion_um2_s + speed**2 / (2 * swimmer.rotation_per_s)
    running_s, diffusing_s = (
        distance_um / (velocity + 30 * diffusion / distance_um)  # about five standard deviations
        for velocity, diffusion in ((speed + flow, swimmer.diffusion_um2_s), (flow, most))
    )
    age_s = max(running_s, diffusing_s) / 2
    sharp_s = _SHARP * max(age_s * 8, distance_um / (flow + most / distance_um) / 4)
    steps = [age_s / size.steps] * size.steps
    while age_s < last_s:
        count, gain = (size.steps, 1) if age_s < sharp_s else (size.steps * 2 // 3, 3)
        steps += [gain * age_s / count] * count
        age_s *= 1 + gain
    return np.array(steps)


def _compact(
    x: np.ndarray, velocity: np.ndarray, diffusion: float, paths_per_um: float
) -> tuple[np.ndarray, np.ndarray]:
    """Weights m and s, shape (3, nodes, angles), on each node and its neighbours: s F = m (D F'' - velocity F').

    The equation is integrated against the hat function that solves its adjoint, with a parabola for the right side.
    That damps the ringing about a front, but would add to the swimmer's D in a cell of many free paths. There two
    straight lines take its place, as in Keller's box scheme.
    """
    cells = np.stack([np.diff(x)[:-1], np.diff(x)[1:]])[..., None]
    peclet = cells * velocity / diffusion * np.array([-1, 1])[:, None, None]
    small = np.abs(peclet) < 0.01  # the recursion would lose its digits
    bernoulli, moment, moments = 1 / exprel(np.minimum(peclet, 700)), np.ones_like(peclet), []
    for k in range(3):
        moment = (max(k, 1) * moment - bernoulli / (k + 1)) / np.where(small, 1, peclet)
        series = (1 / (k + 1) - peclet / (2 * (k + 3))) / (k + 2)
        left, right = np.where(small, series, moment) * cells ** (k + 1)
        moments.append((left, right))
    (total, first, second), (left, right) = (b + (-1) ** k * a for k, (a, b) in enumerate(moments)), cells
    before, after = (second - right * first) / left, (second + left * first) / right
    curved = 1 / (1 + (paths_per_um * right / _THICK) ** 2)
    before, after = (
        curved * np.array([before, after]) / (left + right) + (1 - curved) * np.array(moments[1]) / cells
    )
    links = diffusion * bernoulli / cells
    weights = (
        np.array([[before, total - before - after, after], [links[0], -links.sum(axis=0), links[1]]]) / total
    )
    mass, stiffness = np.pad(weights, ((0, 0), (0, 0), (1, 1), (0, 0)))
    return mass, stiffness


def _places(x: np.ndarray, distance_um: float, spread_um: float) -> np.ndarray:
    """The weights on the nodes that average over the releases, by cubic interpolation. Past the line, F is 1."""
    z = np.linspace(-4, 4, 33)
    place = np.clip(distance_um + spread_um * z, 0, x[-1])
    near = np.clip(np.searchsorted(x, place) - 2, 0, len(x) - 4)[:, None] + np.arange(4)
    powers = ((x[near] - place[:, None]) / distance_um)[:, None, :] ** np.arange(4)[:, None]
    chance = np.exp(-(z**2) / 2)
    weights = np.linalg.inv(powers)[..., 0] * chance[:, None] / chance.sum()
    return np.bincount(near.ravel(), weights.ravel(), len(x))


def _headings(angle: np.ndarray, mean: complex) -> np.ndarray:
    length = min(abs(mean), math.exp(-((_NARROWEST * (angle[1] - angle[0])) ** 2) / 2))
    wave = np.arange(1, 2 * len(angle))
    density = 1 + 2 * np.cos(np.outer(angle - np.angle(mean), wave)) @ length ** (wave**2)
    return density / density.sum()


@njit(cache=True, fastmath=True)
def _march(
    mass: np.ndarray,
    stiffness: np.ndarray,
    turn: np.ndarray,
    start: np.ndarray,
    steps_s: np.ndarray,
    gamma: float,
    stages: np.ndarray,
) -> np.ndarray:
    """Return the mean of F after each step. The block tridiagonal system is factored whenever the step changes."""
    nodes, angles = start.shape
    blocks = np.empty((3, angles, angles))
    inverse = np.zeros((nodes, angles, angles))
    lower, upper = np.zeros_like(inverse), np.zeros_like(inverse)
    chance, stage, solved = np.zeros_like(start), np.zeros_like(start), np.zeros_like(start)
    solved[0] = 1.0
    source, found = np.empty(angles), np.zeros(len(steps_s))
    for step in range(len(steps_s)):
        if step == 0 or steps_s[step] != steps_s[step - 1]:
            span_s = gamma * steps_s[step]
            for i in range(1, nodes - 1):
                for side in range(3):
                    for j in range(angles):
                        for k in range(angles):
                            blocks[side, j, k] = -span_s * mass[side, i, j] * turn[j, k]
                        blocks[side, j, j] += mass[side, i, j] - span_s * stiffness[side, i, j]
                pivot = np.ascontiguousarray(np.linalg.inv(blocks[1] - blocks[0] @ upper[i - 1]))
                np.dot(pivot, blocks[0], lower[i])
                np.dot(pivot, blocks[2], upper[i])
                for j in range(angles):
                    for k in range(angles):
                        inverse[i, j, k] = pivot[j, k]
        stage, chance = chance, stage
        chance[:] = 0.0
        for weight in stages:
            for i in range(1, nodes - 1):
                for j in range(angles):
                    source[j] = (
                        mass[0, i, j] * stage[i - 1, j]
                        + mass[1, i, j] * stage[i, j]
                        + mass[2, i, j] * stage[i + 1, j]
                    )
                for j in range(angles):
                    total = 0.0
                    for k in range(angles):
                        total += inverse[i, j, k] * source[k] - lower[i, j, k] * solved[i - 1, k]
                    solved[i, j] = total
            for i in range(nodes - 2, -1, -1):
                for j in range(angles):
                    total = solved[i, j]
                    for k in range(angles):
                        total -= upper[i, j, k] * stage[i + 1, k]
                    stage[i, j] = total
                    chance[i, j] += weight * total
        found[step] = np.dot(start.ravel(), chance.ravel())
    return found

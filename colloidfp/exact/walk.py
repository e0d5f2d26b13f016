r"""The walk that a camera sees, propagated from frame to frame. Time is in frames, and length in rms steps.

With localisation noise or motion blur, successive seen steps have the covariance :math:`-\nu`. The seen gap
to the line is then :math:`Y_n = X_n + e_n`, where :math:`X_{n+1} = X_n + \alpha e_n - v` is its forecast from
the earlier frames, and the :math:`e_n` are independent, of variance :math:`1 / \alpha^2`, with
:math:`\nu = (1 - \alpha) / \alpha^2`. This is the innovations form of a moving average.
So the chance of being seen past the line within n more frames obeys

.. math:: F_n(x) = \Phi(-\alpha x) + \int_{e > -x} F_{n-1}(x + \alpha e - v)\,d\Phi(\alpha e),

which gives every start at once. Later frames follow a moved line, whose three constants the last frame fixes.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import erf, log_ndtr, ndtr, sici

from .quadrature import gauss, on_lattice

OVERSHOOT = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi)
LOG_NEVER = -700.0  # stands for ln 0, and can be multiplied by zero

_SPACING = 1 / 3  # sinc quadrature of the narrowest product of two Gaussians is then right to 1e-9
_FRAMES = 96, 384  # the fewest and most propagated; after 96 the moved line is right to 1e-5
_REACH = 7.0  # in spreads of the last frame; from farther off, under 1e-11 cross by then
_TINY = 1e-150  # products of smaller chances would be subnormal, which is slow
_PLAIN_LINE = OVERSHOOT, 0.25, 0.0  # the moved line without noise or flow, but for its small bend


def free_log_chances(gap: np.ndarray | float, drift: float, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ln F and ln(1 - F) for a line that is watched without a break; the variance is the age."""
    root = np.sqrt(age)
    if drift == 0:
        crossed = np.minimum(math.log(2) + log_ndtr(-gap / root), 0)
        left = erf(gap / root / math.sqrt(2))
    else:
        mirrored = 2 * drift * gap + log_ndtr(-gap / root - drift * root)
        crossed = np.minimum(np.logaddexp(log_ndtr(drift * root - gap / root), mirrored), 0)
        left = ndtr(gap / root - drift * root) - np.exp(np.minimum(mirrored, 0))
    return crossed, np.where(crossed < -1, log_complement(crossed), np.log(np.maximum(left, 1e-300)))


def log_complement(log_chance: np.ndarray) -> np.ndarray:
    """Return ln(1 - p) from ln p. It keeps the digits of a tiny p."""
    with np.errstate(divide="ignore"):
        return np.maximum(np.log1p(-np.exp(np.minimum(log_chance, 0))), LOG_NEVER)


@dataclass(frozen=True, eq=False)
class Walk:
    """A seen walk with the covariance -`noise` of successive steps, and a `drift` toward the line."""

    noise: float
    drift: float

    @cached_property
    def gain(self) -> float:
        """The share alpha of a surprise that lasts. Blur cannot take `noise` below -1/4."""
        return 2 / (1 + math.sqrt(max(1 + 4 * self.noise, 0)))

    @cached_property
    def frames(self) -> int:
        """The number of frames that are propagated: many more than the walk needs to outgrow its noise."""
        return min(max(32 * math.ceil(self.gain**-2), _FRAMES[0]), _FRAMES[1])

    @cached_property
    def reach(self) -> float:
        """The largest gap from which a crossing within `frames` is tabulated."""
        return _REACH * math.sqrt(self.frames) + 6 / self.gain + max(self.drift, 0) * self.frames

    @cached_property
    def _gaps(self) -> np.ndarray:
        """The lattice of forecasts, with room for a step beyond those that matter."""
        return _SPACING * np.arange(
            -math.ceil(6 * (1 + 1 / self.gain) / _SPACING), (self.reach + 12) / _SPACING
        )

    def _kernel(self) -> np.ndarray:
        """The chance of each next forecast with no crossing. The cut is integrated by sinc interpolation."""
        x, gain = self._gaps, self.gain
        step = np.exp(-np.minimum((_SPACING * np.arange(1 - len(x), len(x)) + self.drift) ** 2 / 2, 400))
        step = np.where(step > _TINY, step * _SPACING / math.sqrt(2 * math.pi), 0)
        kernel = np.lib.stride_tricks.sliding_window_view(step, len(x))[::-1].copy()
        near = np.flatnonzero((x > -6 / gain) & (x < 12 / gain))
        above_cut = x - (1 - gain) * x[near, None] + self.drift
        kernel[near] *= 0.5 + sici(math.pi * above_cut / _SPACING)[0] / math.pi
        kernel[: near[0]] = 0
        return kernel

    @cached_property
    def _log_crossed(self) -> np.ndarray:
        """ln F_n(x), shape (lattice, frames)."""
        kernel, at_once = self._kernel(), np.maximum(ndtr(-self.gain * self._gaps), _TINY)
        crossed = [at_once]
        for _ in range(self.frames - 1):
            crossed.append(at_once + kernel @ crossed[-1])
        return np.log(np.clip(np.column_stack(crossed), _TINY, 1))

    def crossed(self, forecast: np.ndarray) -> np.ndarray:
        """Return F_n from forecasts of any shape, with n = 0, 1, ... along a new last axis."""
        logs = on_lattice(self._log_crossed, (forecast - self._gaps[0]) / _SPACING)
        return np.exp(np.minimum(logs, 0))

    def late_log_chances(
        self, gap: np.ndarray | float, age: np.ndarray, line: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ln F and ln(1 - F) just after a frame at a late age, from the moved line."""
        shift, head_start, bend = self.line if line is None else line
        age = np.maximum(age + head_start, 1e-3)
        moved = gap + shift + self.drift * head_start
        tilt = np.minimum((moved / age) ** 2, 4)  # the series holds up to about two steps a frame
        return free_log_chances(moved + bend * (tilt - 1 / age), self.drift, age)

    @cached_property
    def line(self) -> np.ndarray:
        """The shift, head start and bend of the moved line: the series of ln(transform of F) to third order."""
        root, lead = math.sqrt(self.frames), self.gain**-2 - self.noise
        gaps = 4 / self.gain + max(self.drift, 0) * self.frames + root * np.linspace(0.3, 3, 6)
        wanted = np.log(self.crossed(gaps)[:, -1])

        line, nudges = np.array(_PLAIN_LINE), 1e-4 * np.eye(3, 4, 1)
        for _ in range(6):
            lines = (line[:, None] + nudges)[..., None]
            found = self.late_log_chances(gaps + self.drift * lead, np.array(self.frames - 1 + lead), lines)[
                0
            ]
            # A strong flow leaves two constants unfixed, so all are drawn weakly toward the plain line's.
            misfit = np.hstack([found - wanted, 1e-6 * (lines[..., 0].T - _PLAIN_LINE)])
            change = np.linalg.lstsq((misfit[1:] - misfit[0]).T / 1e-4, misfit[0], rcond=None)[0]
            line = line - change
            if np.abs(change).max() < 1e-3:  # Newton's next step would be the square of this
                break
        return line

    @cached_property
    def share_past_line(self) -> float:
        """The mean share of a crossing step that lies past the line, for a walk that has come from afar."""
        x, gain, kernel = self._gaps, self.gain, self._kernel()
        density = np.exp(-np.minimum((x - 6 / gain) ** 2 / 2, 300))
        for _ in range(self.frames):
            density = density @ kernel
        near = np.abs(x) < 6 * (1 + 1 / gain)
        unit, weights = gauss(16)
        before, past = (5 * (1 + 1 / gain) * unit)[:, None, None] / 1.5, (5 / gain * unit)[:, None]
        surprise = before - x[near]
        second = past + x[near] + gain * surprise - self.drift
        chance = (
            np.exp(-(gain**2) * (surprise**2 + second**2) / 2) @ density[near] * np.outer(weights, weights)
        )
        return float(np.average((past / (before + past))[..., 0], weights=chance))


@lru_cache(maxsize=32)
def walk_of(noise: float, drift: float) -> Walk:
    """Return the walk, which keeps its table."""
    return Walk(max(noise, -0.25), drift)

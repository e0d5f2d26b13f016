"""The reset clock: the law of the wait between resets, and the drawing of waits.

scipy is imported on use, since every protocol loads this module.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Size = int | tuple[int, ...] | None


class Clock(NamedTuple):
    """Waits of ``scale_s * G``, G being a standard gamma variate, or 1 if the shape is inf."""

    shape: float
    scale_s: float

    def draw(self, rng: np.random.Generator, size: Size = None) -> Any:
        """Draw an array of waits, or without `size` a single one."""
        if size is None:
            return draw_wait_s(self, rng)
        return self.scale_s * (
            np.ones(size) if self.shape == math.inf else rng.standard_gamma(self.shape, size)
        )


def draw_wait_s(clock: Clock, rng: np.random.Generator) -> float:
    """Draw the search time to the next reset. The simulations' kernels compile this function."""
    if clock.shape == 1:  # the same as the gamma variate, without the cost of its call
        return clock.scale_s * rng.standard_exponential()
    if clock.shape == math.inf:
        return clock.scale_s
    return clock.scale_s * rng.standard_gamma(clock.shape)


@dataclass(frozen=True)
class WaitLaw:
    """Gamma-distributed waits of mean 1/r: shape 1 is a Poisson clock, and an infinite shape a fixed period."""

    shape: float = 1.0

    @property
    def periodic(self) -> bool:
        """Whether every wait is the same."""
        return self.shape == math.inf

    @property
    def variate_mean(self) -> float:
        """The mean of a `Clock`'s variate G."""
        return 1.0 if self.periodic else float(self.shape)

    def clock(self, rate_per_s: float) -> Clock:
        """Return the clock of this rate. At rate 0 it never rings, and uses no random numbers."""
        if not rate_per_s:
            return Clock(math.inf, math.inf)
        return Clock(float(self.shape), 1 / (self.variate_mean * float(rate_per_s)))

    def draw(self, rate_per_s: float, size: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw waits, in seconds."""
        return self.clock(rate_per_s).draw(rng, size)

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        """The wait at r = 1 that this share of waits falls short of."""
        if self.periodic:
            return np.ones_like(share, dtype=float)
        if self.shape == 1:
            return -np.log1p(-np.asarray(share))
        return self.variate_quantile(share) / self.shape

    def mean_within_s(self, age_s: np.ndarray, rate_per_s: np.ndarray) -> np.ndarray:
        r"""Mean of the lesser of the wait and an age: :math:`H(t) = \int_0^t G`, G being the wait's survival."""
        scaled = age_s * rate_per_s
        if self.periodic:
            return np.minimum(scaled, 1) / rate_per_s
        if self.shape == 1:
            return -np.expm1(-scaled) / rate_per_s
        variate = self.shape * scaled
        return (scaled * self.chance_above(variate) + self.share_of_mean_below(variate)) / rate_per_s

    def variate_quantile(self, share: np.ndarray | float) -> np.ndarray:
        """The variate G that this share falls short of. Not for periodic waits, like the next two."""
        from scipy.special import gammaincinv

        return gammaincinv(self.shape, share)

    def chance_above(self, variate: np.ndarray | float) -> Any:
        """The chance that G exceeds a value."""
        from scipy.special import gammaincc

        return gammaincc(self.shape, variate)

    def share_of_mean_below(self, variate: np.ndarray | float) -> Any:
        """The share of the mean of G that comes from below a value."""
        from scipy.special import gammainc

        return gammainc(self.shape + 1, variate)

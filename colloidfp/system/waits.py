"""The law of the wait between resets, for which a prediction is made."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc, gammaincinv


@dataclass(frozen=True)
class WaitLaw:
    """Gamma-distributed waits of mean 1/r: shape 1 is a Poisson clock, and an infinite shape a fixed period."""

    shape: float = 1.0

    @property
    def periodic(self) -> bool:
        """Whether every wait is the same."""
        return self.shape == np.inf

    def draw(self, rate_per_s: float, size: int | tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        """Draw waits, in seconds."""
        return (np.ones(size) if self.periodic else rng.gamma(self.shape, 1 / self.shape, size)) / rate_per_s

    def quantile(self, share: np.ndarray | float) -> np.ndarray:
        """The wait at r = 1 that this share of waits falls short of."""
        if self.periodic:
            return np.ones_like(share, dtype=float)
        if self.shape == 1:
            return -np.log1p(-np.asarray(share))
        return gammaincinv(self.shape, share) / self.shape

    def mean_within_s(self, age_s: np.ndarray, rate_per_s: np.ndarray) -> np.ndarray:
        r"""Mean of the lesser of the wait and an age: :math:`H(t) = \int_0^t G`, G being the wait's survival."""
        scaled = age_s * rate_per_s
        if self.periodic:
            return np.minimum(scaled, 1) / rate_per_s
        if self.shape == 1:
            return -np.expm1(-scaled) / rate_per_s
        shape = self.shape
        return (scaled * gammaincc(shape, shape * scaled) + gammainc(shape + 1, shape * scaled)) / rate_per_s

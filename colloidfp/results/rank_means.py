"""A result's means at the rates of a comparison, whether it was measured, simulated, predicted or computed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..arguments import SAME_RATE
from ..tables import Runs
from .conditions import Conditions

Sampler = Callable[[float, int, float, np.random.Generator], Runs]
"""Draws runs, given the rate, their number and the time at which they are cut off."""


@dataclass(frozen=True, eq=False)
class RankMeans:
    """What `Result.means_at` gives for R rates: one side of a comparison.

    Attributes
    ----------
    mean_s, sem_s
        Shape (R, N); the mean is NaN where there is none.
    runs
        The runs behind the means, by the index of their rate, if they are known.
    sampler
        A source of further runs, for a model that can give them cheaply.
    resampled_s
        The means of each resample of a prediction, shape (B, R, N).
    calibration
        Change in ln(mean) for one standard error in each of P measured constants, shape (P, R, N).
    rate_correlation
        The correlation between each rank's means, shape (N, R, R), if the rates share their noise.
    paired_runs
        Whether `runs` share it too. A pool's example runs do not.
    span_per_s
        The rates between which the result is a curve; None if it is known only at the rates of its table.
    method
        How all the optima were got; empty if their table says so rank by rank, or if that is unknown.
    computed, control
        Whether it is a theory or a simulation, and whether that leaves the interactions out.
    """

    label: str
    conditions: Conditions | None
    optima: pd.DataFrame
    rates_per_s: np.ndarray
    mean_s: np.ndarray
    sem_s: np.ndarray
    runs: Mapping[int, Runs] = field(default_factory=dict)
    sampler: Sampler | None = None
    resampled_s: np.ndarray | None = None
    calibration: np.ndarray | None = None
    rate_correlation: np.ndarray | None = None
    paired_runs: bool = False
    span_per_s: tuple[float, float] | None = None
    method: str = ""
    computed: bool = False
    control: bool = False

    @property
    def count(self) -> int:
        """The number of particles, N."""
        return self.mean_s.shape[1]

    @property
    def log_mean(self) -> np.ndarray:
        """ln(mean), shape (R, N); NaN unless the mean is finite and positive."""
        return np.log(np.where(np.isfinite(self.mean_s) & (self.mean_s > 0), self.mean_s, np.nan))

    @property
    def relative_sem(self) -> np.ndarray:
        """The sampling error of ln(mean), shape (R, N)."""
        return self.sem_s * np.exp(-self.log_mean)

    @property
    def relative_error(self) -> np.ndarray:
        """The error of ln(mean) from sampling and calibration together, shape (R, N)."""
        calibration = 0.0 if self.calibration is None else np.sum(self.calibration**2, axis=0)
        return np.sqrt(self.relative_sem**2 + calibration)


def within(rates_per_s: np.ndarray, low_per_s: float, high_per_s: float) -> np.ndarray:
    """Return whether each rate lies between two others, or is the same as one of them."""
    return (rates_per_s >= low_per_s * (1 - SAME_RATE)) & (rates_per_s <= high_per_s * (1 + SAME_RATE))

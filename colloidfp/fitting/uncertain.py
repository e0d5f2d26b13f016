"""Rank curves on a grid of rates, with the independent errors that they may have."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from ..renewal.estimate import Estimate, minimising_rates, predicted_optima
from ..tables import ranks_table

SIMULATION = "simulation"
"""The name of the errors that are a simulation's noise."""

_DRAWS = 512  # whitened and mirrored, they give an interval to 3% of itself
_NOISIEST = 0.25  # a simulated mean with a greater error rests on a handful of crossings


@dataclass(frozen=True, eq=False)
class UncertainCurves:
    """ln(mean), shape (rates, N), and for each source of error its changes by one standard deviation, (M, rates, N).

    A cell that is not known is NaN. `rough` curves carry noise from one rate to the next.
    """

    rates_per_s: np.ndarray
    log_mean: np.ndarray
    errors: Mapping[str, np.ndarray] = field(default_factory=dict)
    rough: bool = False

    def moved(self, change: np.ndarray | float = 0.0, **errors: np.ndarray) -> Self:
        """Return the curves changed by this, and with these further errors."""
        return type(self)(self.rates_per_s, self.log_mean + change, {**self.errors, **errors}, self.rough)

    def at(self, rates_per_s: np.ndarray) -> Self:
        """Return the curves at some of their own rates."""
        rows = np.searchsorted(self.rates_per_s, rates_per_s)
        errors = {name: modes[:, rows] for name, modes in self.errors.items()}
        return type(self)(rates_per_s, self.log_mean[rows], errors, self.rough)

    @property
    def _modes(self) -> np.ndarray:
        modes = np.concatenate([np.zeros((1, *self.log_mean.shape)), *self.errors.values()])
        return np.nan_to_num(modes, nan=0.0, posinf=0.0, neginf=0.0)

    @property
    def _known(self) -> np.ndarray:
        noise = np.linalg.norm(self.errors.get(SIMULATION, np.zeros((1, 1, 1))), axis=0)
        return np.isfinite(self.log_mean) & (noise < _NOISIEST)

    @property
    def table(self) -> pd.DataFrame:
        """The ranks table, with NaN where a mean is not known. One that diverges is inf."""
        mean_s = np.where(self._known | (self.log_mean == np.inf), np.exp(self.log_mean), np.nan)
        finite_s = np.where(np.isinf(mean_s), 0.0, mean_s)
        return ranks_table(self.rates_per_s, mean_s, finite_s * np.linalg.norm(self._modes, axis=0))

    def optima(self) -> pd.DataFrame:
        """Return the optima table. The rates must be geometric."""
        modes = self._modes
        normals = (
            np.sqrt(_DRAWS) * np.linalg.qr(np.random.default_rng(0).normal(size=(_DRAWS, len(modes))))[0]
        )
        return predicted_optima(self._estimate(np.tensordot(np.vstack([normals, -normals]), modes, axes=1)))

    def log_optima(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Return ln of each rank's optimum, NaN if it is at an end, and how each error moves it, shape (M, N)."""
        estimate = self._estimate(self._modes / 4)  # a small step stays on the grid
        found = np.full((len(estimate.resampled_s) + 1, self.log_mean.shape[1]), np.nan)
        for rank, column in enumerate(found.T, start=1):
            rates, known = minimising_rates(estimate, rank), self.rates_per_s[estimate.supported[:, rank - 1]]
            if len(rates) and known[0] * 1.001 < rates[0] < known[-1] / 1.001:
                column[:] = np.log(rates)
        sizes = np.cumsum([len(modes) for modes in self.errors.values()], dtype=int)
        return found[0], dict(zip(self.errors, np.split(4 * (found[2:] - found[0]), sizes), strict=False))

    def _estimate(self, changes: np.ndarray) -> Estimate:
        """Each rank keeps its first unbroken run of known rates."""
        known = self._known
        supported = known & (np.cumsum(~known & (np.cumsum(known, axis=0) > 0), axis=0) == 0)
        log_mean = np.where(supported, self.log_mean, 0.0)
        resampled_s = np.exp(log_mean + supported * changes)
        return Estimate(self.rates_per_s, np.exp(log_mean), supported, resampled_s, self.rough)

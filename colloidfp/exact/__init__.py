"""Exact theory of non-interacting Brownian searchers under resetting. docs/methods/theory.md describes it."""

from .distributions import (
    density,
    rank_density,
    rank_probabilities,
    rank_quantiles,
    rank_survival,
    rank_variances,
    survival,
)
from .families import critical_fraction, family_distances, limit_optimal_rates, limit_times, peak_rank
from .means import Optima, mean_times, optima, optimal_rates
from .searchers import TooLargeError, camera_shift_um

__all__ = [
    "Optima",
    "TooLargeError",
    "camera_shift_um",
    "critical_fraction",
    "density",
    "family_distances",
    "limit_optimal_rates",
    "limit_times",
    "mean_times",
    "optima",
    "optimal_rates",
    "peak_rank",
    "rank_density",
    "rank_probabilities",
    "rank_quantiles",
    "rank_survival",
    "rank_variances",
    "survival",
]

"""Exact theory of non-interacting Brownian searchers under resetting."""

from .means import Optima, mean_times, optima, optimal_rates
from .searchers import TooLargeError, camera_shift_um

__all__ = ["Optima", "TooLargeError", "camera_shift_um", "mean_times", "optima", "optimal_rates"]

"""Families of six distances with a given spread, and the rank whose optimal rate is the highest."""

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import ArgumentError, choice, positive_number
from .means import optimal_rates
from .searchers import Scope

FAMILIES = {
    "hexagon": (-2, -1, -1, 1, 1, 2),
    "bimodal": (-1, -1, -1, 1, 1, 1),
    "ramp": (-5, -3, -1, 1, 3, 5),
    "near-outlier": (-5, 1, 1, 1, 1, 1),
    "far-outlier": (-1, -1, -1, -1, -1, 5),
}
"""The shape of each family: deviations from the mean distance, on any scale."""


def _deviations(family: str) -> np.ndarray:
    shape = np.array(FAMILIES[choice(family, "family", *FAMILIES)])
    return shape / shape.std()


def largest_cv(family: str) -> float:
    """Return the coefficient of variation at which a family's nearest searcher touches the line."""
    return float(-1 / _deviations(family).min())


def family_distances(family: str, cv: float) -> np.ndarray:
    """Return six distances of mean 1 with a given spread.

    Parameters
    ----------
    family
        ``"hexagon"``, ``"bimodal"``, ``"ramp"``, ``"near-outlier"`` or ``"far-outlier"``.
    cv
        Their standard deviation (over N, not N - 1).

    Returns
    -------
    numpy.ndarray
        Shape (6,), increasing.

    Raises
    ------
    InputError
        If the family is unknown, or the spread puts a searcher on or past the line.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.family_distances("bimodal", 0.2)
    array([0.8, 0.8, 0.8, 1.2, 1.2, 1.2])
    """
    cv = positive_number(cv, "cv", zero=True)
    if cv >= largest_cv(family):
        raise ArgumentError(
            "cv", f"at {cv:g} a searcher starts on or past the line", f"Stay below {largest_cv(family):.3f}."
        )
    return 1 + cv * _deviations(family)


def peak_rank(distances_um: ArrayLike, *, scope: Scope = "local") -> int:
    """Return the rank with the highest optimal rate. It does not depend on D or on the unit of length.

    Parameters
    ----------
    distances_um, scope
        As for `mean_times`.

    Returns
    -------
    int
        The rank, from 1.

    Raises
    ------
    InputError
        If an argument is impossible.
    TooLargeError
        Past a size limit; docs/methods/theory.md lists them.

    Examples
    --------
    >>> from colloidfp import exact
    >>> exact.peak_rank([1.0] * 6)
    6
    """
    return int(np.argmax(optimal_rates(distances_um, 1.0, scope=scope))) + 1

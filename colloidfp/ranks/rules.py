"""What a rule for the optimal rate takes and gives, the choices that define one, and the named presets."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ..arguments import ArgumentError

CLEAR_SIGMAS = 2.5
"""Two means differ clearly if they are this many standard errors of their difference apart."""


@dataclass(frozen=True, eq=False)
class Curve:
    """One rank's finite means at positive rates, in order of rate.

    Attributes
    ----------
    sem_s
        Standard errors, with any rounding variance added; NaN where they are unknown.
    unreset_s, unreset_sem_s
        The mean at r = 0 and its error: inf if it diverges, and NaN if it is unknown.
    shared_s2
        The covariances between the means, the one at r = 0 first, with zeros on the diagonal; None if there are none.
    """

    rate_per_s: np.ndarray
    mean_s: np.ndarray
    sem_s: np.ndarray
    unreset_s: float
    unreset_sem_s: float = np.nan
    shared_s2: np.ndarray | None = None

    @property
    def x(self) -> np.ndarray:
        """log10 of the rates."""
        return np.log10(self.rate_per_s)

    @property
    def lowest(self) -> int:
        """Index of the lowest mean."""
        return int(np.argmin(self.mean_s))


class Optimum(NamedTuple):
    """A row of the optima table, without its rank."""

    rate_per_s: float = math.nan
    low_per_s: float = math.nan
    high_per_s: float = math.nan
    status: str = "unresolved"


NO_HELP = Optimum(0.0, 0.0, 0.0, "none")


@dataclass(frozen=True)
class Rule:
    """How to find the minimum of one rank's curve.

    Attributes
    ----------
    window
        Points in the quadratic in log10 r, centred on the lowest mean. Zero takes that mean's rate unfitted.
    edge
        A window that would run off the grid is moved back onto it, or truncated.
    noise
        The error of a point: its own standard error, which also weights the fit; the residual of the fit; or
        the residual pooled over windows that slide along the whole curve.
    rounding_variance_s2
        Added to each squared standard error, for times that were rounded.
    interval
        The 16th and 84th percentiles of the bootstrap; half their distance on each side; or, with no
        bootstrap, the standard deviation over independent seeds.
    relocate
        Centre the window anew on the minimum of each bootstrap draw.
    against_zero
        An optimum must beat the mean at r = 0; otherwise resetting does not help.
    threshold
        For the unfitted minimum, the fraction by which it must beat that mean.
    smooth
        Fit the whole curve by the shapes of `colloidfp.ranks.shapes`. Of the rest, only the rounding then counts.
    """

    window: int
    edge: Literal["move", "truncate"] = "move"
    noise: Literal["sem", "residual", "pooled"] = "sem"
    rounding_variance_s2: float = 0.0
    interval: Literal["percentiles", "half-width", "seeds"] = "percentiles"
    relocate: bool = False
    against_zero: bool = False
    threshold: float = 0.0
    smooth: bool = False

    @property
    def needs_sem(self) -> bool:
        """Whether the rule cannot work without standard errors."""
        return self.window > 0 and self.noise == "sem"


RULES = {
    "smooth": Rule(0, smooth=True),
    "colloid": Rule(7, rounding_variance_s2=1 / 12),
    "abp": Rule(5, edge="truncate", noise="residual"),
    "chemotactic": Rule(5, noise="pooled", relocate=True, against_zero=True),
    "grid": Rule(0, against_zero=True, threshold=0.01),
    "colloid-control": Rule(7, interval="half-width"),
    "abp-control": Rule(5, edge="truncate", noise="residual", interval="seeds"),
    "chemotactic-control": Rule(0, against_zero=True, threshold=0.002),
}


def named_rule(name: str) -> Rule:
    """Return a preset, whatever the letter case. A model's name, such as ``colloids``, names its rule."""
    key = str(name).strip().lower().replace("_", "-").replace("colloids", "colloid")
    if key not in RULES:
        raise ArgumentError("rule", f"there is no rule '{name}'", f"Use one of: {', '.join(RULES)}.")
    return RULES[key]

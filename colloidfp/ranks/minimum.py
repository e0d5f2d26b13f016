"""The verdict of a rule on one curve: an optimum with its interval, a bound, or neither."""

import math
from typing import NamedTuple

import numpy as np

from . import quadratic
from .quadratic import Curve
from .rules import Rule

MIN_INTERIOR_SHARE, MAX_REJECTED_SHARE = 0.2, 0.5  # the paper's two tests of its bootstrap
CLEAR_SIGMAS = 2.5
"""Two means differ clearly if they are this many standard errors of their difference apart."""


class Verdict(NamedTuple):
    """A row of the optima table, without its rank."""

    rate_per_s: float = math.nan
    low_per_s: float = math.nan
    high_per_s: float = math.nan
    status: str = "unresolved"


NO_HELP = Verdict(0.0, 0.0, 0.0, "none")


def judge(curve: Curve, rule: Rule, rng: np.random.Generator) -> Verdict:
    """Apply a rule to a curve."""
    points = len(curve.mean_s)
    if points and rule.window == 0:
        return _grid_minimum(curve, rule)
    if points < 3:
        unfitted = rule.edge == "truncate" and points == 2
        return Verdict(curve.rate_per_s[curve.lowest]) if unfitted else Verdict()
    sigma_s = quadratic.noise_s(curve, rule)
    if 0 < curve.lowest < points - 1 and (verdict := _fitted_minimum(curve, rule, sigma_s, rng)):
        return verdict
    if rule.against_zero and _no_clear_gain(curve, sigma_s):
        return NO_HELP
    return _edge_bound(curve) or Verdict(math.nan, *bracket(curve, sigma_s))


def _fitted_minimum(
    curve: Curve, rule: Rule, sigma_s: np.ndarray, rng: np.random.Generator
) -> Verdict | None:
    """Return the vertex and its interval, if it passes both acceptance tests."""
    kept = quadratic.bootstrap(curve, rule, np.nan_to_num(sigma_s) * (rule.interval != "seeds"), rng)
    share = len(kept) / quadratic.DRAWS
    if share < MIN_INTERIOR_SHARE or 1 - share >= MAX_REJECTED_SHARE:
        return None
    low, rate, high = 10 ** np.percentile(kept, [16, 50, 84])
    if rule.interval == "seeds" or np.isnan(sigma_s).any():
        return Verdict(rate, status="resolved")
    if rule.interval == "half-width":
        low, high = max(rate - (high - low) / 2, 0.0), rate + (high - low) / 2
    return Verdict(rate, low, high, "resolved")


def _no_clear_gain(curve: Curve, sigma_s: np.ndarray) -> bool:
    margin_s = CLEAR_SIGMAS * math.sqrt(2) * np.nan_to_num(sigma_s[curve.lowest])
    return bool(curve.mean_s[curve.lowest] + margin_s >= curve.unreset_s)


def _edge_bound(curve: Curve) -> Verdict | None:
    """Return the bound that a lowest mean at an end of the grid gives."""
    if np.ptp(curve.mean_s) == 0:
        return None
    if curve.lowest == 0:
        return Verdict(high_per_s=curve.rate_per_s[0], status="below_range")
    if curve.lowest == len(curve.mean_s) - 1:
        return Verdict(low_per_s=curve.rate_per_s[-1], status="above_range")
    return None


def bracket(curve: Curve, sigma_s: np.ndarray) -> tuple[float, float]:
    """Return the nearest rate on each side whose mean is clearly above the lowest; NaN where none is."""
    rates, lowest = curve.rate_per_s, curve.lowest
    higher = curve.mean_s - curve.mean_s[lowest] > CLEAR_SIGMAS * np.hypot(sigma_s, sigma_s[lowest])
    below, above = rates[:lowest][higher[:lowest]], rates[lowest:][higher[lowest:]]
    return (below[-1] if below.size else math.nan, above[0] if above.size else math.nan)


def _grid_minimum(curve: Curve, rule: Rule) -> Verdict:
    """Return the rate of the lowest mean, between its neighbours on the grid."""
    rates, lowest, unreset_s = curve.rate_per_s, curve.lowest, curve.unreset_s
    if curve.mean_s[lowest] >= (1 - rule.threshold) * unreset_s:
        return NO_HELP
    if math.isnan(unreset_s) and np.ptp(curve.mean_s) == 0:
        return Verdict()
    if lowest == len(rates) - 1:
        return Verdict(rates[-1], low_per_s=rates[-1], status="above_range")
    if lowest == 0 and not math.isfinite(unreset_s):
        return Verdict(rates[0], high_per_s=rates[0], status="below_range")
    return Verdict(rates[lowest], rates[lowest - 1] if lowest else 0.0, rates[lowest + 1], "resolved")

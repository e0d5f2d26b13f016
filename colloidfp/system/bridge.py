r"""Whether and when a Brownian path touched the line between two known points.

Given its gaps :math:`g_0 > 0` and :math:`g_1` at the ends of a step, the path is a Brownian bridge, whatever the
drift. With the step's area :math:`A = D\,\Delta t`, it touches the line with probability
:math:`\min(1, e^{-g_0 g_1 / A})`. If it first does so at the share f of the step, the odds :math:`f / (1 - f)`
are inverse Gaussian, with mean :math:`g_0 / |g_1|` and shape :math:`g_0^2 / 2A`.

The simulations' kernels compile the functions here. The two that draw one touch have the same law, but spend
random numbers differently, and stored sweeps rest on both.
"""

import math
from typing import Any

import numpy as np

NEGLIGIBLE = 25.0
"""A touch whose chance is below exp(-25) = 1e-11 is too rare to move a mean, and need not be looked for."""


def touch_exponent(start_um: Any, end_um: Any, area_um2: Any) -> Any:
    """Return minus the logarithm of the chance of a touch; zero or less if it is certain."""
    return start_um * end_um / area_um2


def touch_chance(start_um: np.ndarray, end_um: np.ndarray, area_um2: np.ndarray) -> np.ndarray:
    """Return the chance that each step touched the line."""
    return np.exp(-touch_exponent(start_um, np.maximum(end_um, 0), area_um2))


def touch_odds(start_um: Any, end_um: Any, area_um2: Any, least_um: float, rng: np.random.Generator) -> Any:
    """Draw f / (1 - f) for steps that touched. An end within `least_um` of the line counts as that far off."""
    return rng.wald(start_um / np.maximum(np.abs(end_um), least_um), start_um**2 / (2.0 * area_um2))


def rare_touch_share(start_um: float, end_um: float, area_um2: float, rng: np.random.Generator) -> float:
    """Draw f, or inf if there is no touch. A `NEGLIGIBLE` chance uses no random number."""
    exponent = touch_exponent(start_um, end_um, area_um2)
    if exponent > NEGLIGIBLE or (exponent > 0.0 and rng.random() >= math.exp(-exponent)):
        return math.inf
    least_um = 1e-5 * math.sqrt(area_um2)  # numpy's inverse Gaussian loses its digits at a huge mean
    odds = max(touch_odds(start_um, end_um, area_um2, least_um, rng), 0.0)
    return odds / (1.0 + odds)


def touch_share(start_um: float, end_um: float, area_um2: float, rng: np.random.Generator) -> float:
    """Draw f, or inf if there is no touch. The odds are drawn without cancellation, for steps of any length."""
    if end_um > 0 and start_um * end_um >= area_um2 * rng.standard_exponential():
        return math.inf
    beyond_um = max(abs(end_um), 1e-12 * start_um)  # an end on the line would divide by zero
    y = rng.standard_normal() ** 2 * area_um2 / (start_um * beyond_um)
    root = 1 + y + math.sqrt(y * (y + 2))
    odds = start_um / beyond_um * (1 / root if rng.random() * (1 + root) < root else root)
    return odds / (1 + odds)

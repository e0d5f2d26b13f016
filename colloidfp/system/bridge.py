r"""Whether and when a Brownian path touched the line between two known points.

Given its gaps :math:`g_0 > 0` and :math:`g_1` at the ends of a step, the path is a Brownian bridge, whatever the
drift. With the step's area :math:`A = D\,\Delta t`, it touches the line with probability
:math:`\min(1, e^{-g_0 g_1 / A})`. If it first does so at the share f of the step, the odds :math:`f / (1 - f)`
are inverse Gaussian, with mean :math:`g_0 / |g_1|` and shape :math:`g_0^2 / 2A`.
"""

from typing import Any

import numpy as np

NEGLIGIBLE = 25.0
"""A touch whose chance is below exp(-25) = 1e-11 is too rare to move a mean, and need not be looked for."""


def touch_chance(start_um: np.ndarray, end_um: np.ndarray, area_um2: np.ndarray) -> np.ndarray:
    """Return the chance that each step touched the line."""
    return np.exp(-start_um * np.maximum(end_um, 0) / area_um2)


def touch_share(start_um: Any, end_um: Any, area_um2: Any, normal: Any, uniform: Any) -> Any:
    """Return f for a step that touched, or for arrays of them, from a standard normal and a uniform number.

    This is the inverse Gaussian draw of Michael, Schucany and Haas (1976), in a form that keeps its digits for
    steps of any length. The simulations' kernels compile it.
    """
    beyond_um = np.maximum(np.abs(end_um), 1e-12 * start_um)  # an end on the line would divide by zero
    y = normal**2 * area_um2 / (start_um * beyond_um)
    root = 1 + y + np.sqrt(y * (y + 2))
    early = uniform * (1 + root) < root
    odds = start_um / beyond_um * (early / root + (1 - early) * root)
    return odds / (1 + odds)

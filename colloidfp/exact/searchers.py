"""The searchers of the exact theory, and the checks on what a caller asks of it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import ArgumentError, positive_number, positive_numbers

Scope = Literal["local", "global"]
Waits = Literal["poisson", "periodic"]

MAX_DISTANCE_RATIO = 1e6  # a nearer trap is on the line, within rounding of the protocol

SIMULATE_INSTEAD = "Use simulate, with `control`."

_OVERSHOOT = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi)


class TooLargeError(ArgumentError):
    """The question is sound, but lies past a size limit of the exact theory."""


@dataclass(frozen=True, eq=False)
class Searchers:
    """Non-interacting Brownian searchers, grouped by their distance from the line.

    Attributes
    ----------
    diffusion_time_s
        d^2 / D of each group, increasing, shape (G,). Nothing else about a searcher matters.
    sizes
        The number of searchers in each group, shape (G,).
    group
        The group of each searcher, in the caller's order, shape (N,).
    """

    diffusion_time_s: np.ndarray
    sizes: np.ndarray
    group: np.ndarray

    @classmethod
    def at(cls, distances_um: ArrayLike, diffusion_um2_s: float, fps: float | None = None) -> "Searchers":
        """Check and group the distances, moving the line out as a camera at `fps` does."""
        distances = positive_numbers(distances_um, "distances_um")
        diffusion = positive_number(diffusion_um2_s, "diffusion_um2_s")
        if not distances.size:
            raise ArgumentError("distances_um", "there are no distances", "Give one for each particle.")
        if distances.max() > MAX_DISTANCE_RATIO * distances.min():
            raise ArgumentError(
                "distances_um",
                f"the largest is over {MAX_DISTANCE_RATIO:g} times the smallest",
                "Check that no trap lies on the line.",
            )
        distances = distances + camera_shift_um(diffusion, fps)
        # Mirror traps whose distances differ only by rounding belong to one group.
        _, first, group, sizes = np.unique(
            np.log(distances).round(11), return_index=True, return_inverse=True, return_counts=True
        )
        return cls(distances[first] ** 2 / diffusion, sizes, group)

    @property
    def count(self) -> int:
        """The number of searchers, N."""
        return len(self.group)


def camera_shift_um(diffusion_um2_s: float, fps: float | None) -> float:
    r"""Return how much farther the line seems to a camera, which misses crossings between frames.

    .. math:: \delta = -\zeta(1/2) \sqrt{D / (\pi\,\mathrm{fps})} \approx 0.5826 \sqrt{2 D / \mathrm{fps}}

    This is the leading correction [1]_: it needs many frames between resets, and traps several steps from the
    line.

    Parameters
    ----------
    diffusion_um2_s
        The diffusion coefficient.
    fps
        The frame rate; None for continuous observation, which has no shift.

    Returns
    -------
    float
        The shift in um.

    Raises
    ------
    InputError
        If an argument is impossible.

    References
    ----------
    .. [1] M. Broadie, P. Glasserman and S. Kou, "A continuity correction for discrete barrier options",
       Math. Finance 7, 325 (1997).

    Examples
    --------
    >>> from colloidfp import exact
    >>> round(exact.camera_shift_um(0.15, fps=30), 4)
    0.0583
    """
    diffusion = positive_number(diffusion_um2_s, "diffusion_um2_s")
    return 0.0 if fps is None else _OVERSHOOT * math.sqrt(2 * diffusion / positive_number(fps, "fps"))

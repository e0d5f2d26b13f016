"""The searchers of the exact theory, and the checks on what a caller asks of it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

Scope = Literal["local", "global"]
Waits = Literal["poisson", "periodic"]

MAX_DISTANCE_RATIO = 1e6
SMALLEST, LARGEST = 1e-30, 1e30
"""The range of any distance, diffusion coefficient or rate other than zero."""

_OVERSHOOT = 0.5825971579390107  # -zeta(1/2) / sqrt(2 pi)


class TooLargeError(InputError):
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
        distances = checked(distances_um, "distances_um")
        diffusion = checked_number(diffusion_um2_s, "diffusion_um2_s")
        if not distances.size:
            raise InputError("distances_um", "there are no distances", "Give one for each particle.")
        if distances.max() > MAX_DISTANCE_RATIO * distances.min():
            raise InputError(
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

    This is the leading correction: it needs many frames between resets, and traps several steps from the
    line. With `fps` None, observation is continuous and the shift is zero.
    """
    diffusion = checked_number(diffusion_um2_s, "diffusion_um2_s")
    return 0.0 if fps is None else _OVERSHOOT * math.sqrt(2 * diffusion / checked_number(fps, "fps"))


def checked(values: ArrayLike, name: str, *, zero: bool = False) -> np.ndarray:
    """Return a number or a list of them as a 1-d array, refusing any that is not positive (or zero)."""
    array = as_numbers(values, name)
    for value in array[~((array >= SMALLEST) & (array <= LARGEST) | (zero & (array == 0)))]:
        if 0 < value < math.inf:
            raise InputError(name, f"{value:g} is outside {SMALLEST:g} to {LARGEST:g}", "Check its unit.")
        wanted = "zero or positive" if zero else "positive"
        raise InputError(name, f"{value:g} is impossible", f"It must be finite and {wanted}.")
    return array + 0.0  # turns -0 into 0


def checked_number(value: float, name: str, *, zero: bool = False) -> float:
    """Return one number, checked as `checked` does."""
    array = checked(value, name, zero=zero)
    if array.size != 1:
        raise InputError(name, f"there are {array.size} values", "Give one number.")
    return float(array[0])


def as_numbers(values: ArrayLike, name: str) -> np.ndarray:
    """Return a number or a flat list of them as a 1-d array."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(name, f"{values!r:.60} is not made of numbers", "Give numbers only.") from None
    if array.ndim > 1:
        raise InputError(name, f"it has the shape {array.shape}", "Give a flat list of numbers.")
    return array


def checked_choice(value: str, name: str, *choices: str) -> str:
    """Return the choice that `value` names, in any letter case."""
    choice = str(value).strip().lower()
    if choice not in choices:
        raise InputError(name, f"the exact theory does not know '{value}'", f"Use {' or '.join(choices)}.")
    return choice

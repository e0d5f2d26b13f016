"""The searchers of the exact theory, and the checks on what a caller asks of it."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import ArgumentError, positive_number, positive_numbers
from ..errors import counted
from .passage import Passage, shared
from .quadrature import log_step
from .single import NEGLIGIBLE, free_log_survival
from .walk import OVERSHOOT

Scope = Literal["local", "global"]
Waits = Literal["poisson", "periodic"]

MAX_DISTANCE_RATIO = 1e6  # a nearer trap is on the line, within rounding of the protocol

SIMULATE_INSTEAD = "Use simulate, with `control`."


class TooLargeError(ArgumentError):
    """The question is sound, but lies past a size limit of the exact theory."""


@dataclass(frozen=True, eq=False)
class Searchers:
    """Non-interacting Brownian searchers, grouped by the law of their first passage.

    Attributes
    ----------
    diffusion_time_s
        d^2 / D of each group, increasing, shape (G,). Of plain searchers nothing else matters.
    sizes
        The number of searchers in each group, shape (G,).
    group
        The group of each searcher, in the caller's order, shape (N,).
    passages
        The law of each group. All share one camera and one flow.
    """

    diffusion_time_s: np.ndarray
    sizes: np.ndarray
    group: np.ndarray
    passages: tuple[Passage, ...]

    @classmethod
    def at(
        cls, distances_um: ArrayLike, diffusion_um2_s: ArrayLike, fps: float | None = None, **measured: float
    ) -> "Searchers":
        """Check and group the searchers. What else was `measured` is as `Passage` names it."""
        distances = positive_numbers(distances_um, "distances_um")
        if not distances.size:
            raise ArgumentError("distances_um", "there are no distances", "Give one for each particle.")
        diffusion = own_diffusion(diffusion_um2_s, len(distances))
        if distances.max() > MAX_DISTANCE_RATIO * distances.min():
            raise ArgumentError(
                "distances_um",
                f"the largest is over {MAX_DISTANCE_RATIO:g} times the smallest",
                "Check that no trap lies on the line.",
            )
        frame_s = 0.0 if fps is None else 1 / positive_number(fps, "fps")
        steps_um = np.sqrt(2 * diffusion * frame_s)
        scale_s = (distances + OVERSHOOT * steps_um) ** 2 / diffusion
        # Mirror traps whose distances differ only by rounding belong to one group.
        keys = np.log([scale_s, diffusion] if any(measured.values()) else [scale_s]).round(10)
        _, first, group, sizes = np.unique(
            keys, axis=1, return_index=True, return_inverse=True, return_counts=True
        )
        passages = tuple(
            shared(Passage(float(distances[i]), float(diffusion[i]), frame_s, **measured)) for i in first
        )
        return cls(scale_s[first], sizes, group.ravel(), passages)

    @property
    def count(self) -> int:
        """The number of searchers, N."""
        return len(self.group)

    @property
    def are_plain(self) -> bool:
        """Whether there is no camera, no flow, no landscape and no spread at release."""
        return self.passages[0].is_plain

    @property
    def frame_s(self) -> float:
        """The time between frames; zero if no crossing is missed."""
        return self.passages[0].frame_s

    @property
    def tail_powers(self) -> np.ndarray:
        """For each searcher, the power of 1 / t by which Q falls in the end: 1/2, or with a flow inf or 0."""
        flows = np.array([each.far_flow_um_s for each in self.passages])[self.group]
        return np.select([flows > 0, flows < 0], [np.inf, 0.0], 0.5)

    @property
    def _peclet(self) -> float:
        return max(each.peclet for each in self.passages)

    @property
    def log_time_step(self) -> float:
        """A step in ln t that resolves every rank, even where a flow sharpens the arrivals."""
        return log_step(self.count) / math.sqrt(1 + self._peclet / 8)

    @property
    def earliest_s(self) -> float:
        """A time before which nobody arrives."""
        diffusing_s = float(self.diffusion_time_s[0]) / (4 * (NEGLIGIBLE + math.log(self.count)))
        # A searcher that starts astride the line may arrive at any age, but a share of under 1e-3 comes sooner.
        return diffusing_s if self.are_plain else diffusing_s / (10 * self.count + self._peclet)

    @property
    def latest_s(self) -> float:
        """A time by which every finite moment without resetting has converged: at worst as t^(-1/2)."""
        last_s = self.diffusion_time_s[-1] * self.count**2 * math.exp(1.6 * NEGLIGIBLE)
        return min(last_s, max(each.last_s for each in self.passages))

    def free_log_survival(self, time_s: np.ndarray) -> np.ndarray:
        """Return ln Q without resetting, shape (G, T), averaged over a camera's phase."""
        if self.are_plain:
            return free_log_survival(self.diffusion_time_s, time_s)
        return np.array([passage.log_survival(time_s) for passage in self.passages])


def checked_diffusion(diffusion_um2_s: ArrayLike) -> np.ndarray:
    """Return one D or several, as an array."""
    if diffusion_um2_s is None or isinstance(diffusion_um2_s, Real):
        return np.array([positive_number(diffusion_um2_s, "diffusion_um2_s")])
    return positive_numbers(diffusion_um2_s, "diffusion_um2_s")


def own_diffusion(diffusion_um2_s: ArrayLike, count: int) -> np.ndarray:
    """Return the D of each of `count` particles, from one for all or one for each."""
    diffusion = checked_diffusion(diffusion_um2_s)
    if diffusion.size not in (1, count):
        cause = f"there are {diffusion.size} values for {counted(count, 'particle')}"
        raise ArgumentError("diffusion_um2_s", cause, "Give one number, or one for each particle.")
    return np.broadcast_to(diffusion, count)


def camera_shift_um(diffusion_um2_s: float, fps: float | None) -> float:
    r"""Return how much farther the line seems to a camera, which misses crossings between frames.

    .. math:: \delta = -\zeta(1/2) \sqrt{D / (\pi\,\mathrm{fps})} \approx 0.5826 \sqrt{2 D / \mathrm{fps}}

    This is the leading correction [1]_: it needs many frames between resets. The functions that take
    `fps` do not rest on it.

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
    return 0.0 if fps is None else OVERSHOOT * math.sqrt(2 * diffusion / positive_number(fps, "fps"))

"""When a Brownian particle first reaches the line, exactly, for a continuous watch or a camera."""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import njit
from ..draws import touch_share
from ..vectors import UNWRAPPED

_NEVER = 37.0
"""A crossing whose chance is below exp(-37) = 1e-16 is not drawn."""


class Watch(NamedTuple):
    """A camera with frames at ``phase_s + n * interval_s``; an interval of 0 sees every crossing."""

    interval_s: float
    phase_s: float


@njit(cache=True, error_model="numpy", **UNWRAPPED)
def _next_frame_s(time_s: float, watch: Watch) -> float:
    """The first frame after `time_s`; the margin keeps a frame from following itself through rounding."""
    passed = np.floor((time_s - watch.phase_s) / watch.interval_s * (1 + 1e-15) + 1e-9)
    return watch.phase_s + (passed + 1) * watch.interval_s


@njit(cache=True, error_model="numpy", inline="always")
def out_of_reach(gap_um: float, diffusion_um2_s: float, toward_um_s: float, within_s: float) -> bool:
    """Whether a free particle has no chance worth drawing of covering the gap in this time."""
    if toward_um_s > 0:
        gap_um = max(gap_um - toward_um_s * within_s, 0.0)
    return gap_um * gap_um > 4 * _NEVER * diffusion_um2_s * within_s


@njit(cache=True, error_model="numpy", **UNWRAPPED)
def _carried_passage_s(
    still_s: float, gap_um: float, diffusion_um2_s: float, toward_um_s: float, share: float
) -> float:
    """Turn a passage time in a still sample into an inverse Gaussian one, given a uniform `share`.

    Against the flow the line is reached with the chance exp(-d |v| / D), and then as soon as with it.
    """
    reached = math.exp(min(toward_um_s, 0.0) * gap_um / diffusion_um2_s)
    if share >= reached:
        return math.inf
    mean_s = gap_um / abs(toward_um_s)
    y = mean_s / (2 * still_s)
    root = 1 + y + math.sqrt(y) * math.sqrt(y + 2)
    return mean_s / root if share * (1 + root) <= root * reached else mean_s * root


@njit(cache=True, error_model="numpy", inline="always")
def passage_s(gap_um: float, diffusion_um2_s: float, toward_um_s: float, rng: np.random.Generator) -> float:
    r"""Draw a free particle's first-passage time: without flow, :math:`d^2 / (2 D Z^2)` with Z standard normal."""
    still_s = gap_um * gap_um / (2 * diffusion_um2_s * rng.standard_normal() ** 2)
    if toward_um_s == 0:
        return still_s
    return _carried_passage_s(still_s, gap_um, diffusion_um2_s, toward_um_s, rng.random())


@njit(cache=True, error_model="numpy")
def sighting_s(
    touch_s: float,
    end_s: float,
    diffusion_um2_s: float,
    toward_um_s: float,
    watch: Watch,
    rng: np.random.Generator,
) -> float:
    """Return the first frame before `end_s` that finds past the line a particle that touched it, or inf."""
    while True:
        frame_s = _next_frame_s(touch_s, watch)
        if frame_s >= end_s:
            return math.inf
        gap_um = math.sqrt(2 * diffusion_um2_s * (frame_s - touch_s)) * rng.standard_normal()
        gap_um -= toward_um_s * (frame_s - touch_s)
        if gap_um <= 0:
            return frame_s
        touch_s = frame_s + passage_s(gap_um, diffusion_um2_s, toward_um_s, rng)


@njit(cache=True, error_model="numpy", inline="always")
def may_cross(start_um: float, end_um: float, area_um2: float) -> bool:
    """Whether a step between these gaps needs `crossing_in_step_s`."""
    return min(start_um, end_um) <= 0 or start_um * end_um < _NEVER * area_um2


@njit(cache=True, error_model="numpy")
def crossing_in_step_s(
    gap_um: float,
    end_um: float,
    time_s: float,
    end_s: float,
    diffusion_um2_s: float,
    watch: Watch,
    rng: np.random.Generator,
) -> float:
    """Return when a particle is first seen past the line in a step from `gap_um` to `end_um`, or inf.

    The path between the ends is a Brownian bridge, whatever the drift, so the step leaves no bias.
    """
    while True:
        if gap_um > 0:
            share = touch_share(gap_um, end_um, diffusion_um2_s * (end_s - time_s), rng)
            if share > 1:
                return math.inf
            gap_um, time_s = 0.0, time_s + share * (end_s - time_s)
        if watch.interval_s == 0:
            return time_s
        frame_s = _next_frame_s(time_s, watch)
        if frame_s > end_s:
            return math.inf
        share = (frame_s - time_s) / (end_s - time_s)
        width_um = math.sqrt(2 * diffusion_um2_s * (frame_s - time_s) * (1 - share))
        gap_um, time_s = gap_um + share * (end_um - gap_um) + width_um * rng.standard_normal(), frame_s
        if gap_um <= 0:
            return time_s

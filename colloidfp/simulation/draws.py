"""What the kernels draw: the noise of a step, the wait for a reset, and the moment of reaching the line."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..compiled import njit
from ..system import bridge, waits
from .vectors import UNCOUNTED, UNWRAPPED

QUANTILE_BITS = 12  # a table of 16 kB, which stays in the nearest cache
"""A step's noise is one of 4096 equally likely values of variance 1 and kurtosis 2.99, which sum to a normal."""
QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 2**QUANTILE_BITS) for k in range(2**QUANTILE_BITS)])
QUANTILES = (QUANTILES / QUANTILES.std()).astype(np.float32)

draw_wait_s = njit(error_model="numpy", inline="always")(waits.draw_wait_s)
_touch_share = njit(error_model="numpy", inline="always")(bridge.touch_share)


@njit(cache=True, error_model="numpy", forceinline=True, **UNCOUNTED)
def draw_touch(start_um: float, end_um: float, area_um2: float, rng: np.random.Generator) -> float:
    """Draw the share of a step at which its Brownian bridge first touches the line; inf if it does not."""
    product = start_um * end_um
    if end_um > 0 and (
        product > bridge.NEGLIGIBLE * area_um2 or product >= area_um2 * rng.standard_exponential()
    ):
        return math.inf
    return _touch_share(start_um, end_um, area_um2, rng.standard_normal(), rng.random())


class Watch(NamedTuple):
    """A camera with frames at ``phase_s + n * interval_s``; an interval of 0 sees every crossing."""

    interval_s: float
    phase_s: float


@njit(cache=True, error_model="numpy", **UNWRAPPED)
def _next_frame_s(time_s: float, watch: Watch) -> float:
    """The first frame after `time_s`; the margin keeps a frame from following itself through rounding."""
    passed = np.floor((time_s - watch.phase_s) / watch.interval_s * (1 + 1e-15) + 1e-9)
    return watch.phase_s + (passed + 1) * watch.interval_s


@njit(cache=True, error_model="numpy", forceinline=True, **UNCOUNTED)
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
            share = draw_touch(gap_um, end_um, diffusion_um2_s * (end_s - time_s), rng)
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

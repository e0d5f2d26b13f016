"""The waits between resets, within the limits of the hardware."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..errors import InputError
from ..protocol import Protocol
from ..system.waits import Clock, WaitLaw

_SUMMED_TICKS = 50_000  # past so many, a tick is so short against the law that an integral stands for the sum
_QUANTILES = (np.arange(20_000) + 0.5) / 20_000
"""Enough that a mean over them is right to the four digits that a summary shows."""
_ROUNDING = 1e-9  # a limit typed as a multiple of the tick may miss it by floating-point rounding
_SHAPES = (0.05, 1e4)  # below these most waits are next to nothing; above, they are periodic to 1%


@dataclass(frozen=True)
class LimitedWaits:
    """Waits ``W = clip(tick * ceil(scale * G / tick), shortest, longest)``, with G the variate of `law`.

    Poisson waits on a tick are geometric, and periodic ones alternate between the two nearest lengths.
    A tick of 0 is continuous time.
    """

    law: WaitLaw
    scale_s: float
    tick_s: float = 0.0
    shortest_s: float = 0.0
    longest_s: float = math.inf

    @property
    def mean_s(self) -> float:
        """``shortest + integral of P(W > t) dt`` from the shortest wait to the longest."""
        if self.law.periodic:
            return self.scale_s
        if not self.tick_s:
            return self.shortest_s + self._capped_mean(self.longest_s) - self._capped_mean(self.shortest_s)
        ticks = round(min((self.longest_s - self.shortest_s) / self.tick_s, _SUMMED_TICKS))
        edges_s = self.shortest_s + self.tick_s * np.arange(ticks)
        summed_s = self.tick_s * self.law.chance_above(edges_s / self.scale_s).sum()
        half_s = self.tick_s / 2  # the rest of the sum is a midpoint rule for the integral
        rest_s = self._capped_mean(self.longest_s - half_s) - self._capped_mean(
            self.shortest_s + ticks * self.tick_s - half_s
        )
        return float(self.shortest_s + summed_s + rest_s)

    def _capped_mean(self, cap_s: float) -> float:
        """``<min(scale * G, cap)>``."""
        whole_s = self.law.shape * self.scale_s
        if math.isinf(cap_s):
            return whole_s
        z = cap_s / self.scale_s
        return whole_s * self.law.share_of_mean_below(z) + cap_s * self.law.chance_above(z)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` waits. With the same state of `rng`, a longer draw begins with a shorter one."""
        if not (self.law.periodic and self.tick_s):
            waits_s = Clock(self.law.shape, self.scale_s, 1.0).draw(rng, count)
            return waits_s if self.law.periodic else self._limited(waits_s)
        ticks = np.floor(np.arange(count + 1) * (self.scale_s / self.tick_s) + 0.5)
        return np.diff(ticks) * self.tick_s

    def quantiles(self) -> np.ndarray:
        """Equally likely waits, in order, that stand for the law."""
        if self.law.periodic:
            return np.sort(self.draw(np.random.default_rng(0), len(_QUANTILES)))
        return self._limited(self.scale_s * self.law.variate_quantile(_QUANTILES))

    def distortion(self) -> float:
        """``<|W - W_ideal|> / <W>``, quantile against quantile: how far the limits move a typical wait."""
        mean_s = self.mean_s
        if not self.tick_s and not self.shortest_s and math.isinf(self.longest_s):
            return 0.0
        ideal = LimitedWaits(self.law, mean_s / self.law.variate_mean)
        return round(float(np.abs(self.quantiles() - ideal.quantiles()).mean() / mean_s), 9)

    def _limited(self, waits_s: np.ndarray) -> np.ndarray:
        if self.tick_s:
            waits_s = np.ceil(waits_s / self.tick_s) * self.tick_s
        return np.clip(waits_s, self.shortest_s, self.longest_s)


def limited_waits(protocol: Protocol, clock_rate_per_s: float) -> LimitedWaits:
    """Return the protocol's waits, with the scale at which ``<W> = 1 / clock_rate_per_s`` exactly."""
    law = protocol.reset.law
    if not (law.periodic or _SHAPES[0] <= law.shape <= _SHAPES[1]):
        raise InputError(
            protocol.source,
            f"reset.gamma_shape is {law.shape:g}",
            "Keep it from {:g} to {:g}.".format(*_SHAPES),
        )
    mean_s = 1 / clock_rate_per_s
    waits = LimitedWaits(law, mean_s, *_limits(protocol))
    _refuse_unreachable(waits, mean_s, protocol.source)
    if law.periodic or (not waits.shortest_s and math.isinf(waits.longest_s)):
        return replace(waits, scale_s=mean_s / law.variate_mean)

    def excess_s(log_scale: float) -> float:
        return replace(waits, scale_s=mean_s * math.exp(log_scale)).mean_s - mean_s

    return replace(waits, scale_s=mean_s * math.exp(brentq(excess_s, -50, 500, xtol=1e-13)))


def _limits(protocol: Protocol) -> tuple[float, float, float]:
    """The tick, and the shortest and longest waits that lie on it."""
    keys = protocol.schedule
    tick_s, shortest_s, longest_s = keys.tick_s or 0.0, keys.min_wait_s, keys.max_wait_s or math.inf
    if tick_s:
        shortest_s = tick_s * max(1.0, np.ceil(shortest_s / tick_s - _ROUNDING))
        longest_s = tick_s * np.floor(longest_s / tick_s + _ROUNDING)
    if shortest_s > longest_s:
        raise InputError(
            protocol.source,
            f"no wait{f' on a tick of {tick_s:g} s' if tick_s else ''} lies between "
            f"min_wait_s = {keys.min_wait_s:g} and max_wait_s = {keys.max_wait_s:g}",
            "Widen the limits.",
        )
    return tick_s, float(shortest_s), float(longest_s)


def _refuse_unreachable(waits: LimitedWaits, mean_s: float, source: str) -> None:
    """Periodic waits may sit on a limit; random ones need room on both sides of their mean."""
    room = -_ROUNDING if waits.law.periodic else _ROUNDING
    if mean_s < waits.shortest_s * (1 + room):
        limit, mend = (
            f"the shortest possible wait is {waits.shortest_s:g} s",
            "Lower the rate, tick_s or min_wait_s.",
        )
    elif mean_s > waits.longest_s * (1 - room):
        limit, mend = f"the longest possible wait is {waits.longest_s:g} s", "Raise the rate or max_wait_s."
    else:
        return
    raise InputError(source, f"this rate needs a mean wait of {mean_s:g} s, but {limit}", mend)

"""The law of the waits between resets, within the limits of the hardware."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammainc, gammaincc, gammaincinv

from ..errors import InputError
from ..protocol import Protocol

_SUMMED_TICKS = 50_000
_QUANTILES = (np.arange(20_000) + 0.5) / 20_000
_ROUNDING = 1e-9
_SHAPES = (0.05, 1e4)


@dataclass(frozen=True)
class WaitLaw:
    """Waits ``W = clip(tick * ceil(scale * G / tick), shortest, longest)``, with G a gamma variate.

    Shape 1 is Poisson resetting, for which W on a tick is geometric. An infinite shape is periodic resetting:
    on a tick it alternates between the two nearest lengths. A tick of 0 is continuous time.
    """

    shape: float
    scale_s: float
    tick_s: float = 0.0
    shortest_s: float = 0.0
    longest_s: float = math.inf

    @property
    def mean_s(self) -> float:
        """``shortest + integral of P(W > t) dt`` from the shortest wait to the longest."""
        if math.isinf(self.shape):
            return self.scale_s
        if not self.tick_s:
            return self.shortest_s + self._capped_mean(self.longest_s) - self._capped_mean(self.shortest_s)
        ticks = round(min((self.longest_s - self.shortest_s) / self.tick_s, _SUMMED_TICKS))
        edges_s = self.shortest_s + self.tick_s * np.arange(ticks)
        summed_s = self.tick_s * gammaincc(self.shape, edges_s / self.scale_s).sum()
        half_s = self.tick_s / 2  # the rest of the sum is a midpoint rule for the integral
        rest_s = self._capped_mean(self.longest_s - half_s) - self._capped_mean(
            self.shortest_s + ticks * self.tick_s - half_s
        )
        return float(self.shortest_s + summed_s + rest_s)

    def _capped_mean(self, cap_s: float) -> float:
        """``<min(scale * G, cap)>``."""
        if math.isinf(cap_s):
            return self.shape * self.scale_s
        z = cap_s / self.scale_s
        return self.shape * self.scale_s * gammainc(self.shape + 1, z) + cap_s * gammaincc(self.shape, z)

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` waits. With the same state of `rng`, a longer draw begins with a shorter one."""
        if not math.isinf(self.shape):
            return self._limited(self.scale_s * rng.standard_gamma(self.shape, count))
        if not self.tick_s:
            return np.full(count, self.scale_s)
        ticks = np.floor(np.arange(count + 1) * (self.scale_s / self.tick_s) + 0.5)
        return np.diff(ticks) * self.tick_s

    def quantiles(self) -> np.ndarray:
        """Equally likely waits, in order, that stand for the law."""
        if math.isinf(self.shape):
            return np.sort(self.draw(np.random.default_rng(0), len(_QUANTILES)))
        return self._limited(self.scale_s * gammaincinv(self.shape, _QUANTILES))

    def distortion(self) -> float:
        """``<|W - W_ideal|> / <W>``, quantile against quantile: how far the limits move a typical wait."""
        mean_s = self.mean_s
        if not self.tick_s and not self.shortest_s and math.isinf(self.longest_s):
            return 0.0
        ideal = WaitLaw(self.shape, mean_s if math.isinf(self.shape) else mean_s / self.shape)
        return round(float(np.abs(self.quantiles() - ideal.quantiles()).mean() / mean_s), 9)

    def _limited(self, waits_s: np.ndarray) -> np.ndarray:
        if self.tick_s:
            waits_s = np.ceil(waits_s / self.tick_s) * self.tick_s
        return np.clip(waits_s, self.shortest_s, self.longest_s)


def wait_law(protocol: Protocol, clock_rate_per_s: float) -> WaitLaw:
    """Return the protocol's law of waits, with the scale at which ``<W> = 1 / clock_rate_per_s`` exactly."""
    shape = {"poisson": 1.0, "periodic": math.inf, "gamma": protocol.reset.gamma_shape}[protocol.reset.waits]
    if math.isfinite(shape) and not _SHAPES[0] <= shape <= _SHAPES[1]:
        raise InputError(
            protocol.source, f"reset.gamma_shape is {shape:g}", "Keep it from {:g} to {:g}.".format(*_SHAPES)
        )
    mean_s = 1 / clock_rate_per_s
    law = WaitLaw(shape, mean_s, *_limits(protocol))
    _refuse_unreachable(law, mean_s, protocol.source)
    if math.isinf(shape):
        return law

    def excess_s(log_scale: float) -> float:
        return replace(law, scale_s=mean_s * math.exp(log_scale)).mean_s - mean_s

    if not law.shortest_s and math.isinf(law.longest_s):
        return replace(law, scale_s=mean_s / shape)
    return replace(law, scale_s=mean_s * math.exp(brentq(excess_s, -50, 500, xtol=1e-13)))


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


def _refuse_unreachable(law: WaitLaw, mean_s: float, source: str) -> None:
    """Periodic waits may sit on a limit; random ones need room on both sides of their mean."""
    room = -_ROUNDING if math.isinf(law.shape) else _ROUNDING
    if mean_s < law.shortest_s * (1 + room):
        limit, mend = (
            f"the shortest possible wait is {law.shortest_s:g} s",
            "Lower the rate, tick_s or min_wait_s.",
        )
    elif mean_s > law.longest_s * (1 - room):
        limit, mend = f"the longest possible wait is {law.longest_s:g} s", "Raise the rate or max_wait_s."
    else:
        return
    raise InputError(source, f"this rate needs a mean wait of {mean_s:g} s, but {limit}", mend)

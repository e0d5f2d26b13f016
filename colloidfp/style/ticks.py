"""Ticks of a logarithmic axis, at round numbers that are written out."""

import math

import numpy as np
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MULTIPLES = ((2.4, (1, 2, 5)), (3.6, (1, 3)), (7.0, (1,)))  # up to so many decades, eight labels or so fit


class RoundTicks(LogLocator):
    """Ticks at 1, 2 and 5 times the powers of ten, or fewer of them over many decades."""

    def tick_values(self, vmin: float, vmax: float) -> np.ndarray:  # type: ignore[override]
        low, high = sorted((max(vmin, 1e-300), max(vmax, 1e-300)))
        decades = math.log10(high) - math.log10(low)
        if decades < 0.7:
            locator: Locator = MaxNLocator(5, steps=[1, 2, 5, 10])
            ticks = np.array(locator.tick_values(low, high))
        else:
            multiples = next((each for most, each in _MULTIPLES if decades <= most), (1,))
            powers = np.arange(math.floor(math.log10(low)), math.log10(high) + 1e-9, math.ceil(decades / 7))
            ticks = np.outer(10.0**powers, multiples).ravel()
        return ticks[(ticks >= low * (1 - 1e-9)) & (ticks <= high * (1 + 1e-9))]


class PlainNumbers(Formatter):
    """Labels such as 0.02 and 500. They need none of matplotlib's mathematical typesetting, which is slow."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if x == 0 or 1e-4 <= abs(x) < 1e6:
            return f"{x:g}"
        factor, power = f"{x:e}".split("e")
        lead = "" if float(factor) == 1 else f"{float(factor):g}\N{MULTIPLICATION SIGN}"
        return f"{lead}10{str(int(power)).translate(_RAISED)}"

"""Ticks of a logarithmic axis, at round numbers that are written out."""

import math

import numpy as np
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MULTIPLES = ((0.18, (1, 2, 3, 5)), (0.3, (1, 2, 5)), (0.48, (1, 3)))  # each with its least gap, in decades
_MOST_LABELS = 8


class RoundTicks(LogLocator):
    """Ticks at round multiples of the powers of ten, as many as the axis has room for."""

    def tick_values(self, vmin: float, vmax: float) -> np.ndarray:  # type: ignore[override]
        low, high = sorted((max(vmin, 1e-300), max(vmax, 1e-300)))
        decades = math.log10(high) - math.log10(low)
        if decades < 0.7:
            locator: Locator = MaxNLocator(5, steps=[1, 2, 5, 10])
            ticks = np.array(locator.tick_values(low, high))
        else:
            gap = decades / np.clip(self._room(low), 2, _MOST_LABELS)
            multiples = next((each for least, each in _MULTIPLES if gap <= least), (1,))
            powers = np.arange(math.floor(math.log10(low)), math.log10(high) + 1e-9, math.ceil(gap))
            ticks = np.outer(10.0**powers, multiples).ravel()
        return ticks[(ticks >= low * (1 - 1e-9)) & (ticks <= high * (1 + 1e-9))]

    def _room(self, lowest: float) -> float:
        """The labels that fit. Side by side, matplotlib reckons with about four signs in each."""
        room = self.axis.get_tick_space() if isinstance(self.axis, Axis) else _MOST_LABELS
        return room * min(4 / len(f"{lowest:.1g}"), 1) if isinstance(self.axis, XAxis) else room


class PlainNumbers(Formatter):
    """Labels such as 0.02 and 500. They need none of matplotlib's mathematical typesetting, which is slow."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if x == 0 or 1e-4 <= abs(x) < 1e6:
            return f"{x:g}"
        factor, power = f"{x:e}".split("e")
        lead = "" if float(factor) == 1 else f"{float(factor):g}\N{MULTIPLICATION SIGN}"
        return f"{lead}10{str(int(power)).translate(_RAISED)}"

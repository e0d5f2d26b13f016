"""Numbers, units and tables as a reader would write them."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import counted
from ..protocol import Protocol

DASH, MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"
UM = "\N{MICRO SIGN}m"


def format_value(value: Any, digits: int = 4) -> str:
    """Write a table cell: numbers to so many significant digits, and a dash for a missing value."""
    if pd.isna(value):
        return DASH
    if isinstance(value, float | np.floating):
        if np.isinf(value):
            return "infinite"
        return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(float(value)) < 1e7 else f"{value:.{digits}g}"
    return str(value)


def _rounded(value: float, decimals: int) -> str:
    if abs(value) >= 1e7 or decimals > 7:
        return f"{value:.2e}"
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}".replace("-", MINUS)


def _decimals(error: float) -> int:
    """The place of an error's last digit: it keeps two if they are below 30, as one would be too coarse."""
    return -math.floor(math.log10(error / 2.95))


def with_error(value: float, error: float, unit: str = "") -> str:
    """Write a value to the digits that its standard error supports."""
    if not np.isfinite(value):
        return format_value(float(value))
    if not 1e-9 * abs(value) < error < np.inf:
        return format_value(float(value), 3).replace("-", MINUS) + unit
    decimals = _decimals(error)
    return f"{_rounded(value, decimals)} \N{PLUS-MINUS SIGN} {_rounded(error, decimals)}{unit}"


def with_interval(value: float, low: float, high: float) -> str:
    """Write a positive value with its interval, to two digits or to those that a narrow interval needs."""
    if not (value > 0 and low < high < np.inf):
        return format_value(float(value), 3)
    decimals = max(-math.floor(math.log10((high - low) / 2)), 1 - math.floor(math.log10(value)))
    return f"{_rounded(value, decimals)} ({_rounded(low, decimals)}{DASH}{_rounded(high, decimals)})"


def without_interval(text: str) -> tuple[str, str]:
    """Split what `with_interval` wrote into the value and its interval. Any other text has no second part."""
    found = re.fullmatch(rf"([\d.,]+) (\([\d.,]+{DASH}[\d.,]+\))", text)
    return (found[1], found[2]) if found else (text, "")


def listed(items: Iterable[object]) -> str:
    """Join items with commas and a last "and"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def ranks_named(ranks: Iterable[int]) -> str:
    """Name ranks that are in order, such as "ranks 1 to 4 and 6"."""
    numbers = np.fromiter(ranks, int)
    spans = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    names = [name for span in spans for name in ([f"{span[0]} to {span[-1]}"] if len(span) > 2 else span)]
    return f"rank{'s' * (len(numbers) > 1)} {listed(names)}"


def duration(seconds: float) -> str:
    """Write a length of time in the unit that suits it."""
    value, unit = (seconds / 3600, "h") if seconds >= 3600 else (seconds / 60, "min")
    return f"{format_value(float(value), 3)} {unit}" if seconds >= 180 else f"{seconds:.3g} s"


def system(protocol: Protocol) -> str:
    """Describe the particles, resets and line of a protocol."""
    unit = f" {UM}" if protocol.particles.model == "colloids" else ""
    line = f"line at {protocol.target.distance_um:g}{unit}"
    turned = f", turned by {protocol.target.angle_deg:g}\N{DEGREE SIGN}" if protocol.target.angle_deg else ""
    return f"{counted(protocol.count, 'particle')}, {protocol.reset.scope} resets, {line}{turned}"

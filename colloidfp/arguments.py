"""Checks of the arguments that a caller gives. An error names the Python argument; the program names its flag."""

import math
import os
from collections.abc import Iterable
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from .errors import ArgumentError as ArgumentError

SMALLEST, LARGEST = 1e-30, 1e30
"""The range of any quantity other than zero. Squares and ratios of such numbers stay within floating point."""

SAME_RATE = 1e-4
"""Rates closer than this fraction are one rate: five digits survive a spreadsheet, and no sweep is so fine."""


def whole_number(value: Any, name: str, least: int = 0, most: float = math.inf) -> int:
    """Return an integer in range, which may be written as a float such as 1e5."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float | np.floating) and value % 1 == 0)
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        span = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise ArgumentError(name, f"{value!r:.60} cannot be used", f"Give a whole number, {span}.")
    return int(value)


def checked_seed(value: Any) -> int:
    """Return the seed of a random generator."""
    return whole_number(value, "seed")


def numbers(values: Any, name: str) -> np.ndarray:
    """Return a number, or any flat collection of them, as a 1-d array."""
    try:
        listed = isinstance(values, Iterable) and not isinstance(values, str | np.ndarray)
        array = np.atleast_1d(np.asarray(list(values) if listed else values, dtype=float))
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(name, f"{values!r:.60} is not made of numbers", "Give numbers only.") from None
    if array.ndim > 1:
        raise ArgumentError(name, f"it has the shape {array.shape}", "Give a flat list of numbers.")
    return array


def positive_numbers(values: Any, name: str, *, zero: bool = False, most: float = LARGEST) -> np.ndarray:
    """Return numbers as a 1-d array, refusing any that is not positive (or zero), or is above `most`."""
    array = numbers(values, name)
    for value in array[~((array >= SMALLEST) & (array <= most) | (zero & (array == 0)))]:
        if 0 < value < math.inf:
            raise ArgumentError(name, f"{value:g} is outside {SMALLEST:g} to {most:g}", "Check its unit.")
        wanted = "zero or positive" if zero else "positive"
        raise ArgumentError(name, f"{value:g} is impossible", f"It must be finite and {wanted}.")
    return array + 0.0  # turns -0 into 0


def positive_number(value: Any, name: str, *, zero: bool = False, most: float = LARGEST) -> float:
    """Return one number, checked as `positive_numbers` does."""
    if isinstance(value, bool) or value is None:
        raise ArgumentError(name, f"{value} is not a number", "Give one number.")
    array = positive_numbers(float(value) if isinstance(value, Real) else value, name, zero=zero, most=most)
    if array.size != 1:
        raise ArgumentError(name, f"there are {array.size} values", "Give one number.")
    return float(array[0])


def checked_rates(values: Any, name: str = "rates_per_s", *, most: float = math.inf) -> list[float]:
    """Return one to `most` reset rates, of which any may be zero."""
    rates = positive_numbers(values, name, zero=True)
    if not 0 < len(rates) <= most:
        limit = "" if most == math.inf else f", and {most:,} at most"
        mend = f"Give at least one rate per particle, in 1/s{limit}."
        raise ArgumentError(name, f"there are {len(rates):,} rates", mend)
    return rates.tolist()


def choice(value: Any, name: str, *choices: str) -> str:
    """Return the choice that `value` names, in any letter case."""
    chosen = str(value).strip().lower()
    if chosen not in choices:
        raise ArgumentError(name, f"'{value}' is not known here", f"Use {' or '.join(choices)}.")
    return chosen


def checked_path(value: Any, name: str) -> Path:
    """Return the path of a file or folder."""
    if not isinstance(value, str | os.PathLike):
        raise ArgumentError(
            name, f"a {type(value).__name__} is no path", "Give the name of a file or folder."
        )
    return Path(value)


def same_rates(rates_per_s: Any, known_per_s: Any) -> np.ndarray:
    """Return whether each of some rates is each of the known ones, shape (rates, known)."""
    return np.isclose(np.reshape(rates_per_s, (-1, 1)), known_per_s, rtol=SAME_RATE, atol=0)

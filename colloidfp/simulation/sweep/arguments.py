"""Checking the arguments that size a sweep."""

from numbers import Integral
from typing import Any

import numpy as np

from ...errors import InputError
from ...protocol import Protocol, load_protocol


def with_arguments(protocol: Protocol, rates_per_s: Any, runs: int | None, seed: int | None) -> Protocol:
    """Write the arguments into the protocol, so that the record of it is enough to repeat the sweep."""
    changes: dict[str, Any] = {}
    if rates_per_s is not None:
        changes["reset.rates_per_s"] = _rates(rates_per_s)
    if runs is not None:
        changes["simulation.runs"] = whole_number("--runs", runs, 1)
    if seed is not None:
        changes["simulation.seed"] = whole_number("--seed", seed, 0)
    return load_protocol(protocol, changes)


def _rates(given: Any) -> list[float]:
    try:
        rates = np.array([given] if np.isscalar(given) else list(given), float)
        if rates.ndim == 1 and rates.size and (np.isfinite(rates) & (rates >= 0)).all():
            return rates.tolist()
    except (TypeError, ValueError):
        pass
    raise InputError(
        "--rates",
        f"{given!r} is not a list of finite rates, zero or more",
        "Give rates per particle, in 1/s.",
    )


def whole_number(option: str, value: Any, least: int, most: float = np.inf) -> int:
    """Return an integer in range, which may be written as a float such as 1e5."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= value <= most:
        span = f"{least} or more" if most == np.inf else f"from {least} to {most}"
        raise InputError(option, f"{value!r} cannot be used", f"Give a whole number, {span}.")
    return int(value)

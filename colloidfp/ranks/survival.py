"""Survival curves from times that may be cut short (Kaplan and Meier, J. Am. Stat. Assoc. 53, 457, 1958)."""

from typing import NamedTuple

import numpy as np


class Survival(NamedTuple):
    """Times in order, whether each is an event, the number still at risk at it, and the survival just after."""

    time_s: np.ndarray
    event: np.ndarray
    at_risk: np.ndarray
    share: np.ndarray


def product_limit(events: np.ndarray, at_risk: np.ndarray) -> np.ndarray:
    """Return the survival after each step along the first axis. A step with none at risk changes nothing."""
    return np.cumprod(1 - events / np.maximum(at_risk, 1e-300), axis=0)


def kaplan_meier(time_s: np.ndarray, event: np.ndarray, *, events_first: bool = True) -> Survival:
    """Return the survival curve. Of equal times the events come first, unless `events_first` is false."""
    order = np.lexsort((event != events_first, time_s))
    at_risk = np.arange(len(order), 0, -1, dtype=float)
    return Survival(time_s[order], event[order], at_risk, product_limit(event[order], at_risk))

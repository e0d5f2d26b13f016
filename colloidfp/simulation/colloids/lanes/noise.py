"""Random numbers that are functions of a key, so that an epoch's are the same whichever lane runs it, and when.

They come from SplitMix64.
"""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

from .state import inlined

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_QUANTILE_BITS = 12
"""A step's noise is one of 4096 equally likely values of variance 1 and kurtosis 2.99, which sum to a normal."""
_QUANTILES = np.array([NormalDist().inv_cdf((k + 0.5) / 2**_QUANTILE_BITS) for k in range(2**_QUANTILE_BITS)])
_QUANTILES = (_QUANTILES / _QUANTILES.std()).astype(np.float32)


@inlined
def _mixed(key: np.uint64) -> np.uint64:
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@inlined
def child(key: np.uint64, number: int) -> np.uint64:
    """Return a key that is independent of this one's own numbers, and of its other children."""
    return _mixed(_mixed(~key) + np.uint64(number + 1) * _GOLDEN)


@inlined
def uniform(key: np.uint64) -> float:
    """Return a child key's number in (0, 1)."""
    return (np.int64(key >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def fill_normal(each: np.ndarray, field: int, keys: np.ndarray, first: int, last: int, scale: float) -> None:
    """Give each particle a normal x and y in the lanes from `first` up to `last`, and advance their keys."""
    size, low, width = np.float32(scale), np.uint64(2**_QUANTILE_BITS - 1), np.uint64(_QUANTILE_BITS)
    for i in range(0, len(each), 2):
        one, other = each[i], each[min(i + 1, len(each) - 1)]  # a last one without a partner is written twice
        for lane in range(np.uint64(first), np.uint64(last)):
            keys[lane] += _GOLDEN
            bits = _mixed(keys[lane])
            one[field, lane] = size * _QUANTILES[bits & low]
            one[field + 1, lane] = size * _QUANTILES[(bits >> width) & low]
            bits >>= width + width
            other[field, lane] = size * _QUANTILES[bits & low]
            other[field + 1, lane] = size * _QUANTILES[(bits >> width) & low]


class Stream(NamedTuple):
    """One key in an array. In a kernel it has the three methods of a NumPy generator that a crossing uses."""

    key: np.ndarray


@inlined
def _next_uniform(stream: Stream) -> float:
    stream.key[0] += _GOLDEN
    return uniform(_mixed(stream.key[0]))


def _method(name: str, draw: Any) -> None:
    overload_method(types.NamedUniTuple, name)(
        lambda stream: draw if stream.instance_class is Stream else None
    )


_method("random", lambda stream: _next_uniform(stream))
_method("standard_exponential", lambda stream: -math.log(_next_uniform(stream)))
_method(
    "standard_normal",
    lambda stream: (
        math.sqrt(-2 * math.log(_next_uniform(stream))) * math.cos(math.pi * _next_uniform(stream))
    ),
)

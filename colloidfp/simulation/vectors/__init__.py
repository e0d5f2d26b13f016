"""All that the kernels take from numba's and llvmlite's internals, with a plain stand-in if those change.

Rows of 8 float32 values add and multiply lane by lane. Their indices are flat.
`Lanes` hold one number of each of 16 systems, and take + - * / with each other and with numbers. Nothing checks
bounds.
"""

import warnings
from typing import Any

from ...errors import ColloidfpWarning
from .layout import LANES, WIDTH, aligned_zeros

try:
    from . import intrinsics as _chosen
except (ImportError, AttributeError) as error:
    from . import plain as _chosen  # type: ignore[no-redef]

    warnings.warn(
        f"This numba lacks a name that the fast kernels use ({error}). Plain ones stand in: particles "
        "are simulated more slowly, and runs differ in detail but not in their statistics. Upgrade colloidfp.",
        ColloidfpWarning,
        stacklevel=2,
    )

COUNTED, UNCOUNTED, UNWRAPPED = _chosen.COUNTED, _chosen.UNCOUNTED, _chosen.UNWRAPPED
load_row, row_sums, store = _chosen.load_row, _chosen.row_sums, _chosen.store
multiply_add, prefetch, spread = _chosen.multiply_add, _chosen.prefetch, _chosen.spread
get, put, every, look_up = _chosen.get, _chosen.put, _chosen.every, _chosen.look_up
root, choose, below, put_whole = _chosen.root, _chosen.choose, _chosen.below, _chosen.put_whole

Lanes = Any
"""A row or lanes, in a type that exists only within a kernel."""

__all__ = [
    "COUNTED", "LANES", "UNCOUNTED", "UNWRAPPED", "WIDTH", "Lanes", "aligned_zeros", "below", "choose", "every",
    "get", "load_row", "look_up", "multiply_add", "prefetch", "put", "put_whole", "root", "row_sums", "spread",
    "store",
]  # fmt: skip

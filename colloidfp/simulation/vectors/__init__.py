"""All that the kernels take from numba's and llvmlite's internals, with a plain stand-in if those change.

Rows of 8 and patches of 8 x 8 float32 values add and multiply lane by lane. Indices are flat, and nothing
checks bounds.
"""

import warnings

from ...errors import ColloidfpWarning
from .layout import WIDTH, aligned_zeros

try:
    from . import intrinsics as _chosen
except (ImportError, AttributeError) as error:
    from . import plain as _chosen  # type: ignore[no-redef]

    warnings.warn(
        f"This numba lacks a name that the fast kernels use ({error}). Plain ones stand in: active particles "
        "are simulated more slowly, and runs differ in detail but not in their statistics. Upgrade colloidfp.",
        ColloidfpWarning,
        stacklevel=2,
    )

UNCOUNTED = _chosen.UNCOUNTED
as_columns, as_rows, column_sums = _chosen.as_columns, _chosen.as_rows, _chosen.column_sums
load_patch, load_row, store = _chosen.load_patch, _chosen.load_row, _chosen.store
multiply_add, prefetch, spread = _chosen.multiply_add, _chosen.prefetch, _chosen.spread

__all__ = [
    "UNCOUNTED", "WIDTH", "aligned_zeros", "as_columns", "as_rows", "column_sums", "load_patch", "load_row",
    "multiply_add", "prefetch", "spread", "store",
]  # fmt: skip

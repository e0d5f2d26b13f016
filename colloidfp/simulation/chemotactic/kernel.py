"""How this model's kernels are compiled."""

from numba import njit

from ..vectors import UNCOUNTED

_ROUNDING_ONLY = {"contract", "reassoc", "arcp", "nsz"}

kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath=_ROUNDING_ONLY, **UNCOUNTED)
"""Cached, and free of the GIL for threaded sweeps. No kernel allocates, so none counts references."""

inlined = njit(inline="always")
"""For a small part of an inner loop."""

"""How this model's kernels are compiled."""

from typing import Any

from ...compiled import njit
from ..vectors import UNCOUNTED

_ROUNDING_ONLY = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _ROUNDING_ONLY, **UNCOUNTED}

kernel = njit(cache=True, **_OPTIONS)
"""Cached, and free of the GIL for threaded sweeps. No kernel allocates, so none counts references."""

inlined = njit(forceinline=True, **_OPTIONS)
"""For a part of every step. A call would copy each field of each array that it is given."""

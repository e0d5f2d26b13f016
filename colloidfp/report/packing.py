"""Numbers for a page's scripts, packed small. ``templates/plots.js`` unpacks them."""

import base64
import json
import zlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_LEVEL = 4  # packs within a few percent of the best, in a fifth of its time


def series(values: ArrayLike, step: float) -> dict[str, Any]:
    """Return values as differences in whole steps, which compress well. One that is not finite becomes null."""
    values = np.asarray(values, float).ravel()
    known = np.isfinite(values)
    differences = np.full(len(values), None)
    differences[known] = np.diff(np.round(values[known] / step).astype(np.int64), prepend=0)
    return {"step": step, "differences": differences.tolist()}


def packed(data: Any) -> str:
    """Return JSON, compressed and in base 64. No text of a user can then end a script, or reach a parser as code."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode(), _LEVEL)).decode()

"""How rows of float32 values lie in memory."""

import numpy as np

WIDTH = 8  # the float32 values in an AVX register, and the nodes of the field's stencil
LANES = 16  # the float32 values in an AVX-512 register
_CACHE_LINE_BYTES = 64  # on x86, and on most ARM processors


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no row straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + _CACHE_LINE_BYTES, np.float32)
    first = -spare.ctypes.data % _CACHE_LINE_BYTES // spare.itemsize
    return spare[first : first + size].reshape(shape)

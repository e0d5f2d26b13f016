"""numba's `njit`, with a cache that never gives the code of other sources, and never ends a command.

numba judges a cached kernel only by the file that defines it, though the kernel also holds the functions and
constants that it took from other files. So here its name in the cache bears a checksum of all those files.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache

from .sources import module_checksum


class _Cache(FunctionCache):
    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # a full disk costs only the time to compile again
            super().save_overload(sig, data)


def njit(*, cache: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles a function at its first call. The options are numba's."""

    def compiled(function: Callable[..., Any]) -> Any:
        kernel = numba.njit(**options)(function)
        if cache:
            function.__qualname__ += "_" + module_checksum(Path(function.__code__.co_filename))
            with suppress(RuntimeError):  # no folder can be written, as in a read-only container
                kernel._cache = _Cache(function)
        return kernel

    return compiled

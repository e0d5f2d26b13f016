"""numba's `njit`, with a cache that never gives the code of other sources, and never ends a command.

numba judges a cached kernel only by the file that defines it, though the kernel also holds the functions and
constants that it took from other files. So here its name in the cache bears a checksum of all those files.
"""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from .sources import module_checksum


class _Announcer(event.Listener):
    """Says once, on a terminal, that kernels are being compiled, which would otherwise look like a hang."""

    said = multiprocessing.parent_process() is not None  # workers keep quiet

    def on_start(self, compiling: Any) -> None:
        ours = str(compiling.data["dispatcher"].py_func.__module__).startswith("colloidfp.")
        if ours and not self.said and sys.stderr and sys.stderr.isatty():
            self.said = True
            print(
                "Compiling for this computer. That can take a minute, and later runs reuse it.",
                file=sys.stderr,
            )

    def on_end(self, compiling: Any) -> None:
        pass


ANNOUNCER = _Announcer()
event.register("numba:compile", ANNOUNCER)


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

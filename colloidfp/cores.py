"""The cores of this machine."""

import os
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import threadpool_limits

P = ParamSpec("P")
T = TypeVar("T")


def available_cores() -> int:
    """Count the cores that this process may use, which on a shared node is fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function with one thread of BLAS. Our matrices are small, and further threads only spin as they wait."""

    @wraps(function)
    def limited(*arguments: P.args, **options: P.kwargs) -> T:
        import scipy.linalg  # noqa: F401 - it brings a BLAS of its own, and only a loaded one can be limited

        with threadpool_limits(1):
            return function(*arguments, **options)

    return limited

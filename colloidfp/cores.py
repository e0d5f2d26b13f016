"""The cores of this machine, and forks that put them to work that holds the interpreter, such as drawing.

Only the ``colloidfp`` program forks, and only on Linux. A notebook or a script may have threads whose locks a fork
would inherit, and the system libraries of macOS do not survive one.
"""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing import Pipe, parent_process
from multiprocessing.connection import Connection
from typing import Generic, NoReturn, Self, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")

_forks_allowed = False
_forked = False


def available_cores() -> int:
    """Count the cores that this process may use, which on a shared node is fewer than the node has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allow_forks() -> None:
    """State that this process is the program's own."""
    global _forks_allowed
    _forks_allowed = True


def is_worker() -> bool:
    """Whether this process works for another."""
    return _forked or parent_process() is not None


def _can_fork() -> bool:
    safe = _forks_allowed and sys.platform == "linux" and threading.active_count() == 1
    return safe and available_cores() > 1


class Forks(Generic[T]):
    """Copies of this process for a ``with`` block. They share one run of `prepare`, and each may call `work` once.

    They are only an offer: a call that has no fork, or that fails, gives no result, and the caller does its work.
    So every error is raised in the program's own process.
    """

    def __init__(
        self, count: int, work: Callable[..., T], prepare: Callable[[], object] | None = None
    ) -> None:
        self._count, self._work, self._prepare = count, work, prepare
        self._pid, self._started = 0, 0
        self._pipes: Sequence[Connection] = ()

    def __enter__(self) -> Self:
        if self._count and _can_fork():
            gc.freeze()  # a sweep would copy every shared page that it touches
            self._limits = threadpool_limits(1)  # threads of BLAS spin, if the cores are all in use
            self._pipes, theirs = zip(*(Pipe() for _ in range(self._count)), strict=True)
            with suppress(OSError):  # such as a limit on processes
                self._pid = os.fork()
                if not self._pid:
                    self._serve(theirs)
            _close(theirs)
        return self

    def __exit__(self, error: type | None, *_: object) -> None:
        if self._pipes:
            _close(self._pipes)
            self._limits.restore_original_limits()
        if self._pid:
            if error:
                os.kill(self._pid, signal.SIGKILL)
            with suppress(ChildProcessError):
                os.waitpid(self._pid, 0)

    def _serve(self, pipes: Sequence[Connection]) -> NoReturn:
        """Each fork makes the next. However the parent ends, its pipes close, and so the forks end too."""
        global _forked
        try:
            _forked = True
            _close(self._pipes)
            if self._prepare:
                self._prepare()
                gc.freeze()
            while len(pipes) > 1 and not os.fork():
                _close(pipes[:1])
                pipes = pipes[1:]
            _close(pipes[1:])
            with pipes[0] as pipe, warnings.catch_warnings(record=True) as caught:
                result = self._work(*pipe.recv())
                notes = [(each.message, each.category, each.filename, each.lineno) for each in caught]
                pipe.send((result, notes))
            os.wait()
        finally:
            os._exit(0)

    def start(self, *arguments: object) -> None:
        """Give the next fork its call. The arguments and the result are pickled."""
        if self._pid:
            with suppress(OSError):
                self._pipes[self._started].send(arguments)
            self._started += 1

    def results(self) -> list[T]:
        """Wait for the calls that were started, and pass on the results and warnings of those that succeeded."""
        results = []
        for pipe in self._pipes[: self._started]:
            with suppress(EOFError, OSError):
                result, caught = pipe.recv()
                results.append(result)
                for warning in caught:
                    warnings.warn_explicit(*warning)
        return results


def _close(pipes: Sequence[Connection]) -> None:
    for pipe in pipes:
        pipe.close()

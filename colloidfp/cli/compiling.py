"""Saying on a terminal that kernels are being compiled, which would otherwise look like a hang."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

MESSAGE = "Compiling for this computer. That can take a minute, and later runs reuse it."


class _Announcer:
    """Listens to numba once a command has imported it, since the others should not wait for that import.

    It stands among Python's finders of modules only to learn of imports, and finds nothing.
    """

    def __init__(self) -> None:
        self.listener: Any = None
        self.said = False

    def find_spec(self, *_: Any) -> None:
        events = sys.modules.get("numba.core.event")
        if self.listener is None and events and hasattr(events, "unregister"):
            hooks = {"on_start": self.say, "on_end": lambda *_: None}
            self.listener = type("Listener", (events.Listener,), hooks)()
            events.register("numba:compile", self.listener)

    def say(self, *_: Any) -> None:
        if not self.said:
            self.said = True
            print(MESSAGE, file=sys.stderr, flush=True)


@contextmanager
def compiling_announced() -> Iterator[None]:
    """Say once, on a terminal only, if numba compiles. Loading a kernel from its cache is no compiling."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    announcer = _Announcer()
    announcer.find_spec()
    sys.meta_path.insert(0, announcer)
    try:
        yield
    finally:
        sys.meta_path.remove(announcer)
        if announcer.listener:
            sys.modules["numba.core.event"].unregister("numba:compile", announcer.listener)

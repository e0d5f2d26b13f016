"""Transport as the tracks show it: found without a log, or set against one."""

from .transports import find_transports

__all__ = ["find_transports"]

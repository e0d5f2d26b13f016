"""Transport as the tracks show it: found without a log, or set against one."""

from .log_check import LogCheck, check_log
from .transports import find_transports

__all__ = ["LogCheck", "check_log", "find_transports"]

"""Transport as the tracks show it: found without a log, or set against one."""

from .alignment import check_log
from .log_check import LogCheck
from .transports import find_transports

__all__ = ["LogCheck", "check_log", "find_transports"]

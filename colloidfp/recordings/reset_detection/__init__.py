"""Transport as the tracks show it: found without a log, or set against one."""

from .alignment import check_log
from .finding import find_transports
from .log_check import LogCheck

__all__ = ["LogCheck", "check_log", "find_transports"]

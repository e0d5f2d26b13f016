"""An earlier name of `colloidfp.recordings.reset_detection`."""

from ..recordings.reset_detection import LogCheck, check_log, find_transports

__all__ = ["LogCheck", "check_log", "find_transports"]

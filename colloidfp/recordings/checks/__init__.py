"""Tests of a recording against its protocol. Each gives rows of a table that the report shows."""

from ...checks import Check, check_table, failure_messages
from .motion import check_flow, check_motion, free_strides
from .search import check_censoring, check_diffusion, check_gaps, check_local_runs, check_noise
from .steps import check_steps
from .traps import check_returns, check_traps
from .waits import check_waits, free_waits

__all__ = [
    "Check",
    "check_censoring",
    "check_diffusion",
    "check_flow",
    "check_gaps",
    "check_local_runs",
    "check_motion",
    "check_noise",
    "check_returns",
    "check_steps",
    "check_table",
    "check_traps",
    "check_waits",
    "failure_messages",
    "free_strides",
    "free_waits",
]

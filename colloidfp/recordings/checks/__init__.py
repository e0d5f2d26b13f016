"""Tests of what was measured against the protocol. Each gives a row of a table that the report shows."""

from .motion import check_flow, check_motion
from .samples import Sample, check_samples
from .search import check_censoring, check_diffusion, check_gaps, check_local_runs, check_noise
from .steps import check_steps
from .traps import check_returns, check_rule, check_traps
from .waits import check_schedule, check_waits

__all__ = [
    "Sample",
    "check_censoring",
    "check_diffusion",
    "check_flow",
    "check_gaps",
    "check_local_runs",
    "check_motion",
    "check_noise",
    "check_returns",
    "check_rule",
    "check_samples",
    "check_schedule",
    "check_steps",
    "check_traps",
    "check_waits",
]

"""Reset schedules: drawing them, their files, return paths, and the audit of a recording."""

from .auditing import Audit, audit
from .files import Schedule, read_schedule, write_schedule
from .generation import make_schedule, mean_transport_s
from .returns import ReturnPlan, plan_return

__all__ = [
    "Audit",
    "ReturnPlan",
    "Schedule",
    "audit",
    "make_schedule",
    "mean_transport_s",
    "plan_return",
    "read_schedule",
    "write_schedule",
]

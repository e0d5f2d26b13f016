"""Reset schedules: drawing them, their files, return paths, and the audit of a recording."""

from .auditing import Audit, audit
from .files import read_schedule, write_schedule
from .generation import make_schedule
from .model import Schedule
from .returns import ReturnPlan, plan_return
from .timing import mean_transport_s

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

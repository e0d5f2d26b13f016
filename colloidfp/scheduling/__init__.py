"""Reset schedules: drawing them, their files, return paths, campaigns and the audit of a recording."""

from .drawing import make_schedule
from .model import Schedule

__all__ = ["Schedule", "make_schedule"]

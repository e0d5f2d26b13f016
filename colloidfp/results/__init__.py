"""What the commands give: one type of result, and one way to keep anything as a folder."""

from .conditions import Conditions
from .folder import Folder, Record, Savable
from .result import Result

__all__ = ["Conditions", "Folder", "Record", "Result", "Savable"]

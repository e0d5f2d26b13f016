"""The virtual lab: synthetic recordings of a resetting experiment, with known true arrivals."""

from .filming import record
from .recording import LabRecording, save_recordings

__all__ = ["LabRecording", "record", "save_recordings"]

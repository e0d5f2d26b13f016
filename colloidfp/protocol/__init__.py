"""Protocols: one validated TOML file describes an experiment or a simulation."""

from .loading import Overrides, ProtocolLike, bundled_names, bundled_text, load_protocol
from .model import Protocol, RecordingEntry

__all__ = [
    "Overrides",
    "Protocol",
    "ProtocolLike",
    "RecordingEntry",
    "bundled_names",
    "bundled_text",
    "load_protocol",
]

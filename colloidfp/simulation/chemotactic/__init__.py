"""Autochemotactic searchers, which follow the trails that they lay, and their matched control."""

from .checks import check
from .control import pooled_control
from .pool import pool_chunk, pool_chunks
from .search import chunk_runs, run_chunk, trajectories
from .snapshots import Snapshot, snapshot, snapshots

__all__ = [
    "Snapshot",
    "check",
    "chunk_runs",
    "pool_chunk",
    "pool_chunks",
    "pooled_control",
    "run_chunk",
    "snapshot",
    "snapshots",
    "trajectories",
]

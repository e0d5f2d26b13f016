"""Autochemotactic searchers, which follow the trails that they lay, and their matched control."""

from ...protocol.particles import Chemotactic
from ..models import ControlPool, Model
from .checks import check
from .control import pool_chunk, pool_chunks, pooled_control
from .search import chunk_runs, run_chunk, trajectories
from .snapshots import Snapshot, snapshot, snapshots

MODEL = Model(
    keys=Chemotactic,
    run_chunk=run_chunk,
    chunk_runs=chunk_runs,
    trajectories=trajectories,
    check=check,
    pool=ControlPool(pool_chunks, pool_chunk, pooled_control),
    title="chemotactic searchers",
    rule="chemotactic",
    control_rule="grid",
    reference_runs=20,
    confined=True,
    lays_field=True,
    pairs_runs=True,
)

__all__ = [
    "MODEL",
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

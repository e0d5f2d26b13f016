"""Brownian colloids near a wall, and their matched non-interacting control."""

from ...protocol.particles import Colloids
from ..models import Model
from .model import check, chunk_runs, cutoff_s, run_chunk

MODEL = Model(
    keys=Colloids,
    run_chunk=run_chunk,
    chunk_runs=chunk_runs,
    filmed_in_lab=True,
    check=check,
    title="colloids",
    rule="colloid",
    reference_runs=200,
    camera_sampling=True,
)

__all__ = ["MODEL", "check", "chunk_runs", "cutoff_s", "run_chunk"]

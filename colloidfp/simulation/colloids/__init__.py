"""Brownian colloids near a wall, and their matched non-interacting control."""

from .model import check, chunk_runs, cutoff_s, run_chunk, trajectories

__all__ = ["check", "chunk_runs", "cutoff_s", "run_chunk", "trajectories"]

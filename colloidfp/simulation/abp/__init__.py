"""Active Brownian particles with WCA repulsion and resets that take time, and their WCA-off control.

Many runs advance side by side in the lanes of the processor's vector unit, each with a step of its own.
"""

from .model import check, chunk_runs, run_chunk, trajectories

__all__ = ["check", "chunk_runs", "run_chunk", "trajectories"]

"""Active Brownian particles with WCA repulsion and resets that take time, and their WCA-off control.

Many runs advance side by side in the lanes of the processor's vector unit, each with a step of its own.
"""

from ...protocol.particles import Abp
from ..models import Model
from .model import check, chunk_runs, run_chunk, trajectories

MODEL = Model(
    keys=Abp,
    run_chunk=run_chunk,
    chunk_runs=chunk_runs,
    trajectories=trajectories,
    check=check,
    title="active Brownian particles",
    rule="abp",
    reference_runs=2000,
)

__all__ = ["MODEL", "check", "chunk_runs", "run_chunk", "trajectories"]

"""Brownian colloids near a wall, and their matched non-interacting control. They may swim."""

from dataclasses import replace

from ...protocol.particles import Abp, Colloids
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
SWIMMERS = replace(MODEL, keys=Abp, title="active Brownian particles", rule="abp")
"""The model "abp", where a protocol asks for more than the paper's."""

__all__ = ["MODEL", "SWIMMERS", "check", "chunk_runs", "cutoff_s", "run_chunk"]

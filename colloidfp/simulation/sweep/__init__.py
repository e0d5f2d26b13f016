"""The one runner of all models: seeded chunks, kept as they finish, on this machine or a cluster."""

from .plan import Sweep
from .runner import run_sweep
from .tables import tables_of

__all__ = ["Sweep", "run_sweep", "tables_of"]
